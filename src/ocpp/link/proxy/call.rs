//! A charger's call on its way to the CPMS, while the charger waits for the answer.

use ring::digest::{SHA256, digest};

use super::history::is_about_own_reservation;
use crate::{
    ocpp::{
        Version,
        context::Context,
        frame::Fault,
        json::{Json, quoted},
        link::calls::incoming::{CpmsAnswer, IncomingCalls},
        read::Incoming,
        write::{self, ReplyKind, Request},
    },
    site::{Reply, Report, Stage, Verdict},
    units::{Span, Timestamp},
};

/// How long a charger is kept waiting for the CPMS before the gateway answers it.
const MAX_WAIT: Span = Span::seconds(15);

/// The most that each text of a 1.6 boot notification may have.
const BOOT_LENGTHS: [(&str, usize); 9] = [
    ("chargePointVendor", 20),
    ("chargePointModel", 20),
    ("chargePointSerialNumber", 25),
    ("chargeBoxSerialNumber", 25),
    ("firmwareVersion", 50),
    ("iccid", 20),
    ("imsi", 20),
    ("meterType", 25),
    ("meterSerialNumber", 25),
];

pub struct RelayedCall {
    /// Its number among the [`IncomingCalls`].
    number: u64,
    /// The charger's own message id.
    id: String,
    request: Request,
    deadline: Timestamp,
    class: CallClass,
    /// A report that the site gets only with the verdict on its tag.
    deferred: Option<Report>,
}

/// What becomes of a call if the CPMS cannot be reached.
#[derive(PartialEq, Eq)]
pub enum CallClass {
    /// It is repeated when the CPMS is back.
    Boot,
    /// Only the latest with this key, which names its connector, is sent.
    Status(String),
    /// It is queued while there is room.
    Sample,
    /// It is queued. With a key, a repeat of it is known and goes no further.
    Record(Option<String>),
    /// The CPMS never gets it, so it need not wait for the backlog either.
    Transient,
}

/// What the gateway has made of a call, with or without the CPMS.
#[derive(Default)]
pub struct Resolution {
    /// The id for a 1.6 start.
    pub transaction: Option<i64>,
    /// The CPMS's present verdict. Without one, its last holds.
    pub verdict: Option<Verdict>,
    pub cpms_answer: Option<CpmsAnswer>,
    /// The charger is not answered before this batch is durable.
    pub ticket: u64,
}

/// A report that has waited for the verdict on its tag, and now goes to the site.
pub struct DeferredReport {
    pub number: u64,
    pub report: Report,
}

impl RelayedCall {
    pub fn new(
        now: Timestamp,
        number: u64,
        id: &str,
        request: Request,
        class: CallClass,
        deferred: Option<Report>,
    ) -> Self {
        Self { number, id: id.to_owned(), request, deadline: now + MAX_WAIT, class, deferred }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn request(&self) -> &Request {
        &self.request
    }

    pub fn deadline(&self) -> Timestamp {
        self.deadline
    }

    pub fn class(&self) -> &CallClass {
        &self.class
    }

    pub fn is_boot(&self) -> bool {
        self.class == CallClass::Boot
    }

    pub fn is_transient(&self) -> bool {
        self.class == CallClass::Transient
    }

    /// What a repeat of a start or a stop is known by.
    pub fn key(&self) -> Option<&str> {
        if let CallClass::Record(key) = &self.class { key.as_deref() } else { None }
    }

    pub fn id_tag(&self) -> Option<&str> {
        match self.deferred.as_ref()? {
            Report::Authorize { id_tag } => Some(id_tag),
            Report::Transaction(report) => report.id_tag.as_deref(),
            _ => None,
        }
    }

    /// Whether it is a 1.6 start, whose id the CPMS issues.
    pub fn needs_id(&self) -> bool {
        matches!(&self.deferred, Some(Report::Transaction(report)) if report.transaction.is_none())
    }

    /// Leaves it unanswered, so that the charger will make it again.
    pub fn leave_with_charger(self, incoming: &mut IncomingCalls) {
        incoming.leave_unanswered(self.number);
    }

    /// Lets the charger have its answer once that is stored, and gives what the site must now hear.
    pub fn resolve(
        self,
        cx: &mut Context,
        version: Version,
        incoming: &mut IncomingCalls,
        Resolution { transaction, verdict, cpms_answer, ticket }: Resolution,
    ) -> Option<DeferredReport> {
        let verdict = verdict.or_else(|| cx.cached_verdict(self.id_tag()?));
        let (number, lacks_id) = (self.number, self.needs_id() && transaction.is_none());
        if !cx.is_stored(ticket) {
            cx.wake_when_stored(ticket);
        }
        if !incoming.cpms_finished(number, cpms_answer, ticket) {
            return None;
        }
        let own_answer = match (self.deferred?, verdict) {
            (Report::Authorize { .. }, Some(verdict)) => {
                Ok(write::reply(version, ReplyKind::Authorize, &Reply::Authorized(verdict)))
            }
            // The CPMS has failed a 1.6 start, which the charger will try again.
            _ if lacks_id => Err(Fault::Internal("the CPMS gave no id").as_error(version)),
            (Report::Transaction(mut report), _) => {
                report.verdict = verdict.or(report.verdict);
                report.transaction = transaction.map(|id| id.to_string()).or(report.transaction);
                return Some(DeferredReport { number, report: Report::Transaction(report) });
            }
            (report, _) => return Some(DeferredReport { number, report }),
        };
        incoming.set_own_answer(number, own_answer);
        None
    }
}

impl CallClass {
    /// `None` for a call that the CPMS is not to see.
    pub fn of(call: &Result<Incoming, Fault>, payload: Json) -> Option<Self> {
        let report = match call {
            Ok(Incoming::Report(report)) => report,
            Ok(Incoming::BadBid(_)) => return None,
            Ok(Incoming::Notable { .. }) if is_about_own_reservation(payload) => return None,
            Ok(Incoming::Notable { .. }) => return Some(Self::Record(None)),
            Ok(
                Incoming::Heartbeat
                | Incoming::Fixed(_)
                | Incoming::CarSchedule(_)
                | Incoming::ContractCertificate { .. },
            )
            | Err(_) => return Some(Self::Transient),
        };
        Some(match report {
            Report::Bid { .. } => return None,
            Report::Boot { .. } => Self::Boot,
            Report::Authorize { .. } | Report::Needs { .. } => Self::Transient,
            Report::Status { .. } => {
                Self::Status(payload.fields(["evseId", "connectorId"]).map(Json::raw).join(" "))
            }
            Report::Meter { .. } if is_signed(payload) => Self::Record(None),
            Report::Meter { .. } => Self::Sample,
            Report::Transaction(report)
                if report.stage == Stage::Updated && report.id_tag.is_none() =>
            {
                let periodic = payload.get("triggerReason").is("MeterValuePeriodic");
                if periodic && !is_signed(payload) { Self::Sample } else { Self::Record(None) }
            }
            Report::Transaction(report) => {
                let (id, written) = (&report.transaction, payload.get("timestamp").raw());
                let of_event = || {
                    let (stage, sequence, meter) = (report.stage, report.sequence, report.meter);
                    format!("{stage:?} {id:?} {sequence:?} {meter:?} {written}")
                };
                Self::Record(Some(fingerprint(&report.start_key.clone().unwrap_or_else(of_event))))
            }
        })
    }
}

/// Whether the site must not get a report before the CPMS has judged its tag.
pub fn needs_verdict(report: &Report) -> bool {
    match report {
        Report::Authorize { .. } => true,
        Report::Transaction(report) => report.stage != Stage::Ended && report.id_tag.is_some(),
        _ => false,
    }
}

pub fn fingerprint(text: &str) -> String {
    hex::encode(&digest(&SHA256, text.as_bytes()).as_ref()[..12])
}

/// A 1.6 boot notification with its texts cut to their legal lengths.
pub fn trimmed_boot(boot: String) -> String {
    BOOT_LENGTHS.iter().fold(boot, |boot, &(name, length)| {
        let json = Json::parse(&boot).unwrap_or_default();
        let field = json.get(name);
        match field.text().filter(|text| text.chars().count() > length) {
            Some(text) => json.with(field, &quoted(&text.chars().take(length).collect::<String>())),
            None => boot,
        }
    })
}

/// A boot notification that the CPMS has had before. 2.0.1 can say that it is no reboot.
pub fn repeated_boot(version: Version, boot: &str) -> String {
    let boot = Json::parse(boot).unwrap_or_default();
    boot.with(version.pick(Json::default(), boot.get("reason")), "\"Triggered\"")
}

fn is_signed(payload: Json) -> bool {
    payload.raw().contains("SignedData") || payload.raw().contains("signedMeterValue")
}
