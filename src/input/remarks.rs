//! What a user is told about files that could be read.

use std::path::Path;

use super::Error;

/// How files were read, and what is amiss in them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Remarks {
    /// The columns, unit, zone and range that were taken.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Remarks {
    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    pub fn extend(&mut self, more: Self) {
        self.notes.extend(more.notes);
        self.warnings.extend(more.warnings);
    }

    /// Puts the file's name before each remark of `read`, and before its error.
    pub(super) fn about<T>(
        &mut self,
        path: &Path,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut own = Self::default();
        let value = read(&mut own).map_err(|error| error.in_file(path))?;
        let name = |remark| format!("{}: {remark}", path.display());
        self.notes.extend(own.notes.into_iter().map(name));
        self.warnings.extend(own.warnings.into_iter().map(name));
        Ok(value)
    }
}
