//! Sessions that can be replayed, but that no real site has many of.

use super::layout::Layout;
use crate::{
    input::{Error, LEAP, Remarks},
    replay::stay::Stay,
    units::{Timestamp, WattHours},
};

/// More than a lorry's battery holds.
const LARGE: WattHours = WattHours(1e6);

#[derive(Default)]
pub struct Doubts {
    all: usize,
    long: Tally,
    large: Tally,
    last_arrival: Option<Timestamp>,
    /// From one row to the next, how often the arrival goes back and forth: at all, and by weeks.
    steps: [usize; 2],
    leaps: [Tally; 2],
}

#[derive(Default, Clone, Copy)]
struct Tally {
    count: usize,
    first_line: u64,
}

impl Doubts {
    pub fn add(&mut self, line: u64, stay: &Stay) {
        self.all += 1;
        self.long.count_if(stay.departure - stay.arrival > LEAP, line);
        self.large.count_if(stay.energy > LARGE, line);
        if let Some(last) =
            self.last_arrival.replace(stay.arrival).filter(|&last| last != stay.arrival)
        {
            let forward = usize::from(last < stay.arrival);
            self.steps[forward] += 1;
            self.leaps[forward]
                .count_if(last.max(stay.arrival) - last.min(stay.arrival) > LEAP, line);
        }
    }

    /// `chosen` tells whether the user named the column of the energy.
    pub fn judge(&self, layout: &Layout, chosen: bool, remarks: &mut Remarks) -> Result<(), Error> {
        let Self { all, long, large, .. } = *self;
        if !chosen && large.count * 4 > all {
            return Err(Error::at(
                large.first_line,
                format!(
                    "{} of {all} sessions take over 1,000 kWh. For watt-hours say --column energy-wh=HEADING, for a meter's readings --column meter-start=HEADING --column meter-stop=HEADING, and if it is true --column energy=HEADING",
                    large.count
                ),
            ));
        }
        if long.count > 0 && !layout.allow_long_stays {
            let fact = format!("{} of {all} stays last over 20 days", long.count);
            if long.count >= 3 && long.count * 10 > all {
                return Err(Error::at(
                    long.first_line,
                    format!(
                        "{fact}. If day and month are mixed up, say --date-order or --swapped-dates; if a column is mistaken, --column departure=HEADING; and if it is true, --allow-long-stays"
                    ),
                ));
            }
            remarks.warn(format!("{fact}, the first on line {}", long.first_line));
        }
        // Rows in order of time whose days and months are swapped leap against that order.
        let against = usize::from(self.steps[1] < self.steps[0]);
        let (leaps, along) = (self.leaps[against], self.leaps[1 - against]);
        let ordered = self.steps[against] * 4 < self.steps[1 - against];
        if ordered
            && leaps.count > 0
            && along.count >= 5 * leaps.count
            && along.count * 2 < all
            && layout.swapped_dates.is_none()
        {
            remarks.warn(format!(
                "the arrivals leap by months, and on line {} back again: if day and month are swapped wherever both are 12 or less, say --swapped-dates",
                leaps.first_line
            ));
        }
        Ok(())
    }
}

impl Tally {
    fn count_if(&mut self, counts: bool, line: u64) {
        if counts && self.count == 0 {
            self.first_line = line;
        }
        self.count += usize::from(counts);
    }
}
