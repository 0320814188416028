//! Charts as inline SVG. Marks stretch with the page while labels keep their size, and the style
//! sheet gives every colour, so one chart serves a phone, a desktop, dark mode and paper.

use std::fmt::Write;

use chrono::{Datelike, Timelike};
use maud::{Markup, html};

use super::{format::Locale, language::Language};
use crate::units::{Span, Timestamp};

/// The width and height of the box that marks are drawn in.
const BOX: f64 = 1000.0;
/// More steps than this cannot be told apart on a screen.
const MAX_STEPS: usize = 1500;
const MAX_TICKS: i64 = 12;

pub struct Chart {
    /// What it shows, for a screen reader.
    pub label: String,
    pub unit: String,
    pub axis: Axis,
    pub series: Vec<Series>,
    /// Stretches of the axis to shade, with their name.
    pub bands: (&'static str, Vec<(f64, f64)>),
    pub now: Option<f64>,
    pub height: u32,
    /// The scale reaches at least this, so that charts side by side can share one.
    pub top: f64,
}

#[derive(Clone)]
pub struct Axis {
    pub from: f64,
    pub to: f64,
    pub ticks: Vec<(f64, String)>,
    /// That of the chart's numbers.
    language: Language,
}

pub struct Series {
    name: String,
    tone: String,
    shape: Shape,
    steps: Vec<Step>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Area,
    Line,
    Dashed,
    Columns,
}

/// From where, to where, and the value in between.
pub type Step = (f64, f64, f64);

/// A row of a bar chart.
pub struct Bar {
    pub name: String,
    /// Laid end to end, each with its tone.
    pub parts: Vec<(f64, &'static str)>,
    pub text: String,
}

impl Chart {
    pub fn new(label: &str, unit: &str, axis: Axis, series: Vec<Series>) -> Self {
        let (label, unit) = (label.to_owned(), unit.to_owned());
        Self {
            label,
            unit,
            axis,
            series,
            bands: ("", Vec::new()),
            now: None,
            height: 220,
            top: 0.0,
        }
    }

    pub fn draw(&self) -> Markup {
        let shown: Vec<_> = self.series.iter().filter(|series| !series.steps.is_empty()).collect();
        let values =
            shown.iter().flat_map(|series| &series.steps).map(|step| step.2).chain([self.top]);
        let levels = levels(values, if self.height < 150 { 2.0 } else { 4.0 });
        let (low, high) = (levels[0], levels[levels.len() - 1]);
        let down = |value: f64| (high - value) / (high - low);
        let (band_name, bands) = (self.bands.0, joined(&self.bands.1));
        html! {
            figure.chart {
                figcaption.legend {
                    span.unit { (self.unit) }
                    @for series in &shown { (key(&series.name, &series.class())) }
                    @if !bands.is_empty() { (key(band_name, "band")) }
                }
                svg width="100%" height=(self.height) role="img" aria-label=(self.label) {
                    @for (from, to) in bands {
                        rect.band x=(self.axis.at(from)) width=(self.axis.width(from, to)) height="100%" {}
                    }
                    @for &level in &levels {
                        @let y = share(down(level));
                        line.rule x2="100%" y1=(y) y2=(y) {}
                        text x="-8" y=(y) dy="0.32em" text-anchor="end" { (self.axis.language.short(level, 3)) }
                    }
                    svg viewBox={ "0 0 " (BOX) " " (BOX) } preserveAspectRatio="none" {
                        @for series in &shown {
                            path class=(series.class()) d=(series.path(&self.axis, down)) {}
                        }
                    }
                    (self.axis.labels())
                    @if let Some(now) = self.now { (self.axis.now(now)) }
                }
            }
        }
    }
}

impl Axis {
    /// Ticks fall on round local hours or days.
    pub fn time(from: Timestamp, to: Timestamp, locale: Locale) -> Self {
        let hours = (to - from).hours().ceil() as i64;
        let strides = [1, 2, 3, 6, 12, 24, 48, 72, 7 * 24, 14 * 24];
        let stride = strides.into_iter().find(|stride| hours / stride <= MAX_TICKS);
        let stride = stride.unwrap_or(hours / MAX_TICKS / 24 * 24);
        // Quarter hours, since some zones are that far from a whole hour.
        let quarter = Span::minutes(15);
        let quarters = std::iter::successors(Some(from.floor(quarter)), |&at| Some(at + quarter));
        let tick = |at: Timestamp| {
            let local = at.local(locale.zone);
            let hour = i64::from(local.num_days_from_ce()) * 24 + i64::from(local.hour());
            let round = at >= from && local.minute() == 0 && hour % stride == 0;
            round
                .then(|| (x(at), if local.hour() == 0 { locale.day(at) } else { locale.clock(at) }))
        };
        let ticks = quarters.take_while(|&at| at <= to).filter_map(tick).collect();
        Self { from: x(from), to: x(to), ticks, language: locale.language }
    }

    /// From zero, with `count` equal intervals between ticks.
    pub fn even(to: f64, count: u32, label: impl Fn(f64) -> String) -> Self {
        let places = (0..=count).map(|index| to * f64::from(index) / f64::from(count));
        let ticks = places.map(|at| (at, label(at))).collect();
        Self { from: 0.0, to, ticks, language: Language::ENGLISH }
    }

    /// Keeps at most `most` ticks, evenly apart.
    pub fn thin(&mut self, most: usize) {
        let stride = self.ticks.len().div_ceil(most).max(1);
        self.ticks = std::mem::take(&mut self.ticks).into_iter().step_by(stride).collect();
    }

    /// As a percentage of the width.
    pub fn at(&self, x: f64) -> String {
        share(self.across(x))
    }

    pub fn width(&self, from: f64, to: f64) -> String {
        share(self.across(to) - self.across(from))
    }

    /// Below the enclosing `svg`. Narrow screens drop every other one.
    pub fn labels(&self) -> Markup {
        html! {
            @for (index, (x, label)) in self.ticks.iter().enumerate() {
                @let minor = self.ticks.len() > 5 && index % 2 == 1;
                text.minor[minor] x=(self.at(*x)) y="100%" dy="1.5em" text-anchor="middle" { (label) }
            }
        }
    }

    pub fn now(&self, now: f64) -> Markup {
        html! { line.now x1=(self.at(now)) x2=(self.at(now)) y2="100%" {} }
    }

    fn across(&self, x: f64) -> f64 {
        if self.to > self.from {
            ((x - self.from) / (self.to - self.from)).clamp(0.0, 1.0)
        } else {
            0.0
        }
    }
}

impl Series {
    /// `tone` is a class of the style sheet. Steps are in order, and may leave gaps.
    pub fn new(
        name: &str,
        tone: &str,
        shape: Shape,
        steps: impl IntoIterator<Item = Step>,
    ) -> Self {
        let steps: Vec<Step> = steps.into_iter().filter(|step| step.2.is_finite()).collect();
        // Thinning keeps the highest value, so that it never hides a peak.
        let highest = |a: Step, b: Step| (a.0, b.1, a.2.max(b.2));
        let chunks = steps.chunks(steps.len().div_ceil(MAX_STEPS).max(1));
        let steps = chunks.filter_map(|chunk| chunk.iter().copied().reduce(highest)).collect();
        Self { name: name.to_owned(), tone: tone.to_owned(), shape, steps }
    }

    /// Leaves it out of the chart if it is zero throughout.
    pub fn unless_zero(self) -> Self {
        let shown = self.steps.iter().any(|step| step.2 != 0.0);
        self.only_if(shown)
    }

    pub fn only_if(mut self, shown: bool) -> Self {
        if !shown {
            self.steps.clear();
        }
        self
    }

    fn class(&self) -> String {
        let shape = match self.shape {
            Shape::Area => "area",
            Shape::Line => "line",
            Shape::Dashed => "line dashed",
            Shape::Columns => "columns",
        };
        format!("{shape} {}", self.tone)
    }

    fn path(&self, axis: &Axis, down: impl Fn(f64) -> f64) -> String {
        let filled = matches!(self.shape, Shape::Area | Shape::Columns);
        let base = down(0.0) * BOX;
        let mut path = String::new();
        for run in self.steps.chunk_by(|a, b| self.shape != Shape::Columns && a.1 >= b.0) {
            let (left, right) = (axis.across(run[0].0) * BOX, axis.across(run[0].1) * BOX);
            let inset = if self.shape == Shape::Columns { (right - left) * 0.1 } else { 0.0 };
            let start = if filled { base } else { down(run[0].2) * BOX };
            let _ = write!(path, "M{:.1} {start:.0}", left + inset);
            for level in run.chunk_by(|a, b| a.2 == b.2) {
                let (_, to, value) = level[level.len() - 1];
                let _ =
                    write!(path, "V{:.0}H{:.1}", down(value) * BOX, axis.across(to) * BOX - inset);
            }
            if filled {
                let _ = write!(path, "V{base:.0}");
            }
        }
        path
    }
}

/// Where a time lies on an [`Axis::time`].
pub fn x(time: Timestamp) -> f64 {
    time.0 as f64
}

/// One entry of a legend.
pub fn key(name: &str, class: &str) -> Markup {
    html! { span { i class={ "key " (class) } {} (name) } }
}

/// Rows of bars on one scale, which ends at `full`.
pub fn bars(rows: &[Bar], full: f64) -> Markup {
    html! {
        dl.bars {
            @for row in rows {
                dt { (row.name) }
                dd { (meter(&row.parts, full)) }
                dd.number { (row.text) }
            }
        }
    }
}

/// Parts laid end to end on a track that is `full` long.
pub fn meter(parts: &[(f64, &str)], full: f64) -> Markup {
    let axis = Axis { from: 0.0, to: full, ticks: Vec::new(), language: Language::ENGLISH };
    let ends = parts.iter().scan(0.0, |end, &(length, tone)| {
        let start = std::mem::replace(end, *end + length.max(0.0));
        Some((start, *end, tone))
    });
    html! {
        svg.meter aria-hidden="true" {
            @for (start, end, tone) in ends {
                rect class=(tone) x=(axis.at(start)) width=(axis.width(start, end)) height="100%" {}
            }
        }
    }
}

fn share(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// Round values, about `count` apart from end to end, that enclose zero and all `values`.
fn levels(values: impl Iterator<Item = f64>, count: f64) -> Vec<f64> {
    let (low, high) = values.fold((0.0, 0.0), |(low, high), v| (v.min(low), v.max(high)));
    let high = if high - low > 1e-6 { high } else { low + 1.0 };
    let rough = (high - low) / count;
    let decade = 10f64.powf(rough.log10().floor());
    let strides = [1.0, 2.0, 2.5, 5.0].map(|factor| factor * decade);
    let stride = strides.into_iter().find(|&stride| stride >= rough * 0.8).unwrap_or(decade * 10.0);
    let (first, last) = ((low / stride).floor() as i64, (high / stride - 1e-9).ceil() as i64);
    (first..=last.max(first + 1)).map(|index| index as f64 * stride).collect()
}

/// Stretches that touch become one.
fn joined(bands: &[(f64, f64)]) -> Vec<(f64, f64)> {
    bands.chunk_by(|a, b| a.1 >= b.0).map(|run| (run[0].0, run[run.len() - 1].1)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_is_round_and_holds_every_value() {
        assert_eq!(levels([3.0, 97.0].into_iter(), 4.0), [0.0, 20.0, 40.0, 60.0, 80.0, 100.0]);
        assert_eq!(levels([-1.0, 3.0].into_iter(), 2.0), [-2.0, 0.0, 2.0, 4.0]);
        assert_eq!(levels([0.0].into_iter(), 2.0), [0.0, 0.5, 1.0]);
    }

    #[test]
    fn thinning_keeps_the_peak() {
        let steps = (0..10_000).map(|i| (f64::from(i), f64::from(i + 1), f64::from(i == 4321)));
        let series = Series::new("load", "", Shape::Area, steps);
        assert!(series.steps.len() <= MAX_STEPS);
        assert_eq!(series.steps.iter().map(|step| step.2).sum::<f64>(), 1.0);
    }

    #[test]
    fn ticks_fall_on_local_hours() {
        let locale = Locale::new("INR", chrono_tz::Asia::Kolkata);
        let from: Timestamp = "2026-03-02T17:00:00Z".parse().unwrap();
        let axis = Axis::time(from, from + Span::minutes(180), locale);
        let labels: Vec<_> = axis.ticks.into_iter().map(|tick| tick.1).collect();
        assert_eq!(labels, ["23:00", "3 Mar", "01:00"]);
    }
}
