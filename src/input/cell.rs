//! Text on its way into a CSV file.

use std::borrow::Cow;

/// Text that a spreadsheet will not run: an apostrophe goes before anything that starts a formula.
pub fn csv_cell(text: &str) -> Cow<'_, str> {
    const STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    const BREAKS: [char; 4] = [';', '\t', '\r', '\n'];
    let runs = |part: &str| {
        let blank = |c: char| c.is_whitespace() || c.is_control() || c == '"';
        part.trim_start_matches(blank).starts_with(STARTS)
    };
    if !text.split(BREAKS).any(runs) {
        return text.into();
    }
    // Where the list separator is a semicolon, a spreadsheet starts a new cell inside ours.
    let guard = |part| [if runs(part) { "'" } else { "" }, part];
    text.split_inclusive(BREAKS).flat_map(guard).collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        for (text, safe) in [
            ("CA-305", "CA-305"),
            ("a; b", "a; b"),
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("-2+3", "'-2+3"),
            ("\t+1", "\t'+1"),
            ("bay;=1+1", "bay;'=1+1"),
            ("bay;\"=1+1", "bay;'\"=1+1"),
        ] {
            assert_eq!(csv_cell(text), safe);
        }
    }
}
