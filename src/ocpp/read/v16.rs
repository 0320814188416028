//! The calls that only OCPP 1.6 has, or has in a shape of its own.

use super::{
    meter::scaled,
    reader::{Incoming, Reader, connector, required, tag},
};
use crate::{
    ocpp::{frame::Fault, json::Json},
    site::{Identity, Report, Stage, Status, TransactionReport},
    units::WattHours,
};

const STATUSES: [(&str, Status); 10] = [
    ("Available", Status::Available),
    ("Preparing", Status::Occupied),
    ("Occupied", Status::Occupied),
    ("Charging", Status::Charging),
    ("SuspendedEV", Status::SuspendedByCar),
    ("SuspendedEVSE", Status::SuspendedByCharger),
    ("Finishing", Status::Finishing),
    ("Reserved", Status::Reserved),
    ("Unavailable", Status::Unavailable),
    ("Faulted", Status::Faulted),
];

const ERRORS: [&str; 15] = [
    "ConnectorLockFailure",
    "EVCommunicationError",
    "GroundFailure",
    "HighTemperature",
    "InternalError",
    "LocalListConflict",
    "OtherError",
    "OverCurrentFailure",
    "OverVoltage",
    "PowerMeterFailure",
    "PowerSwitchFailure",
    "ReaderFailure",
    "ResetFailure",
    "UnderVoltage",
    "WeakSignal",
];

impl Reader<'_> {
    pub(super) fn v16(&mut self, action: &str, payload: Json) -> Result<Incoming, Fault> {
        let report = match action {
            "MeterValues" => {
                let [place, transaction, values] =
                    payload.fields(["connectorId", "transactionId", "meterValue"]);
                Report::Meter {
                    connector: connector(place, "connectorId")?,
                    transaction: transaction.integer::<i64>().filter(|&id| id > 0).map(text),
                    readings: self.metered(values).readings,
                }
            }
            "StatusNotification" => self.status_v16(payload)?,
            "StartTransaction" => Report::Transaction(Box::new(self.start(payload)?)),
            "StopTransaction" => Report::Transaction(Box::new(self.stop(payload)?)),
            "Authorize" => Report::Authorize { id_tag: tag(payload.get("idTag"), "idTag")? },
            "BootNotification" => boot(payload)?,
            _ => return Err(Fault::UnknownAction),
        };
        Ok(Incoming::Report(report))
    }

    fn status_v16(&mut self, payload: Json) -> Result<Report, Fault> {
        let [place, status, error, at] =
            payload.fields(["connectorId", "status", "errorCode", "timestamp"]);
        let connector = connector(place, "connectorId")?;
        required(status, "status", Json::text)?;
        let error = error.name().filter(|_| !error.is("NoError")).map(|code| {
            let known = ERRORS.iter().find(|known| error.is(known));
            known.map_or_else(|| format!("OtherError ({code})"), |&known| known.to_owned())
        });
        let status = status.among(&STATUSES).unwrap_or_default();
        Ok(Report::Status { connector, status, error, at: self.time(at).unwrap_or(self.now) })
    }

    fn start(&mut self, payload: Json) -> Result<TransactionReport, Fault> {
        let [place, id_tag, meter, at] =
            payload.fields(["connectorId", "idTag", "meterStart", "timestamp"]);
        let (connector, id_tag) = (connector(place, "connectorId")?, tag(id_tag, "idTag")?);
        let [register, written] = [meter, at].map(|json| json.name().unwrap_or_default());
        Ok(TransactionReport {
            start_key: Some(format!("{connector}|{id_tag}|{register}|{written}")),
            connector: Some(connector),
            id_tag: Some(id_tag),
            meter: self.register(meter),
            ..self.stage(Stage::Started, at)
        })
    }

    fn stop(&mut self, payload: Json) -> Result<TransactionReport, Fault> {
        let names =
            ["transactionId", "idTag", "meterStop", "timestamp", "reason", "transactionData"];
        let [transaction, id_tag, meter, at, reason, data] = payload.fields(names);
        // A stop that has a reading is a billing record, whatever its id.
        if transaction.is_missing() && meter.is_missing() {
            return Err(Fault::Missing("transactionId"));
        }
        let metered = self.metered(data);
        Ok(TransactionReport {
            transaction: Some(text(transaction.integer().unwrap_or(0))),
            id_tag: id_tag.name(),
            meter: self.register(meter).or(metered.end),
            readings: metered.readings,
            reason: reason.name(),
            ..self.stage(Stage::Ended, at)
        })
    }

    pub(super) fn stage(&mut self, stage: Stage, at: Json) -> TransactionReport {
        let at = self.time(at);
        TransactionReport {
            clock_unset: at.is_none(),
            ..TransactionReport::new(stage, at.unwrap_or(self.now))
        }
    }

    fn register(&self, json: Json) -> Option<WattHours> {
        let factor = self.quirks.transaction_energy_factor.unwrap_or(1.0);
        let value = json.number().filter(|value| (0.0..=1e13).contains(value))?;
        Some(WattHours(scaled(value, factor)))
    }
}

fn boot(payload: Json) -> Result<Report, Fault> {
    let [vendor, model, serial, box_serial, firmware] = payload.fields([
        "chargePointVendor",
        "chargePointModel",
        "chargePointSerialNumber",
        "chargeBoxSerialNumber",
        "firmwareVersion",
    ]);
    if vendor.is_missing() && model.is_missing() {
        return Err(Fault::Missing("chargePointVendor"));
    }
    let identity = Identity {
        vendor: vendor.name().unwrap_or_default(),
        model: model.name().unwrap_or_default(),
        serial: serial.name().or_else(|| box_serial.name()),
        firmware: firmware.name(),
    };
    Ok(Report::Boot { identity: identity.into(), rebooted: true })
}

fn text(id: i64) -> String {
    id.to_string()
}
