//! The other program as a [`Mechanism`].

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use serde::de::DeserializeOwned;

use super::{
    process::Process,
    replies::{Bids, DecideReply, LearnReply, OffersReply, PlanReply, StartReply},
    requests::{self, Request},
};
use crate::{
    grid::Network,
    market::{Car, Decision, Mechanism, Offer, Plan, View, Visit, Worth},
    replay::error::Error,
    site::SiteSpec,
    units::Timestamp,
};

/// How much of a wrong reply an error quotes.
const QUOTED_CHARACTERS: usize = 200;

#[derive(Debug, Clone)]
pub struct MechanismCommand {
    /// For a shell.
    pub line: String,
    /// The longest wait for one reply.
    pub timeout: Duration,
}

pub struct ExternalMechanism {
    program: Program,
    declared: StartReply,
    site: SiteSpec,
    /// The one that the program was last given.
    network: Arc<Network>,
    /// The first thing that went wrong. A mechanism has no way to fail, so the replay looks here.
    failure: Arc<OnceLock<Error>>,
}

struct Program {
    command: String,
    process: Process,
}

impl ExternalMechanism {
    pub fn start(command: &MechanismCommand, site: &SiteSpec) -> Result<Self, Error> {
        let process = Process::spawn(&command.line, command.timeout)
            .map_err(|error| Error::new(format!("cannot run `{}`: {error}", command.line)))?;
        let mut program = Program { command: command.line.clone(), process };
        let declared = program.ask(&Request::start(site), None, StartReply::checked)?;
        let network = Arc::new(Network::clone(&site.network));
        Ok(Self { program, declared, site: site.clone(), network, failure: Arc::default() })
    }

    pub fn name(&self) -> &str {
        &self.declared.name
    }

    pub fn failure(&self) -> Arc<OnceLock<Error>> {
        self.failure.clone()
    }

    fn view(&mut self, view: &View) -> requests::View {
        let last = std::mem::replace(&mut self.network, view.network.clone());
        let changed = !Arc::ptr_eq(&last, &view.network) && last != view.network;
        let site = changed.then(|| requests::SiteDescription::new(&self.site, &view.network));
        requests::View::new(view, self.declared.horizon_slots, site)
    }

    /// `None` once anything has gone wrong.
    fn ask<R: DeserializeOwned, T>(
        &mut self,
        request: &Request,
        at: Timestamp,
        check: impl FnOnce(R) -> Result<T, String>,
    ) -> Option<T> {
        if self.failure.get().is_some() {
            return None;
        }
        self.program.ask(request, Some(at), check).map_err(|error| self.failure.set(error)).ok()
    }
}

impl Program {
    fn ask<R: DeserializeOwned, T>(
        &mut self,
        request: &Request,
        at: Option<Timestamp>,
        check: impl FnOnce(R) -> Result<T, String>,
    ) -> Result<T, Error> {
        let read = |line: Vec<u8>| {
            parse(&line).and_then(check).map_err(|problem| {
                let line = String::from_utf8_lossy(&line);
                let start: String = line.trim_end().chars().take(QUOTED_CHARACTERS).collect();
                format!(
                    "its reply is wrong: {problem}\n  It wrote: {}",
                    start.replace(char::is_control, " ")
                )
            })
        };
        let line = serde_json::to_string(request).map_err(|error| error.to_string());
        line.and_then(|line| self.process.exchange(line)).and_then(read).map_err(|problem| {
            let when = at.map(|at| format!(" of {at}")).unwrap_or_default();
            let (command, name) = (&self.command, request.name());
            Error::new(format!(
                "the mechanism `{command}` failed at the {name} request{when}: {problem}"
            ))
        })
    }
}

fn parse<R: DeserializeOwned>(line: &[u8]) -> Result<R, String> {
    if !line.trim_ascii_start().starts_with(b"{") {
        return Err("it is not a JSON object; print anything else to standard error".to_owned());
    }
    let mut json = serde_json::Deserializer::from_slice(line);
    let reply = serde_path_to_error::deserialize(&mut json).map_err(|error| error.to_string())?;
    json.end().map(|()| reply).map_err(|error| error.to_string())
}

impl Mechanism for ExternalMechanism {
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer> {
        if self.declared.bids != Bids::Offers {
            return Vec::new();
        }
        let car = requests::Car::new(car, view.slot());
        let request = Request::Offers { view: self.view(view), car };
        self.ask(&request, view.now, |reply: OffersReply| reply.into_offers(view))
            .unwrap_or_default()
    }

    fn decide(&mut self, view: &View, car: &Car) -> Decision {
        match self.declared.bids {
            Bids::Open => Decision::Open,
            Bids::Offers => {
                let offers = self.offers(view, &Car { worth: Worth::default(), ..car.clone() });
                car.worth.choose(offers, &car.request, view.standard_price)
            }
            Bids::Decide => {
                let car = requests::Car::new(car, view.slot());
                let request = Request::Decide { view: self.view(view), car };
                let check = |reply: DecideReply| reply.into_decision(view);
                self.ask(&request, view.now, check).unwrap_or(Decision::Open)
            }
        }
    }

    fn plan(&mut self, view: &View) -> Plan {
        let request = Request::Plan { view: self.view(view) };
        self.ask(&request, view.now, |reply: PlanReply| reply.into_plan(view)).unwrap_or_default()
    }

    fn learn(&mut self, visit: &Visit) {
        if self.declared.learns {
            let request = Request::Learn { visit: requests::Visit::new(visit) };
            self.ask(&request, visit.left, |LearnReply {}| Ok(()));
        }
    }

    fn auctions_each_slot(&self) -> bool {
        self.declared.auctions_each_slot
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        grid::{Line, Wiring},
        replay::source::Source,
        units::Price,
    };

    #[test]
    fn the_site_is_sent_again_only_when_its_network_has_changed() {
        let site = Source::default().load().unwrap().0.site;
        let line = r#"read -r line; echo '{"name":"mine"}'"#.to_owned();
        let command = MechanismCommand { line, timeout: Duration::from_secs(60) };
        let mut mechanism = ExternalMechanism::start(&command, &site).unwrap();
        let mut outlets = site.network.outlets().to_vec();
        outlets[0].wiring = Wiring::ToNeutral(vec![Line::L2]);
        let rewired = Network::new(site.network.volts(), site.network.circuits().to_vec(), outlets);
        let wired = Network::clone(&site.network);
        let sent = [&wired, &rewired, &rewired, &wired].map(|network| {
            let (network, supply) = (Arc::new(network.clone()), Arc::new(site.supply.clone()));
            let view = mechanism.view(&View::new(Timestamp(0), network, supply, Price(0.3)));
            serde_json::to_value(view).unwrap()["site"].is_object()
        });
        assert_eq!(sent, [false, true, false, true]);
    }
}
