//! The report of one replay.

use maud::{Markup, html};

use super::layout::{day_axis, document, locale, mean_day, mean_price};
use crate::{
    replay::{Figures, LoadRow, Outcome, SessionRow},
    units::{Span, WattHours, Watts},
    web::{
        chart::{Axis, Bar, Chart, Series, Shape, bars, key, x},
        format::{count, kw, kwh, number, percent},
        parts::{card, facts, table, tile},
    },
};

const MAX_FINDINGS: usize = 50;

/// `baseline` is the same replay with no control.
pub fn replay_report(outcome: &Outcome, baseline: Option<&Outcome>) -> String {
    let figures = &outcome.figures;
    let body = html! {
        (headline(outcome))
        @if !outcome.findings.is_empty() {
            (card("What went wrong", &count(outcome.findings.len(), "finding"), html! {
                ul { @for finding in outcome.findings.iter().take(MAX_FINDINGS) { li { (finding) } } }
            }))
        }
        @if let Some(baseline) = baseline {
            (card("Against no control", "The same cars, each charging at full power from its arrival, whatever the limits.", against(outcome, baseline)))
        }
        (card("Load", "The whole replay.", load(outcome, &outcome.load, "The load of the whole replay")))
        div.pair {
            (peak_day(outcome))
            (card("The average day", "Charging beside the price of energy.", average_day(outcome, baseline)))
        }
        (card("Cost", "Energy by the day, and each month's bill.", cost(outcome)))
        div.pair {
            (card("Service", "Sessions, by the share that they got of what their stay allowed.", service(&outcome.sessions)))
            (card("What drivers paid", "Sessions, by their price for each kWh.", prices_paid(outcome)))
        }
        (card("All figures", "", all_figures(outcome)))
    };
    document(&format!("{} under {}", figures.site, figures.mechanism), outcome, body)
}

fn headline(outcome: &Outcome) -> Markup {
    let (figures, locale) = (&outcome.figures, locale(outcome));
    let whole = |units| locale.amount(units, if figures.total_cost < 100.0 { 2 } else { 0 });
    let bill =
        format!("{} energy, {} demand", whole(figures.energy_cost), whole(figures.demand_charge));
    let verdict = |faults: u64| if faults == 0 { "good" } else { "bad" };
    let (violations, broken) = (figures.limit_violations, figures.promises_broken);
    html! {
        dl.tiles {
            (tile("Energy served", &percent(figures.served), &kwh(WattHours::from_kwh(figures.kwh_delivered)), ""))
            (tile("Bill", &whole(figures.total_cost), &bill, ""))
            (tile("Peak", &kw(Watts::from_kw(figures.peak_kw)), "from the grid", ""))
            (tile("Limit violations", &number(violations as f64, 0), "slots, on any circuit", verdict(violations)))
            (tile("Promises broken", &number(broken as f64, 0), &format!("of {} admitted", number(figures.admitted as f64, 0)), verdict(broken)))
        }
    }
}

fn against(outcome: &Outcome, baseline: &Outcome) -> Markup {
    let (ours, free, locale) = (&outcome.figures, &baseline.figures, locale(outcome));
    let saved = free.total_cost - ours.total_cost;
    let row = |name: &str, figures: &Figures| Bar {
        name: name.to_owned(),
        parts: vec![(figures.energy_cost, "price"), (figures.demand_charge, "plan")],
        text: locale.amount(figures.total_cost, 2),
    };
    html! {
        p {
            "The bill is " strong { (locale.amount(saved.abs(), 2)) @if saved >= 0.0 { " lower" } @else { " higher" } }
            @if free.total_cost > 0.0 { " (" (percent(saved.abs() / free.total_cost)) ")" }
            ", with " (percent(ours.served)) " of the energy served against " (percent(free.served)) ". "
            "With no control the peak is " (kw(Watts::from_kw(free.peak_kw)))
            @if free.limit_violations > 0 { ", and a limit is exceeded in " (count(free.limit_violations as usize, "slot")) }
            "."
        }
        (bars(&[row(&ours.mechanism, ours), row("No control", free)], ours.total_cost.max(free.total_cost)))
        p.legend { (key("Energy", "price")) (key("Demand charge", "plan")) }
    }
}

fn load(outcome: &Outcome, rows: &[LoadRow], label: &str) -> Markup {
    let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return html! {} };
    let span = |row: &LoadRow| (x(row.start), x(row.start + outcome.step));
    let series = |name, tone, shape, power: fn(&LoadRow) -> Option<Watts>| {
        let step = |row| Some((span(row).0, span(row).1, power(row)?.kw()));
        Series::new(name, tone, shape, rows.iter().filter_map(step))
    };
    let differs = rows.iter().any(|row| (row.import - row.chargers).kw().abs() >= 0.1);
    let series = vec![
        series("Solar", "solar", Shape::Area, |row| Some(row.solar)).unless_zero(),
        series("Charging", "load", Shape::Area, |row| Some(row.chargers)),
        series("From the grid", "ink", Shape::Line, |row| Some(row.import)).only_if(differs),
        series("From other cars", "plan", Shape::Line, |row| Some(row.v2v)).unless_zero(),
        series("Limit", "limit", Shape::Dashed, |row| row.limit),
        series("A limit was exceeded", "limit", Shape::Area, |row| {
            row.violated.then_some(row.chargers)
        }),
    ];
    let axis = time_axis(outcome, first, last);
    let cuts = rows.iter().filter(|row| row.demand_response).map(span).collect();
    Chart { bands: ("Demand response", cuts), ..Chart::new(label, "kW", axis, series) }.draw()
}

fn time_axis(outcome: &Outcome, first: &LoadRow, last: &LoadRow) -> Axis {
    let mut axis = Axis::time(first.start, last.start + outcome.step, locale(outcome));
    axis.thin(10);
    axis
}

fn days(outcome: &Outcome) -> impl Iterator<Item = &[LoadRow]> {
    let date = |row: &LoadRow| row.start.local(outcome.zone).date_naive();
    outcome.load.chunk_by(move |a, b| date(a) == date(b))
}

fn peak_day(outcome: &Outcome) -> Markup {
    let peak = |day: &[LoadRow]| day.iter().map(|row| row.import.0).fold(0.0, f64::max);
    let Some(day) = days(outcome).max_by(|a, b| peak(a).total_cmp(&peak(b))) else {
        return html! {};
    };
    let locale = locale(outcome);
    let steps = day.iter().map(|row| (x(row.start), x(row.start + outcome.step), row.price.0));
    let price = vec![Series::new("Price of grid energy", "price", Shape::Area, steps)];
    let axis = time_axis(outcome, &day[0], &day[day.len() - 1]);
    let price =
        Chart::new("The price on that day", &format!("{}/kWh", locale.currency), axis, price);
    card(
        "The day of the highest load",
        &locale.format(day[0].start, "%A, %-d %B %Y."),
        html! {
            (load(outcome, day, "The load on the day of the highest load"))
            (Chart { height: 80, ..price }.draw())
        },
    )
}

fn average_day(outcome: &Outcome, baseline: Option<&Outcome>) -> Markup {
    let free = baseline.map(|baseline| mean_day(baseline, |row| row.chargers.kw()));
    let series = vec![
        Series::new("Solar", "solar", Shape::Area, mean_day(outcome, |row| row.solar.kw()))
            .unless_zero(),
        Series::new("Charging", "load", Shape::Area, mean_day(outcome, |row| row.chargers.kw())),
        Series::new("With no control", "faint", Shape::Line, free.unwrap_or_default()),
    ];
    html! { (Chart::new("The mean load by time of day", "kW", day_axis(), series).draw()) (mean_price(outcome)) }
}

fn cost(outcome: &Outcome) -> Markup {
    let locale = locale(outcome);
    let daily = days(outcome).map(|day| {
        let cost = day.iter().map(|row| row.cost.units()).sum();
        (x(day[0].start), x(day[0].start + Span::days(1)), cost)
    });
    let series = vec![Series::new("Energy", "price", Shape::Columns, daily)];
    let rows = html! {
        @for month in &outcome.figures.months {
            tr {
                th scope="row" { (month.month) }
                td.number { (kwh(WattHours::from_kwh(month.kwh_delivered))) }
                td.number { (kw(Watts::from_kw(month.peak_kw))) }
                @for cost in [month.energy_cost, month.demand_charge, month.energy_cost + month.demand_charge] {
                    td.number { (locale.amount(cost, 2)) }
                }
            }
        }
    };
    html! {
        @if let (Some(first), Some(last)) = (outcome.load.first(), days(outcome).last()) {
            @let axis = Axis::time(first.start, last[0].start + Span::days(1), locale);
            (Chart { height: 150, ..Chart::new("The cost of each day's energy", locale.currency, axis, series) }.draw())
        }
        (table("Monthly bills", &["Month", "#Delivered", "#Peak", "#Energy cost", "#Demand charge", "#Bill"], rows))
    }
}

fn service(sessions: &[SessionRow]) -> Markup {
    let share =
        |row: &SessionRow| if row.possible.0 > 0.0 { row.delivered / row.possible } else { 1.0 };
    let classes = [
        ("99% or more", 0.99..f64::INFINITY, "load"),
        ("90 to 99%", 0.9..0.99, "load"),
        ("75 to 90%", 0.75..0.9, "solar"),
        ("50 to 75%", 0.5..0.75, "solar"),
        ("Under 50%", f64::NEG_INFINITY..0.5, "limit"),
    ];
    let rows = classes.map(|(name, range, tone)| {
        let within = sessions.iter().filter(|row| range.contains(&share(row))).count() as f64;
        Bar { name: name.to_owned(), parts: vec![(within, tone)], text: number(within, 0) }
    });
    bars(&rows, sessions.len() as f64)
}

fn prices_paid(outcome: &Outcome) -> Markup {
    const BINS: usize = 20;
    let served = outcome.sessions.iter().filter(|row| row.delivered.0 >= 100.0);
    let prices: Vec<f64> = served.map(|row| row.paid.per(row.delivered).0.max(0.0)).collect();
    let highest = (prices.iter().copied().fold(0.01, f64::max) / 0.2).ceil() * 0.2;
    let width = highest / BINS as f64;
    let mut bins = [0.0; BINS];
    for price in prices {
        bins[((price / width + 1e-3) as usize).min(BINS - 1)] += 1.0;
    }
    let steps =
        bins.iter().enumerate().map(|(i, &n)| (i as f64 * width, (i + 1) as f64 * width, n));
    let axis = Axis::even(highest, 4, |price| locale(outcome).amount(price, 2));
    let series = vec![Series::new("At that price", "price", Shape::Columns, steps)];
    Chart {
        height: 130,
        ..Chart::new("How many sessions paid each price", "sessions", axis, series)
    }
    .draw()
}

fn all_figures(outcome: &Outcome) -> Markup {
    let (figures, locale) = (&outcome.figures, locale(outcome));
    let (energy, whole) =
        (|value| kwh(WattHours::from_kwh(value)), |value: u64| number(value as f64, 0));
    let reasons = figures.skipped_reasons.iter();
    html! {
        div.columns {
            (facts([
                ("Sessions", whole(figures.sessions)),
                ("Admitted", whole(figures.admitted)),
                ("Earlier sessions to learn from", whole(figures.history)),
                ("Rows skipped", whole(figures.skipped)),
                ("Energy wanted", energy(figures.kwh_requested)),
                ("Possible within the stays", energy(figures.kwh_possible)),
                ("Delivered", energy(figures.kwh_delivered)),
                ("From the sun", energy(figures.kwh_solar)),
                ("From other cars", energy(figures.kwh_v2v)),
                ("Drivers paid", locale.amount(figures.payments, 2)),
                ("Profit (paid, less tax and the bill)", locale.amount(figures.profit, 2)),
                ("Welfare", if figures.has_values() { locale.amount(figures.welfare, 2) } else { "needs values".to_owned() }),
                ("Hours late", number(figures.late_hours, 1)),
                ("Fairness (1 is even)", number(figures.fairness, 3)),
                ("Violations by obedient chargers", whole(figures.obedient_violations)),
                ("Sessions misrecorded", whole(figures.sessions_misrecorded)),
                ("Fallbacks to the simple plan", whole(figures.plan_fallbacks)),
                ("Profiles sent", whole(figures.profiles_sent)),
                ("OCPP messages", whole(figures.ocpp_messages)),
            ]))
        }
        @for (reason, rows) in reasons { p.note { "Skipped " (count(*rows as usize, "row")) ": " (reason) "." } }
    }
}
