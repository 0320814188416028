//! The calls that a charger has made, until the site, the store and the CPMS let them be answered.

use crate::{
    ocpp::{
        Version,
        context::Context,
        frame::{self, CallError},
        json::Json,
        write::{self, ReplyKind},
    },
    site::{Reply, Verdict},
    units::{Money, Span, Timestamp},
};

/// OCPP-J allows one (section 4.1.1). More come from a charger that has given up on earlier ones.
const MAX_UNANSWERED: usize = 64;

/// How long a cut waits for the answer to a car's needs. The store may be down.
const NEEDS_WAIT: Span = Span::seconds(2);

/// The CPMS's answer to a charger's call: a payload, or the whole frame of an error.
pub type CpmsAnswer = Result<String, String>;

#[derive(Default)]
pub struct IncomingCalls(Vec<IncomingCall>);

struct IncomingCall {
    number: u64,
    /// Its message id as JSON, or `None` on a typed connection.
    id: Option<String>,
    version: Version,
    kind: ReplyKind,
    routine: bool,
    received: Timestamp,
    /// The tag in an `Authorize`.
    id_tag: Option<String>,
    /// Why a car's needs are rejected, whatever the site replies.
    rejection: Option<&'static str>,
    /// The CPMS gets the call, but its answer is not used.
    ignores_cpms: bool,
    /// The gateway's own answer, once the site has given it.
    own_answer: Option<Result<String, CallError>>,
    /// The group of the call's id tag.
    group: Option<String>,
    /// It outranks the gateway's own.
    cpms_answer: Option<CpmsAnswer>,
    waits_for_cpms: bool,
    /// It is not answered before this batch is durable.
    ticket: u64,
}

/// An answer that is ready to send.
pub struct ReadyAnswer {
    pub frame: String,
    pub kind: ReplyKind,
    pub routine: bool,
    /// The payload, if it is the CPMS's.
    pub cpms_result: Option<String>,
    /// The tag, if this accepts an `Authorize`.
    pub authorized: Option<String>,
}

/// The site's reply to a call on a typed connection, which is sent as it is.
pub struct TypedAnswer {
    pub reply: Reply,
    pub kind: ReplyKind,
    /// The tag, if this accepts an `Authorize`.
    pub authorized: Option<String>,
}

impl IncomingCalls {
    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_UNANSWERED
    }

    pub fn contains(&self, kind: ReplyKind) -> bool {
        self.0.iter().any(|call| call.kind == kind)
    }

    /// Whether a TxProfile must wait, since the answer to a car's needs goes first (OCPP 2.0.1, K15).
    pub fn holds_back_profile(&self, now: Timestamp, cut: bool) -> bool {
        self.needs_deadlines().any(|deadline| !cut || now < deadline)
    }

    pub fn next_wakeup(&self, now: Timestamp) -> Option<Timestamp> {
        self.needs_deadlines().find(|&deadline| deadline > now)
    }

    /// Gives the number by which the call is known from here on.
    pub fn add(
        &mut self,
        cx: &mut Context,
        id: Option<&str>,
        version: Version,
        kind: ReplyKind,
        routine: bool,
    ) -> u64 {
        let number = cx.next_serial();
        self.0.reserve_exact(1);
        self.0.push(IncomingCall {
            number,
            id: id.map(str::to_owned),
            version,
            kind,
            routine,
            received: cx.now,
            id_tag: None,
            rejection: None,
            ignores_cpms: false,
            own_answer: None,
            group: None,
            cpms_answer: None,
            waits_for_cpms: false,
            ticket: 0,
        });
        number
    }

    /// Notes that the call is an `Authorize` of this tag.
    pub fn set_id_tag(&mut self, number: u64, id_tag: &str) {
        if let Some(call) = self.find(number) {
            call.id_tag = Some(id_tag.to_owned());
        }
    }

    pub fn reject(&mut self, number: u64, reason: &'static str) {
        if let Some(call) = self.find(number) {
            call.rejection = Some(reason);
        }
    }

    pub fn ignore_cpms(&mut self, number: u64) {
        if let Some(call) = self.find(number) {
            call.ignores_cpms = true;
        }
    }

    /// Has the gateway's own answer name the group of the call's id tag, if it has one.
    pub fn name_group(&mut self, cx: &Context, number: u64, id_tag: &str) {
        if let Some(call) = self.find(number) {
            call.group = cx.tag_group(id_tag).map(str::to_owned);
        }
    }

    pub fn set_own_answer(&mut self, number: u64, answer: Result<String, CallError>) {
        if let Some(call) = self.find(number) {
            call.own_answer = Some(answer);
        }
    }

    /// Takes the site's reply. A typed call ends here, and its reply is given back to be sent as it is.
    pub fn site_replied(
        &mut self,
        cx: &Context,
        number: u64,
        reply: Reply,
        final_cost: Option<Money>,
    ) -> Option<TypedAnswer> {
        let index = self.0.iter().position(|call| call.number == number)?;
        let call = &mut self.0[index];
        let reply = call.rejection.map_or(reply, |reason| Reply::Taken(Err(reason.to_owned())));
        if call.id.is_none() {
            let IncomingCall { kind, id_tag, .. } = self.0.remove(index);
            let authorized = id_tag.filter(|_| reply == Reply::Authorized(Verdict::Accepted));
            return Some(TypedAnswer { reply, kind, authorized });
        }
        call.own_answer = Some(Ok(match call.kind {
            ReplyKind::Boot => write::boot(cx.now, cx.protocol.heartbeat),
            kind => {
                let result =
                    write::with_total_cost(write::reply(call.version, kind, &reply), final_cost);
                write::with_group(result, call.group.as_deref())
            }
        }));
        None
    }

    /// Holds the answer back until all that this input changes is stored.
    pub fn wait_for_store(&mut self, cx: &mut Context, number: u64) {
        if let Some(call) = self.find(number) {
            call.ticket = cx.save_and_wake();
        }
    }

    pub fn wait_for_cpms(&mut self, number: u64) {
        if let Some(call) = self.find(number) {
            call.waits_for_cpms = !call.ignores_cpms;
        }
    }

    /// Ends the wait for the CPMS, with its answer if it gave one. False if the call is gone.
    pub fn cpms_finished(&mut self, number: u64, answer: Option<CpmsAnswer>, ticket: u64) -> bool {
        let Some(call) = self.find(number).filter(|call| !call.ignores_cpms) else { return false };
        (call.waits_for_cpms, call.cpms_answer, call.ticket) = (false, answer, ticket);
        true
    }

    /// Forgets a call without answering it, so that the charger will make it again.
    pub fn leave_unanswered(&mut self, number: u64) {
        self.0.retain(|call| call.number != number);
    }

    /// The oldest answer that waits for nothing more.
    pub fn pop_ready(&mut self, cx: &mut Context) -> Option<ReadyAnswer> {
        let is_ready = |call: &IncomingCall| {
            call.own_answer.is_some() && !call.waits_for_cpms && cx.is_stored(call.ticket)
        };
        let call = self.0.remove(self.0.iter().position(is_ready)?);
        let id = call.id?;
        let cpms_result = call.cpms_answer.clone().and_then(Result::ok);
        let (frame, authorized) = match (call.cpms_answer, call.own_answer?) {
            (Some(Ok(payload)), _) | (None, Ok(payload)) => {
                (frame::result(&id, &payload), call.id_tag.filter(|_| accepts_tag(&payload)))
            }
            (Some(Err(error)), _) => (frame::with_id(&error, &id), None),
            (None, Err(error)) => {
                cx.traffic().errors += 1;
                (frame::error(&id, &error), None)
            }
        };
        Some(ReadyAnswer { frame, kind: call.kind, routine: call.routine, cpms_result, authorized })
    }

    fn needs_deadlines(&self) -> impl Iterator<Item = Timestamp> {
        let needs = self.0.iter().filter(|call| call.kind == ReplyKind::Needs);
        needs.map(|call| call.received + NEEDS_WAIT)
    }

    fn find(&mut self, number: u64) -> Option<&mut IncomingCall> {
        self.0.iter_mut().find(|call| call.number == number)
    }
}

fn accepts_tag(result: &str) -> bool {
    let infos = Json::parse(result).unwrap_or_default().fields(["idTagInfo", "idTokenInfo"]);
    infos.iter().any(|info| info.get("status").is("Accepted"))
}
