//! The calls that the site asks for besides profiles, and what their answers tell it.

use super::{
    calls::{answer::Answer, queue::CallQueue, task::Task},
    charger::Charger,
    cost::RunningCost,
    proxy::own_reservation_id,
};
use crate::{
    ocpp::{
        Version,
        context::Context,
        write::{self, Request},
    },
    site::{Event, Instruction},
    units::{Money, Span, Timestamp},
};

/// After this many queries in a row without an answer, none is sent for a while: each would hold up
/// the profiles until it has timed out.
const MAX_TIMEOUTS: u8 = 2;
const QUERY_PAUSE: Span = Span::minutes(60);

/// A query is an instruction that only asks for a report.
#[derive(Default)]
pub struct Instructions {
    /// Queries in a row that got no answer.
    timeouts: u8,
    paused_until: Timestamp,
    /// The charger has said that it cannot be asked for a reading.
    no_meter_trigger: bool,
    running_cost: RunningCost,
}

impl Instructions {
    pub fn rebooted(&mut self) {
        self.no_meter_trigger = false;
        self.running_cost = RunningCost::default();
    }

    /// After an event of `transaction`: sends its running cost if that is due, or gives its final cost.
    /// A CPMS has prices of its own, and tells the charger itself.
    pub fn tell_cost(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        transaction: &str,
    ) -> Option<Money> {
        if charger.version() != Version::V201 || charger.has_cpms() {
            return None;
        }
        let (cost, is_final) = cx.cost_of(transaction)?;
        if is_final {
            self.running_cost.forget(transaction);
            queue.remove(|task| matches!(task, Task::Instruction(waiting, _)
                if matches!(&**waiting, Instruction::ShowCost { transaction: of, .. } if of == transaction)));
        } else if let Some(update) = self.running_cost.update(cx.now, transaction, cost) {
            self.send(cx, charger, queue, update);
        }
        is_final.then_some(cost)
    }

    pub fn send(
        &self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        instruction: Instruction,
    ) {
        let futile =
            matches!(instruction, Instruction::ReportMeter { .. }) && self.no_meter_trigger;
        if futile || is_query(&instruction) && cx.now < self.paused_until {
            return;
        }
        let requests = requests(cx, charger, &instruction);
        if requests.is_empty() {
            let version = charger.version().subprotocol();
            return refused(
                cx,
                instruction,
                format!("{version} cannot carry its id tag or transaction id"),
            );
        }
        for request in requests {
            if queue.contains(&request) {
                continue;
            } else if !queue.has_room() {
                return refused(
                    cx,
                    instruction,
                    "too many calls are waiting for the charger".to_owned(),
                );
            }
            queue.push(Task::Instruction(Box::new(instruction.clone()), request));
        }
    }

    pub fn answered(
        &mut self,
        cx: &mut Context,
        queue: &mut CallQueue,
        instruction: Instruction,
        answer: &Answer,
    ) {
        if matches!(instruction, Instruction::ShowCost { .. }) {
            // Its result is empty.
            if !matches!(answer, Answer::Result(_)) {
                self.running_cost.give_up();
            }
            return;
        }
        if !is_query(&instruction) {
            if !answer.status().is("Accepted") {
                refused(cx, instruction, answer.summary());
            }
            return;
        }
        if matches!(answer, Answer::Timeout) {
            queue.remove(|task| matches!(task, Task::Instruction(other, _) if is_query(other)));
            self.timeouts = self.timeouts.saturating_add(1);
            if self.timeouts >= MAX_TIMEOUTS {
                self.paused_until = cx.now + QUERY_PAUSE;
            }
            return;
        }
        self.timeouts = 0;
        match (instruction, answer) {
            (Instruction::ReportMeter { .. }, _) => {
                self.no_meter_trigger =
                    answer.is_unsupported() || answer.status().is("NotImplemented");
            }
            (Instruction::ReportTransaction { transaction }, Answer::Result(result)) => {
                let flags = result.fields(["ongoingIndicator", "messagesInQueue"]);
                let [ongoing, queued] =
                    flags.map(|flag| flag.raw().trim_matches('"').parse::<bool>().ok());
                if ongoing.or(queued).is_none() {
                    return;
                }
                if ongoing == Some(false) {
                    queue.cancel_profiles_of(cx, &transaction);
                }
                let queued = queued.unwrap_or(false);
                cx.send_event(|charger| Event::TransactionStatus {
                    charger,
                    transaction,
                    ongoing,
                    queued,
                });
            }
            _ => {}
        }
    }
}

fn is_query(instruction: &Instruction) -> bool {
    matches!(
        instruction,
        Instruction::ReportStatus
            | Instruction::ReportMeter { .. }
            | Instruction::ReportTransaction { .. }
    )
}

fn refused(cx: &mut Context, instruction: Instruction, reason: String) {
    if matches!(
        instruction,
        Instruction::Start { .. } | Instruction::Stop { .. } | Instruction::Reserve { .. }
    ) {
        cx.send_event(|charger| Event::InstructionRefused { charger, instruction, reason });
    }
}

fn requests(cx: &Context, charger: &Charger, instruction: &Instruction) -> Vec<Request> {
    let (mut instruction, version) = (instruction.clone(), charger.version());
    match (&mut instruction, version) {
        (
            Instruction::Reserve { reservation, .. }
            | Instruction::CancelReservation { reservation },
            _,
        ) if charger.has_cpms() => {
            *reservation = own_reservation_id(*reservation);
        }
        // A 2.0.1 charger reports only a connector that is named.
        (Instruction::ReportStatus, Version::V201) => {
            let trigger = |evse| write::trigger_status(evse, charger.active_plug(evse));
            return (1..=charger.connectors()).map(trigger).collect();
        }
        // In 2.0.1 a transaction's readings come in its events.
        (&mut Instruction::ReportMeter { connector }, Version::V201)
            if cx.session(connector).is_some() =>
        {
            return vec![write::trigger_at(version, "TransactionEvent", connector)];
        }
        _ => {}
    }
    write::instruction(version, &instruction).into_iter().collect()
}
