//! What a meter shows, and whether that can be trusted.

use crate::{
    grid::Line,
    site::SiteReading,
    units::{Amps, Span, Timestamp, Watts},
};

const MAX_WATTS: f64 = 1e9;
const MAX_AMPS: f64 = 1e5;

/// The keys of `[site.meter]` that every way of reading it follows.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct MeterRules {
    /// None at a site without that table.
    pub stale_after: Option<Span>,
    /// None is never.
    pub frozen_after: Option<Span>,
    /// The site's line behind each of the meter's currents. None is L1, L2 and L3, as far as it has any.
    pub phases: Option<Vec<Line>>,
}

/// One reading, in watts and amps. NaN stands for a value that the meter marks as missing.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Values {
    pub power: Option<f64>,
    /// In the meter's order.
    pub currents: Vec<f64>,
    pub solar: Option<f64>,
}

/// Notices a meter that keeps answering with its last values.
#[derive(Default)]
pub struct FreezeDetector {
    /// The meter's values, and since when they have not changed.
    last: Option<(Option<f64>, Vec<f64>, Timestamp)>,
}

impl MeterRules {
    /// Each current with its line. Those beyond `phases` are not connected.
    pub fn lines(&self, values: &Values) -> Vec<(Line, f64)> {
        let phases = self.phases.as_deref().unwrap_or(&Line::ALL);
        phases.iter().copied().zip(values.currents.iter().map(|amps| amps.abs())).collect()
    }

    /// Fails for values that no working meter shows.
    pub fn reading(&self, values: &Values) -> Result<SiteReading, String> {
        let lines = self.lines(values);
        let powers = [("the power", values.power), ("the solar output", values.solar)];
        for (what, watts) in powers {
            watts.map_or(Ok(()), |watts| plausible(what, watts, MAX_WATTS, "W"))?;
        }
        for &(line, amps) in &lines {
            plausible(&format!("the current on {line:?}"), amps, MAX_AMPS, "A")?;
        }
        Ok(SiteReading {
            power: values.power.map(Watts),
            current: lines.iter().map(|&(_, amps)| amps).reduce(f64::max).map(Amps),
            lines: Line::ALL.map(|own| {
                lines.iter().find(|(line, _)| *line == own).map(|&(_, amps)| Amps(amps))
            }),
            solar: values.solar.map(Watts),
        })
    }
}

impl Values {
    /// Whether it has anything of the site's meter, as against solar output alone.
    pub fn is_of_site(&self) -> bool {
        self.power.is_some() || !self.currents.is_empty()
    }
}

impl FreezeDetector {
    /// Takes the meter's values out if they have not changed for too long, and then says so. Solar output
    /// stays, since it is zero all night.
    pub fn filter(
        &mut self,
        values: &mut Values,
        rules: &MeterRules,
        now: Timestamp,
    ) -> Option<String> {
        let limit = rules.frozen_after.filter(|_| values.is_of_site())?;
        let currents: Vec<f64> = rules.lines(values).into_iter().map(|(_, amps)| amps).collect();
        self.last.take_if(|(power, last, since)| {
            *power != values.power || *last != currents || *since > now
        });
        let (_, _, since) = self.last.get_or_insert((values.power, currents, now));
        (now - *since >= limit).then(|| {
            *values = Values { solar: values.solar, ..Values::default() };
            format!(
                "the meter has shown exactly the same values for {} s, so it counts as frozen; \
                 if its load can be that steady, raise `frozen_seconds` under [site.meter]",
                limit.whole_seconds()
            )
        })
    }
}

fn plausible(what: &str, value: f64, most: f64, unit: &str) -> Result<(), String> {
    match value.abs() {
        size if size.is_nan() => Err(format!("the meter marks {what} as not available")),
        // A float whose words are swapped is mostly huge or tiny, and a tiny one would pass for no load.
        size if size > most || (size > 0.0 && size < 1e-12) => Err(format!(
            "{what} reads {value:.3e} {unit}; check the model, or the type, word order and scale"
        )),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meter_is_frozen_until_any_of_its_values_moves() {
        let rules = MeterRules { frozen_after: Some(Span::seconds(60)), ..MeterRules::default() };
        let mut detector = FreezeDetector::default();
        let mut passes = |seconds, amps| {
            let mut values = Values { power: Some(900.0), currents: vec![amps], solar: Some(0.0) };
            let frozen =
                detector.filter(&mut values, &rules, Timestamp(0) + Span::seconds(seconds));
            assert_eq!((frozen.is_none(), values.solar), (values.is_of_site(), Some(0.0)));
            values.is_of_site()
        };
        assert!(passes(0, 4.0) && passes(59, 4.0) && !passes(60, 4.0) && !passes(900, 4.0));
        assert!(passes(901, 4.01) && passes(960, 4.01));
    }

    #[test]
    fn a_missing_or_absurd_value_is_refused_unless_its_phase_is_not_connected() {
        let values = |amps| Values { currents: vec![-7.0, amps], ..Values::default() };
        let single = MeterRules { phases: Some(vec![Line::L2]), ..MeterRules::default() };
        for amps in [f64::NAN, f64::INFINITY, 2.1e6, 2.3e-41] {
            assert!(MeterRules::default().reading(&values(amps)).unwrap_err().contains("on L2"));
            assert_eq!(single.reading(&values(amps)).unwrap().current, Some(Amps(7.0)));
        }
    }
}
