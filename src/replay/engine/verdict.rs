//! Shows the judge what happens, and gathers its findings.

use super::state::{Engine, Observer, contact};
use crate::{
    grid::OutletId,
    replay::{
        charger::Behaviour,
        judge::{Service, Situation, Surroundings, Windows},
    },
    units::Timestamp,
};

/// These alerts say nothing about why a car gets no current.
const BESIDE_THE_POINT: [&str; 4] = ["charger_offline", "clock_wrong", "meter_scale", "cpms_down"];

impl Engine<'_> {
    pub fn judge_all_rules(&mut self) {
        let service = Service::new(&self.script.spec.site, self.fleet.chargers(), self.now);
        self.all_rules = Some((service, Windows::default()));
    }

    /// Lets the present state last until `until`, or with `None` to the end of the demand window.
    pub(super) fn judge_until(&mut self, until: Option<Timestamp>, observer: &mut Observer) {
        if let Some(until) = until.filter(|&until| until > self.now) {
            self.review_service(until);
        }
        let contact =
            |outlet: OutletId| contact(self.faults.as_ref(), self.now, self.chargers[outlet.0]);
        let mut surroundings = Surroundings { contact: &contact, current: observer.current };
        match until {
            Some(until) => self.judge.advance(until, &mut surroundings),
            None => self.judge.finish(&mut surroundings),
        }
    }

    /// What only a simulation judges. If any rule was broken, each charger's behaviours follow.
    pub fn other_findings(&mut self, failed: bool) -> Vec<String> {
        let (Some((service, windows)), Some(faults)) = (self.all_rules.take(), &self.faults) else {
            return Vec::new();
        };
        let (site, mut findings) = (&self.script.spec.site, service.findings);
        if !faults.restored {
            let unmetered =
                self.fleet.chargers().iter().any(|c| c.model.plays(Behaviour::FreeMode));
            findings.extend(windows.check(site, &faults.disk.usage, self.now, unmetered));
        }
        if failed || !findings.is_empty() {
            findings.push(format!("the mechanism is {}", site.mechanism));
            findings.extend(site.chargers.iter().zip(self.fleet.chargers()).map(
                |(spec, charger)| {
                    let model = &charger.model;
                    format!(
                        "{} speaks {} and plays {:?}",
                        spec.id,
                        model.version.subprotocol(),
                        model.behaviours
                    )
                },
            ));
        }
        findings
    }

    fn review_service(&mut self, until: Timestamp) {
        let complaints = std::mem::take(&mut self.fleet.effects.complaints);
        let (Some((service, _)), Some(faults)) = (&mut self.all_rules, &self.faults) else {
            return;
        };
        let (now, site) = (self.now, &self.script.spec.site);
        let is_steady = |charger| faults.injector.contact(now, charger).steady_from <= now;
        if self.judge.relearned() == Timestamp::MAX && (0..self.links.len()).all(is_steady) {
            self.judge.relearned_at(now + site.meter_interval * 2);
        }
        for (charger, text) in complaints.into_iter().filter(|&(charger, _)| is_steady(charger)) {
            let id = &site.chargers[charger].id;
            service.findings.push(format!("charger mishandled: at {now} {id}'s {text}"));
        }
        let contact = |charger| {
            let mut contact = faults.injector.contact(now, charger);
            contact.steady_from = contact.steady_from.max(self.judge.relearned());
            contact
        };
        let alerted = |charger: usize| {
            faults.disk.alerts().any(|(kind, subject)| {
                subject.split('/').next() == Some(&site.chargers[charger].id.0)
                    && !BESIDE_THE_POINT.contains(&kind)
            })
        };
        service.review(&Situation {
            now,
            until,
            chargers: self.fleet.chargers(),
            import_limit: self.judge.lowest_import_limit(&self.script.actual.signals),
            contact: &contact,
            alerted: &alerted,
        });
    }
}
