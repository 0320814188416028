//! A parsed configuration, which can trace a fault to the line or the override that caused it.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use toml::{
    Table, Value,
    de::{DeTable, DeValue},
};

use super::{
    error::{Error, Fault, Key, Step},
    file::File,
    overrides::{self, Override},
    shape::Shape,
    syntax::{self, line_at},
};
use crate::input::Text;

/// The schema of a file, without references.
pub(super) static SCHEMA: LazyLock<serde_json::Value> = LazyLock::new(|| {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<File>().to_value()
});

/// Parsed TOML, with its overrides.
pub(super) struct Document {
    name: String,
    /// Relative paths start here.
    pub folder: PathBuf,
    text: String,
    root: Value,
    /// Each key that was overridden, and by what.
    overridden: Vec<(Key, String)>,
    pub warnings: Vec<String>,
}

/// What a [`Document`] can be made from again. It is much smaller.
pub(super) struct SavedDocument {
    name: String,
    folder: PathBuf,
    text: String,
    variables: Vec<Override>,
}

impl SavedDocument {
    pub fn open(&self) -> Result<Document, Error> {
        let mut document = Document::parse(&self.name, &self.text)?;
        document.folder.clone_from(&self.folder);
        document.set_variables(&self.variables)?;
        Ok(document)
    }
}

impl Document {
    /// `variables` are those that were applied to it.
    pub fn save(self, variables: Vec<Override>) -> SavedDocument {
        SavedDocument { name: self.name, folder: self.folder, text: self.text, variables }
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let text =
            Text::read(path, None).map_err(|error| Error(error.in_file(path).to_string()))?;
        let mut document = Self::parse(&path.display().to_string(), &text.content)?;
        path.parent().unwrap_or(Path::new("")).clone_into(&mut document.folder);
        if text.guessed && !document.root.to_string().is_ascii() {
            let fix = "is not UTF-8, and is read as Windows-1252; if a name or a password comes out wrong, save it as UTF-8";
            document.warnings.push(format!("{} {fix}", document.name));
        }
        Ok(document)
    }

    pub fn parse(name: &str, text: &str) -> Result<Self, Error> {
        let (text, table) = syntax::parse(name, text)?;
        let (name, folder) = (name.to_owned(), PathBuf::new());
        let mut document = Self {
            name,
            folder,
            text,
            root: Table::new().into(),
            overridden: Vec::new(),
            warnings: Vec::new(),
        };
        document.root = lower_keys(table.into()).map_err(|fault| document.place(&fault))?;
        Ok(document)
    }

    /// Applies environment variables. One that names no key at all only gets a warning, since
    /// other programs set such variables: Kubernetes does, for a service called `wattbid`.
    pub fn set_variables(&mut self, variables: &[Override]) -> Result<(), Error> {
        for variable in variables {
            if variable.starts_in(Shape(&SCHEMA)) {
                self.set(&[], variable)?;
            } else if variable.starts_in(Shape(&SCHEMA["properties"]["server"])) {
                self.set(&["server".into()], variable)?;
            } else {
                self.warnings.push(format!("{} names no key, and is ignored", variable.origin));
            }
        }
        Ok(())
    }

    /// Applies an override whose key is relative to the table at `base`.
    pub fn set(&mut self, base: &[Step], change: &Override) -> Result<(), Error> {
        let refuse = |fix: &str| Error(format!("{}: {fix}", change.origin));
        let (mut value, mut shape) = (&mut self.root, &*SCHEMA);
        for step in base {
            let inner = match step {
                Step::Name(name) => {
                    shape = &shape["properties"][name];
                    value
                        .as_table_mut()
                        .map(|t| t.entry(name).or_insert_with(|| Table::new().into()))
                }
                Step::Index(index) => {
                    shape = &shape["items"];
                    value.get_mut(index)
                }
            };
            value = inner.ok_or_else(|| refuse("the file has no such table"))?;
        }
        let key = change.apply(value, Shape(shape)).map_err(|fix| refuse(&fix))?;
        self.overridden.push((Key([base, &key.0].concat()), change.origin.clone()));
        Ok(())
    }

    /// The id of each entry of a list at the top.
    pub fn ids(&self, list: &str) -> Vec<&str> {
        let entries = self.root.get(list).and_then(Value::as_array).into_iter().flatten();
        entries.map(|entry| overrides::id(entry).unwrap_or_default()).collect()
    }

    /// Checks every key's name, type and range.
    pub fn typed(&self) -> Result<File, Error> {
        self.part(&[], self.root.clone(), Shape(&SCHEMA))
    }

    /// The tariff of a file that holds nothing else, with or without its heading, and where it is.
    pub fn tariff<T: DeserializeOwned>(&self) -> Result<(T, Vec<Step>), Error> {
        let (mut value, mut base) = (&self.root, Vec::new());
        for name in ["site", "tariff"] {
            let alone = value.as_table().is_some_and(|table| table.len() == 1);
            if let Some(inner) = value.get(name).filter(|_| alone) {
                value = inner;
                base.push(name.into());
            }
        }
        let shape = Shape(&SCHEMA["properties"]["site"]["items"]["properties"]["tariff"]);
        Ok((self.part(&base, value.clone(), shape)?, base))
    }

    /// Says where the `fault` of the table at `base` is.
    pub fn place_under(&self, base: &[Step], fault: Fault) -> Error {
        self.place(&Fault { key: Key([base, &fault.key.0].concat()), ..fault })
    }

    fn part<T: DeserializeOwned>(
        &self,
        base: &[Step],
        root: Value,
        shape: Shape,
    ) -> Result<T, Error> {
        typed(root, shape).map_err(|fault| self.place_under(base, fault))
    }

    /// Says where `fault` is.
    pub fn place(&self, fault: &Fault) -> Error {
        let (line, depth) = self.line(&fault.key);
        // A part of the key's path that is not in the file came from an override.
        let added = &fault.key.0[..fault.key.0.len().min(depth + 1)];
        let latest = |reaches: &dyn Fn(&[Step]) -> bool| {
            self.overridden.iter().rfind(|(key, _)| reaches(&key.0))
        };
        let by = latest(&|key| fault.key.0.starts_with(key))
            .or_else(|| latest(&|key| added.len() > depth && key.starts_with(added)));
        let origin = match (by, line) {
            (Some((_, origin)), _) => origin.clone(),
            (None, Some(line)) => format!("{}:{line}", self.name),
            (None, None) => self.name.clone(),
        };
        Error(format!("{origin}: {}: {}", self.spell(&fault.key), fault.fix))
    }

    /// As `site[garage].charger[CP1].max_amps`.
    fn spell(&self, key: &Key) -> String {
        let (mut value, mut text) = (Some(&self.root), String::new());
        for step in &key.0 {
            match step {
                Step::Name(name) => {
                    value = value.and_then(|table| table.get(name));
                    text += &format!(".{}", name.escape_debug());
                }
                Step::Index(index) => {
                    value = value.and_then(|list| list.get(index));
                    let id =
                        value.and_then(overrides::id).filter(|id| (1..=64).contains(&id.len()));
                    text += &format!(
                        "[{}]",
                        id.map_or(index.to_string(), |id| id.escape_debug().collect())
                    );
                }
            }
        }
        text.trim_start_matches('.').to_owned()
    }

    /// The line of `key` or of the nearest table around it, and how many steps of `key` the file has.
    fn line(&self, key: &Key) -> (Option<usize>, usize) {
        let root = DeValue::Table(DeTable::parse_recoverable(&self.text).0.into_inner());
        let (mut value, mut start, mut depth) = (&root, None, 0);
        for step in &key.0 {
            let inner = match (step, value) {
                (Step::Name(name), DeValue::Table(table)) => table
                    .iter()
                    .find(|(key, _)| key.get_ref().eq_ignore_ascii_case(name))
                    .map(|(_, inner)| inner),
                (Step::Index(index), DeValue::Array(items)) => items.get(*index),
                _ => None,
            };
            let Some(inner) = inner else { break };
            (value, start, depth) = (inner.get_ref(), Some(inner.span().start), depth + 1);
        }
        (start.map(|start| line_at(&self.text, start)), depth)
    }
}

/// Checks every key's name, type and range against `shape`, which is the schema of `T`.
pub(super) fn typed<T: DeserializeOwned>(mut value: Value, shape: Shape) -> Result<T, Fault> {
    shape.conform(&mut value)?;
    serde_path_to_error::deserialize(value).map_err(|error| {
        let steps = error.path().iter().filter_map(|segment| match segment {
            serde_path_to_error::Segment::Seq { index } => Some(Step::Index(*index)),
            serde_path_to_error::Segment::Map { key } => Some(key.as_str().into()),
            _ => None,
        });
        Fault { key: Key(steps.collect()), fix: error.inner().message().to_owned() }
    })
}

/// Keys are read in any letter case.
fn lower_keys(value: Value) -> Result<Value, Fault> {
    Ok(match value {
        Value::Table(table) => {
            let mut lowered = Table::new();
            for (name, inner) in table {
                let step = || Step::Name(name.to_ascii_lowercase());
                let inner = lower_keys(inner).map_err(|fault| fault.under(step()))?;
                if lowered.insert(name.to_ascii_lowercase(), inner).is_some() {
                    return Err(
                        Fault::new("", "is spelled in two ways; use lower case").under(step())
                    );
                }
            }
            lowered.into()
        }
        Value::Array(items) => {
            let lower = |(index, item)| lower_keys(item).map_err(|f| f.under(Step::Index(index)));
            Value::Array(items.into_iter().enumerate().map(lower).collect::<Result<_, _>>()?)
        }
        other => other,
    })
}
