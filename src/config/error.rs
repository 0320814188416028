//! What is wrong with a configuration, and where.

use std::fmt;

/// A refused configuration: the file or override, the key and the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(super) String);

/// A wrong value, before it is known which file or override it came from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Fault {
    pub key: Key,
    pub fix: String,
}

/// The path from the top of a document to a value.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Key(pub Vec<Step>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Step {
    Name(String),
    Index(usize),
}

pub(super) type Checked<T> = Result<T, Fault>;

/// Places a fault of an inner table under its own key.
pub(super) trait Within: Sized {
    fn within(self, name: &str) -> Self;
    fn within_item(self, name: &str, index: usize) -> Self;
}

impl Fault {
    /// `key` may be dotted, or empty for the table itself.
    pub fn new(key: &str, fix: impl Into<String>) -> Self {
        let names = key.split('.').filter(|name| !name.is_empty());
        Self { key: Key(names.map(Step::from).collect()), fix: fix.into() }
    }

    #[must_use]
    pub fn under(mut self, step: Step) -> Self {
        self.key.0.insert(0, step);
        self
    }
}

impl<T> Within for Checked<T> {
    fn within(self, name: &str) -> Self {
        self.map_err(|fault| fault.under(name.into()))
    }

    fn within_item(self, name: &str, index: usize) -> Self {
        self.map_err(|fault| fault.under(Step::Index(index))).within(name)
    }
}

impl From<&str> for Step {
    fn from(name: &str) -> Self {
        Self::Name(name.to_owned())
    }
}

impl<K: AsRef<str>, F: fmt::Display> From<(K, F)> for Fault {
    fn from((key, fix): (K, F)) -> Self {
        Self::new(key.as_ref(), fix.to_string())
    }
}

pub(super) fn ensure(holds: bool, key: &str, fix: &str) -> Checked<()> {
    if holds { Ok(()) } else { Err(Fault::new(key, fix)) }
}

/// The choice that `word` is most likely a typo for.
pub(super) fn nearest<'a>(
    word: &str,
    choices: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // No key is longer, and the comparison is quadratic.
    let word: String = word.chars().take(100).collect::<String>().to_lowercase();
    let likeness = |choice: &str| {
        let choice = choice.to_lowercase();
        let part = word.len().min(choice.len()) >= 3
            && (choice.contains(&word) || word.contains(&choice))
            || word.get(..4).is_some_and(|stem| choice.starts_with(stem) && !choice.contains('/'));
        strsim::normalized_damerau_levenshtein(&word, &choice) + if part { 0.45 } else { 0.0 }
    };
    let scored = choices.into_iter().map(|choice| (likeness(choice), choice));
    scored.filter(|&(score, _)| score >= 0.6).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, c)| c)
}

/// A did-you-mean, or else the list of choices.
pub(super) fn suggest(word: &str, choices: &[&str]) -> String {
    const SHOWN: usize = 40;
    match nearest(word, choices.iter().copied()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None if choices.is_empty() => "there are none to choose from".to_owned(),
        None if choices.len() > SHOWN => format!("use one of {}, ...", choices[..SHOWN].join(", ")),
        None => format!("use one of {}", choices.join(", ")),
    }
}
