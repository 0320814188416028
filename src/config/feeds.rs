//! A site's feeds, and the checks that span them.

use std::path::Path;

use super::{
    error::{Checked, Fault, Within, ensure},
    site::SiteTable,
};
use crate::{feeds::Settings, input::Remarks, site::SiteSpec};

/// Adds the feeds of `table`, which has given `site`, to `feeds`.
pub(super) fn add(
    table: &SiteTable,
    site: &SiteSpec,
    folder: &Path,
    feeds: &mut Settings,
    remarks: &mut Remarks,
) -> Checked<()> {
    let id = || site.id.clone();
    if let Some(mut openadr) = table.openadr.clone() {
        openadr.check(folder).map_err(Fault::from).within("openadr")?;
        feeds.openadr.push((id(), openadr));
    }
    if let Some(prices) = &table.prices {
        let currency = table.currency.as_ref().map(|_| &*site.currency);
        let service = prices.check(folder, site.supply.zone, currency);
        feeds.services.push((id(), service.map_err(Fault::from).within("prices")?));
        let doubts = [
            (
                currency.is_none(),
                "no `currency`, so its prices are shown as USD, whatever the service gives",
            ),
            (
                table.standard_price.is_none(),
                "no `standard_price`, so what drivers pay without a promise follows from the tariff alone, and may be below cost",
            ),
        ];
        for (_, doubt) in doubts.into_iter().filter(|(holds, _)| *holds) {
            remarks.warn(format!("site {} has [site.prices] but {doubt}", site.id));
        }
    }
    if let Some(forecast) = &table.solar_forecast {
        let service = forecast.check(folder, &site.supply);
        feeds.services.push((id(), service.map_err(Fault::from).within("solar_forecast")?));
    }
    add_meters(table, site, folder, feeds)
}

fn add_meters(
    table: &SiteTable,
    site: &SiteSpec,
    folder: &Path,
    feeds: &mut Settings,
) -> Checked<()> {
    let rules = table
        .meter
        .as_ref()
        .map(|meter| meter.rules())
        .transpose()
        .within("meter")?
        .unwrap_or_default();
    let mut sources = Vec::new();
    if let Some(mut mqtt) = table.mqtt.clone() {
        mqtt.check(folder, &rules).map_err(Fault::from).within("mqtt")?;
        sources.push(("mqtt", mqtt.gives()));
        feeds.mqtt.push((site.id.clone(), mqtt));
    }
    let polled = [
        ("modbus", table.modbus.as_ref().map(|modbus| modbus.check(&rules, false))),
        ("solar_modbus", table.solar_modbus.as_ref().map(|modbus| modbus.check(&rules, true))),
        ("http_meter", table.http_meter.as_ref().map(|http| http.check(folder, &rules))),
    ];
    for (key, meter) in polled {
        if let Some(meter) = meter.transpose().map_err(Fault::from).within(key)? {
            sources.push((key, meter.gives()));
            feeds.meters.push((site.id.clone(), meter));
        }
    }
    // Readings from two sources would replace each other in turn.
    for (index, &(key, (meter, solar))) in sources.iter().enumerate() {
        for &(other, (other_meter, other_solar)) in &sources[..index] {
            let fix = |what| format!("[site.{other}] also gives {what}; keep one of them");
            ensure(!(meter && other_meter), key, &fix("the site's meter"))?;
            ensure(!(solar && other_solar), key, &fix("the solar output"))?;
        }
    }
    Ok(())
}
