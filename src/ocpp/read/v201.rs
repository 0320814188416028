//! The calls that only OCPP 2.0.1 has, or has in a shape of its own. An EVSE is the site's connector.

use super::{
    reader::{CarSchedule, Incoming, Reader, connector, required, tag},
    time,
};
use crate::{
    ocpp::{frame::Fault, json::Json},
    site::{Identity, Needs, Report, Stage, Status, TransactionReport, Verdict},
    units::{Amps, Span, WattHours, Watts},
};

/// A sample with no context is the register at the stop only if it is no older than this.
const AT_STOP: Span = Span::seconds(15);

const STATUSES: [(&str, Status); 5] = [
    ("Available", Status::Available),
    ("Occupied", Status::Occupied),
    ("Reserved", Status::Reserved),
    ("Unavailable", Status::Unavailable),
    ("Faulted", Status::Faulted),
];

const CHARGING_STATES: [(&str, Status); 5] = [
    ("Charging", Status::Charging),
    ("EVConnected", Status::Occupied),
    ("SuspendedEV", Status::SuspendedByCar),
    ("SuspendedEVSE", Status::SuspendedByCharger),
    ("Idle", Status::Finishing),
];

const STAGES: [(&str, Stage); 3] =
    [("Updated", Stage::Updated), ("Started", Stage::Started), ("Ended", Stage::Ended)];

const PHASES: [(&str, u8); 3] =
    [("AC_single_phase", 1), ("AC_two_phase", 2), ("AC_three_phase", 3)];

impl Reader<'_> {
    pub(super) fn v201(&mut self, action: &str, payload: Json) -> Result<Incoming, Fault> {
        let report = match action {
            "TransactionEvent" => Report::Transaction(Box::new(self.event(payload)?)),
            "MeterValues" => {
                let [evse, values] = payload.fields(["evseId", "meterValue"]);
                let connector = connector(evse, "evseId")?;
                Report::Meter {
                    connector,
                    transaction: None,
                    readings: self.metered(values).readings,
                }
            }
            "StatusNotification" => {
                let [evse, status, at] = payload.fields(["evseId", "connectorStatus", "timestamp"]);
                let connector = connector(evse, "evseId")?;
                required(status, "connectorStatus", Json::text)?;
                let status = status.among(&STATUSES).unwrap_or_default();
                Report::Status {
                    connector,
                    status,
                    error: None,
                    at: self.time(at).unwrap_or(self.now),
                }
            }
            "Authorize" => {
                let [token, kind] = payload.get("idToken").fields(["idToken", "type"]);
                if kind.is("NoAuthorization") {
                    return Ok(Incoming::Fixed(r#"{"idTokenInfo":{"status":"Accepted"}}"#));
                }
                let id_tag = tag(token, "idToken")?;
                let [chain, hashes] =
                    payload.fields(["certificate", "iso15118CertificateHashData"]);
                if chain.name().is_some() || !hashes.items().is_empty() {
                    return Ok(Incoming::ContractCertificate { id_tag });
                }
                Report::Authorize { id_tag }
            }
            "BootNotification" => boot(payload)?,
            "NotifyEVChargingNeeds" => self.needs(payload)?,
            "NotifyEVChargingSchedule" => {
                return self.car_schedule(payload).map(Incoming::CarSchedule);
            }
            "GetCertificateStatus" => return Ok(Incoming::Fixed(r#"{"status":"Failed"}"#)),
            "Get15118EVCertificate" => {
                return Ok(Incoming::Fixed(r#"{"status":"Failed","exiResponse":""}"#));
            }
            "NotifyCustomerInformation"
            | "NotifyDisplayMessages"
            | "NotifyMonitoringReport"
            | "NotifyReport"
            | "ReportChargingProfiles" => return Ok(Incoming::Fixed("{}")),
            _ => return Err(Fault::UnknownAction),
        };
        Ok(Incoming::Report(report))
    }

    fn event(&mut self, payload: Json) -> Result<TransactionReport, Fault> {
        let [stage, info, sequence, at, evse, token, values] = payload.fields([
            "eventType",
            "transactionInfo",
            "seqNo",
            "timestamp",
            "evse",
            "idToken",
            "meterValue",
        ]);
        let [transaction, state, reason] =
            info.fields(["transactionId", "chargingState", "stoppedReason"]);
        required(stage, "eventType", Json::text)?;
        let transaction = required(transaction, "transactionInfo.transactionId", Json::name)?;
        let stage = stage.among(&STAGES).unwrap_or(Stage::Updated);
        let [id_tag, kind] = token.fields(["idToken", "type"]);
        let metered = self.metered(values);
        let event = self.stage(stage, at);
        let last = || {
            let recent = metered.readings.iter().filter(|reading| event.at - reading.at <= AT_STOP);
            recent.rev().find_map(|reading| reading.energy)
        };
        Ok(TransactionReport {
            transaction: Some(transaction),
            sequence: sequence.integer(),
            connector: evse.get("id").integer().filter(|&id| id > 0),
            id_tag: token.is_object().then(|| id_tag.name().unwrap_or_default()),
            verdict: kind.is("NoAuthorization").then_some(Verdict::Accepted),
            meter: match stage {
                Stage::Ended => metered.end.or_else(last),
                Stage::Started | Stage::Updated => metered.begin,
            },
            start_register: metered.begin,
            readings: metered.readings,
            status: state.among(&CHARGING_STATES),
            reason: reason.name(),
            ..event
        })
    }

    fn car_schedule(&self, payload: Json) -> Result<CarSchedule, Fault> {
        let [evse, base, schedule] = payload.fields(["evseId", "timeBase", "chargingSchedule"]);
        let connector = connector(evse, "evseId")?;
        required(schedule, "chargingSchedule", |schedule| schedule.is_object().then_some(()))?;
        let [unit, duration, periods] =
            schedule.fields(["chargingRateUnit", "duration", "chargingSchedulePeriod"]);
        let zone = self.quirks.timezone.unwrap_or(chrono_tz::UTC);
        let base = time::plausible(base, zone, self.now).unwrap_or(self.now);
        let after = |seconds: Json| Some(base + Span::seconds(seconds.integer::<u32>()?.into()));
        let period = |period: Json| {
            let [start, limit] = period.fields(["startPeriod", "limit"]);
            after(start).zip(limit.number())
        };
        let periods: Option<Vec<_>> = periods.items().into_iter().map(period).collect();
        let mut periods = periods.ok_or(Fault::Value("chargingSchedulePeriod"))?;
        periods.sort_by_key(|period| period.0);
        Ok(CarSchedule { connector, watts: unit.is("W"), periods, end: after(duration) })
    }

    fn needs(&self, payload: Json) -> Result<Report, Fault> {
        let [evse, tuples, needs] =
            payload.fields(["evseId", "maxScheduleTuples", "chargingNeeds"]);
        let connector = connector(evse, "evseId")?;
        required(needs, "chargingNeeds", |needs| needs.is_object().then_some(()))?;
        let [transfer, departure, ac, dc] = needs.fields([
            "requestedEnergyTransfer",
            "departureTime",
            "acChargingParameters",
            "dcChargingParameters",
        ]);
        let positive = |json: Json| json.number().filter(|&number| number > 0.0);
        let [energy, min, max] =
            ac.fields(["energyAmount", "evMinCurrent", "evMaxCurrent"]).map(positive);
        let [dc_energy, power, volts, amps, capacity, charge, full] = dc.fields([
            "energyAmount",
            "evMaxPower",
            "evMaxVoltage",
            "evMaxCurrent",
            "evEnergyCapacity",
            "stateOfCharge",
            "fullSoC",
        ]);
        let to_full = || {
            let share = (positive(full).unwrap_or(100.0) - charge.number()?) / 100.0;
            Some(positive(capacity)? * share).filter(|&energy| energy > 0.0)
        };
        let power = positive(power).or_else(|| Some(positive(volts)? * positive(amps)?));
        let zone = self.quirks.timezone.unwrap_or(chrono_tz::UTC);
        let needs = Needs {
            energy: energy.or(positive(dc_energy)).or_else(to_full).map(|e| WattHours(e.min(1e9))),
            departure: time::parse(departure, zone, self.now),
            min_current: min.map(Amps),
            max_current: max.map(Amps),
            max_power: power.map(|power| Watts(power.min(1e9))),
            phases: transfer.among(&PHASES),
            max_periods: tuples.integer().filter(|&tuples| tuples > 0),
        };
        Ok(Report::Needs { connector, needs: needs.into() })
    }
}

fn boot(payload: Json) -> Result<Report, Fault> {
    let [station, reason] = payload.fields(["chargingStation", "reason"]);
    required(station, "chargingStation", |station| station.is_object().then_some(()))?;
    let [vendor, model, serial, firmware] =
        station.fields(["vendorName", "model", "serialNumber", "firmwareVersion"]).map(Json::name);
    let (vendor, model) = (vendor.unwrap_or_default(), model.unwrap_or_default());
    let identity = Identity { vendor, model, serial, firmware };
    Ok(Report::Boot { identity: identity.into(), rebooted: !reason.is("Triggered") })
}
