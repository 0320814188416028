//! Checks of single values that several tables need.

use std::path::{Path, PathBuf};

use super::error::{Checked, Fault, ensure};

pub(super) fn check_name(name: &str) -> Checked<()> {
    let plain = name.trim() == name && !name.contains(char::is_control);
    let fix = "must have 1 to 255 characters, with no space at either end and no control character";
    ensure(plain && (1..=255).contains(&name.chars().count()), "", fix)
}

/// Where `path` is, seen from `folder`, if it can be read.
pub(super) fn readable(folder: &Path, path: &Path) -> Checked<PathBuf> {
    let path = folder.join(path);
    match std::fs::File::open(&path) {
        Ok(_) => Ok(path),
        Err(error) => Err(Fault::new("", format!("cannot read {}: {error}", path.display()))),
    }
}
