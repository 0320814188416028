//! Whether a site's figures make sense together.

use super::error::{Checked, Fault};
use crate::{
    grid::{Capacity, Room},
    site::SiteSpec,
    units::{Amps, Watts},
};

/// Every connector may draw its fallback at once, so all of them together must fit.
pub(super) fn check_fallbacks(site: &SiteSpec) -> Checked<()> {
    let capacity = capacity(site);
    let mut room = Room::new(&site.network, capacity);
    for charger in site.chargers.iter().filter(|charger| charger.fallback > Amps::ZERO) {
        for &outlet in &charger.outlets {
            room.change(outlet, Amps::ZERO, charger.fallback);
            if !room.fits_for(outlet) {
                let limit = match room.power() > capacity.power {
                    true => "`limit_kw`",
                    false => "its circuit, or one that feeds it",
                };
                let id = &charger.id;
                let fix = format!(
                    "with that of {id}, the fallbacks together exceed {limit}; lower some to 0"
                );
                return Err(Fault::new("fallback_amps", fix));
            }
        }
    }
    Ok(())
}

/// A warning if `volts` looks like the voltage between two lines. A limit in watts would then allow
/// √3 times the current that was meant.
pub(super) fn voltage(site: &SiteSpec) -> Option<String> {
    let (id, volts) = (&site.id, site.network.volts());
    let meant = volts / 3f64.sqrt();
    (volts >= 380.0).then(|| {
        format!("`volts` of {id} is from line to neutral; if {volts} V is between two lines, write {meant:.0}")
    })
}

/// A warning about the first charger that has no room even when it is alone.
pub(super) fn starved(site: &SiteSpec) -> Option<String> {
    let mut capacity = capacity(site);
    if site.supply.solar.as_ref().is_some_and(|solar| solar.low_share > 0.0) {
        capacity.power = Watts::UNLIMITED;
    }
    let room = Room::new(&site.network, capacity);
    let mut connectors =
        site.chargers.iter().flat_map(|c| c.outlets.iter().map(|&outlet| (&c.id, outlet)));
    connectors.find_map(|(id, outlet)| {
        let (rates, most) = (&site.network.outlet(outlet).rates, room.most(outlet, Amps::ZERO));
        let when = if site.site_meter.is_some() { "while the meter is stale" } else { "at all" };
        (rates.floor(most) == Amps::ZERO).then(|| {
            format!(
                "{id} at {} cannot charge {when}: it needs {} A, and its circuits and `limit_kw` leave {:.1} A",
                site.id,
                rates.min().0,
                most.0
            )
        })
    })
}

/// What the chargers can count on: no sun, and the building at its safe load.
fn capacity(site: &SiteSpec) -> Capacity {
    let building = site.site_meter.map_or(site.supply.building, |meter| meter.safe_load);
    let power = site.supply.import_limit.unwrap_or(Watts::UNLIMITED) - building.power;
    Capacity { power: power.max(Watts::ZERO), building: building.current, building_lines: None }
}
