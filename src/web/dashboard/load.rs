//! The load of the past hours and the plan for the next, beside the limit, the sun and the price.

use maud::{Markup, html};

use crate::{
    api::{Result, SiteContext},
    site::{Overview, SlotView, Usage},
    units::{Span, Timestamp, Watts},
    web::{
        chart::{Axis, Chart, Series, Shape, Step, x},
        format::Locale,
    },
};

const BEHIND: Span = Span::minutes(9 * 60);
const AHEAD: Span = Span::minutes(15 * 60);

pub async fn charts(site: &SiteContext, overview: &Overview) -> Result<Markup> {
    let (supply, now, locale) = (&site.spec().supply, overview.now, Locale::of(site));
    let (window, slot) = (supply.demand_window, supply.slots.length());
    let (from, to) = ((now - BEHIND).floor(window), (now + AHEAD).floor(window));
    let usage = site.gateway.store().usage(site.id(), from, now).await?;
    let slots = || overview.slots.iter().filter(|view| view.start < to);
    // The window under way is not stored yet, so the present stands in for it.
    let recorded = usage.last().map_or(now.floor(window), |last| last.start + window).min(now);
    let present = recorded.max(now.floor(window));
    let past = |power: fn(&Usage) -> Option<Watts>| -> Vec<Step> {
        usage
            .iter()
            .filter_map(|usage| {
                Some((x(usage.start), x((usage.start + window).min(now)), power(usage)?.kw()))
            })
            .collect()
    };
    let future = |since: Timestamp, power: fn(&SlotView) -> Option<Watts>| -> Vec<Step> {
        let start = |view: &SlotView| if view.start <= now { since } else { view.start };
        slots()
            .filter_map(|view| Some((x(start(view)), x(view.start + slot), power(view)?.kw())))
            .collect()
    };
    let both = |before, after| [past(before), future(present, after)].concat();
    let drawn =
        [past(|usage| Some(usage.chargers)), vec![(x(present), x(now), overview.power.kw())]]
            .concat();
    let charged_for_peak = overview.demand_charge.0 > 0;
    let peak = charged_for_peak.then_some((x(from), x(to), overview.peak.month.kw()));
    // The peak is set by the power from the grid, which is not the chargers' own where there is sun or a building.
    let differs = usage.iter().any(|usage| (usage.import - usage.chargers).kw().abs() >= 0.1);
    let sunny =
        usage.iter().any(|usage| usage.solar.0 > 0.0) || slots().any(|view| view.solar.0 > 0.0);
    let series = vec![
        Series::new(
            "Solar",
            "solar",
            Shape::Line,
            both(|usage| Some(usage.solar), |view| Some(view.solar)),
        )
        .unless_zero(),
        Series::new(
            "Building",
            "faint",
            Shape::Line,
            both(|usage| Some(usage.building), |view| Some(view.building)),
        )
        .unless_zero(),
        Series::new("Chargers", "load", Shape::Area, drawn),
        Series::new("From the grid", "ink", Shape::Line, past(|usage| Some(usage.import)))
            .only_if(differs),
        Series::new("Planned", "plan", Shape::Area, future(now, |view| Some(view.planned))),
        Series::new("Month's peak from the grid", "faint", Shape::Dashed, peak).unless_zero(),
        Series::new("Limit", "limit", Shape::Dashed, both(|usage| usage.limit, |view| view.limit)),
    ];
    let cuts = slots()
        .filter(|view| view.demand_response)
        .map(|view| (x(view.start.max(now)), x(view.start + slot)))
        .collect();
    let axis = Axis::time(from, to, locale);
    let load = Chart::new(
        "The load of the past 9 hours, and the plan for the next 15",
        "kW",
        axis.clone(),
        series,
    );

    let prices = slots().map(|view| (x(view.start), x(view.start + slot), view.price.0));
    let prices = past_prices(site, from, overview).await?.into_iter().chain(prices);
    let prices = vec![Series::new("Price of grid energy", "price", Shape::Area, prices)];
    let prices = Chart::new(
        "The price of grid energy in the same hours",
        &format!("{}/kWh", locale.currency),
        axis,
        prices,
    );
    Ok(html! {
        (Chart { bands: ("Demand response", cuts), now: Some(x(now)), ..load }.draw())
        @if sunny && charged_for_peak {
            p.note { "Only power from the grid counts towards the month's peak, so with solar power the chargers can draw more than it." }
        }
        (Chart { height: 56, now: Some(x(now)), ..prices }.draw())
    })
}

/// From the tariff, and the posted prices that the site still holds.
async fn past_prices(
    site: &SiteContext,
    from: Timestamp,
    overview: &Overview,
) -> Result<Vec<Step>> {
    let mut supply = site.spec().supply.clone();
    supply.signals.extend(site.signals().await?);
    let slot = supply.slots.length();
    let starts = std::iter::successors(Some(from.floor(slot)), |&start| Some(start + slot));
    let starts = starts.take_while(|&start| start < overview.now.floor(slot));
    Ok(starts.map(|start| (x(start), x(start + slot), supply.price_at(start).0)).collect())
}
