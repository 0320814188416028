//! What is unusual or uncertain about a session.

use serde::{Deserialize, Serialize};

use crate::site::records::stored_enum;

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Flag {
    /// Its start never arrived.
    Orphan,
    /// The charger's clock was unset, so a time of receipt stands in.
    ClockUnset,
    /// A repeated stop differed from the first, which was kept.
    StopDiffers,
    /// The register and the reported power differ about a thousandfold.
    MeterScale,
    /// The register fell and stayed down.
    MeterReset,
    /// The promised energy was not offered in time.
    PromiseBroken,
    /// The register rose by more than the connector's rating can explain.
    MeterJump,
    /// The start or the stop came without the register, so some energy may be missing.
    RegisterMissing,
    /// The charger has events of this transaction that have not arrived.
    EventsMissing,
}

stored_enum!(Flag {
    Orphan,
    ClockUnset,
    StopDiffers,
    MeterScale,
    MeterReset,
    PromiseBroken,
    MeterJump,
    RegisterMissing,
    EventsMissing
});
