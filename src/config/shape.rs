//! Validates a document against the JSON Schema of its types, so that keys, ranges and choices are
//! stated once and every refusal can say what would be right.

use serde_json::Value as Json;
use toml::{Table, Value};

use super::error::{Checked, Fault, Step, Within, suggest};

const UNKNOWN: &str = "unknown key";
const MISSING: &str = "is missing";

/// A part of a schema that has no references.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape<'a>(pub &'a Json);

impl<'a> Shape<'a> {
    /// Refuses what the schema refuses. Keys and choices are put into the schema's letter case.
    pub fn conform(self, value: &mut Value) -> Checked<()> {
        if let (Value::Float(_), Some(_)) = (&*value, self.choice(&value.to_string())) {
            *value = Value::String(value.to_string());
        }
        let Some(form) = self.forms().into_iter().find(|form| form.takes(value)) else {
            return Err(Fault::new("", self.mismatch(value)));
        };
        match value {
            Value::Table(table) => form.conform_table(table),
            Value::Array(items) => form.conform_list(items),
            Value::String(text) => self.conform_text(text),
            Value::Integer(number) => form.conform_number(*number as f64),
            Value::Float(number) => {
                form.conform_number(*number)?;
                if form.is("integer") {
                    *value = Value::Integer(*number as i64);
                }
                Ok(())
            }
            Value::Boolean(_) | Value::Datetime(_) => Ok(()),
        }
    }

    /// The keys of a table of this shape.
    pub fn keys(self) -> Vec<(&'a str, Self)> {
        let tables = self.forms().into_iter().filter_map(|form| form.0["properties"].as_object());
        tables.flatten().map(|(name, shape)| (name.as_str(), Self(shape))).collect()
    }

    /// The shape of the items, if this is a list of tables.
    pub fn entries(self) -> Option<Self> {
        let mut items = self.forms().into_iter().map(|form| Self(&form.0["items"]));
        items.find(|item| !item.keys().is_empty())
    }

    /// Reads the text of an override as the kind of value that belongs here.
    pub fn read(self, text: &str) -> Value {
        let forms = self.forms();
        let fits = |value: &Value| forms.iter().any(|form| form.takes(value));
        let literal = text.trim().to_lowercase().parse::<Value>().ok();
        let plain = Value::String(text.to_owned());
        if forms.iter().all(|form| form.is("string")) {
            return plain;
        }
        text.trim().parse().ok().filter(fits).or(literal.filter(fits)).unwrap_or(plain)
    }

    /// Its alternatives. TOML has no null.
    fn forms(self) -> Vec<Self> {
        match ["anyOf", "oneOf"].iter().find_map(|key| self.0[key].as_array()) {
            Some(forms) => forms.iter().flat_map(|form| Self(form).forms()).collect(),
            None if self.0["type"] == "null" => Vec::new(),
            None => vec![self],
        }
    }

    fn is(self, kind: &str) -> bool {
        let kinds = &self.0["type"];
        kinds.is_null()
            || kinds == kind
            || kinds.as_array().is_some_and(|k| k.contains(&kind.into()))
    }

    fn takes(self, value: &Value) -> bool {
        match value {
            Value::String(_) | Value::Datetime(_) => self.is("string"),
            Value::Integer(_) => self.is("integer") || self.is("number"),
            Value::Float(number) => {
                self.is("number") || self.is("integer") && number.fract() == 0.0
            }
            Value::Boolean(_) => self.is("boolean"),
            Value::Array(_) => self.is("array"),
            Value::Table(_) => self.is("object"),
        }
    }

    fn own_choices(self) -> Vec<&'a str> {
        let listed = self.0["enum"].as_array().into_iter().flatten();
        listed.chain([&self.0["const"]]).filter_map(Json::as_str).collect()
    }

    fn choices(self) -> Vec<&'a str> {
        self.forms().into_iter().flat_map(Self::own_choices).collect()
    }

    fn choice(self, text: &str) -> Option<&'a str> {
        self.choices().into_iter().find(|choice| choice.eq_ignore_ascii_case(text.trim()))
    }

    fn conform_text(self, text: &mut String) -> Checked<()> {
        let free = |form: &Self| form.is("string") && form.own_choices().is_empty();
        match self.choice(text) {
            Some(choice) => choice.clone_into(text),
            None if self.forms().iter().any(free) => {}
            None if self.forms().iter().any(|form| form.is("array")) => {
                return Err(Fault::new("", format!("must be {}", self.wanted())));
            }
            None => {
                let fix = suggest(text, &self.choices());
                return Err(Fault::new("", format!("{text:?} is unknown; {fix}")));
            }
        }
        Ok(())
    }

    fn conform_number(self, number: f64) -> Checked<()> {
        let (least, most) = self.range();
        let fits = number.is_finite()
            && least.is_none_or(|least| number >= least)
            && most.is_none_or(|most| number <= most);
        if fits { Ok(()) } else { Err(Fault::new("", format!("must be {}", self.wanted()))) }
    }

    fn conform_list(self, items: &mut [Value]) -> Checked<()> {
        let bound = |key: &str| self.0[key].as_u64().map(|count| count as usize);
        let (least, most) =
            (bound("minItems").unwrap_or(0), bound("maxItems").unwrap_or(usize::MAX));
        if !(least..=most).contains(&items.len()) {
            let count = match most {
                usize::MAX => format!("at least {least}"),
                _ if least == most => least.to_string(),
                _ => format!("from {least} to {most}"),
            };
            return Err(Fault::new("", format!("must list {count}, and lists {}", items.len())));
        }
        items.iter_mut().enumerate().try_for_each(|(index, item)| {
            let shape = Self(&self.0["items"]);
            let checked = shape.conform(item).map_err(|fault| match item.as_table() {
                Some(table) if index > 0 => shape.explain_repeated_heading(table, fault),
                _ => fault,
            });
            checked.map_err(|fault| fault.under(Step::Index(index)))
        })
    }

    /// Keys that are pasted with their `[[heading]]` make a new entry, which lacks an id.
    fn explain_repeated_heading(self, table: &Table, fault: Fault) -> Fault {
        let lacks_key = fault.key.0.len() == 1 && fault.fix.starts_with(MISSING);
        if lacks_key && self.requires("id") && !table.contains_key("id") {
            let fix = "each heading in double brackets begins a new entry. Give this one an id, \
                       or move its keys under the earlier heading and remove this one";
            return Fault::new("id", format!("{MISSING}; {fix}"));
        }
        fault
    }

    fn requires(self, key: &str) -> bool {
        self.0["required"].as_array().is_some_and(|required| required.contains(&key.into()))
    }

    fn conform_table(self, table: &mut Table) -> Checked<()> {
        let keys = self.keys();
        if keys.is_empty() {
            return Ok(());
        }
        for (name, value) in table.iter_mut() {
            let known = keys.iter().find(|(key, _)| key == name);
            let unknown = || Fault::new("", self.unknown(name)).under(name.as_str().into());
            let (_, shape) = known.ok_or_else(unknown)?;
            shape
                .conform(value)
                .map_err(|fault| shape.explain_misplaced_key(name, fault))
                .within(name)?;
        }
        match keys.iter().find(|(key, _)| self.requires(key) && !table.contains_key(*key)) {
            Some((key, shape)) => Err(Fault::new(key, shape.missing())),
            None => Ok(()),
        }
    }

    /// What to say of a key that a table of this shape lacks.
    pub fn unknown(self, name: &str) -> String {
        let keys = self.keys();
        let inner = |shape: Self| shape.entries().unwrap_or(shape).keys();
        let homes =
            keys.iter().filter(|(_, shape)| inner(*shape).iter().any(|(key, _)| *key == name));
        let homes: Vec<&str> = homes.map(|(table, _)| *table).collect();
        if homes.is_empty() {
            let names: Vec<&str> = keys.iter().map(|(key, _)| *key).collect();
            return format!("{UNKNOWN}; {}", suggest(name, &names));
        }
        format!("{UNKNOWN} here; it belongs in the table `{}`", homes.join("` or `"))
    }

    /// A key that is written after an inner table's heading ends up in that table.
    fn explain_misplaced_key(self, name: &str, fault: Fault) -> Fault {
        let own = |stray: &str| {
            self.entries().unwrap_or(self).keys().iter().any(|(key, _)| *key == stray)
        };
        let names = fault.key.0.iter().filter(|step| matches!(step, Step::Name(_))).count();
        match fault.key.0.last() {
            Some(Step::Name(stray))
                if names == 2 && fault.fix.starts_with(UNKNOWN) && own(stray) =>
            {
                Fault {
                    fix: format!("{UNKNOWN} here; move it up to `{name}`, above the next heading"),
                    ..fault
                }
            }
            _ => fault,
        }
    }

    fn missing(self) -> String {
        format!("{MISSING}; add it as {}{}", self.wanted(), self.about())
    }

    fn about(self) -> String {
        let description = self.0["description"].as_str();
        description.map(|text| format!(". {}", text.replace('\n', " "))).unwrap_or_default()
    }

    /// Never quotes the value, which may be a password.
    fn mismatch(self, value: &Value) -> String {
        let hint = match value {
            Value::String(text) if !self.read(text).is_str() => "; remove the quotes",
            Value::Table(_) if self.entries().is_some() => "; write its heading in double brackets",
            Value::Array(_) if !self.keys().is_empty() => "; write its heading in single brackets",
            _ if !self.keys().is_empty() => &self.about(),
            _ => "",
        };
        format!("must be {}{hint}", self.wanted())
    }

    fn wanted(self) -> String {
        let described = self.forms().into_iter().flat_map(|form| {
            let choices: Vec<String> =
                form.own_choices().iter().map(|c| format!("{c:?}")).collect();
            if choices.is_empty() { vec![form.kind()] } else { choices }
        });
        described.collect::<Vec<_>>().join(" or ")
    }

    fn kind(self) -> String {
        let range = match self.range() {
            (Some(least), Some(most)) => format!(" from {least} to {most}"),
            (Some(least), None) => format!(" of at least {least}"),
            (None, Some(most)) => format!(" of at most {most}"),
            (None, None) => String::new(),
        };
        let kinds = [
            ("string", "text in quotes"),
            ("number", "a number"),
            ("integer", "a whole number"),
            ("boolean", "true or false"),
            ("array", if self.entries().is_some() { "a list of tables" } else { "a list" }),
        ];
        kinds.iter().find(|(kind, _)| self.is(kind)).map_or("a table", |kind| kind.1).to_owned()
            + &range
    }

    fn range(self) -> (Option<f64>, Option<f64>) {
        (self.0["minimum"].as_f64(), self.0["maximum"].as_f64())
    }
}
