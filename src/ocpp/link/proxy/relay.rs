//! A charger's call on its way to the CPMS, while the charger waits for the answer.

use ring::digest::{SHA256, digest};

use super::{
    Cargo, State, backlog,
    ledger::{Receipt, is_about_own_reservation},
    verdicts,
};
use crate::{
    ocpp::{
        Version,
        context::Context,
        frame::Fault,
        json::{Json, quoted},
        link::{Link, outbound::Answer, setup::meter_seconds},
        read::Incoming,
        write::{self, Request, Shape},
    },
    site::{MAX_CONNECTORS, Reply, Report, Stage, Verdict},
    units::{Span, Timestamp},
};

/// How long a charger is kept waiting for the CPMS before the gateway answers it.
const PATIENCE: Span = Span::seconds(15);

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

pub struct Live {
    /// The number under which the charger's call awaits its answer.
    number: u64,
    /// The charger's own message id.
    pub id: String,
    pub request: Request,
    pub deadline: Timestamp,
    class: Class,
    /// A report that the site hears only with the verdict on its tag.
    deferred: Option<Report>,
}

/// What becomes of a call if the CPMS cannot be reached.
enum Class {
    /// It is repeated when the CPMS is back.
    Boot,
    /// Only the connector's latest is sent.
    Status(String),
    /// It is queued while there is room.
    Sample,
    /// It is queued. With a key, a repeat of it is known and goes no further.
    Record(Option<String>),
    /// The CPMS never hears of it.
    Passing,
}

/// What the gateway has made of a call, with or without the CPMS.
#[derive(Default)]
struct Settlement {
    /// The id for a 1.6 start.
    transaction: Option<i64>,
    /// The CPMS's present verdict. Without one, its last holds.
    verdict: Option<Verdict>,
    relayed: Option<Result<String, String>>,
    ticket: u64,
}

impl Live {
    pub fn is_boot(&self) -> bool {
        matches!(self.class, Class::Boot)
    }

    /// Whether it need not wait for the backlog.
    pub fn is_urgent(&self) -> bool {
        matches!(self.class, Class::Passing)
    }

    pub fn status_key(&self) -> Option<String> {
        if let Class::Status(key) = &self.class { Some(key.clone()) } else { None }
    }

    fn key(&self) -> Option<&str> {
        if let Class::Record(key) = &self.class { key.as_deref() } else { None }
    }

    fn tag(&self) -> Option<&str> {
        match self.deferred.as_ref()? {
            Report::Authorize { id_tag } => Some(id_tag),
            Report::Transaction(report) => report.id_tag.as_deref(),
            _ => None,
        }
    }

    /// Whether it is a 1.6 start, whose id the CPMS issues.
    fn needs_id(&self) -> bool {
        matches!(&self.deferred, Some(Report::Transaction(report)) if report.transaction.is_none())
    }
}

impl Link {
    /// Passes a call on, and has the gateway's own answer ready in case the CPMS gives none.
    pub(in crate::ocpp::link) fn relay(
        &mut self,
        cx: &mut Context,
        number: u64,
        (id, action, payload): (&str, &str, Json),
        incoming: Result<Incoming, Fault>,
    ) {
        let Some(class) = self.classify(cx, payload, &incoming) else {
            return self.serve(cx, number, incoming);
        };
        let mut request =
            Request { action: action.to_owned().into(), payload: payload.raw().to_owned() };
        if matches!(class, Class::Boot) {
            if self.quirks.trim_for_cpms == Some(true) && self.socket.version == Version::V16 {
                request.payload = BOOT_LENGTHS.iter().fold(request.payload, trimmed);
            }
            let ledger = &mut self.proxy().ledger;
            (ledger.boot, ledger.boot_owed) = (Some(request.payload.clone()), true);
            self.keep_ledger(cx);
        }
        let deferred = match incoming {
            Ok(Incoming::Report(report)) if awaits_verdict(&report) => Some(report),
            incoming => {
                self.serve(cx, number, incoming);
                None
            }
        };
        if let Some(call) = self.awaiting(number) {
            call.awaits_cpms = true;
        }
        let (id, deadline) = (id.to_owned(), cx.now + PATIENCE);
        self.proxy().live.push_back(Live { number, id, request, deadline, class, deferred });
    }

    /// Answers the calls that are repeats, or that can wait for the CPMS no longer.
    pub(super) fn answer_the_impatient(&mut self, cx: &mut Context) {
        if let Some(flight) = &mut self.proxy().flight
            && matches!(&flight.cargo, Cargo::Live(live) if live.deadline <= cx.now)
            && let Cargo::Live(live) = std::mem::replace(&mut flight.cargo, Cargo::Note)
        {
            // The CPMS may yet answer. If this becomes the head of the backlog, it is not sent twice.
            let (was_empty, is_boot) = (self.proxy().backlog.len() == 0, live.is_boot());
            self.answer_alone(cx, *live);
            let proxy = self.proxy();
            match &mut proxy.flight {
                Some(flight) if is_boot => flight.cargo = Cargo::Boot,
                Some(flight) if was_empty && proxy.backlog.len() == 1 => {
                    flight.cargo = Cargo::Backlog
                }
                _ => {}
            }
        }
        loop {
            let proxy = self.proxy();
            let held = proxy.hold_until > cx.now;
            let Some(live) = proxy.live.front() else { return };
            let receipt = live.key().and_then(|key| proxy.ledger.receipt(key)).cloned();
            let blocked = held && !live.is_boot() && (proxy.boot_first || !live.is_urgent());
            let alone = proxy.state == State::Down || blocked || live.deadline <= cx.now;
            match (proxy.live.pop_front_if(|_| alone || receipt.is_some()), receipt) {
                (Some(live), Some(Receipt { transaction, answer, .. })) => {
                    // The first copy's batch may not be durable yet.
                    let (ticket, relayed) = (self.keep_ledger(cx), answer.map(Ok));
                    self.settle(
                        cx,
                        live,
                        Settlement { transaction, verdict: None, relayed, ticket },
                    );
                }
                (Some(live), None) => self.answer_alone(cx, live),
                (None, _) => return,
            }
        }
    }

    /// Gives the charger the CPMS's answer.
    pub(super) fn relay_answer(&mut self, cx: &mut Context, live: Live, answer: &Answer) {
        let result = match answer {
            Answer::Result(result) => *result,
            // Needs are met by the gateway, even if the CPMS knows nothing of them.
            Answer::Error(_, frame)
                if !answer.is_lost() && live.request.action != "NotifyEVChargingNeeds" =>
            {
                let relayed = Some(Err((*frame).to_owned()));
                return self.settle(cx, live, Settlement { relayed, ..Settlement::default() });
            }
            _ => return self.answer_alone(cx, live),
        };
        let verdict = live.tag().and_then(|tag| verdicts::learn(cx, tag, result));
        let (mut payload, mut transaction) = (result.raw().to_owned(), None);
        if live.needs_id() {
            let id = result.get("transactionId");
            let theirs = id.integer().unwrap_or(0);
            let clashes = self.proxy().ledger.is_own(theirs);
            let at_charger = if clashes { self.own_transaction_id(cx) } else { theirs };
            if clashes {
                payload = result.with(id, &at_charger.to_string());
            }
            self.proxy().ledger.map(at_charger, theirs);
            transaction = Some(at_charger);
        }
        let ledger = &mut self.proxy().ledger;
        ledger.boot_owed &= !live.is_boot();
        if let Some(key) = live.key() {
            ledger.add_receipt(Receipt {
                key: key.to_owned(),
                transaction,
                answer: Some(payload.clone()),
            });
        }
        let ticket = if live.is_boot() || live.key().is_some() { self.keep_ledger(cx) } else { 0 };
        self.settle(
            cx,
            live,
            Settlement { transaction, verdict, relayed: Some(Ok(payload)), ticket },
        );
    }

    /// Answers without the CPMS, by its earlier verdicts and then the site's own.
    pub(super) fn answer_alone(&mut self, cx: &mut Context, live: Live) {
        let (mut transaction, mut ticket) = (None, 0);
        let proxy = self.proxy();
        let crowded_out =
            matches!(live.class, Class::Sample) && !proxy.backlog.takes_sample(cx.now);
        match &live.class {
            Class::Boot => (proxy.boot_first, proxy.unregistered) = (true, false),
            Class::Passing => {}
            Class::Status(key) => proxy.note(Some(key.clone()), live.request.clone()),
            Class::Sample if crowded_out => {}
            Class::Record(_) if proxy.backlog.is_full() => {
                self.socket.awaiting.retain(|call| call.number != live.number);
                let message = "so much is waiting for the CPMS that starts and stops are left with the charger";
                return cx.alert(backlog::FULL, &self.id, Some(message.to_owned()));
            }
            Class::Sample | Class::Record(_) => {
                transaction = live.needs_id().then(|| self.own_transaction_id(cx));
                let key =
                    live.key().map_or_else(|| fingerprint(&live.request.payload), str::to_owned);
                ticket = self.owe(cx, live.request.clone(), key.clone(), transaction);
                if live.key().is_some() {
                    self.proxy().ledger.add_receipt(Receipt { key, transaction, answer: None });
                    ticket = self.keep_ledger(cx);
                }
            }
        }
        self.settle(cx, live, Settlement { transaction, ticket, ..Settlement::default() });
    }

    /// Tells the site what was deferred, and lets the charger have its answer once that is stored.
    fn settle(&mut self, cx: &mut Context, live: Live, settlement: Settlement) {
        let Settlement { transaction, verdict, relayed, ticket } = settlement;
        let verdict = verdict.or_else(|| cx.shared.verdicts.recall(cx.now, live.tag()?));
        let (version, unnamed) = (self.socket.version, live.needs_id() && transaction.is_none());
        if ticket > cx.shared.stored {
            cx.wake_when_stored(ticket, &self.id);
        }
        let Some(call) = self.awaiting(live.number) else { return };
        (call.awaits_cpms, call.relayed, call.ticket) = (false, relayed, ticket);
        match (live.deferred, verdict) {
            (Some(Report::Authorize { .. }), Some(verdict)) => {
                call.own =
                    Some(Ok(write::reply(version, Shape::Authorize, &Reply::Authorized(verdict))));
            }
            // The CPMS has failed a 1.6 start, which the charger will try again.
            _ if unnamed => {
                call.own = Some(Err(Fault::Internal("the CPMS gave no id").as_error(version)))
            }
            (Some(Report::Transaction(mut report)), _) => {
                report.verdict = verdict.or(report.verdict);
                report.transaction = transaction.map(|id| id.to_string()).or(report.transaction);
                self.report(cx, live.number, Report::Transaction(report));
            }
            (Some(report), _) => self.report(cx, live.number, report),
            (None, _) => {}
        }
    }

    /// `None` for a call that the CPMS is not to see.
    fn classify(
        &mut self,
        cx: &Context,
        payload: Json,
        incoming: &Result<Incoming, Fault>,
    ) -> Option<Class> {
        let report = match incoming {
            Ok(Incoming::Report(report)) => report,
            Ok(Incoming::BadBid(_)) => return None,
            Ok(Incoming::Notable { .. }) if is_about_own_reservation(payload) => return None,
            Ok(Incoming::Notable { .. }) => return Some(Class::Record(None)),
            Ok(Incoming::Heartbeat | Incoming::Fixed(_)) | Err(_) => return Some(Class::Passing),
        };
        Some(match report {
            Report::Bid { .. } => return None,
            Report::Boot { .. } => Class::Boot,
            Report::Authorize { .. } | Report::Needs { .. } => Class::Passing,
            Report::Status { .. } => {
                Class::Status(payload.fields(["evseId", "connectorId"]).map(Json::raw).join(" "))
            }
            Report::Meter { .. } if is_signed(payload) => Class::Record(None),
            Report::Meter { connector, readings, .. } => {
                let at = readings.last().map_or(cx.now, |reading| reading.at);
                return self.is_wanted(cx, *connector, at, payload).then_some(Class::Sample);
            }
            Report::Transaction(report)
                if report.stage == Stage::Updated && report.id_tag.is_none() =>
            {
                let periodic = payload.get("triggerReason").is("MeterValuePeriodic");
                if periodic && !is_signed(payload) { Class::Sample } else { Class::Record(None) }
            }
            Report::Transaction(report) => {
                let (id, written) = (&report.transaction, payload.get("timestamp").raw());
                let of_event = || {
                    format!(
                        "{:?} {id:?} {:?} {:?} {written}",
                        report.stage, report.sequence, report.meter
                    )
                };
                Class::Record(Some(fingerprint(&report.start_key.clone().unwrap_or_else(of_event))))
            }
        })
    }

    /// Thins the periodic samples of 1.6 to the interval that the CPMS asked for. In 2.0.1 it would
    /// miss their sequence numbers.
    fn is_wanted(&mut self, cx: &Context, connector: u32, at: Timestamp, payload: Json) -> bool {
        let version = self.socket.version;
        let proxy = self.proxy();
        let Some(seconds) = proxy.ledger.sample_seconds.filter(|_| version == Version::V16) else {
            return true;
        };
        let samples = payload
            .get("meterValue")
            .items()
            .into_iter()
            .flat_map(|entry| entry.get("sampledValue").items());
        let mut contexts = samples.map(|sample| sample.get("context"));
        if !contexts.all(|context| context.is_missing() || context.is("Sample.Periodic")) {
            return true;
        }
        let spacing = Span::seconds(i64::from(seconds) - i64::from(meter_seconds(cx) / 2));
        let last = proxy.sampled.entry(connector.min(MAX_CONNECTORS)).or_insert(Timestamp::MIN);
        let wanted = seconds > 0 && !(*last..*last + spacing).contains(&at);
        if wanted {
            *last = at;
        }
        wanted
    }
}

fn awaits_verdict(report: &Report) -> bool {
    match report {
        Report::Authorize { .. } => true,
        Report::Transaction(report) => report.stage != Stage::Ended && report.id_tag.is_some(),
        _ => false,
    }
}

fn is_signed(payload: Json) -> bool {
    payload.raw().contains("SignedData") || payload.raw().contains("signedMeterValue")
}

fn fingerprint(text: &str) -> String {
    hex::encode(&digest(&SHA256, text.as_bytes()).as_ref()[..12])
}

fn trimmed(boot: String, &(name, length): &(&str, usize)) -> String {
    let json = Json::parse(&boot).unwrap_or_default();
    let field = json.get(name);
    match field.text().filter(|text| text.chars().count() > length) {
        Some(text) => json.with(field, &quoted(&text.chars().take(length).collect::<String>())),
        None => boot,
    }
}
