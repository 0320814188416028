//! Lengths of time that carry their own unit.

use crate::units::Span;

/// Each unit's names, and its seconds.
const UNITS: [(&str, f64); 4] = [
    ("d day days tag tage j", 86_400.0),
    ("h hr hrs hour hours std u t", 3600.0),
    ("m min mins minute minutes", 60.0),
    ("s sec secs second seconds sek", 1.0),
];

/// Reads `7:45`, `7:45:00`, `3h0m0s`, `2 h 30 min`, `PT2H30M` and `1 days 02:00:00`.
pub fn duration(cell: &str) -> Option<Span> {
    let text = cell.to_lowercase();
    let text = text.strip_prefix('p').map_or(text.clone(), |iso| iso.replacen('t', "", 1));
    let (mut rest, mut seconds) = (text.trim(), None);
    while !rest.is_empty() {
        let end =
            rest.find(|c: char| !c.is_ascii_digit() && !":.".contains(c)).unwrap_or(rest.len());
        let (number, after) = (&rest[..end], rest[end..].trim_start());
        let (unit, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let own = match number.split(':').collect::<Vec<_>>()[..] {
            [number] => {
                let size =
                    UNITS.iter().find(|(names, _)| names.split(' ').any(|name| name == unit));
                // The minutes of 2h30 have no unit.
                let size = size
                    .map(|unit| unit.1)
                    .or((unit.is_empty() && text.contains('h')).then_some(60.0));
                number.parse::<f64>().ok()? * size?
            }
            ref parts @ ([_, _] | [_, _, _]) if ["", "h"].contains(&unit) => {
                let sized = parts.iter().zip([3600.0, 60.0, 1.0]);
                sized
                    .map(|(part, size)| Some(part.parse::<f64>().ok()? * size))
                    .sum::<Option<f64>>()?
            }
            _ => return None,
        };
        seconds = Some(seconds.unwrap_or(0.0) + own);
        rest = after.trim_start_matches([' ', ',']);
    }
    seconds.map(|seconds| Span::from_hours(seconds / 3600.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_length() {
        for cell in [
            "26:30",
            "26:30:00",
            "26h30m0s",
            "26h30",
            "1 d 2 h 30 min",
            "P1DT2H30M",
            "1 day, 2:30:00",
        ] {
            assert_eq!(duration(cell), Some(Span::minutes(26 * 60 + 30)), "{cell}");
        }
        for cell in ["", "13", "soon", "1:2:3:4", "3 kWh", "2024-05-01 10:00"] {
            assert_eq!(duration(cell), None, "{cell}");
        }
    }
}
