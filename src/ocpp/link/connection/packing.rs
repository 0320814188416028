//! Packs log entries by writing OCPP's common words, with their quotes, as two bytes each.
//!
//! A general compressor gains little on one short frame, and costs more than answering it.

use std::sync::LazyLock;

use memchr::memchr_iter;

use crate::site::Index;

/// Neither byte occurs in UTF-8. `END` is free to mark the end of a text.
const WORD: u8 = 0xFE;
pub const END: u8 = 0xFF;

const WORDS: &str = "\
    Absolute Accepted Authorize Available BootNotification ChangeConfiguration \
    ChargeProfileMaxStackLevel Charging ChargingScheduleAllowedChargingRateUnit \
    ChargingScheduleMaxPeriods ClearChargingProfile DataTransfer Energy.Active.Import.Register \
    Finishing GetConfiguration GetVariables MeterValueSampleInterval MeterValuesSampledData \
    NoError NumberOfConnectors OCPPCommCtrlr Occupied PeriodsPerSchedule Preparing \
    ProfileStackLevel RateUnit Rejected Relative SampledDataCtrlr SetChargingProfile SetVariables \
    SmartChargingCtrlr StartTransaction StatusNotification StopTransaction SuspendedEV \
    SuspendedEVSE TransactionEvent TriggerMessage TxDefaultProfile TxProfile TxUpdatedInterval \
    TxUpdatedMeasurands WebSocketPingInterval attributeStatus attributeValue chargePointModel \
    chargePointSerialNumber chargePointVendor chargingProfile chargingProfileId \
    chargingProfileKind chargingProfilePurpose chargingRateUnit chargingSchedule \
    chargingSchedulePeriod chargingState chargingStation component configurationKey connectorId \
    connectorStatus context csChargingProfiles currentTime errorCode eventType evse evseId \
    firmwareVersion getVariableData getVariableResult idTag idTagInfo idToken idTokenInfo interval \
    key limit measurand meterStart meterStop meterValue name numberPhases readonly reason \
    sampledValue seqNo setVariableData setVariableResult stackLevel startPeriod startSchedule \
    status timestamp transactionId transactionInfo triggerReason unit value variable";

static NUMBERS: LazyLock<Index<&[u8], u8>> =
    LazyLock::new(|| WORDS.split(' ').map(str::as_bytes).zip(0..WORD).collect());

pub fn pack(text: &str, to: &mut Vec<u8>) {
    let (text, numbers) = (text.as_bytes(), &*NUMBERS);
    let (mut quotes, mut written) = (memchr_iter(b'"', text), 0);
    while let (Some(open), Some(close)) = (quotes.next(), quotes.next()) {
        if let Some(&number) = numbers.get(&text[open + 1..close]) {
            to.extend(&text[written..open]);
            to.extend([WORD, number]);
            written = close + 1;
        }
    }
    to.extend(&text[written..]);
}

pub fn unpack(written: &[u8]) -> String {
    let mut parts = written.split(|&byte| byte == WORD);
    let mut text = String::from_utf8_lossy(parts.next().unwrap_or_default()).into_owned();
    for (&number, rest) in parts.filter_map(<[u8]>::split_first) {
        let word = WORDS.split(' ').nth(number.into()).unwrap_or_default();
        text.extend(["\"", word, "\"", &String::from_utf8_lossy(rest)]);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_takes_two_bytes_and_comes_back() {
        for word in WORDS.split(' ') {
            let (text, mut written) = (format!(r#"{{"{word}":"é"#), Vec::new());
            pack(&text, &mut written);
            assert_eq!((written.len(), unpack(&written)), (7, text));
        }
    }
}
