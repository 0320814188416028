//! Quantities and times as people read them.

use chrono::{NaiveDateTime, TimeZone};
use chrono_tz::Tz;

use crate::{
    api::{Problem, Result, SiteContext},
    units::{Money, Price, Span, Timestamp, WattHours, Watts},
};

const INPUT: &str = "%Y-%m-%dT%H:%M";

/// A site's currency and time zone.
#[derive(Debug, Clone, Copy)]
pub struct Locale<'a> {
    pub currency: &'a str,
    pub zone: Tz,
}

impl<'a> Locale<'a> {
    pub fn of(site: &'a SiteContext) -> Self {
        Self { currency: &site.spec().currency, zone: site.zone() }
    }

    pub fn money(&self, money: Money) -> String {
        self.amount(money.units(), 2)
    }

    pub fn price(&self, price: Price) -> String {
        let whole_cents = (price.0 * 1000.0).round() % 10.0 == 0.0;
        format!("{}/kWh", self.amount(price.0, if whole_cents { 2 } else { 3 }))
    }

    pub fn amount(&self, units: f64, decimals: usize) -> String {
        let text = number(units, decimals);
        let (sign, digits) = text.strip_prefix('−').map_or(("", &*text), |digits| ("−", digits));
        match self.currency {
            "USD" => format!("{sign}${digits}"),
            "EUR" => format!("{sign}€{digits}"),
            "GBP" => format!("{sign}£{digits}"),
            code => format!("{sign}{digits}\u{a0}{code}"),
        }
    }

    pub fn clock(&self, time: Timestamp) -> String {
        self.format(time, "%H:%M")
    }

    pub fn date_time(&self, time: Timestamp) -> String {
        self.format(time, "%-d %b %Y, %H:%M")
    }

    /// As short as it can be for somebody who knows that it is `now`.
    pub fn moment(&self, time: Timestamp, now: Timestamp) -> String {
        let day = |time: Timestamp| time.local(self.zone).date_naive();
        let pattern = match (day(time) - day(now)).num_days() {
            0 => "%H:%M",
            1 => "%H:%M tomorrow",
            -1 => "%H:%M yesterday",
            2..=6 => "%H:%M on %A",
            _ => "%-d %b, %H:%M",
        };
        self.format(time, pattern)
    }

    /// As a `datetime-local` input holds it.
    pub fn input(&self, time: Timestamp) -> String {
        self.format(time, INPUT)
    }

    pub fn read_input(&self, field: &str, text: &str) -> Result<Timestamp> {
        let local = NaiveDateTime::parse_from_str(text, INPUT)
            .map_err(|_| Problem::invalid(field, "must be a date and a time"))?;
        let time = self.zone.from_local_datetime(&local).earliest().map(Timestamp::from);
        time.filter(|time| (Timestamp::MIN..Timestamp::MAX).contains(time))
            .ok_or_else(|| Problem::invalid(field, "the clocks never show that time"))
    }

    pub fn format(&self, time: Timestamp, pattern: &str) -> String {
        time.local(self.zone).format(pattern).to_string()
    }
}

/// With its thousands grouped, and never a negative zero.
pub fn number(value: f64, decimals: usize) -> String {
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let negative = value < 0.0 && text.contains(|digit| ('1'..='9').contains(&digit));
    let mut grouped = String::from(if negative { "−" } else { "" });
    for (index, digit) in whole.chars().enumerate() {
        if index > 0 && (whole.len() - index) % 3 == 0 {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped + fraction
}

/// With up to `decimals`, and no zeros at the end.
pub fn short(value: f64, decimals: usize) -> String {
    let text = number(value, decimals);
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

pub fn kw(power: Watts) -> String {
    format!("{}\u{a0}kW", number(power.kw(), 1))
}

pub fn kwh(energy: WattHours) -> String {
    format!("{}\u{a0}kWh", short(energy.kwh(), usize::from(energy.kwh() < 1000.0)))
}

pub fn percent(share: f64) -> String {
    format!("{}%", short(share * 100.0, 1))
}

pub fn duration(span: Span) -> String {
    let minutes = (span.whole_seconds().max(0) + 30) / 60;
    match (minutes / 60, minutes % 60) {
        (0, minutes) => format!("{minutes}\u{a0}min"),
        (hours, 0) => format!("{hours}\u{a0}h"),
        (hours, minutes) => format!("{hours}\u{a0}h {minutes}\u{a0}min"),
    }
}

/// Such as "1 car" or "3 cars".
pub fn count(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", number(count as f64, 0), if count == 1 { "" } else { "s" })
}

/// `some_word` as "Some word".
pub fn capital(word: &str) -> String {
    let mut letters = word.chars().map(|letter| if letter == '_' { ' ' } else { letter });
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub fn sentence(text: &str) -> String {
    let (first, rest) = text.split_at(text.chars().next().map_or(0, char::len_utf8));
    format!("{}{}.", first.to_uppercase(), rest.trim_end_matches('.'))
}

/// A key that sorts names as people do: P2 before P10, whatever the letter case.
pub fn natural(name: &str) -> String {
    let letters: Vec<char> = name.to_lowercase().chars().collect();
    let runs = letters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padded = |run: &[char]| match String::from_iter(run) {
        digits if run[0].is_ascii_digit() => format!("{digits:0>24}"),
        text => text,
    };
    runs.map(padded).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_and_signed() {
        let texts =
            [number(1234567.891, 2), number(-0.001, 2), number(-999.96, 1), short(100.0, 2)];
        assert_eq!(texts, ["1,234,567.89", "0.00", "−1,000.0", "100"]);
    }

    #[test]
    fn money_and_times_are_the_sites_own() {
        let locale = Locale { currency: "EUR", zone: chrono_tz::Europe::Berlin };
        let now = "2026-03-02T22:00:00Z".parse().unwrap();
        assert_eq!(locale.money(Money::from_units(-2.5)), "−€2.50");
        assert_eq!(locale.price(Price(0.125)), "€0.125/kWh");
        assert_eq!(locale.moment(now + Span::minutes(90), now), "00:30 tomorrow");
    }
}
