//! The names of a table's columns.

use super::{
    quoted,
    words::{Meanings, key, words},
    zone::Zone,
};

pub const MOST_COLUMNS: usize = 1000;

#[derive(Debug, Clone, Default)]
pub struct Header {
    names: Vec<String>,
    keys: Vec<String>,
    meanings: Vec<Meanings>,
}

impl Header {
    /// The column with the earliest of these space-separated keys, which a unit or a zone may follow.
    pub fn find(&self, keys: &str) -> Option<usize> {
        self.find_all(keys).next()
    }

    /// Every such column, in the order of `keys`.
    pub fn find_all(&self, keys: &str) -> impl Iterator<Item = usize> {
        const NOTES: &str = "kwh wh mwh kw w mw utc gmt local localtime hhmmss hhmm \
            h hours min mins minutes s sec seconds usd eur gbp";
        keys.split(' ').flat_map(move |wanted| {
            let rest = move |column: usize| self.keys[column].strip_prefix(wanted);
            let noted = |rest: &str| NOTES.split(' ').any(|note| note == rest);
            let exact = self.columns().filter(move |&column| rest(column) == Some(""));
            exact.chain(self.columns().filter(move |&column| rest(column).is_some_and(noted)))
        })
    }

    /// The column that a user means by `name`. The last part of a nested key will do, and so
    /// will a beginning that no other heading has.
    pub fn named(&self, name: &str) -> Option<usize> {
        let exact = self.names.iter().position(|own| own == name.trim());
        let wanted = key(name);
        let alike = || self.keys.iter().position(|key| !key.is_empty() && *key == wanted);
        let last = |own: &String| own.rsplit_once('/').is_some_and(|(_, last)| key(last) == wanted);
        let begins = |&column: &usize| !wanted.is_empty() && self.keys[column].starts_with(&wanted);
        let only =
            || Some(Vec::from_iter(self.columns().filter(begins))).filter(|all| all.len() == 1);
        exact
            .or_else(alike)
            .or_else(|| self.names.iter().position(last))
            .or_else(|| Some(only()?[0]))
    }

    pub fn columns(&self) -> std::ops::Range<usize> {
        0..self.names.len()
    }

    pub fn name(&self, column: usize) -> &str {
        &self.names[column]
    }

    /// The name in quotes, for a message.
    pub fn quoted(&self, column: usize) -> String {
        quoted(&self.names[column])
    }

    pub fn key(&self, column: usize) -> &str {
        &self.keys[column]
    }

    pub fn meanings(&self, column: usize) -> Meanings {
        self.meanings[column]
    }

    /// The words of a column's name, in lower case.
    pub fn words(&self, column: usize) -> impl Iterator<Item = String> + use<> {
        words(&self.names[column]).into_iter()
    }

    /// The zone that a column's name gives its times.
    pub fn zone(&self, column: usize) -> Option<Zone> {
        Zone::in_heading(&self.names[column])
    }

    /// The names, for a message.
    pub fn list(&self) -> String {
        let names = self.names.iter().filter(|name| !name.is_empty()).take(40);
        names.map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
    }

    /// Adds a unit from the row under the header to a name.
    pub(super) fn add_unit(&mut self, column: usize, unit: &str) {
        self.names[column] += &format!(" ({unit})");
        self.meanings[column] = Meanings::of(&self.names[column]);
    }
}

impl<'a> FromIterator<&'a str> for Header {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let names: Vec<String> = names.into_iter().map(str::to_owned).collect();
        let keys = names.iter().map(|name| key(name)).collect();
        let meaning =
            |name: &String| if name.len() > 200 { Meanings::default() } else { Meanings::of(name) };
        Self { keys, meanings: names.iter().map(meaning).collect(), names }
    }
}
