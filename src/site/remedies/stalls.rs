//! Sessions that draw nothing although their accepted profile allows current. If the charger says
//! that it holds the car back, the profile had no effect: it is sent again, and then in other forms.

use super::{ALERT_AFTER, Remedies, waiting::Stall};
use crate::{
    grid::OutletId,
    site::{
        Instruction, Status,
        charging::Charging,
        dispatch::RESPONSE_TIME,
        sessions::{Active, Measured, Role},
    },
    units::{Amps, Span, Timestamp, WattHours},
};

/// Under a lower limit, a car that charges looks like one that does not.
const LEAST_LIMIT: Amps = Amps(1.0);
/// A car that has taken this much and stops is full, unless its charger says otherwise.
const LEAST_CHARGE: WattHours = WattHours(100.0);
/// How long each remedy gets to work, if no reading comes sooner.
const STEP: Span = Span::seconds(12);
/// Some chargers say `SuspendedEVSE` while they deliver, so the first remedy waits this long for a reading.
const FIRST_READING: Span = Span::seconds(70);

const HELD_BACK: &str = "The charger accepts a limit above zero, and still holds the car back. Check its own schedule and load management.";
const NO_CARD: &str = "The car is plugged in and takes nothing. No card has been shown, and the charger may be waiting for one.";
const UNSTARTED: &str = "The car has taken nothing, though its limit allows it. Check the cable, the car's own timer, and the charger's own schedule.";

impl Remedies {
    pub fn no_more_forms(&mut self, charging: &Charging, charger: usize) {
        for outlet in charging.cx.topology.charger(charger).outlets() {
            self.stalls.entry(*outlet).and_modify(|stall| stall.exhausted = true);
        }
    }

    pub(super) fn review_stall(&mut self, charging: &mut Charging, outlet: OutletId) {
        let known = self.stalls.get(&outlet);
        let trying_forms = known.is_some_and(|stall| stall.remedies > 1 && !stall.exhausted);
        let (now, status) = (charging.cx.now(), charging.cx.topology.status(outlet));
        let Some(car) =
            charging.active_at(outlet).filter(|car| is_allowed(charging, car, known.is_some()))
        else {
            self.stalls.remove(&outlet);
            return;
        };
        let since = known.map(|stall| stall.tried_at).or(car.connector.changed_at());
        let measured =
            charging.sessions.measured(outlet).filter(|last| Some(last.received) >= since);
        if measured.is_some_and(|last| last.drawing) {
            if trying_forms && !car.connector.exceeds_its_limit() {
                charging.cx.instruct_at(outlet, Instruction::KeepProfileForm);
            }
            self.stalls.remove(&outlet);
            return;
        }
        let held_back = status == Status::SuspendedByCharger;
        let has_charged = car.session.meter.energy >= LEAST_CHARGE;
        let is_full = has_charged && car.is_idle() && known.is_none();
        // After a reconnection a 2.0.1 charger says only `Occupied`, whoever holds the car back.
        let unexplained = matches!(status, Status::Occupied | Status::Unknown | Status::Charging)
            && !is_full
            && (!car.session.draw().is_flowing() && status != Status::Unknown
                || measured.is_some() && !has_charged);
        // Until a charger has delivered once, it may be blaming the car for a profile that it discarded.
        let unproven = status == Status::SuspendedByCar
            && car.session.meter.energy.0 == 0.0
            && !car.session.draw().is_flowing()
            && !has_delivered(charging, outlet);
        if !held_back && !unexplained && !unproven {
            match self
                .stalls
                .get_mut(&outlet)
                .filter(|_| trying_forms && status == Status::Charging)
            {
                // Only a reading can show that this form keeps the car within its limit.
                Some(stall) if !stall.asked => {
                    stall.asked = true;
                    charging.cx.request_reading(outlet, RESPONSE_TIME);
                }
                Some(_) => {}
                None => _ = self.stalls.remove(&outlet),
            }
            return;
        }
        let cause = match () {
            () if held_back => HELD_BACK,
            () if status == Status::Occupied && car.session.id_tag.is_none() => NO_CARD,
            () => UNSTARTED,
        };
        let new = Stall {
            since: now,
            tried_at: now,
            remedies: 0,
            sending: false,
            asked: false,
            exhausted: false,
            cause: None,
        };
        let stall = self.stalls.entry(outlet).or_insert(new);
        if held_back && !stall.exhausted {
            stall.remedy(charging, outlet, measured);
        } else if !held_back && measured.is_none() {
            if !std::mem::replace(&mut stall.asked, true) {
                charging.cx.request_reading(outlet, STEP);
            }
            return;
        }
        if now < stall.since + ALERT_AFTER {
            return charging.cx.timers.check_at(stall.since + ALERT_AFTER);
        }
        stall.cause = Some(cause);
    }
}

impl Stall {
    /// Applies the next remedy once the last has had its time.
    fn remedy(&mut self, charging: &mut Charging, outlet: OutletId, measured: Option<Measured>) {
        let Charging { cx, dispatch, .. } = charging;
        // On a slow link, a remedy's time begins when its profile has been answered.
        let sending = self.remedies > 0 && dispatch.connector(outlet).awaits_answer();
        if std::mem::replace(&mut self.sending, sending) || sending {
            (self.tried_at, self.asked) = (cx.now(), false);
        }
        let skew = cx.spec().skew;
        let shown = measured.is_some_and(|last| {
            last.received.min(last.taken + skew) >= self.tried_at + RESPONSE_TIME
        });
        if shown || self.deadline() <= cx.now() {
            if self.remedies == 0 {
                dispatch.resend(cx, cx.topology.charger_at(outlet));
            } else {
                let connector = cx.topology.number(outlet);
                cx.instruct_at(outlet, Instruction::TryNextProfileForm { connector });
            }
            (self.remedies, self.tried_at, self.asked) = (self.remedies + 1, cx.now(), false);
        }
        let ask_at = self.tried_at + RESPONSE_TIME + Span::seconds(1);
        if !self.asked && ask_at <= cx.now() {
            self.asked = true;
            cx.request_reading(outlet, Span::ZERO);
        }
        cx.timers.check_at(if self.asked { self.deadline() } else { ask_at });
    }

    fn deadline(&self) -> Timestamp {
        self.tried_at + if self.remedies == 0 { FIRST_READING } else { STEP }
    }
}

/// Whether the site allows the car current. While remedies change its profiles, the plan says so.
fn is_allowed(charging: &Charging, car: &Active, stalled: bool) -> bool {
    let present = charging.cx.slot();
    let planned = || car.connector.target().is_some_and(|target| target.at(present) >= LEAST_LIMIT);
    car.connector.is_ready()
        && !car.connector.is_non_compliant()
        && (car.connector.running().at(present) >= LEAST_LIMIT || stalled && planned())
        && car.role() != Role::Off
}

fn has_delivered(charging: &Charging, outlet: OutletId) -> bool {
    let mut sessions = charging.sessions.of_charger(charging.cx.topology.charger_at(outlet));
    sessions.any(|session| session.meter.energy >= LEAST_CHARGE)
}
