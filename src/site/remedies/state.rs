//! The cars that are being helped to charge.

use std::collections::BTreeMap;

use super::waiting::{Alert, JustLeft, Stall, WaitingCar};
use crate::{
    grid::OutletId,
    site::{charging::Charging, topology::Remap},
    units::Timestamp,
};

#[derive(Debug, Default)]
pub struct Remedies {
    /// Connectors with a car, or a driver, but no authorised transaction.
    pub(super) waiting: BTreeMap<OutletId, WaitingCar>,
    pub(super) just_left: BTreeMap<OutletId, JustLeft>,
    /// Sessions that draw nothing although their limit allows it.
    pub(super) stalls: BTreeMap<OutletId, Stall>,
    /// Since when a connector has said `Finishing` while its session is open.
    pub(super) unstopped: BTreeMap<OutletId, Timestamp>,
    pub(super) alerts: BTreeMap<OutletId, Alert>,
}

impl Remedies {
    pub fn remap(&mut self, remap: &Remap) {
        remap.some_outlets(&mut self.waiting);
        remap.some_outlets(&mut self.just_left);
        remap.some_outlets(&mut self.stalls);
        remap.some_outlets(&mut self.unstopped);
        remap.some_outlets(&mut self.alerts);
    }

    /// Takes the next step at each connector of a charger. Call it after anything that the charger says.
    pub fn review_charger(&mut self, charging: &mut Charging, charger: usize) {
        for number in 1..=charging.cx.topology.charger(charger).outlets().len() as u32 {
            if let Some(outlet) = charging.cx.topology.outlet(charger, number) {
                self.review(charging, outlet);
            }
        }
    }

    /// Takes the steps whose time has come. With `all`, it also looks at every session, since a
    /// schedule may have raised its limit.
    pub fn review_due(&mut self, charging: &mut Charging, all: bool) {
        let Charging { cx, dispatch, sessions } = &*charging;
        let of_session = |&outlet: &OutletId| {
            sessions.id_at(outlet).is_some()
                && (all || dispatch.connector(outlet).shortfall().owed_since().is_some())
        };
        let known = self.waiting.keys().chain(self.stalls.keys());
        let known = known.chain(self.unstopped.keys()).chain(self.alerts.keys()).copied();
        let outlets: Vec<OutletId> =
            known.chain(cx.topology.outlets().filter(of_session)).collect();
        for outlet in outlets {
            self.review(charging, outlet);
        }
    }

    fn review(&mut self, charging: &mut Charging, outlet: OutletId) {
        self.review_start(charging, outlet);
        self.review_stall(charging, outlet);
        self.review_alert(charging, outlet);
    }
}
