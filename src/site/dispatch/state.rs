//! The state that dispatch owns, and its stored form.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Connector,
    installed::{InstalledProfiles, raise_to},
};
use crate::{
    grid::OutletId,
    site::{
        Abilities, Bound, Status,
        context::Context,
        records::{Stored, v1},
        topology::Remap,
    },
    units::{Slot, Slots, Timestamp},
};

#[derive(Debug, Default)]
pub struct Dispatch {
    /// By outlet.
    pub(super) connectors: Vec<Connector>,
    pub(super) chargers: Vec<Control>,
    /// Set when the worst cases may not fit, because a limit fell or one of them grew. Cleared once they do.
    pub(super) must_check: bool,
    /// The outlets whose pending profile waits for the store.
    pub(super) awaiting_store: Vec<OutletId>,
    /// Until then a charger that has come or gone may still be reporting what happened meanwhile.
    pub(super) unsettled_until: Timestamp,
    /// In this slot, the chargers whose one limit has no end compete for the room under a coming limit.
    pub(super) lasting_room_contested: Option<Slot>,
    /// The id of the last profile.
    pub(super) next_id: u64,
}

/// How one charger is controlled.
#[derive(Debug, Default)]
pub(super) struct Control {
    /// Set while it can take profiles.
    pub abilities: Option<Arc<Abilities>>,
    /// Why its link says that it cannot be controlled.
    pub uncontrolled: Option<String>,
    pub profiles_sent: u64,
    /// Upper bounds by connector and origin. Connector 0 is all of them together.
    pub bounds: BTreeMap<(u32, String), Bound>,
}

impl Dispatch {
    pub fn new(cx: &Context) -> Self {
        Self {
            connectors: cx.topology.outlets().map(|outlet| configured(cx, outlet)).collect(),
            chargers: cx.topology.chargers().iter().map(|_| Control::default()).collect(),
            ..Self::default()
        }
    }

    pub fn connector(&self, outlet: OutletId) -> &Connector {
        &self.connectors[outlet.0]
    }

    pub fn profiles_sent(&self, charger: usize) -> u64 {
        self.chargers[charger].profiles_sent
    }

    /// Adds the connectors that the topology has gained. Each is controlled like its charger's first,
    /// and reserves nothing until it is known to exist.
    pub fn add_connectors(&mut self, cx: &Context) {
        for outlet in cx.topology.outlets().skip(self.connectors.len()) {
            let first = &self.connectors[cx.topology.charger_of(outlet).outlets()[0].0];
            let mut new = configured(cx, outlet);
            (new.abilities, new.uncontrolled) = (first.abilities.clone(), first.uncontrolled);
            new.installed.unconfirmed = true;
            new.refresh();
            self.connectors.push(new);
        }
    }

    /// Follows a new configuration. What the chargers hold was counted in `old_slots`.
    pub fn remap(&mut self, cx: &Context, remap: &Remap, old_slots: Slots) {
        let old = remap.chargers(std::mem::take(&mut self.chargers));
        self.chargers = old.map(Option::unwrap_or_default).collect();
        let old = remap.outlets(std::mem::take(&mut self.connectors));
        let carry_over = |(outlet, old): (OutletId, Option<Connector>)| {
            let Some(mut connector) = old else { return configured(cx, outlet) };
            connector.installed.reslot(old_slots, cx.spec().supply.slots);
            let (wires, charger) = (cx.topology.wires(outlet), cx.topology.charger_of(outlet));
            connector.configure(wires.rates.clone(), charger.fallback());
            connector
        };
        self.connectors = cx.topology.outlets().zip(old).map(carry_over).collect();
    }

    /// A charger's document, which also has what the topology knows of it.
    pub fn record(&self, cx: &Context, index: usize) -> v1::Charger {
        let (charger, control) = (cx.topology.charger(index), &self.chargers[index]);
        let connector = |&outlet: &OutletId| {
            (cx.topology.status(outlet).to_record(), self.connector(outlet).stored().to_record())
        };
        v1::Charger {
            identity: charger.identity().map(Stored::to_record),
            uncontrolled: control.uncontrolled.clone(),
            bounds: control
                .bounds
                .iter()
                .map(|(key, bound)| (key.clone(), bound.to_record()))
                .collect(),
            slots: v1::Slots { length: cx.slots().length() },
            connectors: charger.outlets().iter().map(connector).collect(),
            load: self.load(cx, index).to_record(),
        }
    }

    /// Takes back a charger's document. The charger must have its stored connectors already.
    pub fn restore(
        &mut self,
        cx: &mut Context,
        index: usize,
        record: v1::Charger,
    ) -> Result<(), String> {
        let slots = Slots::of_length(record.slots.length).ok_or("its slot length is impossible")?;
        let (statuses, installed): (Vec<Status>, Vec<InstalledProfiles>) =
            Vec::<(Status, InstalledProfiles)>::from_record(record.connectors).into_iter().unzip();
        cx.topology.restore(index, Stored::from_record(record.identity), statuses);
        let control = &mut self.chargers[index];
        control.uncontrolled = record.uncontrolled;
        control.bounds =
            Vec::<((u32, String), Bound)>::from_record(record.bounds).into_iter().collect();
        for (outlet, installed) in cx.topology.charger(index).outlets().iter().zip(installed) {
            let connector = &mut self.connectors[outlet.0];
            (connector.installed, connector.uncontrolled) =
                (installed, control.uncontrolled.is_some());
            connector.installed.reslot(slots, cx.slots());
        }
        Ok(())
    }

    /// Call it once the documents and the open sessions are restored.
    pub fn finish_restore(&mut self, cx: &mut Context) {
        for connector in &mut self.connectors {
            if connector.in_session {
                // A cut may have been sent after the last batch, even as its first TxProfile.
                let InstalledProfiles { tx, tx_default, .. } = &mut connector.installed;
                let default = tx_default.accepted.as_ref().filter(|held| !held.steps().is_empty());
                if let Some(default) = default.filter(|_| tx.accepted.is_none()) {
                    raise_to(&mut tx.unanswered, default);
                }
                tx.resend = true;
            } else {
                connector.installed.tx = Default::default();
                (connector.installed.lines, connector.installed.one_phase) = (0, false);
            }
            connector.refresh();
        }
        self.publish_phases(cx);
    }
}

fn configured(cx: &Context, outlet: OutletId) -> Connector {
    Connector::new(
        cx.topology.wires(outlet).rates.clone(),
        cx.topology.charger_of(outlet).fallback(),
    )
}
