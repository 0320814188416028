//! A tariff in words, to compare with the utility's rate sheet.

use crate::{
    grid::{
        Band, BillingPeriod, DAY, DemandCharge, DemandPrice, Dynamic, Hours, Season, Supply, Tariff,
    },
    units::{Money, Watts, tidy},
};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const MONTH_DAYS: [u32; 12] = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/// A label and a text for each line.
pub fn describe(supply: &Supply, currency: Option<&str>) -> Vec<(&'static str, String)> {
    let tariff = &supply.tariff;
    let currency = currency.map(|code| format!(" {code}")).unwrap_or_default();
    let bands = tariff.seasons.iter().flat_map(|season| &season.bands);
    let (low, high) =
        (bands.fold(tariff.price, |low, band| low.min(band.price)), tariff.highest_price());
    let range = if low == high { low.0.to_string() } else { format!("{} to {}", low.0, high.0) };
    let mut energy = format!("{range}{currency} a kWh");
    if let Some(end) = supply.signals.iter().map(|signal| signal.end).max() {
        energy += &format!("; a file has prices until {end}");
    }
    if supply.pricing.dynamic == Dynamic::Add {
        energy += "; dynamic prices are added";
    }
    if supply.pricing.tax > 0.0 {
        energy += &format!("; {}% tax on energy", tidy(supply.pricing.tax * 100.0));
    }
    let mut lines = vec![("Tariff", energy)];
    if low != high {
        lines.extend(tariff.seasons.iter().map(|own| ("Energy", season(own))));
        if has_hours_without_band(tariff) {
            lines.push(("Energy", format!("at any other time: {}", tariff.price.0)));
        }
    }
    for charge in supply.demand_charges() {
        // The hours of the plain charge follow from the seasons, and are no rule of their own.
        let plain = tariff.demand.iter().all(|own| own.name != charge.name);
        lines.push(("Demand", demand(&charge, plain, &currency)));
    }
    lines.extend(fixed(tariff, &currency).map(|text| ("Fixed", text)));
    if let days @ 1.. = tariff.holidays.days.len() {
        lines.push(("Holidays", format!("{days}, priced as Sundays")));
    }
    lines
}

/// Whether the tariff's own `price` ever applies.
fn has_hours_without_band(tariff: &Tariff) -> bool {
    let is_filled = |date: (u32, u32), weekday: usize| {
        let in_season = |Season { from, to, .. }: &Season| match from <= to {
            true => (*from..=*to).contains(&date),
            false => date >= *from || date <= *to,
        };
        let season = tariff.seasons.iter().find(|own| own.days[weekday] && in_season(own));
        // Bands do not overlap, except for a last one that has the season's own price all day.
        let minutes =
            |band: &Band| if band.to < band.from { band.to + DAY } else { band.to } - band.from;
        season.is_some_and(|own| own.bands.iter().map(minutes).sum::<u32>() >= DAY)
    };
    let mut dates =
        (1..).zip(MONTH_DAYS).flat_map(|(month, days)| (1..=days).map(move |day| (month, day)));
    dates.any(|date| (0..7).any(|weekday| !is_filled(date, weekday)))
}

/// Its days, and the price of each band.
fn season(season: &Season) -> String {
    let dates = [season.from, season.to];
    let days = [
        (dates != Hours::ALL.dates).then(|| date_range(dates)),
        Some(spans(&season.days, &WEEKDAYS).unwrap_or_else(|| "every day".to_owned())),
    ];
    let prices = season.bands.iter().map(|band| match (band.from, band.to) {
        (0, DAY) if season.bands.len() > 1 => format!("otherwise {}", band.price.0),
        (from, to) => format!("{} {}", band.price.0, time_range([from, to])),
    });
    let prices = Some(prices.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty());
    let days = days.into_iter().flatten().collect::<Vec<_>>().join(" ");
    format!("{days}: {}", prices.as_deref().unwrap_or("no prices of its own"))
}

fn date_range(dates: [(u32, u32); 2]) -> String {
    // A URDB rate's seasons end on day 31 of any month.
    let date = |(month, day): (u32, u32)| {
        let month = month as usize - 1;
        format!("{} {}", day.min(MONTH_DAYS[month]), MONTHS[month])
    };
    dates.map(date).join(" to ")
}

fn time_range([from, to]: [u32; 2]) -> String {
    match to - from.min(to) {
        DAY => "all day".to_owned(),
        _ => [from, to].map(|minute| format!("{:02}:{:02}", minute / 60, minute % 60)).join("-"),
    }
}

fn demand(charge: &DemandCharge, plain: bool, currency: &str) -> String {
    let per = match charge.period {
        BillingPeriod::Year => "year",
        BillingPeriod::Month if charge.daily => "day",
        BillingPeriod::Month => "month",
    };
    let mut prices = Vec::new();
    for (month, own) in charge.prices.iter().enumerate() {
        if !charge.prices[..month].contains(own) {
            let months = spans(&charge.prices.each_ref().map(|other| other == own), &MONTHS);
            let months = months.map(|months| format!(" in {months}")).unwrap_or_default();
            prices.push(format!("{}{months}", price(own, currency, per)));
        }
    }
    let mut parts = vec![format!("{}: {}", charge.name, prices.join(", "))];
    if !plain && charge.hours != [(Hours::ALL, 1.0)] {
        parts.push(charge.hours.iter().map(hours).collect::<Vec<_>>().join(" and "));
    }
    let minutes = charge.window().whole_seconds() / 60;
    parts.push(match (charge.peaks, charge.one_a_day) {
        (1, _) => format!("the highest {minutes} minutes"),
        (peaks, true) => format!("the mean of the highest {minutes} minutes of {peaks} days"),
        (peaks, false) => format!("the mean of the {peaks} highest windows of {minutes} minutes"),
    });
    if charge.floor > Watts::ZERO {
        parts.push(format!("at least {} kW", charge.floor.kw()));
    }
    if let Some(ratchet) = charge.ratchet {
        let months = spans(&ratchet.months, &MONTHS).map(|months| format!(", in {months}"));
        let (share, back, months) =
            (ratchet.share * 100.0, ratchet.lookback, months.unwrap_or_default());
        parts.push(format!("at least {share:.0}% of the peak of the last {back} months{months}"));
    }
    parts.join("; ")
}

fn price(price: &DemandPrice, currency: &str, per: &str) -> String {
    let unit = if matches!(price, DemandPrice::Tiers(_)) { " a kW" } else { "" };
    let entry = |&(from, amount): &(Watts, Money)| match from > Watts::ZERO {
        true => format!("{} from {} kW", amount.units(), from.kw()),
        false => format!("{}{currency}{unit} a {per}", amount.units()),
    };
    price.entries().iter().map(entry).collect::<Vec<_>>().join(", ")
}

fn hours((hours, weight): &(Hours, f64)) -> String {
    let parts = [
        spans(&hours.months, &MONTHS),
        (hours.dates != Hours::ALL.dates).then(|| date_range(hours.dates)),
        spans(&hours.days, &WEEKDAYS),
        Some(time_range(hours.minutes)),
        (*weight != 1.0).then(|| format!("at {:.0}%", weight * 100.0)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn fixed(tariff: &Tariff, currency: &str) -> Option<String> {
    let fixed = tariff.fixed;
    let parts = [
        ("", fixed.daily, "day"),
        ("", fixed.monthly, "month"),
        ("a bill of at least ", fixed.minimum, "month"),
    ];
    let parts = parts.into_iter().filter(|part| part.1 != Money::ZERO);
    let parts =
        parts.map(|(start, amount, per)| format!("{start}{}{currency} a {per}", amount.units()));
    Some(parts.collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty())
}

/// The chosen names as ranges, such as "Jan-May,Oct". None if all are chosen.
fn spans(chosen: &[bool], names: &[&str]) -> Option<String> {
    let marked: Vec<_> = chosen.iter().zip(names).collect();
    let runs = marked.chunk_by(|a, b| a.0 == b.0).filter(|run| *run[0].0).map(|run| match run {
        [first, .., last] => format!("{}-{}", first.1, last.1),
        _ => run[0].1.to_string(),
    });
    chosen.contains(&false).then(|| runs.collect::<Vec<_>>().join(","))
}
