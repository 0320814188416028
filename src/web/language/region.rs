//! How numbers, money and dates are written where a language is spoken.

#[derive(Debug, Clone, Copy)]
pub struct Region {
    pub decimal: char,
    pub thousands: char,
    pub symbol: Symbol,
    /// What stands between a number and its percent sign.
    pub before_percent: &'static str,
    /// These three are `strftime` patterns.
    pub clock: &'static str,
    pub day: &'static str,
    pub date: &'static str,
}

/// Where the currency stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Symbol {
    /// `€1.50`, but `1.50 CHF`.
    Attached,
    /// `€ 1,50`
    Before,
    /// `1,50 €`
    After,
}

const TWELVE_HOURS: &str = "%-I:%M\u{a0}%p";

impl Region {
    pub const PLAIN: Self = Self {
        decimal: '.',
        thousands: ',',
        symbol: Symbol::Attached,
        before_percent: "",
        clock: "%H:%M",
        day: "%-d %b",
        date: "%-d %b %Y",
    };
    const SPANISH: Self = Self {
        decimal: ',',
        thousands: '.',
        symbol: Symbol::After,
        before_percent: "\u{a0}",
        clock: "%H:%M",
        day: "%d/%m",
        date: "%d/%m/%Y",
    };
    const GERMAN: Self = Self { day: "%d.%m.", date: "%d.%m.%Y", ..Self::SPANISH };
    const FRENCH: Self = Self { thousands: '\u{202f}', ..Self::SPANISH };
    const DUTCH: Self = Self { symbol: Symbol::Before, before_percent: "", ..Self::SPANISH };

    /// `country` is as in a language tag, and may be empty.
    pub fn of(language: &str, country: &str) -> Self {
        match (language, country) {
            ("en", "US") => {
                Self { clock: TWELVE_HOURS, day: "%b %-d", date: "%b %-d, %Y", ..Self::PLAIN }
            }
            ("en", "AU" | "CA" | "IN" | "NZ") => Self { clock: TWELVE_HOURS, ..Self::PLAIN },
            ("de", "CH" | "LI") => {
                Self { decimal: '.', thousands: '’', symbol: Symbol::Before, ..Self::GERMAN }
            }
            ("de", "AT") => Self { symbol: Symbol::Before, ..Self::GERMAN },
            ("de", _) => Self::GERMAN,
            ("fr", "CH") => Self { thousands: Self::FRENCH.thousands, ..Self::GERMAN },
            ("fr", "CA") => Self { day: "%m-%d", date: "%Y-%m-%d", ..Self::FRENCH },
            ("fr", _) => Self::FRENCH,
            ("nl", "BE") => Self::DUTCH,
            ("nl", _) => Self { day: "%d-%m", date: "%d-%m-%Y", ..Self::DUTCH },
            ("es", "MX" | "US" | "419") => {
                Self { day: Self::SPANISH.day, date: Self::SPANISH.date, ..Self::PLAIN }
            }
            ("es", _) => Self::SPANISH,
            _ => Self::PLAIN,
        }
    }
}
