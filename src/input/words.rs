//! What the words of a heading mean, in the languages of the exports that we know.

use std::{collections::HashMap, sync::LazyLock};

/// What a word tells about its column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    Start,
    End,
    Date,
    Time,
    Duration,
    Utc,
    Local,
    /// The time for which a car is plugged in, and not only charging.
    Plugged,
    Charging,
    /// What a driver asked for, and not what happened.
    Stated,
    Energy,
    Total,
    /// A reading of a meter's register.
    Meter,
    Station,
    Connector,
    Driver,
    Id,
    /// Money, a share or a label: nothing that a session is made of.
    Other,
    /// Nothing by itself, but it may be run together with other words.
    Filler,
}

/// The meanings of all the words of a heading.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Meanings(u32);

/// Each word as its [`key`].
const VOCABULARY: [(Meaning, &str); 19] = [
    (
        Meaning::Start,
        "start starts started starting begin begins beginn beginning arrival arrived connected \
         connection connect plugin pluggedin created debut demarrage arrivee inicio inizio aanvang \
         aankomst anfang ankunft ankomst eingesteckt tilkoblet from von fra fran vanaf desde",
    ),
    (
        Meaning::End,
        "end ends ended ending stop stopp stopped finish finished completed departure depart \
         departed disconnected disconnection disconnect plugout pluggedout unplug unplugged fin fine \
         final ende eind einde slutt slut abfahrt vertrek ausgesteckt frakoblet to until till bis \
         til hasta",
    ),
    (Meaning::Date, "date datum day dato fecha data jour"),
    (
        Meaning::Time,
        "time timestamp datetime zeit uhrzeit zeitpunkt zeitstempel heure horodate hora ora tijd \
         tid tidspunkt hour mtu unix",
    ),
    (
        Meaning::Duration,
        "duration dauer duree duur varighet varaktighet duracion durata elapsed hh",
    ),
    (Meaning::Utc, "utc gmt"),
    (Meaning::Local, "local lokal locale"),
    (
        Meaning::Plugged,
        "connected connection connect plugin plugout plugged pluggedin pluggedout unplug unplugged \
         disconnected disconnect parked parking dwell stay arrival departure stand",
    ),
    (Meaning::Charging, "charge charging charged done active actual lade laad"),
    (Meaning::Stated, "requested request estimated expected planned stated desired target needed"),
    (
        Meaning::Energy,
        "energy energie energi energia kwh wh mwh consumption consommation consumo consum verbrauch \
         verbruik forbruk forbrukning usage volume lademenge strommenge",
    ),
    (Meaning::Total, "total totale totaal gesamt delivered session"),
    (
        Meaning::Meter,
        "meter reading register zahler zahlerstand meterstand compteur counter cumulative value",
    ),
    (
        Meaning::Station,
        "station charger chargepoint chargingpoint chargebox evse borne pdc laadpaal laadpunt \
         ladestation ladepunkt ladesaule wallbox cp device ladeboks lader laddare cargador colonnina",
    ),
    (Meaning::Connector, "connector connecteur port socket outlet stecker anschluss"),
    (
        Meaning::Driver,
        "user driver card badge rfid customer nutzer benutzer fahrer kunde karte utilisateur \
         conducteur gebruiker bruker",
    ),
    (Meaning::Id, "id identifier identifiant number no nr nummer name nom naam navn serial uuid"),
    (
        Meaning::Other,
        "price cost costs prix preis prijs pris precio fee kosten revenue tariff rate soc percent \
         solar co2 ghg savings range mileage type model status state address city postal zip max \
         peak average avg idle per reason zone timezone capacity battery count latitude longitude",
    ),
    (Meaning::Filler, "interval period delivery transaction valid car vehicle menge vorgang"),
];

static WORDS: LazyLock<HashMap<&str, Meanings>> = LazyLock::new(|| {
    let mut words = HashMap::<_, Meanings>::new();
    for (meaning, list) in VOCABULARY {
        list.split(' ').for_each(|word| words.entry(word).or_default().0 |= 1 << meaning as u32);
    }
    words
});

impl Meanings {
    pub fn of(heading: &str) -> Self {
        let words = words(heading);
        let pairs =
            words.array_windows().filter_map(|[a, b]| WORDS.get(&*format!("{a}{b}")).copied());
        let all = words.iter().filter_map(|word| compound(word)).chain(pairs);
        Self(all.fold(0, |all, own| all | own.0))
    }

    pub fn has(self, meaning: Meaning) -> bool {
        self.0 >> meaning as u32 & 1 == 1
    }

    pub fn any(self, meanings: &[Meaning]) -> bool {
        meanings.iter().any(|&meaning| self.has(meaning))
    }
}

/// The meanings of a word that is wholly made of known ones, as INTERVALSTARTTIME and Ladebeginn are.
fn compound(word: &str) -> Option<Meanings> {
    if let Some(&own) = WORDS.get(word) {
        return Some(own);
    }
    if word.len() > 32 {
        return None;
    }
    (3..word.len()).rev().find_map(|at| {
        let (first, rest) = word.split_at_checked(at)?;
        let first = WORDS.get(first).filter(|_| rest.len() > 2 || ["id", "wh"].contains(&rest))?;
        Some(Meanings(first.0 | compound(rest)?.0))
    })
}

/// A name with its case, spaces, accents and punctuation taken out.
pub fn key(name: &str) -> String {
    let plain = |c| match c {
        'à'..='å' => 'a',
        'è'..='ë' => 'e',
        'ì'..='ï' => 'i',
        'ò'..='ö' | 'ø' => 'o',
        'ù'..='ü' => 'u',
        other => other,
    };
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).map(plain).collect()
}

/// The words of a heading, as keys. A capital begins a word, and a unit such as "K Wh" is one.
pub fn words(heading: &str) -> Vec<String> {
    let units = [("kWh", " kwh "), ("KWh", " kwh "), ("MWh", " mwh "), ("kW", " kw ")];
    let heading =
        units.iter().fold(heading.to_owned(), |text, (unit, word)| text.replace(unit, word));
    let letters: Vec<char> = heading.chars().collect();
    let mut spaced = String::new();
    for (at, &letter) in letters.iter().enumerate() {
        let before = at.checked_sub(1).map_or(' ', |before| letters[before]);
        let ends_acronym =
            before.is_uppercase() && letters.get(at + 1).is_some_and(|c| c.is_lowercase());
        if letter.is_uppercase() && (before.is_lowercase() || ends_acronym) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    let mut words: Vec<String> = Vec::new();
    for word in spaced.split(|c: char| !c.is_alphanumeric()).map(key).filter(|w| !w.is_empty()) {
        let last = words.last().map_or("", String::as_str);
        let joined = match (last, &*word) {
            ("k" | "m", "w" | "wh") | ("w" | "kw" | "mw", "h") => format!("{last}{word}"),
            ("kilo", "watt" | "watts") => "kw".to_owned(),
            ("kw" | "kilowatt", "hour" | "hours") => "kwh".to_owned(),
            ("watt", "hour" | "hours") => "wh".to_owned(),
            _ => {
                words.push(word);
                continue;
            }
        };
        words.pop();
        words.push(joined);
    }
    words
}

/// With the full-width characters of East Asian keyboards as ASCII.
pub fn narrow(cell: &str) -> String {
    let ascii = |c: char| match c {
        '！'..='～' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    };
    cell.chars().map(ascii).collect()
}

#[cfg(test)]
mod tests {
    use super::{Meaning::*, *};

    #[test]
    fn words_are_found_however_they_are_joined() {
        assert_eq!(words("UTCTransactionStart"), ["utc", "transaction", "start"]);
        assert_eq!(words("userInputs/0/kWhRequested"), ["user", "inputs", "0", "kwh", "requested"]);
        for heading in ["kiloWattHours", "K Wh", "KWH", "kWh", "kW h", "Kwh"] {
            assert_eq!(words(heading), ["kwh"], "{heading}");
        }
        for (heading, wanted, unwanted) in [
            ("INTERVALSTARTTIME_GMT", [Start, Utc], End),
            ("Ladeende (Uhrzeit)", [End, Time], Start),
            ("Plug-Out", [End, Plugged], Start),
            ("Charging point ID", [Station, Id], Time),
            ("Zählerstand Beginn", [Meter, Start], Time),
            ("Weekend total kWh", [Energy, Total], End),
        ] {
            let meanings = Meanings::of(heading);
            assert!(
                wanted.iter().all(|&m| meanings.has(m)) && !meanings.has(unwanted),
                "{heading}"
            );
        }
    }
}
