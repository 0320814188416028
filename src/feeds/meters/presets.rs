//! The meters that wattbid knows.

use schemars::JsonSchema;
use serde::Deserialize;

use super::registers::{Encoding, Register, RegisterMap, WordOrder};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ModbusModel {
    Sunspec,
    EastronSdm630,
    CarloGavazziEm24,
    #[serde(rename = "janitza-umg96rm")]
    JanitzaUmg96Rm,
    JanitzaBSeries,
    JanitzaUmg604,
    SchneiderIem3000,
    #[serde(rename = "shelly-pro-3em")]
    ShellyPro3Em,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum HttpModel {
    #[serde(rename = "shelly-pro-3em")]
    ShellyPro3Em,
}

impl ModbusModel {
    /// None for SunSpec, whose devices say themselves where their values are.
    pub fn map(self) -> Option<RegisterMap> {
        use {Encoding::*, WordOrder::*};
        let (function, order, r#type, currents, amps, power, watts) = match self {
            Self::Sunspec => return None,
            Self::EastronSdm630 => (4, HighFirst, F32, [6, 8, 10], 1.0, 52, 1.0),
            Self::CarloGavazziEm24 => (4, LowFirst, I32, [12, 14, 16], 0.001, 40, 0.1),
            Self::JanitzaUmg96Rm | Self::JanitzaBSeries => {
                (3, HighFirst, F32, [19012, 19014, 19016], 1.0, 19026, 1.0)
            }
            Self::JanitzaUmg604 => (3, HighFirst, F32, [1325, 1327, 1329], 1.0, 1369, 1.0),
            Self::SchneiderIem3000 => (3, HighFirst, F32, [2999, 3001, 3003], 1.0, 3059, 1000.0),
            Self::ShellyPro3Em => (4, LowFirst, F32, [1022, 1042, 1062], 1.0, 1013, 1.0),
        };
        Some(RegisterMap {
            function,
            order,
            power: vec![Register { register: power, r#type, scale: watts }],
            currents: currents.map(|register| Register { register, r#type, scale: amps }).into(),
        })
    }
}

impl HttpModel {
    /// The path of its status, the field of its power, and those of its currents.
    pub fn fields(self) -> (&'static str, &'static str, [&'static str; 3]) {
        match self {
            Self::ShellyPro3Em => (
                "/rpc/EM.GetStatus?id=0",
                "total_act_power",
                ["a_current", "b_current", "c_current"],
            ),
        }
    }
}
