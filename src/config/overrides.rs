//! `WATTBID_*` variables and `--set`: single keys laid over a file.

use toml::{Table, Value};

use super::{
    error::{Error, Key, Step, suggest},
    shape::Shape,
};

const PREFIX: &str = "WATTBID";
/// Variables that the command line reads, and that name no key.
const FLAGS: [&str; 3] = ["config", "log", "log_format"];

/// One key's new value.
#[derive(Debug, Clone)]
pub(super) struct Override {
    /// How the user gave it, without the value.
    pub origin: String,
    /// The key's path, cut at every separator, in lower case.
    words: Vec<String>,
    text: String,
}

impl Override {
    pub fn new(origin: String, key: &str, text: &str) -> Self {
        Self { origin, words: words(key), text: text.to_owned() }
    }

    /// The `WATTBID_*` among `variables`. An empty one counts as not set.
    pub fn from_variables(
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Vec<Self>, Error> {
        let source = config::Environment::with_prefix(PREFIX)
            .ignore_empty(true)
            .source(Some(variables.into_iter().collect()));
        let unreadable = |error| Error(format!("cannot read the environment: {error}"));
        let mut overrides = Vec::new();
        for (key, value) in config::Source::collect(&source).map_err(unreadable)? {
            if !FLAGS.contains(&key.as_str()) {
                let origin = format!("{PREFIX}_{}", key.to_uppercase());
                overrides.push(Self::new(origin, &key, &value.into_string().map_err(unreadable)?));
            }
        }
        // A whole table comes before its keys.
        overrides.sort_by(|a, b| (&a.words, &a.origin).cmp(&(&b.words, &b.origin)));
        Ok(overrides)
    }

    /// Whether its path begins with one of the keys of `shape`.
    pub fn starts_in(&self, shape: Shape) -> bool {
        shape.keys().iter().any(|(key, _)| self.words.starts_with(&words(key)))
    }

    /// Sets the value under `root`, and gives its key. Fails with the fix.
    pub fn apply(&self, root: &mut Value, shape: Shape) -> Result<Key, String> {
        let (mut value, mut shape, mut rest) = (root, shape, &self.words[..]);
        let mut key = Key::default();
        while !rest.is_empty() {
            // Some keys take one table, or a list of them.
            if let Some(entry) =
                shape.entries().filter(|_| value.is_array() || shape.keys().is_empty())
            {
                let entries = value.as_array_mut().ok_or("the file has no such table")?;
                let (index, used) = choose(entries, rest)?;
                key.0.push(Step::Index(index));
                (value, shape, rest) = (&mut entries[index], entry, &rest[used..]);
                continue;
            }
            let keys = shape.keys();
            let matching = keys.iter().filter(|(name, inner)| {
                let leaf = inner.keys().is_empty() && inner.entries().is_none();
                if leaf { rest == words(name) } else { rest.starts_with(&words(name)) }
            });
            let &(name, inner) = matching
                .max_by_key(|(name, _)| name.len())
                .ok_or_else(|| shape.unknown(&rest.join("_")))?;
            key.0.push(name.into());
            if let Value::String(preset) = value {
                // A built-in tariff's name is short for a table.
                *value = Table::from_iter([("name".to_owned(), preset.clone().into())]).into();
            }
            let table = value.as_table_mut().ok_or("the file has no such table")?;
            value = table.entry(name).or_insert_with(|| Table::new().into());
            (shape, rest) = (inner, &rest[words(name).len()..]);
        }
        *value = shape.read(&self.text);
        Ok(key)
    }
}

/// Finds the entry that `path` begins with: by its id, by its place from 0, or the only one.
/// Gives its index, and how many words named it.
fn choose(entries: &[Value], path: &[String]) -> Result<(usize, usize), String> {
    let ids: Vec<&str> = entries.iter().map(|entry| id(entry).unwrap_or_default()).collect();
    let lengths = ids.iter().map(|id| words(id)).enumerate().filter_map(|(index, id)| {
        (!id.is_empty() && path.len() > id.len() && path.starts_with(&id))
            .then_some((index, id.len()))
    });
    let lengths: Vec<(usize, usize)> = lengths.collect();
    let longest = lengths.iter().map(|&(_, length)| length).max();
    let named: Vec<_> =
        lengths.into_iter().filter(|&(_, length)| Some(length) == longest).collect();
    match (&named[..], path[0].parse::<usize>()) {
        (&[only], _) => Ok(only),
        ([], Ok(index)) if index < entries.len() => Ok((index, 1)),
        ([], Err(_)) if entries.len() == 1 => Ok((0, 0)),
        ([], _) => {
            let ids: Vec<&str> = ids.into_iter().filter(|id| !id.is_empty()).collect();
            Err(format!(
                "name an entry by its place from 0, or by its id: {}",
                suggest(&path[0], &ids)
            ))
        }
        _ => Err("several ids are spelled so; name the entry by its place from 0".to_owned()),
    }
}

/// What an entry of a list of tables is known by.
pub(super) fn id(entry: &Value) -> Option<&str> {
    entry.get("id").or_else(|| entry.get("name"))?.as_str()
}

fn words(text: &str) -> Vec<String> {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}
