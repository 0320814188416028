//! Makes JSON of what people and broken downloads leave.

use std::borrow::Cow;

/// Without the comments, code fences and trailing commas that people leave in JSON, and with null
/// for Python's NaN. Lines keep their numbers.
pub fn strict(text: &str) -> Cow<'_, str> {
    let (mut json, mut copied) = (String::new(), 0);
    let mut rest = text;
    while let Some(next) = rest.chars().next() {
        let (length, stand_in) = if next == '"' {
            let mut escaped = false;
            let closes = |c| {
                let closes = c == '"' && !escaped;
                escaped = c == '\\' && !escaped;
                closes
            };
            (rest[1..].find(closes).map_or(rest.len(), |at| at + 2), None)
        } else if ["//", "#", "```"].iter().any(|mark| rest.starts_with(mark)) {
            (rest.find('\n').unwrap_or(rest.len()), Some(""))
        } else if let Some(word) =
            ["NaN", "Infinity", "-Infinity"].iter().find(|w| rest.starts_with(**w))
        {
            (word.len(), Some("null"))
        } else {
            let trailing = next == ',' && rest[1..].trim_start().starts_with([']', '}']);
            (next.len_utf8(), trailing.then_some(""))
        };
        if let Some(stand_in) = stand_in {
            let at = text.len() - rest.len();
            json.extend([&text[copied..at], stand_in]);
            copied = at + length;
        }
        rest = &rest[length..];
    }
    if copied == 0 { text.into() } else { (json + &text[copied..]).into() }
}

/// Text that stops in the middle, cut back to the last whole item of its outermost list that has
/// one, and closed. None if it is whole.
pub fn closed(text: &str) -> Option<String> {
    // For each open bracket: what closes it, and where its last whole item ends.
    let (mut open, mut last_whole) = (Vec::<(char, Option<usize>)>::new(), None);
    let (mut in_string, mut escaped) = (false, false);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if in_string => {
                in_string = byte != b'"' || escaped;
                escaped = byte == b'\\' && !escaped;
            }
            b'"' => in_string = true,
            b'[' => open.push((']', None)),
            b'{' => open.push(('}', None)),
            b']' | b'}' => {
                open.pop();
                *open.last_mut().map_or(&mut last_whole, |(_, end)| end) = Some(at + 1);
            }
            b',' => open.last_mut().into_iter().for_each(|(_, end)| *end = Some(at)),
            _ => {}
        }
    }
    if let Some(end) = last_whole.filter(|_| !open.is_empty()) {
        return Some(text[..end].to_owned());
    }
    let depth = open.iter().position(|&(close, end)| close == ']' && end.is_some())?;
    let closers = open[..=depth].iter().rev().map(|&(close, _)| close);
    Some(text[..open[depth].1?].chars().chain(closers).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_json_is_made_strict_but_its_strings_stay() {
        let loose = "```json\n// note\n[{\"a\\\"#,]\\\\\": NaN,},\n]\n```";
        assert_eq!(strict(loose), "\n\n[{\"a\\\"#,]\\\\\": null}\n]\n");
    }
}
