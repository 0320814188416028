//! Lists, a page at a time.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::{Problem, Result, require};

pub const MAX_PAGE: usize = 1000;
const DEFAULT_PAGE: usize = 100;

/// One page of a list.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page, or null after the last.
    pub next: Option<String>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Paging {
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set.
    pub limit: Option<usize>,
}

impl Paging {
    /// The page of `items` in the order of `key`, which is unique. The cursor is a key and no
    /// position, so a change between two pages neither repeats nor skips anything else.
    pub fn cut<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        key: impl Fn(&T) -> String,
    ) -> Result<Json<Page<T>>> {
        let size = page_size(self.limit)?;
        let after =
            self.cursor.as_ref().map(hex::decode).transpose().map_err(|_| Problem::bad_cursor())?;
        let mut keyed: Vec<_> =
            items.into_iter().map(|item| (key(&item).into_bytes(), item)).collect();
        keyed.retain(|(key, _)| after.as_ref().is_none_or(|after| key > after));
        keyed.sort_by(|a, b| a.0.cmp(&b.0));
        let next = (keyed.len() > size).then(|| hex::encode(&keyed[size - 1].0));
        Ok(Json(Page { items: keyed.into_iter().take(size).map(|(_, item)| item).collect(), next }))
    }
}

pub fn page_size(limit: Option<usize>) -> Result<usize> {
    let size = limit.unwrap_or(DEFAULT_PAGE);
    require((1..=MAX_PAGE).contains(&size), "limit", "must be from 1 to 1000")?;
    Ok(size)
}

/// A key that sorts as `number` does.
pub fn by_number(number: i64) -> String {
    format!("{:016x}", number.abs_diff(i64::MIN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_removal_between_pages_skips_nothing() {
        let page = |cursor, items: &[&'static str]| {
            Paging { cursor, limit: Some(2) }
                .cut(items.iter().copied(), |item| (*item).to_owned())
                .unwrap()
                .0
        };
        let first = page(None, &["d", "b", "a", "c"]);
        let second = page(first.next, &["d", "b", "c"]);
        assert_eq!(
            (first.items, second.items, second.next),
            (vec!["a", "b"], vec!["c", "d"], None)
        );
    }
}
