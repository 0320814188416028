//! Keeps the current of a charger reserved when it leaves the configuration in mid-session.

use super::{Connector, Dispatch};
use crate::{
    grid::OutletId,
    site::{ChargerId, Urgency, alerts::kind, context::Context, records::Key, topology::Load},
    units::Amps,
};

impl Dispatch {
    /// The most that the cars at a charger may draw from now on, if there are any.
    pub fn load(&self, cx: &Context, charger: usize) -> Option<Load> {
        let outlets = cx.topology.charger(charger).outlets();
        let busy = |connector: &Connector| connector.in_session || connector.exceeds_its_limit();
        if !outlets.iter().any(|outlet| busy(self.connector(*outlet))) {
            return None;
        }
        let load = |&outlet: &OutletId| {
            let (connector, wires) = (self.connector(outlet), cx.topology.wires(outlet));
            let later = connector.worst_case.steps_after(cx.slot()).iter().map(|step| step.1);
            let most = later.fold(connector.worst_case.at(cx.slot()), Amps::max);
            // The next car at an idle connector gets its default profile.
            let counts = most.0 > 0.0 && (busy(connector) || !connector.may_have_lost_profiles());
            let circuit = cx.topology.network().circuits().get(wires.circuit);
            counts
                .then(|| Load::new(circuit.map(|c| c.id.clone()).unwrap_or_default(), wires, most))
        };
        outlets.iter().filter_map(load).reduce(Load::plus)
    }

    /// Forgets a charger that is no longer configured, except for the load that its cars may still be.
    pub fn charger_removed(&mut self, cx: &mut Context, id: &ChargerId, load: Option<Load>) {
        cx.clear_alerts_of(id);
        cx.journal.touch(Key::Charger(id.clone()), Urgency::Soon);
        let Some(load) = load else { return };
        let (now, current) = (cx.now(), load.total_current());
        let until = cx.topology.reserve_removed(&mut cx.journal, id, load, now);
        let message = format!(
            "It was removed while a car was charging, and keeps its limit. {:.1} A stay reserved until {until}, or until it is added again.",
            current.0
        );
        cx.alert(kind::REMOVED, &id.0, &message);
    }

    /// Ends the reservations whose time is up, and hands those of chargers that are back to their
    /// connectors. True if any ended.
    pub fn review_removed(&mut self, cx: &mut Context) -> bool {
        let mut ended = false;
        for (id, until) in cx.topology.removed() {
            if until <= cx.now() || cx.topology.find(&id).is_some() {
                ended |= self.release_removed(cx, &id);
            } else {
                cx.housekeeping_at(until);
            }
        }
        ended
    }

    /// True if the charger's current was reserved.
    pub fn release_removed(&mut self, cx: &mut Context, id: &ChargerId) -> bool {
        let Some(load) = cx.topology.release_removed(&mut cx.journal, id) else { return false };
        cx.clear_alert(kind::REMOVED, &id.0);
        let outlets =
            cx.topology.find(id).map(|charger| cx.topology.charger(charger).outlets().to_vec());
        for outlet in outlets.unwrap_or_default() {
            let connector = &mut self.connectors[outlet.0];
            connector.installed.evidence = load.total_current().min(connector.rates.max());
            connector.refresh();
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Now);
        }
        true
    }
}
