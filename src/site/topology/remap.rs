//! Carries state over from one layout of chargers to the next.

use std::collections::BTreeMap;

use crate::grid::OutletId;

/// For each charger and each outlet of a new layout, its index in the old one.
#[derive(Debug)]
pub struct Remap {
    pub(super) chargers: Vec<Option<usize>>,
    pub(super) outlets: Vec<Option<usize>>,
}

impl Remap {
    /// Reorders a list that has an item for each charger. A new charger gets `None`.
    pub fn chargers<T>(&self, old: Vec<T>) -> impl Iterator<Item = Option<T>> {
        reorder(&self.chargers, old)
    }

    /// The same for a list that has an item for each outlet.
    pub fn outlets<T>(&self, old: Vec<T>) -> impl Iterator<Item = Option<T>> {
        reorder(&self.outlets, old)
    }

    /// The same for a map that has items for some outlets.
    pub fn some_outlets<T>(&self, map: &mut BTreeMap<OutletId, T>) {
        let mut old = std::mem::take(map);
        let kept = |(new, source): (usize, &Option<usize>)| {
            Some((OutletId(new), old.remove(&OutletId((*source)?))?))
        };
        map.extend(self.outlets.iter().enumerate().filter_map(kept));
    }
}

fn reorder<T>(sources: &[Option<usize>], old: Vec<T>) -> impl Iterator<Item = Option<T>> {
    let mut old: Vec<Option<T>> = old.into_iter().map(Some).collect();
    sources.iter().map(move |source| old[(*source)?].take())
}
