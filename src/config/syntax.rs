//! TOML as people type and paste it.

use toml::Table;

use super::Error;

/// Gives the text as it was parsed, with the same line numbers, and its table.
pub(super) fn parse(name: &str, text: &str) -> Result<(String, Table), Error> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if let Ok(table) = text.parse() {
        return Ok((text, table));
    }
    let text: String = text.split_inclusive('\n').flat_map(plain_spaces).collect();
    let table = text.parse().map_err(|error| refusal(name, &text, &error))?;
    Ok((text, table))
}

pub(super) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// Text that is copied from a web page has no-break spaces. Within quotes they are kept.
fn plain_spaces(line: &str) -> impl Iterator<Item = char> + '_ {
    let (mut quote, mut escaped) = (None, false);
    line.chars().map(move |c| {
        match quote {
            None if c == '"' || c == '\'' => quote = Some(c),
            None if c.is_whitespace() && !c.is_ascii() => return ' ',
            Some(open) if c == open && !escaped => quote = None,
            _ => {}
        }
        escaped = quote == Some('"') && c == '\\' && !escaped;
        c
    })
}

/// The line itself is not quoted, as it may hold a password.
fn refusal(name: &str, text: &str, error: &toml::de::Error) -> Error {
    let number = line_at(text, error.span().map_or(0, |span| span.start));
    let line = text.lines().nth(number - 1).unwrap_or_default().trim();
    let (key, value) = line.split_once('=').unwrap_or_default();
    let (key, value) = (key.trim(), value.split('#').next().unwrap_or_default().trim());
    let plain = key.chars().all(|c| c.is_alphanumeric() || "_.-".contains(c));
    let key =
        if plain && (1..=64).contains(&key.len()) { format!("{key}: ") } else { String::new() };
    let message = error.message().trim_end();
    let decimal_comma = |w: &[u8]| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit();
    let hint = if message.starts_with("duplicate key") && line.starts_with('[') {
        "; the file has this table already, so move these keys there and remove this heading"
    } else if message.starts_with("duplicate key") {
        "; an earlier line has set it, so remove one"
    } else if line.starts_with("```") {
        "; remove this line"
    } else if value.contains(['“', '”', '„', '‘', '’']) {
        "; use straight quotes"
    } else if !value.contains(['[', '"']) && value.as_bytes().windows(3).any(decimal_comma) {
        "; write numbers with a decimal point, as in 0.25"
    } else if value.starts_with('"') && value.contains('\\') {
        "; put text with backslashes in 'single quotes'"
    } else if value.starts_with(char::is_alphanumeric) {
        "; put text in quotes, and write a number without its unit"
    } else {
        ""
    };
    Error(format!("{name}:{number}: {key}this is not valid TOML: {message}{hint}"))
}
