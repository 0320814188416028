//! The report of several mechanisms on one trace.

use maud::{Markup, html};

use super::layout::{day_axis, document, locale, mean_day, mean_price};
use crate::{
    market::Kind,
    replay::{Figures, Outcome, compare::HINDSIGHT},
    units::Watts,
    web::{
        chart::{Axis, Bar, Chart, Series, Shape, Step, bars, key},
        format::{kw, number, percent},
        parts::{card, table},
    },
};

pub fn compare_report(outcomes: &[Outcome]) -> String {
    let Some(first) = outcomes.first() else { return String::new() };
    let locale = locale(first);
    let bill = |f: &Figures| {
        (vec![(f.energy_cost, "price"), (f.demand_charge, "plan")], locale.amount(f.total_cost, 2))
    };
    let served = |f: &Figures| (vec![(f.served, "load")], percent(f.served));
    let paid = |f: &Figures| {
        let price = if f.kwh_delivered > 0.0 { f.payments / f.kwh_delivered } else { 0.0 };
        (vec![(price, "price")], locale.amount(price, 3))
    };
    let peak = |f: &Figures| (vec![(f.peak_kw, "plan")], kw(Watts::from_kw(f.peak_kw)));
    let sellers = || outcomes.iter().filter(|outcome| outcome.figures.mechanism != HINDSIGHT);
    let hours = Axis::even(100.0, 4, |share| format!("{share}%"));
    let body = html! {
        div.pair {
            (card("Bill", "What the site pays for its power.", html! {
                (ranking(outcomes.iter(), bill))
                p.legend { (key("Energy", "price")) (key("Demand charge", "plan")) }
            }))
            (card("Energy served", "Of what the cars could take. Serving less also lowers the bill.", ranking(outcomes.iter(), served)))
        }
        (card("Side by side", "Hindsight knows every arrival in advance: no mechanism can do better.", side_by_side(outcomes)))
        (card("The average day", "When each mechanism charges, beside the price of energy.", html! {
            (small_multiples(outcomes, "The mean load by time of day", day_axis(), |o| mean_day(o, |row| row.chargers.kw())))
            (mean_price(first))
        }))
        (card("Load duration", "The power from the grid that is exceeded for each share of the time. The left edge sets the demand charge.",
            small_multiples(outcomes, "The load duration curve", hours, load_duration)))
        div.pair {
            (card("Peak", "The highest mean import over a demand window.", ranking(outcomes.iter(), peak)))
            (card("What drivers paid", "For each kWh, on average.", ranking(sellers(), paid)))
        }
    };
    document(&format!("Mechanisms at {}", first.figures.site), first, body)
}

fn ranking<'a>(
    outcomes: impl Iterator<Item = &'a Outcome>,
    measure: impl Fn(&Figures) -> (Vec<(f64, &'static str)>, String),
) -> Markup {
    let bar = |outcome: &Outcome| {
        let (parts, text) = measure(&outcome.figures);
        Bar { name: outcome.figures.mechanism.clone(), parts, text }
    };
    let rows: Vec<Bar> = outcomes.map(bar).collect();
    let lengths = rows.iter().map(|row| row.parts.iter().map(|part| part.0).sum());
    bars(&rows, lengths.fold(0.0, f64::max))
}

fn side_by_side(outcomes: &[Outcome]) -> Markup {
    let headings = [
        "Mechanism",
        "#Served",
        "#Bill",
        "#Peak",
        "#Welfare",
        "#Payments",
        "#Profit",
        "#Admitted",
        "#Hours late",
        "#Fairness",
        "#Broken promises",
        "#Violations",
    ];
    let valued = outcomes.iter().any(|outcome| outcome.figures.has_values());
    let headings: Vec<_> =
        headings.into_iter().filter(|&heading| valued || heading != "#Welfare").collect();
    let rows = html! {
        @for outcome in outcomes {
            @let played = |text: String| if outcome.figures.mechanism == HINDSIGHT { "–".to_owned() } else { text };
            @let (figures, locale) = (&outcome.figures, locale(outcome));
            tr {
                th scope="row" { (figures.mechanism) }
                td.number { (percent(figures.served)) }
                td.number { (locale.amount(figures.total_cost, 2)) }
                td.number { (kw(Watts::from_kw(figures.peak_kw))) }
                @if valued { td.number { (locale.amount(figures.welfare, 2)) } }
                td.number { (played(locale.amount(figures.payments, 2))) }
                td.number { (played(locale.amount(figures.profit, 2))) }
                td.number { (number(figures.admitted as f64, 0)) }
                td.number { (played(number(figures.late_hours, 1))) }
                td.number { (number(figures.fairness, 3)) }
                @for faults in [figures.promises_broken, figures.limit_violations] {
                    td.number.bad[faults > 0] { (number(faults as f64, 0)) }
                }
            }
        }
    };
    table("The figures of each mechanism", &headings, rows)
}

/// A small chart for each mechanism, all on one scale, each with the same line to compare it with.
fn small_multiples(
    outcomes: &[Outcome],
    label: &str,
    mut axis: Axis,
    steps: fn(&Outcome) -> Vec<Step>,
) -> Markup {
    axis.thin(5);
    let named = |name: &str| outcomes.iter().find(|outcome| outcome.figures.mechanism == name);
    let reference = named(HINDSIGHT).or(named(&Kind::Uncontrolled.to_string()));
    let top = outcomes.iter().flat_map(steps).map(|step| step.2).fold(0.0, f64::max);
    let chart = |outcome: &Outcome| {
        let name = &outcome.figures.mechanism;
        let mut series = vec![Series::new(name, "load", Shape::Area, steps(outcome))];
        series.extend(reference.filter(|other| other.figures.mechanism != *name).map(|other| {
            Series::new(&other.figures.mechanism, "faint", Shape::Line, steps(other))
        }));
        Chart {
            height: 90,
            top,
            ..Chart::new(&format!("{label}: {name}"), "kW", axis.clone(), series)
        }
    };
    html! {
        div.multiples {
            @for outcome in outcomes.iter().filter(|outcome| outcomes.len() == 1 || outcome.figures.mechanism != HINDSIGHT) { (chart(outcome).draw()) }
        }
    }
}

fn load_duration(outcome: &Outcome) -> Vec<Step> {
    let mut loads: Vec<f64> = outcome.load.iter().map(|row| row.import.kw()).collect();
    loads.sort_by(|a, b| b.total_cmp(a));
    let share = |index: usize| 100.0 * index as f64 / loads.len() as f64;
    loads.iter().enumerate().map(|(index, &load)| (share(index), share(index + 1), load)).collect()
}
