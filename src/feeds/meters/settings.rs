//! `[site.modbus]`, `[site.solar_modbus]`, `[site.http_meter]` and `[site.mqtt]`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{
    http::{Endpoint, Field},
    login::Credentials,
    poll::{NAMES, PolledMeter, Source},
    presets::{HttpModel, ModbusModel},
    registers::{Register, RegisterMap, WordOrder},
    values::MeterRules,
};
use crate::{
    feeds::checks::{Checked, OneOrMany, address, authorities, ensure},
    gateway::Hidden,
};

const USUAL_INTERVAL: Duration = Duration::from_secs(2);
const NEEDS_METER: &str =
    "needs a [site.meter] table, which says what to assume when the meter falls silent";

/// A meter or an inverter that is read over Modbus TCP.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Modbus {
    /// Its host and port, such as "192.168.1.20:502". By default the port is 502.
    address: String,
    /// Its unit id, also called its slave address. By default 1.
    unit: Option<u8>,
    /// Its make and model. For another, give `function` and `power` or `currents`.
    model: Option<ModbusModel>,
    /// Set it if the power has the wrong sign. Import and solar output must be positive.
    #[serde(default)]
    invert: bool,
    /// 3 for holding registers, or 4 for input registers. By default the model's.
    #[schemars(range(min = 3, max = 4))]
    function: Option<u8>,
    /// Which register of a longer number comes first. By default the model's, or "high-first".
    word_order: Option<WordOrder>,
    /// The register of the total power, or several that are added. By default the model's.
    power: Option<OneOrMany<Register>>,
    /// The register of each phase's current. By default the model's.
    #[schemars(length(max = 3))]
    currents: Option<Vec<Register>>,
    /// How often it is read. By default 2.
    #[schemars(range(min = 0.1, max = 300))]
    poll_seconds: Option<f64>,
}

/// A meter that answers a GET request with JSON.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpMeter {
    /// With `model`, its scheme and host, such as "http://192.168.1.21". Otherwise the whole URL.
    url: Hidden,
    /// Its make and model. For another, give `power`, `currents` or `solar`.
    model: Option<HttpModel>,
    /// Set it if the power has the wrong sign. Import must be positive.
    #[serde(default)]
    invert: bool,
    /// The meter's power in watts, or several fields that are added. By default the model's.
    power: Option<OneOrMany<Field>>,
    /// The current of each phase, in amps. By default the model's.
    #[schemars(length(max = 3))]
    currents: Option<Vec<Field>>,
    /// The solar output in watts, or several fields that are added.
    #[serde(default)]
    solar: OneOrMany<Field>,
    /// The name for a Basic or Digest login. A Shelly's is "admin".
    username: Option<String>,
    /// The password for a Basic or Digest login.
    password: Option<Hidden>,
    /// A bearer token.
    token: Option<Hidden>,
    /// A PEM file of the authorities to trust, in place of the system's.
    ca: Option<PathBuf>,
    /// How often it is read. By default 2.
    #[schemars(range(min = 0.1, max = 300))]
    poll_seconds: Option<f64>,
}

/// An MQTT broker that carries the site's meter, its solar output, or the switch that dims the chargers.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Mqtt {
    /// Such as "mqtt://127.0.0.1:1883", or "mqtts://broker.example:8883" for TLS.
    pub url: String,
    /// The name to log in with.
    pub username: Option<String>,
    /// The password to log in with.
    pub password: Option<Hidden>,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca: Option<PathBuf>,
    /// The meter's power in watts, negative when the site exports. Several readings are added.
    #[serde(default)]
    pub power: OneOrMany<Reading>,
    /// The meter's currents in amps, one for each phase, in order.
    #[serde(default)]
    #[schemars(length(max = 3))]
    pub currents: Vec<Reading>,
    /// The solar output in watts. Several readings are added.
    #[serde(default)]
    pub solar: OneOrMany<Reading>,
    /// The switch that holds the chargers to the site's `dimming_kw`.
    pub dimming: Option<Switch>,
    #[serde(skip)]
    pub rules: MeterRules,
}

/// Where a state is published: 1, true or on, and 0, false or off.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "MqttSwitch")]
pub struct Switch {
    /// One topic, without wildcards.
    pub topic: String,
    /// The way to the state in a JSON message, such as "state". By default the message is the state.
    pub field: Option<String>,
    /// Whether off means dimmed, as with a contact that opens.
    #[serde(default)]
    pub invert: bool,
}

/// Where a number is published.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "MqttReading")]
pub struct Reading {
    /// One topic, without wildcards.
    pub topic: String,
    /// The way to the number in a JSON message, such as "ENERGY.Power". By default the message is the number.
    pub field: Option<String>,
    /// What to multiply it by: 1000 for kilowatts, or -1 for a meter that counts the other way.
    #[serde(default = "crate::feeds::checks::one")]
    #[schemars(range(min = -1e6, max = 1e6))]
    pub scale: f64,
}

impl Modbus {
    /// With `solar`, its power is the solar output.
    pub fn check(&self, rules: &MeterRules, solar: bool) -> Checked<PolledMeter> {
        ensure(solar || rules.stale_after.is_some(), "address", NEEDS_METER)?;
        let fix = "must be a host and a port, such as \"192.168.1.20:502\"";
        let url = Url::parse(&format!("tcp://{}", self.address.trim())).ok();
        let url = url.filter(|url| {
            url.path().is_empty() && url.username().is_empty() && url.query().is_none()
        });
        let address =
            url.and_then(|url| Some(format!("{}:{}", url.host()?, url.port().unwrap_or(502))));
        let (address, unit) = (address.ok_or(("address", fix.to_owned()))?, self.unit.unwrap_or(1));
        Ok(PolledMeter {
            name: NAMES[usize::from(solar)],
            place: format!("{address}, unit {unit}"),
            rules: rules.clone(),
            source: Source::Modbus { address, unit, map: self.map(solar)?, solar },
            interval: interval(self.poll_seconds, rules, !solar)?,
            invert: self.invert,
        })
    }

    fn map(&self, solar: bool) -> Checked<Option<RegisterMap>> {
        let own_registers = self.power.is_some() || self.currents.is_some();
        let mut map = match self.model.map(ModbusModel::map) {
            Some(Some(map)) => map,
            Some(None) => {
                let plain = !own_registers && self.function.is_none() && self.word_order.is_none();
                let fix = "\"sunspec\" finds its registers itself; remove `function`, `word_order`, `power` and `currents`";
                return ensure(plain, "model", fix).map(|()| None);
            }
            None => {
                let fix = "is missing; name the meter, such as \"eastron-sdm630\", or give its registers as `power` and `currents`";
                ensure(own_registers, "model", fix)?;
                let fix = "is missing; add 3 for holding registers, or 4 for input registers";
                let function = self.function.ok_or(("function", fix.to_owned()))?;
                RegisterMap {
                    function,
                    order: WordOrder::HighFirst,
                    power: vec![],
                    currents: vec![],
                }
            }
        };
        map.function = self.function.unwrap_or(map.function);
        map.order = self.word_order.unwrap_or(map.order);
        map.power = self.power.as_ref().map_or(map.power, |power| power.as_slice().to_vec());
        map.currents =
            if solar { Vec::new() } else { self.currents.clone().unwrap_or(map.currents) };
        ensure(map.power.len() + map.currents.len() > 0, "power", "is missing; add its register")?;
        for (key, registers) in [("power", &map.power), ("currents", &map.currents)] {
            scaled(key, registers.iter().map(|register| register.scale))?;
            let fits = registers.iter().all(|register| register.addresses().end <= 1 << 16);
            ensure(fits, key, "reaches beyond the last register, 65535")?;
        }
        Ok(Some(map))
    }
}

impl HttpMeter {
    /// Its file is relative to `folder`.
    pub fn check(&self, folder: &Path, rules: &MeterRules) -> Checked<PolledMeter> {
        let mut url = address(&self.url.0, ["http", "https"]).map_err(|fix| ("url", fix))?;
        let (mut power, mut currents) = (Vec::new(), Vec::new());
        if let Some((path, watts, amps)) = self.model.map(HttpModel::fields) {
            if url.path() == "/" {
                url = url.join(path).map_err(|error| ("url", error.to_string()))?;
            }
            let plain = |field: &str| Field { field: field.to_owned(), scale: 1.0 };
            (power, currents) = (vec![plain(watts)], amps.map(plain).into());
        }
        ensure(
            self.username.is_some() == self.password.is_some(),
            "username",
            "and `password` go together",
        )?;
        let mut endpoint = Endpoint {
            url: Hidden(url.to_string()),
            login: (self.username.clone().zip(self.password.clone()))
                .map(|(username, password)| Credentials { username, password }),
            token: self.token.clone(),
            ca: self.ca.clone(),
            power: self.power.as_ref().map_or(power, |power| power.as_slice().to_vec()),
            currents: self.currents.clone().unwrap_or(currents),
            solar: self.solar.as_slice().to_vec(),
        };
        authorities(&mut endpoint.ca, folder)?;
        let Endpoint { power, currents, solar, .. } = &endpoint;
        for (key, fields) in [("power", power), ("currents", currents), ("solar", solar)] {
            scaled(key, fields.iter().map(|field| field.scale))?;
        }
        let of_site = power.len() + currents.len() > 0;
        let fix = "is missing; name the meter, or give power, currents or solar, as in power = { field = \"total_power\" }";
        ensure(of_site || !solar.is_empty(), "model", fix)?;
        ensure(!of_site || rules.stale_after.is_some(), "url", NEEDS_METER)?;
        Ok(PolledMeter {
            name: NAMES[2],
            place: url.origin().ascii_serialization(),
            rules: rules.clone(),
            source: Source::Http(endpoint),
            interval: interval(self.poll_seconds, rules, of_site)?,
            invert: self.invert,
        })
    }
}

impl Mqtt {
    /// Also makes its file relative to `folder`, and takes on the rules.
    pub fn check(&mut self, folder: &Path, rules: &MeterRules) -> Checked {
        address(&self.url, ["mqtt", "mqtts"]).map_err(|fix| ("url", fix))?;
        let (of_site, solar) = self.gives();
        let fix =
            "is missing; give power, currents or solar, as in power = { topic = \"meter/power\" }";
        ensure(of_site || solar || self.dimming.is_some(), "power", fix)?;
        let plain =
            |topic: &str| (1..=1000).contains(&topic.len()) && !topic.contains(['+', '#', '\0']);
        let one_topic = "must name one topic, without + or #";
        ensure(self.dimming.as_ref().is_none_or(|own| plain(&own.topic)), "dimming", one_topic)?;
        let key = if self.power.as_slice().is_empty() { "currents" } else { "power" };
        ensure(rules.stale_after.is_some() || !of_site, key, NEEDS_METER)?;
        let named = self.username.is_some() || self.password.is_none();
        ensure(named, "username", "is missing; password needs it")?;
        let lists = [
            ("power", self.power.as_slice()),
            ("currents", &self.currents),
            ("solar", self.solar.as_slice()),
        ];
        for (key, readings) in lists {
            for Reading { topic, .. } in readings {
                ensure(plain(topic), key, one_topic)?;
            }
            scaled(key, readings.iter().map(|reading| reading.scale))?;
        }
        self.rules = rules.clone();
        authorities(&mut self.ca, folder)
    }

    /// Whether it gives the site's meter, and whether it gives solar output.
    pub fn gives(&self) -> (bool, bool) {
        (self.power.as_slice().len() + self.currents.len() > 0, !self.solar.as_slice().is_empty())
    }
}

fn scaled(key: &'static str, mut scales: impl Iterator<Item = f64>) -> Checked {
    ensure(scales.all(|scale| scale != 0.0), key, "must not have a scale of 0")
}

fn interval(seconds: Option<f64>, rules: &MeterRules, of_site: bool) -> Checked<Duration> {
    let stale = rules.stale_after.filter(|_| of_site);
    let stale = stale.map_or(Duration::MAX, |span| Duration::from_millis(span.0.unsigned_abs()));
    let interval = seconds.map_or(USUAL_INTERVAL.min(stale / 4), Duration::from_secs_f64);
    let fix = "must be below `stale_seconds` under [site.meter], or the meter would keep counting as silent";
    ensure(interval < stale, "poll_seconds", fix).map(|()| interval)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Span;

    fn rules(metered: bool) -> MeterRules {
        MeterRules { stale_after: metered.then_some(Span::seconds(10)), ..MeterRules::default() }
    }

    #[test]
    fn a_meter_needs_a_plain_topic_and_a_safe_load() {
        let check = |keys: &str, metered| {
            let mut mqtt: Mqtt =
                toml::from_str(&format!("url = 'mqtt://localhost'\n{keys}")).unwrap();
            mqtt.check(Path::new(""), &rules(metered)).map_err(|(key, _)| key)
        };
        assert_eq!(check("solar.topic = 'roof'", false), Ok(()));
        assert_eq!(check("power.topic = 'meter'", true), Ok(()));
        assert_eq!(check("power.topic = 'meter'", false), Err("power"));
        assert_eq!(check("currents = [{ topic = 'meter/#' }]", true), Err("currents"));
    }

    #[test]
    fn a_modbus_meter_needs_an_address_and_a_model_or_its_registers() {
        let check = |address: &str, keys: &str| {
            let modbus: Modbus = toml::from_str(&format!("address = '{address}'\n{keys}")).unwrap();
            modbus.check(&rules(true), false).map(|meter| meter.place).map_err(|(key, _)| key)
        };
        let (model, power) = ("model = 'sunspec'", "power = { register = 65535, type = 'f32' }");
        assert_eq!(check("localhost", model).unwrap(), "localhost:502, unit 1");
        assert_eq!(check("[::1]:1502", model).unwrap(), "[::1]:1502, unit 1");
        for (address, keys, key) in [
            ("http://localhost", model.to_owned(), "address"),
            ("localhost", String::new(), "model"),
            ("localhost", format!("{model}\n{power}"), "model"),
            ("localhost", format!("{model}\npoll_seconds = 10"), "poll_seconds"),
            ("localhost", power.to_owned(), "function"),
            ("localhost", format!("{power}\nfunction = 3"), "power"),
        ] {
            assert_eq!(check(address, &keys), Err(key), "{keys}");
        }
    }
}
