//! Chargers that connect, disconnect and reboot, and those that cannot be controlled.

use std::sync::Arc;

use super::{
    Dispatch,
    installed::{InstalledProfiles, ProfileState, Purpose},
};
use crate::{
    site::{Abilities, ChargerId, Instruction, Refusal, Urgency, alerts::kind, context::Context},
    units::Amps,
};

impl Dispatch {
    /// The charger can take profiles.
    pub fn charger_ready(&mut self, cx: &mut Context, charger: usize, abilities: Abilities) {
        let control = &mut self.chargers[charger];
        control.uncontrolled.clone_from(&abilities.uncontrolled);
        if control.abilities.replace(Arc::new(abilities)).is_none() {
            // Some chargers lose their profiles with the connection.
            self.resend(cx, charger);
            self.unsettle_if_busy(cx, charger);
            self.set_silent(cx, charger, false);
        }
        // A profile that waits for the store was shaped for what the charger could do before.
        for outlet in cx.topology.charger(charger).outlets() {
            self.connectors[outlet.0].take_back();
        }
        self.take_control(cx, charger);
        cx.save_charger(charger, Urgency::Soon);
        cx.clear_alert(kind::OFFLINE, &cx.topology.charger(charger).id().clone().0);
        cx.replan();
    }

    pub fn charger_offline(&mut self, cx: &mut Context, charger: usize) {
        self.chargers[charger].abilities = None;
        self.unsettle_if_busy(cx, charger);
        let mut in_session = false;
        for outlet in cx.topology.charger(charger).outlets() {
            let connector = &mut self.connectors[outlet.0];
            connector.abilities = None;
            connector.abandon();
            in_session |= connector.in_session;
        }
        cx.save_charger(charger, Urgency::Soon);
        if in_session {
            let message = "It went offline during a session. What it may draw stays reserved.";
            cx.alert(kind::OFFLINE, &cx.topology.charger(charger).id().clone().0, message);
        }
        cx.replan();
    }

    /// A charger that has restarted may have lost its profiles, but need not have ended its sessions.
    pub fn charger_rebooted(&mut self, cx: &mut Context, charger: usize) {
        for outlet in cx.topology.charger(charger).outlets() {
            let connector = &mut self.connectors[outlet.0];
            connector.installed.tx_default = ProfileState::default();
            (connector.installed.tx.resend, connector.installed.tx.maybe_lost) = (true, true);
            // Booting again and again does not prolong its grace.
            connector.unknown_since.get_or_insert(cx.now());
            connector.refresh();
        }
        cx.save_charger(charger, Urgency::Now);
        self.unsettle_if_busy(cx, charger);
        self.recheck(cx);
    }

    /// A charger that has left a profile unanswered, and has said nothing since, is probably out of
    /// reach. So no plan counts on cutting its other connectors.
    pub fn set_silent(&mut self, cx: &mut Context, charger: usize, silent: bool) {
        let outlets = cx.topology.charger(charger).outlets();
        if outlets.len() > 1 && self.connectors[outlets[0].0].silent != silent {
            outlets.iter().for_each(|outlet| self.connectors[outlet.0].silent = silent);
            cx.replan();
        }
    }

    /// Puts a charger that is online under dispatch, or clears our profiles from it if the site only watches.
    pub fn take_control(&mut self, cx: &mut Context, index: usize) {
        let (charger, control) = (cx.topology.charger(index), &self.chargers[index]);
        let (mut changed, mut release) = (false, false);
        for outlet in charger.outlets().iter().filter(|_| charger.is_online()) {
            let connector = &mut self.connectors[outlet.0];
            let before = connector.worst_case.clone();
            if cx.is_passive() {
                connector.abilities = None;
                connector.abandon();
                if control.abilities.is_some() {
                    release |= std::mem::take(&mut connector.installed).seen;
                }
            } else {
                if !std::mem::replace(&mut connector.installed.seen, true) {
                    connector.unknown_since = Some(cx.now());
                }
                let (number, own) = (
                    cx.topology.number(*outlet),
                    control.abilities.as_ref().and_then(|a| a.connectors),
                );
                if connector.installed.unconfirmed
                    && (charger.is_configured(number) || own.is_some_and(|count| number <= count))
                {
                    (connector.installed.unconfirmed, connector.unknown_since) =
                        (false, Some(cx.now()));
                }
                connector.abilities.clone_from(&control.abilities);
                connector.uncontrolled = control.uncontrolled.is_some();
                connector.installed.retry_now();
                if connector.session_purpose() == Purpose::TxDefault {
                    // It gets no more TxProfiles, so none could end their run of failures.
                    let tx = &mut connector.installed.tx;
                    (tx.failures, tx.refusals, tx.refused) = (0, 0, false);
                }
            }
            connector.refresh();
            changed |= connector.worst_case != before;
        }
        if release {
            cx.instruct(charger.id().clone(), Instruction::Release);
        }
        if changed || release {
            cx.save_charger(index, Urgency::Soon);
            self.recheck(cx);
        }
        self.review_control(cx, index);
    }

    /// Whether the charger itself says that it has no connector with this number.
    pub fn denies_connector(&self, charger: usize, number: u32) -> bool {
        let count =
            self.chargers[charger].abilities.as_ref().and_then(|abilities| abilities.connectors);
        count.is_some_and(|count| number > count)
    }

    /// Why a charger is reserved at its full rating, if it is.
    pub fn why_uncontrolled(&self, cx: &Context, charger: usize) -> Option<String> {
        let why = |installed: &InstalledProfiles| match () {
            () if installed.unconfirmed => None,
            () if installed.ignores => Some("its meter shows more than its profile allows"),
            () if installed.tx_default.refused || installed.tx.refused => {
                Some("it refuses charging profiles")
            }
            () => None,
        };
        let mut outlets = cx.topology.charger(charger).outlets().iter();
        let own = outlets.find_map(|outlet| why(&self.connectors[outlet.0].installed));
        self.chargers[charger].uncontrolled.clone().or(own.map(str::to_owned))
    }

    /// Gives a charger that ignored or refused its profiles another chance.
    pub fn trust(&mut self, cx: &mut Context, id: &ChargerId) -> Result<(), Refusal> {
        let charger = cx.topology.named(id)?;
        for outlet in cx.topology.charger(charger).outlets() {
            let connector = &mut self.connectors[outlet.0];
            (connector.installed.ignores, connector.streak) = (false, 0);
            (connector.installed.evidence, connector.installed.relapses) = (Amps::ZERO, 0);
            connector.end_grace();
            connector.installed.retry_now();
            connector.refresh();
        }
        cx.save_charger(charger, Urgency::Now);
        self.review_control(cx, charger);
        self.resend(cx, charger);
        cx.replan();
        Ok(())
    }

    /// Sends a charger's profiles again, after something else may have changed them.
    pub fn resend(&mut self, cx: &mut Context, charger: usize) {
        for outlet in cx.topology.charger(charger).outlets() {
            let connector = &mut self.connectors[outlet.0];
            connector.installed.resend_both();
            if let Some(sent) =
                connector.pending.as_mut().filter(|pending| pending.awaits.is_none())
            {
                sent.repeat = true;
            }
        }
        cx.redispatch();
    }

    /// Raises or clears the alert for a charger that is reserved at its full rating.
    pub(super) fn review_control(&self, cx: &mut Context, charger: usize) {
        let id = cx.topology.charger(charger).id().clone();
        match self.why_uncontrolled(cx, charger).filter(|_| !cx.is_passive()) {
            Some(why) => cx.alert(
                kind::UNCONTROLLED,
                &id.0,
                &format!("It is reserved at its full rating: {why}"),
            ),
            None => cx.clear_alert(kind::UNCONTROLLED, &id.0),
        }
    }
}
