//! `[[site]]`: one grid connection with its circuits, chargers and mechanism.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use chrono_tz::{TZ_VARIANTS, Tz};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    charger::ChargerTable,
    circuit::{self, CircuitTable},
    error::{Checked, Fault, Within, ensure, nearest},
    fit,
    supply::{self, MeterTable, SolarTable},
    tariff::TariffKey,
};
use crate::{
    feeds::{HttpMeter, Modbus, Mqtt, OpenAdr, Prices, SolarForecast},
    grid::{Network, OutletId, Signal, SignalKind, Supply, section_14a},
    input::{self, Dialect, Remarks},
    market::{Kind, Settings},
    ocpp::{HubSpec, LinkSpec, Protocol, QuirkRule},
    site::{ChargerId, ChargerSpec, CountPhases, IdTags, OnReject, SiteSpec},
    units::{Money, Price, Slots, Span, WattHours, Watts},
};

/// One grid connection, with its circuits and chargers.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Site")]
pub(super) struct SiteTable {
    /// Its name in URLs and in the database, such as "garage".
    pub id: String,
    /// The zone of its tariff and its months, such as "Europe/Berlin".
    timezone: String,
    /// The voltage from line to neutral, such as 230 or 120.
    #[schemars(range(min = 50, max = 1000))]
    volts: f64,
    /// The rule that decides who gets power, when and at what price. By default "adaptive".
    pub mechanism: Option<Kind>,
    /// What the utility charges, as in `{ price = 0.25 }`.
    tariff: TariffKey,
    /// The currency of all its amounts, such as "EUR". Fetched prices must be in it. By default "USD" is shown.
    pub currency: Option<String>,
    /// The most that the site may import.
    #[schemars(range(min = 0, max = 1e7))]
    limit_kw: Option<f64>,
    /// What the chargers may draw from the grid while they are dimmed. By default what Germany's section 14a leaves to as many devices as there are chargers.
    #[schemars(range(min = 0, max = 1e6))]
    dimming_kw: Option<f64>,
    /// The building's own load, taken as constant, for a site without a meter.
    #[schemars(range(min = 0, max = 1e6))]
    building_kw: Option<f64>,
    /// A file of the building's load over time, for replays. The gateway does not use it.
    building_file: Option<PathBuf>,
    /// How that file is written, where that cannot be told from it.
    #[serde(default)]
    building_format: Dialect,
    /// The length of a planning slot. It must divide an hour. By default 15.
    #[schemars(range(min = 1, max = 60))]
    slot_minutes: Option<u32>,
    /// Whether wattbid limits the chargers, or only records their sessions. By default "control".
    mode: Option<Mode>,
    /// What becomes of a car whose bid loses. By default "best-effort".
    on_reject: Option<OnReject>,
    /// Which RFID cards may charge, besides those registered in the dashboard or the API.
    id_tags: Option<Tags>,
    /// Card numbers that belong to no one driver, as in free-charging mode. The driver's page asks for no card number with them,
    /// and a booking under one applies only at its own connector.
    #[serde(default)]
    pub shared_tags: Vec<String>,
    /// Lets anybody who scans a connector's QR code start a charge, under this card number. By default guests cannot start.
    #[schemars(length(min = 1, max = 20))]
    pub guest_tag: Option<String>,
    /// What a kWh costs a driver without a promise, before `margin` and `tax_rate`. By default it follows from the tariff.
    #[schemars(range(min = 0, max = 1e6))]
    pub standard_price: Option<f64>,
    /// What the operator adds to the price of every kWh. By default 0.
    #[schemars(range(min = 0, max = 1e6))]
    margin: Option<f64>,
    /// What the operator charges for each session that takes energy. By default 0.
    #[schemars(range(min = 0, max = 1e6))]
    session_fee: Option<f64>,
    /// The tax on what drivers pay, such as 0.2 for 20%. By default 0.
    #[schemars(range(min = 0, max = 1))]
    tax_rate: Option<f64>,
    /// The energy that is assumed for a driver of whom nothing is known. By default 14.
    #[schemars(range(min = 0.1, max = 2000))]
    default_kwh: Option<f64>,
    /// The stay that is assumed for a driver of whom nothing is known. By default 4.
    #[schemars(range(min = 0.1, max = 168))]
    default_stay_hours: Option<f64>,
    /// What an hour of lateness costs such a driver. By default lateness is not allowed.
    #[schemars(range(min = 0, max = 1e7))]
    default_late_per_hour: Option<f64>,
    /// What a car gets if it arrives while its charger cannot reach wattbid. By default 0.
    #[schemars(range(min = 0, max = 1e4))]
    pub fallback_amps: Option<f64>,
    /// Seeds all randomness. By default 0.
    seed: Option<u64>,
    /// How far two chargers' clocks may differ. By default 5.
    #[schemars(range(max = 300))]
    skew_seconds: Option<u32>,
    /// Which phases are reserved for a car at a three-phase connector: those `measured` in use, or all that are `wired`.
    count_phases: Option<CountPhases>,
    /// How often chargers report their meters. By default 60.
    #[schemars(range(min = 1, max = 3600))]
    meter_seconds: Option<u32>,
    /// How long a plan may take before the simple plan takes over. By default 2.
    #[schemars(range(min = 0.001, max = 600))]
    plan_seconds: Option<f64>,
    /// The heartbeat interval that chargers are told. By default 60.
    #[schemars(range(min = 1, max = 86_400))]
    heartbeat_seconds: Option<u32>,
    /// A socket that is silent for this long is closed; 0 is never. By default three heartbeats.
    #[schemars(range(max = 604_800))]
    silence_seconds: Option<u32>,
    /// How long a charger may take to answer a call. By default 30.
    #[schemars(range(min = 1, max = 600))]
    call_timeout_seconds: Option<u32>,
    /// How long before its time a booking holds its connector. By default 15.
    #[schemars(range(max = 1440))]
    booking_hold_minutes: Option<u32>,
    /// How long after its time a booking waits for its car. By default 15.
    #[schemars(range(max = 1440))]
    booking_grace_minutes: Option<u32>,
    /// The charge point management system (CPMS) of its chargers, as a ws or wss URL. The gateway appends each charger's id.
    pub upstream: Option<String>,
    /// The password for the CPMS, in place of each charger's own.
    pub upstream_password: Option<String>,
    /// A PEM file of the certificate authorities to trust for the CPMS, in place of the system's.
    pub upstream_ca: Option<PathBuf>,
    /// The settings of the mechanisms.
    #[serde(default)]
    market: Settings,
    solar: Option<SolarTable>,
    pub meter: Option<MeterTable>,
    pub prices: Option<Prices>,
    pub solar_forecast: Option<SolarForecast>,
    pub openadr: Option<OpenAdr>,
    pub mqtt: Option<Mqtt>,
    /// The site's meter, over Modbus TCP.
    pub modbus: Option<Modbus>,
    /// An inverter, or a meter of the solar output alone, over Modbus TCP.
    pub solar_modbus: Option<Modbus>,
    pub http_meter: Option<HttpMeter>,
    /// Its fuses, breakers, cables and transformers, each as a `[[site.circuit]]`.
    #[schemars(length(min = 1))]
    pub circuit: Vec<CircuitTable>,
    /// Its chargers, each as a `[[site.charger]]`.
    #[serde(default)]
    pub charger: Vec<ChargerTable>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Mode {
    /// Send charging profiles.
    Control,
    /// Record sessions, but send no profiles.
    Observe,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Tags {
    Any(AnyTag),
    Listed(Vec<String>),
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum AnyTag {
    Any,
}

impl SiteTable {
    /// Relative paths start at `folder`. No charger is marked as proxied yet.
    pub fn check(
        &self,
        folder: &Path,
        quirks: &[QuirkRule],
        remarks: &mut Remarks,
    ) -> Checked<HubSpec> {
        let url_safe = self.id.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let fix = "must be 1 to 64 letters, digits, - or _, as it appears in URLs";
        ensure(url_safe && (1..=64).contains(&self.id.len()), "id", fix)?;
        let mut protocol = self.protocol(quirks)?;
        let (network, chargers) = self.network(&mut protocol.chargers)?;
        let mechanism = self.mechanism.unwrap_or(Kind::Adaptive);
        let mut supply = self.supply(folder, &network, remarks)?;
        supply.dimming = self.dimming_kw.map_or(section_14a(chargers.len()), Watts::from_kw);
        let mut site = SiteSpec::new(&self.id, network, supply, chargers, mechanism);
        self.market.check().map_err(Fault::from).within("market")?;
        self.apply_options(&mut site)?;
        fit::check_fallbacks(&site)?;
        Ok(HubSpec { site, protocol })
    }

    fn network(
        &self,
        links: &mut BTreeMap<ChargerId, LinkSpec>,
    ) -> Checked<(Network, Vec<ChargerSpec>)> {
        let circuits = circuit::circuits(&self.circuit, self.volts)?;
        let (mut outlets, mut chargers, mut feeds) = (Vec::new(), Vec::new(), 0);
        let mut add = |table: &ChargerTable| {
            table.quirks.check().map_err(Fault::from).within("quirks")?;
            table.check_labels()?;
            for id in table.ids()? {
                let own = table.outlets(&self.circuit, self.volts, feeds)?;
                feeds += usize::from(own.iter().any(|outlet| outlet.feed.is_some()));
                let link = LinkSpec { quirks: table.quirks.clone(), ..LinkSpec::default() };
                if links.insert(id.as_str().into(), link).is_some() {
                    return Err(Fault::new(
                        "id",
                        format!("an earlier charger is also {id:?}; rename one"),
                    ));
                }
                chargers.push(ChargerSpec {
                    name: table.name.clone(),
                    autostart_tag: table.autostart_tag.clone(),
                    id: id.as_str().into(),
                    outlets: (outlets.len()..).take(own.len()).map(OutletId).collect(),
                    fallback: table.fallback(self.fallback_amps.unwrap_or(0.0), &own)?,
                });
                outlets.extend(own);
            }
            Ok(())
        };
        (0..)
            .zip(&self.charger)
            .try_for_each(|(at, table)| add(table).within_item("charger", at))?;
        Ok((Network::new(self.volts, circuits, outlets), chargers))
    }

    fn supply(&self, folder: &Path, network: &Network, remarks: &mut Remarks) -> Checked<Supply> {
        let zone = zone(&self.timezone).within("timezone")?;
        let divides = "must divide an hour, as 5, 15 and 30 do";
        let slots = Slots::of_minutes(self.slot_minutes.unwrap_or(15))
            .ok_or_else(|| Fault::new("slot_minutes", divides))?;
        let mut supply = self.tariff.supply(slots, zone, folder, remarks).within("tariff")?;
        supply.import_limit = self.limit_kw.map(Watts::from_kw);
        supply.solar = self
            .solar
            .as_ref()
            .map(|s| s.check(folder, zone, remarks))
            .transpose()
            .within("solar")?;
        if let Some(kw) = self.building_kw {
            ensure(self.meter.is_none(), "building_kw", "the site has a meter; use its `safe_kw`")?;
            supply.building = supply::building(kw, None, network);
        }
        Ok(supply)
    }

    /// Adds the load of `building_file` to a site that will be replayed.
    pub fn add_building_load(
        &self,
        folder: &Path,
        site: &mut SiteSpec,
        remarks: &mut Remarks,
    ) -> Checked<()> {
        let Some(file) = &self.building_file else { return Ok(()) };
        let load =
            input::load(&folder.join(file), site.supply.zone, &self.building_format, remarks)
                .map_err(|error| Fault::new("building_file", error.to_string()))?;
        let building =
            |(times, power): (_, Watts)| (times, supply::building(power.kw(), None, &site.network));
        site.supply.building_load = Some(load.into_iter().map(building).collect());
        Ok(())
    }

    fn protocol(&self, quirks: &[QuirkRule]) -> Checked<Protocol> {
        let usual = Protocol::default();
        let heartbeat = self.heartbeat_seconds.map_or(usual.heartbeat, seconds);
        let silence =
            Some(self.silence_seconds.map_or(heartbeat * 3, seconds)).filter(|&s| s > Span::ZERO);
        let fix = "must be above `heartbeat_seconds`, or 0 for never";
        ensure(silence.is_none_or(|silence| silence > heartbeat), "silence_seconds", fix)?;
        let call_timeout = self.call_timeout_seconds.map_or(usual.call_timeout, seconds);
        Ok(Protocol { heartbeat, silence, call_timeout, quirks: quirks.to_vec(), ..usual })
    }

    /// Replaces the defaults of `site` by the keys that are set.
    fn apply_options(&self, site: &mut SiteSpec) -> Checked<()> {
        fn set<T>(field: &mut T, value: Option<T>) {
            if let Some(value) = value {
                *field = value;
            }
        }
        let minutes = |minutes: u32| Span::minutes(minutes.into());
        set(&mut site.currency, self.currency.as_ref().map(|code| code.to_uppercase()));
        let code =
            site.currency.len() == 3 && site.currency.bytes().all(|b| b.is_ascii_uppercase());
        ensure(code, "currency", "must be a code of three letters, such as \"EUR\"")?;
        site.settings = self.market.clone();
        site.observe = self.mode == Some(Mode::Observe);
        site.default_late_per_hour = self.default_late_per_hour.map(Money::from_units);
        site.site_meter = self.meter.as_ref().map(|meter| meter.spec(&site.network));
        set(&mut site.seed, self.seed);
        set(&mut site.on_reject, self.on_reject);
        set(&mut site.standard_price, self.standard_price.map(Price));
        set(&mut site.markup.margin, self.margin.map(Price));
        set(&mut site.markup.fee, self.session_fee.map(Money::from_units));
        set(&mut site.markup.tax_rate, self.tax_rate);
        site.shared_tags = self.shared_tags.iter().chain(&self.guest_tag).cloned().collect();
        let paid = |price| site.supply.pricing.price(Some(price), || site.supply.tariff.price);
        let above_standard = |signal: &Signal| matches!(signal.kind, SignalKind::Price(price) if paid(price) > site.standard_price);
        if self.standard_price.is_none() && site.supply.signals.iter().any(above_standard) {
            tracing::warn!(
                site = site.id,
                "`tariff.file` has prices above the {} that drivers pay without a promise: set `standard_price`",
                site.standard_price.0
            );
        }
        set(&mut site.default_energy, self.default_kwh.map(WattHours::from_kwh));
        set(&mut site.default_stay, self.default_stay_hours.map(Span::from_hours));
        set(&mut site.count_phases, self.count_phases);
        set(&mut site.skew, self.skew_seconds.map(seconds));
        set(&mut site.meter_interval, self.meter_seconds.map(seconds));
        set(&mut site.plan_budget, self.plan_seconds.map(|s| Span::from_hours(s / 3600.0)));
        set(&mut site.booking_hold, self.booking_hold_minutes.map(minutes));
        set(&mut site.booking_grace, self.booking_grace_minutes.map(minutes));
        match &self.id_tags {
            Some(Tags::Any(AnyTag::Any)) => site.id_tags = IdTags::Any,
            Some(Tags::Listed(tags)) => {
                let fits = tags.iter().all(|tag| (1..=255).contains(&tag.trim().len()));
                ensure(fits, "id_tags", "each card number must have from 1 to 255 characters")?;
                site.id_tags =
                    IdTags::Listed(tags.iter().map(|tag| tag.trim().to_owned()).collect());
            }
            None => {}
        }
        Ok(())
    }
}

fn zone(name: &str) -> Checked<Tz> {
    let known = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name.trim()));
    known.copied().ok_or_else(|| {
        let fix = match nearest(name, TZ_VARIANTS.iter().map(|zone| zone.name())) {
            Some(near) => format!("did you mean {near:?}?"),
            None => "use a name such as \"Europe/Berlin\" or \"America/New_York\"".to_owned(),
        };
        Fault::new("", format!("{name:?} is no time zone; {fix}"))
    })
}

fn seconds(seconds: u32) -> Span {
    Span::seconds(seconds.into())
}
