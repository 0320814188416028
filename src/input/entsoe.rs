//! Day-ahead prices in the XML of ENTSO-E's transparency platform (document type A44).

use std::{collections::BTreeMap, ops::Range};

use chrono::NaiveDateTime;
use roxmltree::{Document, Node};

use super::{Error, quoted};
use crate::units::{Price, Span, Timestamp};

/// A little over a year of quarter hours, which is the most that the platform sends at once.
const MAX_STEPS: usize = 200_000;

/// The prices of one bidding zone.
#[derive(Debug, Default)]
pub struct DayAhead {
    /// Such as `EUR`.
    pub currency: Option<String>,
    /// Each step with its price for a kWh, in order.
    pub periods: Vec<(Range<Timestamp>, Price)>,
    /// The platform's own words, if it says that it has no prices for the time asked.
    pub no_data: Option<String>,
}

/// One step of one of the document's series.
struct Step {
    /// Where series overlap, the lowest wins: the main auction, then the finer resolution, then the later series.
    rank: (u32, Span, i64),
    span: Range<Timestamp>,
    price: Price,
}

/// Reads a `Publication_MarketDocument`, or the `Acknowledgement_MarketDocument` that stands in for one.
pub fn day_ahead(text: &str) -> Result<DayAhead, Error> {
    let document = Document::parse(text.trim_start())
        .map_err(|error| Error::new(format!("is not well-formed XML: {error}")))?;
    let root = document.root_element();
    match root.tag_name().name() {
        "Publication_MarketDocument" => publication(root),
        "Acknowledgement_MarketDocument" => {
            let reason = children(root, "Reason").find_map(|reason| field(reason, "text"));
            match reason.unwrap_or("no reason is given") {
                reason if reason.to_lowercase().contains("no matching data") => {
                    Ok(DayAhead { no_data: Some(reason.to_owned()), ..DayAhead::default() })
                }
                reason => Err(Error::new(format!("is a refusal by ENTSO-E: {reason:.300}"))),
            }
        }
        other => Err(Error::new(format!(
            "is XML, but {} is not ENTSO-E's Publication_MarketDocument of day-ahead prices",
            quoted(other)
        ))),
    }
}

fn publication(root: Node) -> Result<DayAhead, Error> {
    let (mut steps, mut currency, mut zone) = (Vec::new(), None, None);
    // A07 marks the intraday auctions, which newer documents list beside the day-ahead one.
    let day_ahead = |series: &Node| field(*series, "contract_MarketAgreement.type") != Some("A07");
    for (place, series) in (0..).zip(children(root, "TimeSeries").filter(day_ahead)) {
        for (known, name) in [(&mut currency, "currency_Unit.name"), (&mut zone, "in_Domain.mRID")]
        {
            if let Some(own) = field(series, name)
                && *known.get_or_insert(own) != own
            {
                return Err(fault(series, &format!("the series differ in {name}: ask for one")));
            }
        }
        let kwh = match field(series, "price_Measure_Unit.name").unwrap_or("MWH") {
            unit if unit.eq_ignore_ascii_case("MWH") => 1000.0,
            unit if unit.eq_ignore_ascii_case("KWH") => 1.0,
            unit => return Err(fault(series, &format!("{} is not MWH or KWH", quoted(unit)))),
        };
        let auction = field(series, "classificationSequence_AttributeInstanceComponent.position");
        let auction = auction.and_then(|position| position.parse().ok()).unwrap_or(1);
        // With curve type A03, a point that equals the one before is left out.
        let fills = field(series, "curveType") != Some("A01");
        for period in children(series, "Period") {
            for (span, amount) in read_period(period, fills, MAX_STEPS - steps.len())? {
                let rank = (auction, span.end - span.start, -place);
                steps.push(Step { rank, span, price: Price(amount / kwh) });
            }
        }
    }
    Ok(DayAhead { currency: currency.map(str::to_owned), periods: best(steps), no_data: None })
}

fn read_period(
    period: Node,
    fills: bool,
    most: usize,
) -> Result<Vec<(Range<Timestamp>, f64)>, Error> {
    let interval = children(period, "timeInterval").next().unwrap_or(period);
    let (start, end) = (parsed(interval, "start", time)?, parsed(interval, "end", time)?);
    let step = parsed(period, "resolution", resolution)?;
    let count = (end - start).0 / step.0;
    if !(1..=most as i64).contains(&count) {
        let problem = format!("a period must have a step, and all together at most {MAX_STEPS}");
        return Err(fault(period, &problem));
    }
    let mut points = BTreeMap::new();
    for point in children(period, "Point") {
        let position = parsed(point, "position", |text| {
            text.parse().ok().filter(|n| (1..=count).contains(n))
        })?;
        let amount = parsed(point, "price.amount", |text| {
            text.parse().ok().filter(|n: &f64| n.is_finite())
        })?;
        if points.insert(position, amount).is_some_and(|earlier| earlier != amount) {
            return Err(fault(point, &format!("position {position} has two prices")));
        }
    }
    let steps = (1..=count).filter_map(|position| {
        let (&given, &amount) = points.range(..=position).next_back()?;
        let end = start + step * position;
        (fills || given == position).then_some((end - step..end, amount))
    });
    Ok(steps.collect())
}

/// The steps that no better one overlaps, in order.
fn best(mut steps: Vec<Step>) -> Vec<(Range<Timestamp>, Price)> {
    steps.sort_by_key(|step| step.rank);
    let mut chosen = BTreeMap::<Timestamp, Step>::new();
    for step in steps {
        let before = chosen.range(..step.span.end).next_back();
        if before.is_none_or(|(_, other)| other.span.end <= step.span.start) {
            chosen.insert(step.span.start, step);
        }
    }
    chosen.into_values().map(|step| (step.span, step.price)).collect()
}

fn children<'a, 'x>(node: Node<'a, 'x>, name: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn field<'a>(node: Node<'a, '_>, name: &'static str) -> Option<&'a str> {
    children(node, name).next()?.text().map(str::trim)
}

fn parsed<T>(node: Node, name: &'static str, read: impl Fn(&str) -> Option<T>) -> Result<T, Error> {
    let text = field(node, name).ok_or_else(|| fault(node, &format!("{name} is missing")))?;
    read(text).ok_or_else(|| fault(node, &format!("{} is no valid {name}", quoted(text))))
}

fn fault(node: Node, problem: &str) -> Error {
    Error::at(node.document().text_pos_at(node.range().start).row.into(), problem)
}

/// The platform leaves out the seconds.
fn time(text: &str) -> Option<Timestamp> {
    let short = || NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%MZ").ok();
    text.parse().ok().or_else(|| Some(short()?.and_utc().into()))
}

fn resolution(text: &str) -> Option<Span> {
    let text = text.strip_prefix("PT")?;
    let (count, minutes) = match text.strip_suffix('H') {
        Some(hours) => (hours, 60),
        None => (text.strip_suffix('M')?, 1),
    };
    let count: u16 = count.parse().ok().filter(|&count| count > 0)?;
    Some(Span::minutes(i64::from(count) * minutes))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A series from 22:00 to 24:00 UTC.
    fn series(keys: &str, resolution: &str, points: &[(u32, &str)]) -> String {
        let points = points.iter().map(|(position, amount)| {
            format!("<Point><position>{position}</position><price.amount>{amount}</price.amount></Point>")
        });
        format!(
            "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>{keys}\n<Period><timeInterval>\
             <start>2024-10-05T22:00Z</start><end>2024-10-06T00:00Z</end></timeInterval>\
             <resolution>{resolution}</resolution>{}</Period></TimeSeries>",
            points.collect::<String>()
        )
    }

    fn prices(series: &[String]) -> Result<Vec<f64>, Error> {
        let text = format!(
            "<Publication_MarketDocument xmlns='urn:x'>{}</Publication_MarketDocument>",
            series.concat()
        );
        Ok(day_ahead(&text)?.periods.iter().map(|(_, price)| price.0).collect())
    }

    #[test]
    fn a_point_that_is_left_out_repeats_the_one_before_up_to_the_end() {
        let read = |curve| {
            let keys = format!("<curveType>{curve}</curveType>");
            prices(&[series(&keys, "PT30M", &[(1, "100"), (3, "-20")])]).unwrap()
        };
        assert_eq!(read("A03"), [0.1, 0.1, -0.02, -0.02]);
        assert_eq!(read("A01"), [0.1, -0.02]);
    }

    #[test]
    fn the_main_auction_wins_and_then_the_finer_resolution() {
        let auction = |position| {
            let name = "classificationSequence_AttributeInstanceComponent.position";
            format!("<{name}>{position}</{name}>")
        };
        let hours = series(&auction(1), "PT60M", &[(1, "100")]);
        let halves = |position| series(&auction(position), "PT30M", &[(1, "200")]);
        assert_eq!(prices(&[halves(2), hours.clone()]).unwrap(), [0.1; 2]);
        assert_eq!(prices(&[halves(1), hours]).unwrap(), [0.2; 4]);
    }

    #[test]
    fn no_data_is_told_from_a_refusal_and_a_fault_names_its_line() {
        let answer = |reason| {
            day_ahead(&format!(
                "<Acknowledgement_MarketDocument><Reason><code>999</code><text>{reason}</text></Reason>\
                 </Acknowledgement_MarketDocument>"
            ))
        };
        assert!(answer("No matching data found for Data item").unwrap().no_data.is_some());
        assert!(answer("Unauthorized").unwrap_err().to_string().contains("Unauthorized"));
        for (resolution, point, words) in [
            ("PT60M", (3, "1"), "line 2: \"3\" is no valid position"),
            ("PT60M", (1, "1,5"), "line 2: \"1,5\" is no valid price.amount"),
            ("PT0M", (1, "1"), "line 2: \"PT0M\" is no valid resolution"),
        ] {
            assert_eq!(prices(&[series("", resolution, &[point])]).unwrap_err().to_string(), words);
        }
    }
}
