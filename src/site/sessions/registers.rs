//! The current that a register alone shows. It counts in steps, and may have been read a while before its date.

use std::collections::VecDeque;

use super::meter::OVER_RATING;
use crate::{
    grid::Outlet,
    site::dispatch::STANDBY,
    units::{Amps, Span, Timestamp, WattHours, Watts},
};

/// How long before its date a register may have been read.
const LONGEST_LAG: Span = Span::seconds(60);
const SHORTEST_LAG: Span = Span::seconds(5);
/// A register that has risen at this many readings in a row is updated about as often as it is read.
const KEEPS_UP: u8 = 3;
/// How many earlier registers are kept, each at least its lag after the last.
const KEPT: usize = 15;
/// A range that reaches beyond the limit by more than this factor does not show that the car keeps to it.
const NEAR_LIMIT: f64 = 1.5;

/// A register and its date.
type Dated = (Timestamp, WattHours);

#[derive(Debug, Default)]
pub struct Registers {
    /// Since the limit last changed, oldest first.
    earlier: VecDeque<Dated>,
    last: Option<Dated>,
    /// At how many readings in a row it has risen, and the longest time between them.
    rising: (u8, Span),
}

impl Registers {
    /// The mean power from the last register to this one.
    pub fn power_since_last(&mut self, (at, register): Dated) -> Option<Watts> {
        let (since, last) = self.last.replace((at, register))?;
        let (count, gap) = self.rising;
        self.rising = if register > last {
            (count.saturating_add(1), gap.max(at - since))
        } else {
            (0, Span::ZERO)
        };
        (since < at).then(|| (register - last).per(at - since))
    }

    /// Takes a register under a `limit` that has held since `limited`. Its steps and its lag leave a
    /// range of currents, for a car on all phases. This is the one nearest to the limit, if that says anything.
    pub fn take(
        &mut self,
        latest: Dated,
        wires: &Outlet,
        limit: Amps,
        limited: Option<Timestamp>,
    ) -> Option<Amps> {
        let ((at, register), lag) = (latest, self.lag());
        self.earlier
            .retain(|&(then, before)| Some(then) >= limited && then <= at && before <= register);
        let step = self
            .earlier
            .iter()
            .map(|before| rounding(before.1))
            .fold(rounding(register), WattHours::min);
        let amps =
            |energy: WattHours, time| Amps(energy.per(time).0.max(0.0) / wires.watts_per_amp());
        let spans = || self.earlier.iter().map(|&(then, before)| (register - before, at - then));
        let least = |&(gained, time): &(WattHours, Span)| amps(gained - step, time + lag);
        let excess = spans()
            .filter(|span| least(span) > limit.max(STANDBY))
            .map(|(gained, time)| amps(gained, time.max(Span(1))))
            .reduce(Amps::min);
        let possible = spans().all(|span| least(&span) <= wires.rates.max() * OVER_RATING);
        let most = spans()
            .filter(|&(_, time)| time >= lag * 2)
            .map(|(gained, time)| amps(gained + step, time - lag))
            .reduce(Amps::min);
        if excess.is_some() {
            // The next verdict must rest on what follows.
            self.earlier.clear();
        }
        if self.earlier.back().is_none_or(|&(then, _)| at - then >= lag) {
            self.earlier.push_back(latest);
        }
        if self.earlier.len() > KEPT {
            self.earlier.pop_front();
        }
        match excess {
            Some(mean) => possible.then(|| mean.min(wires.rates.max())),
            None => most
                .filter(|&most| most <= limit * NEAR_LIMIT + STANDBY)
                .map(|most| most.min(limit)),
        }
    }

    fn lag(&self) -> Span {
        let (count, gap) = self.rising;
        if count >= KEEPS_UP { (gap * 2).clamp(SHORTEST_LAG, LONGEST_LAG) } else { LONGEST_LAG }
    }
}

/// The coarsest step, of 1, 10, 100 or 1000 Wh, in which a register may count.
fn rounding(register: WattHours) -> WattHours {
    let fits = |step: &f64| register.0 % step == 0.0;
    WattHours([1000.0, 100.0, 10.0].into_iter().find(fits).unwrap_or(1.0))
}
