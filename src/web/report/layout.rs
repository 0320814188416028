//! The page and the charts that both reports have.

use chrono::Timelike;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::{
    replay::{LoadRow, Outcome},
    web::{
        chart::{Axis, Chart, Series, Shape, Step},
        format::{Locale, count},
        parts::{BASE_STYLE, logo},
    },
};

pub fn document(title: &str, outcome: &Outcome, body: Markup) -> String {
    let figures = &outcome.figures;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) " · wattbid" }
                style { (PreEscaped(BASE_STYLE)) }
            }
            body { main.page {
                header.title {
                    (logo())
                    h1 { (title) }
                    p.note {
                        (count(figures.sessions as usize, "session")) " from " (figures.from) " to " (figures.to)
                        ". Times are in " (outcome.zone) "."
                    }
                }
                (body)
                footer.note {
                    "Made by wattbid " (env!("CARGO_PKG_VERSION")) ". The chargers and cars are simulated, "
                    "and physical figures come from their meters, never from the plan."
                }
            } }
        }
    };
    page.into_string()
}

pub fn locale(outcome: &Outcome) -> Locale<'_> {
    Locale::new(&outcome.figures.currency, outcome.zone)
}

pub fn day_axis() -> Axis {
    Axis::even(24.0, 8, |hour| format!("{hour:02.0}:00"))
}

/// The mean of `value` at each time of day, on a [`day_axis`].
pub fn mean_day(outcome: &Outcome, value: fn(&LoadRow) -> f64) -> Vec<Step> {
    let minutes = (outcome.step.whole_seconds() as usize / 60).clamp(15, 60);
    let mut sums = vec![(0.0, 0.0); (24 * 60usize).div_ceil(minutes)];
    for row in &outcome.load {
        let minute = row.start.local(outcome.zone).num_seconds_from_midnight() as usize / 60;
        let (sum, rows) = &mut sums[minute / minutes];
        (*sum, *rows) = (*sum + value(row), *rows + 1.0);
    }
    let hour = |index: usize| (index * minutes) as f64 / 60.0;
    sums.iter().enumerate().map(|(i, (sum, rows))| (hour(i), hour(i + 1), sum / rows)).collect()
}

pub fn mean_price(outcome: &Outcome) -> Markup {
    let steps = mean_day(outcome, |row| row.price.0);
    let series = vec![Series::new("Price of grid energy", "price", Shape::Area, steps)];
    let unit = format!("{}/kWh", outcome.figures.currency);
    Chart { height: 80, ..Chart::new("The mean price by time of day", &unit, day_axis(), series) }
        .draw()
}
