//! The building's load from a file. The gateway learns of it as it would live: from a meter.

use std::ops::Range;

use super::Error;
use crate::{
    grid::{Building, Supply},
    site::{Command, SiteMeter, SiteReading, SiteSpec},
    units::{Slot, Timestamp},
};

/// Takes the load out of `site`, and gives the site a meter and its reading for each slot.
///
/// The file must cover the `arrivals`. `actual` keeps it.
pub fn meter(
    site: &mut SiteSpec,
    actual: &Supply,
    arrivals: [Timestamp; 2],
    replayed: Range<Timestamp>,
) -> Result<Vec<(Timestamp, Command)>, Error> {
    let Some(load) = site.supply.building_load.take() else { return Ok(Vec::new()) };
    let Some(((first, _), (last, _))) = load.first().zip(load.last()) else {
        return Ok(Vec::new());
    };
    if arrivals[0] < first.start || last.end < arrivals[1] {
        return Err(Error::new(format!(
            "`building_file` runs from {} to {}, but cars arrive from {} to {}: choose days that it covers with --from and --to",
            first.start, last.end, arrivals[0], arrivals[1]
        )));
    }
    let slots = actual.slots;
    let highest =
        |top: Building, (_, own): &(_, Building)| if own.power > top.power { *own } else { top };
    let safe_load = load.iter().fold(actual.building, highest);
    site.site_meter =
        Some(SiteMeter { stale_after: slots.length() * 2, safe_load, includes_chargers: false });
    let reading = |slot: Slot| {
        let building = actual.building_between(slots.start(slot), slots.end(slot));
        let (power, current) = (Some(building.power), Some(building.current));
        (
            slots.start(slot),
            Command::SiteReading(SiteReading { power, current, ..SiteReading::default() }),
        )
    };
    Ok((slots.at(replayed.start).0..slots.from(replayed.end).0).map(Slot).map(reading).collect())
}
