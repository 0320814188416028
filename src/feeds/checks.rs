//! What the feeds' tables in the configuration have in common.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::gateway::tls;

/// Fails with the key that is wrong, and the fix.
pub type Checked<T = ()> = Result<T, (&'static str, String)>;

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum OneOrMany<T> {
    Many(#[schemars(length(min = 1, max = 16))] Vec<T>),
    One(T),
}

impl<T> OneOrMany<T> {
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::Many(many) => many,
            Self::One(one) => std::slice::from_ref(one),
        }
    }
}

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

pub fn address(text: &str, [plain, secure]: [&str; 2]) -> Result<Url, String> {
    let url = Url::parse(text)
        .ok()
        .filter(|url| [plain, secure].contains(&url.scheme()) && url.has_host());
    let url =
        url.ok_or_else(|| format!("must be a URL that begins with {plain}:// or {secure}://"))?;
    match url.username().is_empty() && url.password().is_none() {
        true => Ok(url),
        false => Err("must not hold a name or a password".to_owned()),
    }
}

pub fn authorities(ca: &mut Option<PathBuf>, folder: &Path) -> Checked {
    let Some(path) = ca else { return Ok(()) };
    *path = folder.join(&*path);
    tls::client(Some(path)).map(drop).map_err(|fix| ("ca", fix))
}

pub fn ensure(holds: bool, key: &'static str, fix: &str) -> Checked {
    if holds { Ok(()) } else { Err((key, fix.to_owned())) }
}

pub fn one() -> f64 {
    1.0
}
