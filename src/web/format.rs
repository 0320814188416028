//! Quantities and times as people read them. The free functions write English.

use chrono::{Datelike, NaiveDateTime, NaiveTime, TimeZone};
use chrono_tz::Tz;

use super::language::{Language, Symbol};
use crate::{
    api::{Problem, Result, SiteContext, billing::Month},
    units::{Money, Price, Span, Timestamp, WattHours, Watts, decimals_of, tidy},
};

const INPUT: &str = "%Y-%m-%dT%H:%M";

/// A site's currency and time zone, for a reader of one language.
#[derive(Debug, Clone, Copy)]
pub struct Locale<'a> {
    pub currency: &'a str,
    pub zone: Tz,
    pub language: Language,
}

impl<'a> Locale<'a> {
    /// In English.
    pub fn new(currency: &'a str, zone: Tz) -> Self {
        Self { currency, zone, language: Language::ENGLISH }
    }

    pub fn of(site: &'a SiteContext) -> Self {
        Self::new(&site.spec().currency, site.zone())
    }

    pub fn speaking(self, language: Language) -> Self {
        Self { language, ..self }
    }

    pub fn text(&self, id: &str) -> String {
        self.language.text(id)
    }

    pub fn fill(&self, id: &str, values: &[(&str, &str)]) -> String {
        self.language.fill(id, values)
    }

    pub fn money(&self, money: Money) -> String {
        self.amount(money.units(), decimals_of(self.currency))
    }

    pub fn price(&self, price: Price) -> String {
        let whole_cents = (price.0 * 1000.0).round() % 10.0 == 0.0;
        format!("{}/kWh", self.amount(price.0, if whole_cents { 2 } else { 3 }))
    }

    pub fn amount(&self, units: f64, decimals: usize) -> String {
        let text = self.language.number(units, decimals);
        let (sign, digits) = text.strip_prefix('−').map_or(("", &*text), |digits| ("−", digits));
        let symbol = match self.currency {
            "USD" => "$",
            "EUR" => "€",
            "GBP" => "£",
            code => code,
        };
        match self.language.region.symbol {
            Symbol::Attached if symbol != self.currency => format!("{sign}{symbol}{digits}"),
            Symbol::Before => format!("{symbol}\u{a0}{sign}{digits}"),
            Symbol::Attached | Symbol::After => format!("{sign}{digits}\u{a0}{symbol}"),
        }
    }

    pub fn clock(&self, time: Timestamp) -> String {
        self.time_of_day(time.local(self.zone).time())
    }

    pub fn time_of_day(&self, time: NaiveTime) -> String {
        time.format(self.language.region.clock).to_string()
    }

    /// The day and the month.
    pub fn day(&self, time: Timestamp) -> String {
        self.format(time, self.language.region.day)
    }

    pub fn day_time(&self, time: Timestamp) -> String {
        format!("{}, {}", self.day(time), self.clock(time))
    }

    pub fn date_time(&self, time: Timestamp) -> String {
        format!("{}, {}", self.format(time, self.language.region.date), self.clock(time))
    }

    pub fn month(&self, month: Month) -> String {
        let name = self.text(&format!("month-{}", month.number()));
        self.fill("month-of-year", &[("month", &name), ("year", &month.year().to_string())])
    }

    /// Monday is 1.
    pub fn weekday(&self, number: u32) -> String {
        self.text(&format!("weekday-{number}"))
    }

    /// As short as it can be for somebody who knows that it is `now`.
    pub fn moment(&self, time: Timestamp, now: Timestamp) -> String {
        let day = |time: Timestamp| time.local(self.zone).date_naive();
        let id = match (day(time) - day(now)).num_days() {
            0 => return self.clock(time),
            1 => "time-tomorrow",
            -1 => "time-yesterday",
            2..=6 => "time-weekday",
            _ => return self.day_time(time),
        };
        let weekday = self.weekday(day(time).weekday().number_from_monday());
        self.fill(id, &[("time", &self.clock(time)), ("weekday", &weekday)])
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

    /// Names of days and months come out in English.
    pub fn format(&self, time: Timestamp, pattern: &str) -> String {
        time.local(self.zone).format(pattern).to_string()
    }
}

impl Language {
    /// With its thousands grouped, and never a negative zero. A half is rounded away from zero, as
    /// [`Money::rounded`] does, although binary fractions hold 4.715 as a little less.
    pub fn number(self, value: f64, decimals: usize) -> String {
        let scale = 10f64.powi(decimals as i32);
        let rounded = tidy(value.abs() * scale).round() / scale;
        let text = format!("{rounded:.decimals$}");
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        let mut grouped = String::from(if value < 0.0 && rounded > 0.0 { "−" } else { "" });
        for (index, digit) in whole.chars().enumerate() {
            if index > 0 && (whole.len() - index) % 3 == 0 {
                grouped.push(self.region.thousands);
            }
            grouped.push(digit);
        }
        grouped.extend((decimals > 0).then_some(self.region.decimal));
        grouped + fraction
    }

    /// With up to `decimals`, and no zeros at the end.
    pub fn short(self, value: f64, decimals: usize) -> String {
        let text = self.number(value, decimals);
        match decimals {
            0 => text,
            _ => text.trim_end_matches('0').trim_end_matches(self.region.decimal).to_owned(),
        }
    }

    pub fn kw(self, power: Watts) -> String {
        format!("{}\u{a0}kW", self.number(power.kw(), 1))
    }

    pub fn kwh(self, energy: WattHours) -> String {
        format!("{}\u{a0}kWh", self.short(energy.kwh(), usize::from(energy.kwh() < 1000.0)))
    }

    pub fn percent(self, share: f64, decimals: usize) -> String {
        format!("{}{}%", self.short(share * 100.0, decimals), self.region.before_percent)
    }

    pub fn duration(self, span: Span) -> String {
        let minutes = (span.whole_seconds().max(0) + 30) / 60;
        let (h, min) = (self.text("unit-hours"), self.text("unit-minutes"));
        match (minutes / 60, minutes % 60) {
            (0, minutes) => format!("{minutes}\u{a0}{min}"),
            (hours, 0) => format!("{hours}\u{a0}{h}"),
            (hours, minutes) => format!("{hours}\u{a0}{h} {minutes}\u{a0}{min}"),
        }
    }
}

pub fn number(value: f64, decimals: usize) -> String {
    Language::ENGLISH.number(value, decimals)
}

pub fn short(value: f64, decimals: usize) -> String {
    Language::ENGLISH.short(value, decimals)
}

pub fn kw(power: Watts) -> String {
    Language::ENGLISH.kw(power)
}

pub fn kwh(energy: WattHours) -> String {
    Language::ENGLISH.kwh(energy)
}

pub fn percent(share: f64) -> String {
    Language::ENGLISH.percent(share, 1)
}

pub fn duration(span: Span) -> String {
    Language::ENGLISH.duration(span)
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
    fn every_half_cent_is_rounded_away_from_zero() {
        for cents in 0..2000 {
            let (half, up) = (Money(cents * 10_000 + 5_000), Money((cents + 1) * 10_000));
            assert_eq!((half.rounded(2), (half - Money(1)).rounded(2).0), (up, cents * 10_000));
            assert_eq!([number(half.units(), 2), half.to_string()], [0; 2].map(|_| up.to_string()));
            assert_eq!((Money::ZERO - half).rounded(2), Money::ZERO - up);
        }
    }

    #[test]
    fn money_and_times_are_the_sites_own() {
        let locale = Locale::new("EUR", chrono_tz::Europe::Berlin);
        let now = "2026-03-02T22:00:00Z".parse().unwrap();
        assert_eq!(locale.money(Money::from_units(-2.5)), "−€2.50");
        assert_eq!(locale.price(Price(0.125)), "€0.125/kWh");
        assert_eq!(locale.moment(now + Span::minutes(90), now), "00:30 tomorrow");
        assert_eq!(Locale { currency: "JPY", ..locale }.money(Money(1_500_000)), "2\u{a0}JPY");
    }

    #[test]
    fn each_reader_sees_their_own_numbers_and_dates() {
        let at: Timestamp = "2026-03-04T17:05:00Z".parse().unwrap();
        for (tag, expected) in [
            ("en-GB", "€1,234.50|4 Mar 2026, 18:05|18:05 on Wednesday|March 2026"),
            ("en-US", "€1,234.50|Mar 4, 2026, 6:05 PM|6:05 PM on Wednesday|March 2026"),
            ("de", "1.234,50 €|04.03.2026, 18:05|Mittwoch 18:05|März 2026"),
            ("de-CH", "€ 1’234.50|04.03.2026, 18:05|Mittwoch 18:05|März 2026"),
            ("fr", "1 234,50 €|04/03/2026, 18:05|mercredi 18:05|mars 2026"),
            ("nl", "€ 1.234,50|04-03-2026, 18:05|woensdag 18:05|maart 2026"),
            ("es", "1.234,50 €|04/03/2026, 18:05|miércoles 18:05|marzo de 2026"),
        ] {
            let zone = chrono_tz::Europe::Berlin;
            let locale = Locale::new("EUR", zone).speaking(Language::preferred(tag));
            let shown = [
                locale.money(Money::from_units(1234.5)),
                locale.date_time(at),
                locale.moment(at, at - Span::days(2)),
                locale.month(Month::of(at, zone)),
            ];
            assert_eq!(shown.join("|").replace(['\u{a0}', '\u{202f}'], " "), expected);
        }
    }

    #[test]
    fn numbers_in_names_sort_by_value() {
        let mut names = ["P10", "p2", "P1", "Flat 10", "Flat 9b", "P"];
        names.sort_by_key(|name| natural(name));
        assert_eq!(names, ["Flat 9b", "Flat 10", "P", "P1", "p2", "P10"]);
    }
}
