//! Every car's stay and schedule, one to a row.

use maud::{Markup, html};

use super::{
    frame::{Frame, empty},
    sessions::state,
};
use crate::{
    site::{Overview, SessionView},
    units::{Span, Timestamp},
    web::{
        chart::{Axis, key, x},
        format::{count, kwh, number},
        session::{connector_name, plan, target},
    },
};

const BEHIND: Span = Span::minutes(2 * 60);
const MIN_AHEAD: Span = Span::minutes(4 * 60);
const MAX_AHEAD: Span = Span::minutes(14 * 60);
const MAX_CARS: usize = 120;

pub fn draw(frame: &Frame, overview: &Overview) -> Markup {
    let now = overview.now;
    let mut cars: Vec<_> = overview.sessions.iter().collect();
    cars.sort_by_key(|view| (view.session.request.departure, view.session.id));
    let Some(last) = cars.last() else { return empty("No car is plugged in.") };
    let end = last.session.request.departure.clamp(now + MIN_AHEAD, now + MAX_AHEAD);
    let mut axis = Axis::time(now - BEHIND, end + Span::minutes(15), frame.locale());
    axis.thin(7);
    let full = overview
        .chargers
        .iter()
        .flat_map(|charger| &charger.connectors)
        .map(|view| view.max_power.kw())
        .fold(1.0, f64::max);
    html! {
        p.legend { (key("Stay", "track")) (key("Planned power", "plan")) }
        ul.timeline {
            li.scale aria-hidden="true" { svg { (axis.labels()) } }
            @for view in cars.iter().take(MAX_CARS) {
                @let session = &view.session;
                li id={ "car-" (session.id.0) } {
                    a href=(frame.link(&[&"sessions", &session.id.0])) { (connector_name(&frame.site, &session.charger, session.connector)) }
                    (lane(frame, view, &axis, now, full))
                    span.energy { (number(session.energy().kwh(), 1)) span.note { " / " (kwh(target(session))) } }
                    span.state { (state(view)) }
                }
            }
        }
        @if cars.len() > MAX_CARS { p.note { "And " (count(cars.len() - MAX_CARS, "car")) " that leave later." } }
    }
}

/// A block of `full` kW fills the lane.
fn lane(frame: &Frame, view: &SessionView, axis: &Axis, now: Timestamp, full: f64) -> Markup {
    let (arrival, departure) = (view.session.received, view.session.request.departure);
    let (from, to) = (x(arrival), x(departure.max(now)));
    let moment = |time| frame.locale().moment(time, now);
    html! {
        svg role="img" {
            title { "Came at " (moment(arrival)) ", due to leave at " (moment(departure)) }
            rect.track x=(axis.at(from)) width=(axis.width(from, to)) height="100%" rx="3" {}
            @for (from, to, kw) in plan(view, now).filter(|step| step.2 > 0.0) {
                @let height = (kw / full * 100.0).clamp(15.0, 100.0).round();
                rect.plan x=(axis.at(from)) width=(axis.width(from, to)) y={ (100.0 - height) "%" } height={ (height) "%" } {}
            }
            (axis.now(x(now)))
        }
    }
}
