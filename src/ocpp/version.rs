//! The two versions of OCPP, and which calls a central system may start in each.

use serde::{Deserialize, Serialize};

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema,
)]
pub enum Version {
    #[serde(rename = "1.6")]
    #[default]
    V16,
    #[serde(rename = "2.0.1")]
    V201,
}

const BOTH: &str = "CancelReservation CertificateSigned ChangeAvailability ClearCache \
    ClearChargingProfile DataTransfer DeleteCertificate GetCompositeSchedule \
    GetInstalledCertificateIds GetLocalListVersion GetLog InstallCertificate ReserveNow Reset \
    SendLocalList SetChargingProfile TriggerMessage UnlockConnector UpdateFirmware";

const ONLY_V16: &str = "ChangeConfiguration ExtendedTriggerMessage GetConfiguration GetDiagnostics \
    RemoteStartTransaction RemoteStopTransaction SignedUpdateFirmware";

const ONLY_V201: &str = "ClearDisplayMessage ClearVariableMonitoring CostUpdated \
    CustomerInformation GetBaseReport GetChargingProfiles GetDisplayMessages GetMonitoringReport \
    GetReport GetTransactionStatus GetVariables PublishFirmware RequestStartTransaction \
    RequestStopTransaction SetDisplayMessage SetMonitoringBase SetMonitoringLevel \
    SetNetworkProfile SetVariableMonitoring SetVariables UnpublishFirmware";

impl Version {
    /// Its name in a WebSocket handshake.
    pub fn subprotocol(self) -> &'static str {
        self.pick("ocpp1.6", "ocpp2.0.1")
    }

    pub fn pick<T>(self, v16: T, v201: T) -> T {
        match self {
            Self::V16 => v16,
            Self::V201 => v201,
        }
    }

    pub(super) fn central_system_starts(self, action: &str) -> bool {
        BOTH.split(' ').chain(self.pick(ONLY_V16, ONLY_V201).split(' ')).any(|name| name == action)
    }
}
