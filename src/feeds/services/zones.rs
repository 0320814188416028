//! Europe's bidding zones.

/// Each zone's usual name, and its Energy Identification Code.
const ZONES: &[(&str, &str)] = &[
    ("AT", "10YAT-APG------L"),
    ("BE", "10YBE----------2"),
    ("BG", "10YCA-BULGARIA-R"),
    ("CH", "10YCH-SWISSGRIDZ"),
    ("CZ", "10YCZ-CEPS-----N"),
    ("DE-LU", "10Y1001A1001A82H"),
    ("DK1", "10YDK-1--------W"),
    ("DK2", "10YDK-2--------M"),
    ("EE", "10Y1001A1001A39I"),
    ("ES", "10YES-REE------0"),
    ("FI", "10YFI-1--------U"),
    ("FR", "10YFR-RTE------C"),
    ("GR", "10YGR-HTSO-----Y"),
    ("HR", "10YHR-HEP------M"),
    ("HU", "10YHU-MAVIR----U"),
    ("IE", "10Y1001A1001A59C"),
    ("IT-Centre-North", "10Y1001A1001A70O"),
    ("IT-Centre-South", "10Y1001A1001A71M"),
    ("IT-North", "10Y1001A1001A73I"),
    ("IT-Sardinia", "10Y1001A1001A74G"),
    ("IT-Sicily", "10Y1001A1001A75E"),
    ("IT-South", "10Y1001A1001A788"),
    ("LT", "10YLT-1001A0008Q"),
    ("LV", "10YLV-1001A00074"),
    ("NL", "10YNL----------L"),
    ("NO1", "10YNO-1--------2"),
    ("NO2", "10YNO-2--------T"),
    ("NO3", "10YNO-3--------J"),
    ("NO4", "10YNO-4--------9"),
    ("NO5", "10Y1001A1001A48H"),
    ("PL", "10YPL-AREA-----S"),
    ("PT", "10YPT-REN------W"),
    ("RO", "10YRO-TEL------P"),
    ("RS", "10YCS-SERBIATSOV"),
    ("SE1", "10Y1001A1001A44P"),
    ("SE2", "10Y1001A1001A45N"),
    ("SE3", "10Y1001A1001A46L"),
    ("SE4", "10Y1001A1001A47J"),
    ("SI", "10YSI-ELES-----O"),
    ("SK", "10YSK-SEPS-----K"),
];

/// The usual name of the zone that `text` names or is the code of. Any other text stays as it is.
pub fn name(text: &str) -> &str {
    find(text).map_or(text, |&(name, _)| name)
}

/// The code of the zone that `text` names. Any other code stays as it is. Fails with the fix.
pub fn code(text: &str) -> Result<&str, String> {
    match find(text) {
        Some(&(_, code)) => Ok(code),
        None if text.len() == 16 => Ok(text),
        None => {
            let names: Vec<&str> = ZONES.iter().map(|&(name, _)| name).collect();
            Err(format!("must be an area code of 16 characters, or one of {}", names.join(", ")))
        }
    }
}

fn find(text: &str) -> Option<&'static (&'static str, &'static str)> {
    let text = text.replace('_', "-");
    let german = ["DE", "LU", "GER"].iter().any(|alias| alias.eq_ignore_ascii_case(&text));
    let text = if german { "DE-LU" } else { &text };
    ZONES.iter().find(|(name, code)| name.eq_ignore_ascii_case(text) || *code == text)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last character of a code is a checksum of the others.
    #[test]
    fn every_code_has_its_check_character() {
        const DIGITS: &str = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-";
        for (name, code) in ZONES {
            let digits: Vec<usize> = code.chars().map(|c| DIGITS.find(c).unwrap()).collect();
            let sum: usize = digits.iter().zip((2..=16).rev()).map(|(d, weight)| d * weight).sum();
            assert_eq!(digits[15], 36 - (sum - 1) % 37, "{name}");
        }
    }
}
