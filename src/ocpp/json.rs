//! A forgiving view of JSON that borrows its text: what is missing or of another type reads as nothing.

use std::{borrow::Cow, fmt, ops::Range};

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;

/// The longest name, tag or id that is kept. OCPP's own limits are lower, and chargers exceed them.
pub const MAX_TEXT: usize = 255;

/// One valid JSON value, or nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Json<'a>(&'a str);

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    /// The text, exactly as it was written.
    pub fn raw(self) -> &'a str {
        self.0
    }

    /// Whether it is absent or `null`.
    pub fn is_missing(self) -> bool {
        self.0.is_empty() || self.0 == "null"
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    /// The members with these names, in one pass and without regard to case.
    pub fn fields<const N: usize>(self, names: [&str; N]) -> [Self; N] {
        let nothing = [Self::default(); N];
        if !self.is_object() {
            return nothing;
        }
        serde_json::Deserializer::from_str(self.0).deserialize_map(Fields(names)).unwrap_or(nothing)
    }

    pub fn get(self, name: &str) -> Self {
        self.fields([name])[0]
    }

    /// The items of a list. A lone value counts as a list of one.
    pub fn items(self) -> Vec<Self> {
        match self.0.as_bytes().first() {
            Some(b'[') => serde_json::from_str(self.0).unwrap_or_default(),
            _ if self.is_missing() => Vec::new(),
            _ => vec![self],
        }
    }

    /// A string's content, or a number or boolean as it was written.
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self.0.as_bytes().first()? {
            b'"' if self.0.contains('\\') => serde_json::from_str(self.0).ok().map(Cow::Owned),
            b'"' => self.0.get(1..self.0.len() - 1).map(Cow::Borrowed),
            b'{' | b'[' | b'n' => None,
            _ => Some(Cow::Borrowed(self.0)),
        }
    }

    /// The text without padding, or nothing. For comparing with the words of an enumeration.
    pub fn word(self) -> &'a str {
        self.0.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or("", str::trim_ascii)
    }

    /// Whether it is this word, without regard to case.
    pub fn is(self, word: &str) -> bool {
        self.word().eq_ignore_ascii_case(word)
    }

    /// What `table` has for this word.
    pub fn among<T: Copy>(self, table: &[(&str, T)]) -> Option<T> {
        let word = self.word();
        table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|&(_, value)| value)
    }

    /// Text that is fit to store: not empty, cut to [`MAX_TEXT`], and free of control characters.
    pub fn name(self) -> Option<String> {
        let text = self.text()?;
        let text = text.trim();
        if text.len() <= MAX_TEXT && text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return (!text.is_empty()).then(|| text.to_owned());
        }
        let name: String = text.chars().filter(|c| !c.is_control()).take(MAX_TEXT).collect();
        (!name.is_empty()).then_some(name)
    }

    /// A finite number, also from a string, padded or with a decimal comma.
    pub fn number(self) -> Option<f64> {
        let text = if self.0.starts_with('"') { self.word() } else { self.0 };
        let number: f64 = text.parse().or_else(|_| text.replacen(',', ".", 1).parse()).ok()?;
        number.is_finite().then_some(number)
    }

    /// A whole number that fits `T`.
    pub fn integer<T: TryFrom<i64>>(self) -> Option<T> {
        let exact = self.0.trim_matches('"').parse::<i64>().ok();
        let whole = || self.number().filter(|n| n.fract() == 0.0 && n.abs() < 9e15);
        T::try_from(exact.or_else(|| whole().map(|n| n as i64))?).ok()
    }

    /// This value's text with `part`, a value found inside it, replaced. All else stays byte for byte.
    pub fn with(self, part: Self, replacement: &str) -> String {
        let mut text = self.0.to_owned();
        if let Some(range) = self.range_of(part) {
            text.replace_range(range, replacement);
        }
        text
    }

    /// This object's text without the member whose value is `part`.
    pub fn without(self, name: &str) -> String {
        let Ok(mut members) =
            serde_json::from_str::<std::collections::BTreeMap<String, &RawValue>>(self.0)
        else {
            return self.0.to_owned();
        };
        members.retain(|key, _| !key.eq_ignore_ascii_case(name));
        serde_json::to_string(&members).unwrap_or_default()
    }

    fn range_of(self, part: Self) -> Option<Range<usize>> {
        let start = part.0.as_ptr().addr().checked_sub(self.0.as_ptr().addr())?;
        let end = start + part.0.len();
        (!part.0.is_empty() && end <= self.0.len()).then_some(start..end)
    }
}

/// `text` as a JSON string.
pub fn quoted(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}

/// The start of `text`, at most `bytes` long.
pub fn clipped(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

impl<'de: 'a, 'a> Deserialize<'de> for Json<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&RawValue>::deserialize(deserializer).map(|raw| Self(raw.get()))
    }
}

struct Fields<'n, const N: usize>([&'n str; N]);

impl<'de, const N: usize> Visitor<'de> for Fields<'_, N> {
    type Value = [Json<'de>; N];

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = [Json::default(); N];
        while let Some(Key(key)) = map.next_key()? {
            match self.0.iter().position(|name| name.eq_ignore_ascii_case(&key)) {
                Some(index) => found[index] = map.next_value()?,
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(found)
    }
}

/// A member's name, borrowed unless it has escapes.
#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// Reads the named members of an object. Any other value has none.
pub fn members<'de, A: MapAccess<'de>, const N: usize>(
    map: A,
    names: [&str; N],
) -> Result<[Json<'de>; N], A::Error> {
    Fields(names).visit_map(map)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_numbers_however_they_are_written() {
        let number = |text| Json::parse(text).unwrap().number();
        for text in ["9.5", r#"" 9.5 ""#, r#""9,5""#, "95e-1"] {
            assert_eq!(number(text), Some(9.5), "{text}");
        }
        for text in [r#""""#, r#""NaN""#, r#""inf""#, "1e999", "null", "[1]", "true"] {
            assert_eq!(number(text), None, "{text}");
        }
        assert_eq!(Json::parse("7.0").unwrap().integer::<u32>(), Some(7));
        assert_eq!(Json::parse("-1").unwrap().integer::<u32>(), None);
    }

    #[test]
    fn replacing_a_member_leaves_the_rest_as_written() {
        let json = Json::parse(r#"{"z": 1.50, "TransactionId": 7, "a":"\u0041"}"#).unwrap();
        assert_eq!(
            json.with(json.get("transactionId"), "42"),
            r#"{"z": 1.50, "TransactionId": 42, "a":"\u0041"}"#
        );
        assert_eq!(json.with(json.get("absent"), "42"), json.raw());
    }
}
