//! What is known of a charger: from the configuration, from its settings and from what it reports.

mod clock;

use std::collections::BTreeMap;

use self::clock::Clock;
use crate::{
    grid::{Outlet, OutletId},
    ocpp::{
        Quirks, Unit, Version,
        context::Context,
        frame::Fault,
        json::Json,
        read::{self, ClockReading, Gauges, Incoming, Reader},
        records::v1::{IdentityRecord, LinkRecord},
        settings::{Setting, Settings},
        write::BACKDATING,
    },
    site::{Identity, MAX_CONNECTORS, Report, Stage, Status},
    units::{Span, Timestamp},
};

/// The kinds of its alerts.
const VERSION_MISMATCH: &str = "version_mismatch";
const CLOCK_WRONG: &str = "clock_wrong";

#[derive(Default)]
pub struct Charger {
    /// By connector. Empty once the charger has left the configuration.
    outlets: Vec<OutletId>,
    has_cpms: bool,
    /// The version of the present connection.
    version: Version,
    /// It sends 1.6 payloads on a 2.0.1 connection.
    version_mismatch: bool,
    identity: Option<Identity>,
    settings: Settings,
    /// The highest connector that it has reported, if the configuration has fewer.
    highest_connector: u32,
    /// The heartbeat interval, if someone other than the gateway has set it.
    heartbeat_seconds: Option<u32>,
    /// By EVSE of 2.0.1, the `connectorId` that was last in use, unless that is 1.
    active_plugs: BTreeMap<u32, u32>,
    clock: Clock,
    gauges: Gauges,
}

impl Charger {
    pub fn restore(record: &LinkRecord) -> Self {
        Self {
            identity: record.identity.as_ref().map(|identity| Identity {
                vendor: identity.vendor.clone(),
                model: identity.model.clone(),
                serial: identity.serial.clone(),
                firmware: identity.firmware.clone(),
            }),
            settings: Settings::restore(&record.settings),
            highest_connector: record.highest_connector,
            heartbeat_seconds: record.heartbeat_seconds,
            active_plugs: record.plugs.clone(),
            ..Self::default()
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        record.identity = self.identity.clone().map(|identity| IdentityRecord {
            vendor: identity.vendor,
            model: identity.model,
            serial: identity.serial,
            firmware: identity.firmware,
        });
        record.settings = self.settings.record();
        record.highest_connector = self.highest_connector;
        record.heartbeat_seconds = self.heartbeat_seconds;
        record.plugs = self.active_plugs.clone();
    }

    pub fn is_configured(&self) -> bool {
        !self.outlets.is_empty()
    }

    pub fn has_cpms(&self) -> bool {
        self.has_cpms
    }

    pub fn version(&self) -> Version {
        self.version
    }

    pub fn has_version_mismatch(&self) -> bool {
        self.version_mismatch
    }

    pub fn identity(&self) -> Option<&Identity> {
        self.identity.as_ref()
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn heartbeat_seconds(&self) -> Option<u32> {
        self.heartbeat_seconds
    }

    pub fn gauges(&self) -> Gauges {
        self.gauges
    }

    pub fn clock_is_unset(&self) -> bool {
        self.clock.is_unset()
    }

    /// How far its clock is ahead, if that is more than the site allows for.
    pub fn clock_error(&self) -> Option<Span> {
        self.clock.error()
    }

    pub fn clock_is_in_doubt(&self) -> bool {
        self.clock.is_in_doubt()
    }

    /// A time that its clock has certainly reached.
    pub fn clock_reached(&self, now: Timestamp) -> Timestamp {
        self.clock.reached(now)
    }

    /// How many connectors it has, by the configuration or by its own reports.
    pub fn connectors(&self) -> u32 {
        let reported = self.settings.connectors.unwrap_or(0).max(self.highest_connector);
        reported.max(self.outlets.len() as u32).min(MAX_CONNECTORS)
    }

    /// A connector that the configuration does not have is taken to be wired like the first.
    pub fn outlet<'a>(&self, cx: &'a Context, connector: u32) -> &'a Outlet {
        let index = (connector as usize).wrapping_sub(1);
        cx.outlet(*self.outlets.get(index).unwrap_or(&self.outlets[0]))
    }

    /// The `connectorId` of a 2.0.1 EVSE that was last in use.
    pub fn active_plug(&self, evse: u32) -> u32 {
        self.active_plugs.get(&evse).copied().unwrap_or(1)
    }

    pub fn has_open_transaction(&self, cx: &Context, transaction: &str) -> bool {
        let mut open = (1..=self.connectors()).filter_map(|connector| cx.session(connector));
        open.any(|session| session.transaction == transaction)
    }

    pub fn configure(&mut self, outlets: Vec<OutletId>, has_cpms: bool) {
        (self.outlets, self.has_cpms) = (outlets, has_cpms);
    }

    pub fn remove_from_configuration(&mut self) {
        self.outlets = Vec::new();
    }

    /// Clears the alerts that may be left from before a restart.
    pub fn connected(&mut self, cx: &mut Context, version: Version) {
        self.version = version;
        cx.set_alert(VERSION_MISMATCH, None);
        if self.clock.error().is_none() {
            cx.set_alert(CLOCK_WRONG, None);
        }
    }

    pub fn disconnected(&mut self, cx: &mut Context) {
        self.version = Version::default();
        if std::mem::take(&mut self.version_mismatch) {
            cx.set_alert(VERSION_MISMATCH, None);
        }
    }

    /// Takes the identity in a boot notification. True if the hardware or the firmware has changed.
    pub fn booted(&mut self, cx: &mut Context, identity: &Identity) -> bool {
        self.clock.booted();
        let changed = self.identity.replace(identity.clone()).is_some_and(|old| old != *identity);
        if changed {
            self.forget_settings(cx);
        }
        self.set_heartbeat(cx, None);
        changed
    }

    pub fn forget_settings(&mut self, cx: &mut Context) {
        (self.settings, self.highest_connector) = (Settings::default(), 0);
        cx.mark_link_changed();
    }

    /// Forgets the unit and the connectors that were inferred, and not read from its settings.
    pub fn forget_inferred(&mut self, cx: &mut Context) {
        self.highest_connector = 0;
        self.set_unit(cx, None);
    }

    pub fn set_heartbeat(&mut self, cx: &mut Context, seconds: Option<u32>) {
        self.heartbeat_seconds = seconds;
        cx.mark_link_changed();
    }

    /// Takes the result of a `GetConfiguration` or a `GetVariables`.
    pub fn settings_read(&mut self, cx: &mut Context, result: Json) {
        self.settings.learn(self.version, result);
        cx.mark_link_changed();
    }

    /// `value` is JSON.
    pub fn setting_changed(&mut self, cx: &mut Context, setting: Setting, value: &str) {
        self.settings.set(setting, Json::parse(value).unwrap_or_default());
        cx.mark_link_changed();
    }

    pub fn set_unit(&mut self, cx: &mut Context, unit: Option<Unit>) {
        self.settings.unit = unit;
        cx.mark_link_changed();
    }

    /// The version in which to read a call. Some chargers open a 2.0.1 connection and speak 1.6 on it.
    pub fn version_of(&self, action: &str, payload: Json) -> Version {
        let only_v16 =
            self.version_mismatch && matches!(action, "StartTransaction" | "StopTransaction");
        match self.version {
            Version::V201 if only_v16 || read::is_really_v16(action, payload) => Version::V16,
            version => version,
        }
    }

    /// Takes the version that a call was written in. True when it first differs from the connection's.
    pub fn observe_version(&mut self, cx: &mut Context, spoken: Version) -> bool {
        let first = spoken != self.version && !std::mem::replace(&mut self.version_mismatch, true);
        if first {
            let message = "it speaks OCPP 1.6 on a 2.0.1 connection, and cannot be controlled; \
                pin it to 1.6 in the configuration";
            cx.set_alert(VERSION_MISMATCH, Some(message.to_owned()));
        }
        first
    }

    /// Reads a call, and gives what its timestamps say of the charger's clock.
    pub fn read_call(
        &mut self,
        now: Timestamp,
        quirks: &Quirks,
        version: Version,
        action: &str,
        payload: Json,
    ) -> (Result<Incoming, Fault>, Option<ClockReading>) {
        let mut reader = Reader { now, quirks, gauges: &mut self.gauges, clock: None };
        (reader.call(version, action, payload), reader.clock)
    }

    /// True if its clock has just been found wrong or unset, or right again.
    pub fn observe_clock(
        &mut self,
        cx: &mut Context,
        reading: ClockReading,
        of_meter: bool,
    ) -> bool {
        let (error, was_unset) = (self.clock.error(), self.clock.is_unset());
        self.clock.observe(cx.now, reading, cx.clock_skew(), of_meter);
        if !of_meter && self.clock.has_fallen_behind(cx.now, BACKDATING) {
            // A profile that was written before may not have begun yet on that clock.
            cx.request_profiles();
        }
        let changed = self.clock.error() != error;
        if self.clock.error().is_some() != error.is_some() {
            let message = self.clock.error().map(|error| {
                let side = if error.0 > 0 { "ahead" } else { "behind" };
                let seconds = error.whole_seconds().abs();
                format!(
                    "its clock is {seconds} s {side}, so it gets one limit at a time; \
                    set its clock, or its timezone quirk"
                )
            });
            cx.set_alert(CLOCK_WRONG, message);
        }
        changed || self.clock.is_unset() != was_unset
    }

    /// True if the connector was not known before. One beyond the charger's own count is believed
    /// only once it is `in_use`.
    pub fn observe_connector(&mut self, cx: &mut Context, connector: u32, in_use: bool) -> bool {
        let credible = in_use || self.settings.connectors.is_none();
        let is_new = credible && connector > self.connectors() && connector <= MAX_CONNECTORS;
        if is_new {
            self.highest_connector = connector;
            cx.mark_link_changed();
        }
        is_new
    }

    /// A 2.0.1 EVSE may have several plugs, of which one is in use at a time. The status of a free
    /// plug says nothing of the session on another, so it is corrected here.
    pub fn observe_plug(&mut self, cx: &mut Context, report: &mut Report, payload: Json) {
        let [own, evse] = payload.fields(["connectorId", "evse"]);
        let named = own.integer().or_else(|| evse.get("connectorId").integer());
        let Some(plug) = named.filter(|&plug: &u32| plug > 0) else { return };
        let evse = match report {
            Report::Status { connector, status: Status::Occupied, .. } => *connector,
            Report::Status { connector, status, .. } => {
                if plug != self.active_plug(*connector) && cx.session(*connector).is_some() {
                    *status = Status::Occupied;
                }
                return;
            }
            Report::Transaction(report) if report.stage != Stage::Ended => {
                report.connector.unwrap_or(0)
            }
            _ => return,
        };
        if (1..=MAX_CONNECTORS).contains(&evse) && plug != self.active_plug(evse) {
            self.active_plugs.insert(evse, plug);
            cx.mark_link_changed();
        }
    }
}
