//! Time zones as files name them.

use chrono::{NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{Africa, America, Asia, Australia, Europe, Pacific, TZ_VARIANTS, Tz};

use super::words::{Meaning, Meanings, words};
use crate::units::{Span, Timestamp};

/// Abbreviations of standard and summer time, standard time's minutes ahead of UTC, and where they are most used.
const ABBREVIATIONS: [(&str, &str, i32, Tz); 21] = [
    ("PST", "PDT", -480, America::Los_Angeles),
    ("MST", "MDT", -420, America::Denver),
    ("CST", "CDT", -360, America::Chicago),
    ("EST", "EDT", -300, America::New_York),
    ("AST", "ADT", -240, America::Halifax),
    ("AKST", "AKDT", -540, America::Anchorage),
    ("HST", "", -600, Pacific::Honolulu),
    ("", "BST", 0, Europe::London),
    ("WET", "WEST", 0, Europe::Lisbon),
    ("CET", "CEST", 60, Europe::Berlin),
    ("MEZ", "MESZ", 60, Europe::Berlin),
    ("EET", "EEST", 120, Europe::Helsinki),
    ("SAST", "", 120, Africa::Johannesburg),
    ("SGT", "", 480, Asia::Singapore),
    ("HKT", "", 480, Asia::Hong_Kong),
    ("JST", "", 540, Asia::Tokyo),
    ("KST", "", 540, Asia::Seoul),
    ("AWST", "", 480, Australia::Perth),
    ("ACST", "ACDT", 570, Australia::Adelaide),
    ("AEST", "AEDT", 600, Australia::Sydney),
    ("NZST", "NZDT", 720, Pacific::Auckland),
];

/// What a file says of a time's zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Zone {
    /// Seconds ahead of UTC.
    Offset(i32),
    /// Such as PDT: its seconds ahead of UTC, and where it is most used.
    Abbreviation(&'static str, i32, Tz),
    Region(Tz),
}

impl Zone {
    /// Reads `Z`, `-07:00`, `GMT+1`, `PDT` or `America/Denver`, in any case.
    pub fn parse(text: &str) -> Option<Self> {
        let upper = text.trim_matches([' ', '(', ')', '[', ']']).to_ascii_uppercase();
        let universal = ["UTC", "GMT", "Z"].iter().find_map(|name| upper.strip_prefix(name));
        match universal.unwrap_or(&upper).trim_start() {
            "" => universal.map(|_| Self::Offset(0)),
            signed if signed.starts_with(['+', '-']) => offset(signed).map(Self::Offset),
            name if name.contains('/') => {
                let listed =
                    || TZ_VARIANTS.into_iter().find(|z| z.name().eq_ignore_ascii_case(name));
                text.parse().ok().or_else(listed).map(Self::Region)
            }
            name => ABBREVIATIONS.iter().find_map(|&(standard, summer, minutes, region)| {
                let (own, minutes) =
                    if name == summer { (summer, minutes + 60) } else { (standard, minutes) };
                (own == name).then_some(Self::Abbreviation(own, minutes * 60, region))
            }),
        }
    }

    /// The zone that a heading such as `Start (UTC+1)`, `MTU (CET/CEST)` or `startTimeUTC` names.
    pub fn in_heading(heading: &str) -> Option<Self> {
        let parts = || heading.split(|c: char| c.is_whitespace() || "()[],".contains(c));
        let whole = parts().filter(|part| part.len() > 3 && part.starts_with(char::is_alphabetic));
        if let Some(zone) =
            whole.filter(|part| part.contains(['/', '+', '-'])).find_map(Self::parse)
        {
            return Some(zone);
        }
        // A word such as "West" or "est" is a zone only in capitals.
        let named = words(heading).into_iter().filter(|word| word.len() > 2).filter_map(|word| {
            let universal = ["utc", "gmt", "cet"].contains(&&*word);
            Self::parse(&word).filter(|_| universal || heading.contains(&word.to_uppercase()))
        });
        match named.collect::<Vec<_>>()[..] {
            // CET, or both names of a region, means its clocks with their summer time.
            [Self::Abbreviation("CET" | "MEZ", _, region), ..]
            | [Self::Abbreviation(.., region), Self::Abbreviation(..), ..] => {
                Some(Self::Region(region))
            }
            [zone, ..] => Some(zone),
            [] => Meanings::of(heading).has(Meaning::Utc).then_some(Self::Offset(0)),
        }
    }

    /// Where it is used, unless it is only an offset.
    pub fn region(self) -> Option<Tz> {
        match self {
            Self::Region(region) | Self::Abbreviation(_, _, region) => Some(region),
            Self::Offset(_) => None,
        }
    }

    /// When clocks here show `local`: twice the same, but for the hour that autumn repeats.
    pub fn instants(self, local: NaiveDateTime) -> [Timestamp; 2] {
        let behind =
            |seconds: i32| Timestamp::from(local.and_utc()) - Span::seconds(seconds.into());
        match self {
            Self::Offset(seconds) | Self::Abbreviation(_, seconds, _) => [behind(seconds); 2],
            Self::Region(region) => {
                let found = region.from_local_datetime(&local);
                match found.earliest().zip(found.latest()) {
                    Some((first, second)) => [first.into(), second.into()],
                    // A clock that shows the hour that spring skips has not been put forward yet.
                    None => {
                        let before = region.offset_from_utc_datetime(&(local - TimeDelta::days(1)));
                        [behind(before.fix().local_minus_utc()); 2]
                    }
                }
            }
        }
    }

    /// A region whose clocks were these many seconds ahead of UTC at these times.
    pub fn region_with(offsets: &[(Timestamp, i32)]) -> Option<Tz> {
        let usual = [Tz::UTC].into_iter().chain(ABBREVIATIONS.map(|(_, _, _, region)| region));
        usual.chain(TZ_VARIANTS).find(|&region| {
            offsets
                .iter()
                .all(|(at, ahead)| at.local(region).offset().fix().local_minus_utc() == *ahead)
        })
    }
}

/// Parses the value of a flag such as `--timezone`.
pub fn zone_flag(text: &str) -> Result<Tz, &'static str> {
    let named = TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(text));
    named.ok_or("must be a zone such as Europe/London, America/Denver or UTC")
}

fn offset(signed: &str) -> Option<i32> {
    let (sign, digits) = signed.split_at(1);
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at_checked(digits.len() - 2)?,
        None => (digits, "0"),
    };
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    let seconds = i32::from(hours) * 3600 + i32::from(minutes) * 60;
    (hours <= 14 && minutes < 60).then_some(if sign == "-" { -seconds } else { seconds })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heading_may_name_the_zone_of_its_times() {
        for (heading, zone) in [
            ("UTCTransactionStart", Some(Zone::Offset(0))),
            ("starttimeutc", Some(Zone::Offset(0))),
            ("Start (UTC+1)", Some(Zone::Offset(3600))),
            ("Time (GMT-05:00)", Some(Zone::Offset(-18_000))),
            ("MTU (CET/CEST)", Some(Zone::Region(Europe::Berlin))),
            ("Start [America/Denver]", Some(Zone::Region(America::Denver))),
            ("Start, PST/PDT", Some(Zone::Region(America::Los_Angeles))),
            ("Est. departure, West gate", None),
            ("Date/Time", None),
        ] {
            assert_eq!(Zone::in_heading(heading), zone, "{heading}");
        }
    }
}
