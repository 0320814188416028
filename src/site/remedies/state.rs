//! The cars that are being helped to charge.

use std::collections::BTreeMap;

use super::waiting::{Stall, WaitingCar};
use crate::{
    grid::OutletId,
    site::{charging::Charging, topology::Remap},
};

#[derive(Debug, Default)]
pub struct Remedies {
    /// Connectors with a car, or a driver, but no authorised transaction.
    pub(super) waiting: BTreeMap<OutletId, WaitingCar>,
    /// Sessions that draw nothing although their limit allows it.
    pub(super) stalls: BTreeMap<OutletId, Stall>,
}

impl Remedies {
    pub fn remap(&mut self, remap: &Remap) {
        remap.some_outlets(&mut self.waiting);
        remap.some_outlets(&mut self.stalls);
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
        let mut outlets: Vec<OutletId> =
            self.waiting.keys().chain(self.stalls.keys()).copied().collect();
        if all {
            outlets.extend(
                charging
                    .cx
                    .topology
                    .outlets()
                    .filter(|&outlet| charging.sessions.id_at(outlet).is_some()),
            );
        }
        for outlet in outlets {
            self.review(charging, outlet);
        }
    }

    fn review(&mut self, charging: &mut Charging, outlet: OutletId) {
        self.review_start(charging, outlet);
        self.review_stall(charging, outlet);
    }
}
