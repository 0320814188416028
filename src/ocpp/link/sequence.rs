//! Finds gaps in the `seqNo` of 2.0.1 transactions, which counts their events one by one.
//!
//! Only the gaps are stored. After a restart, counting begins anew with the next event, since the
//! last samples before a crash may have been answered without being stored.

use crate::ocpp::{context::Context, records::v1::LinkRecord};

/// How many ended transactions are remembered, for events that come late.
const MAX_ENDED: usize = 4;
/// Beyond this, two gaps count as one that can no longer be filled.
const MAX_GAPS: usize = 16;

#[derive(Default)]
pub struct EventSequences(Vec<Sequence>);

#[derive(Default)]
struct Sequence {
    transaction: String,
    /// The lowest and the highest number that have come.
    span: Option<(i64, i64)>,
    /// The first and last number of each run that has not.
    gaps: Vec<(i64, i64)>,
    ended: bool,
    /// It was not stored, so a number below the span is not taken for the repeat of one before a restart.
    from_start: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    None,
    /// This event has shown the first gap.
    Opened,
    StillOpen,
    /// This event has filled the last gap.
    Closed,
}

impl Gaps {
    /// For the report that goes to the site.
    pub fn events_missing(self) -> Option<bool> {
        (self != Self::None).then_some(self != Self::Closed)
    }
}

impl EventSequences {
    pub fn restore(record: &LinkRecord) -> Self {
        let sequence = |(transaction, gaps): (&String, &Vec<_>)| Sequence {
            transaction: transaction.clone(),
            gaps: gaps.clone(),
            ..Sequence::default()
        };
        Self(record.missing_events.iter().map(sequence).collect())
    }

    pub fn save(&self, record: &mut LinkRecord) {
        let incomplete = self.0.iter().filter(|sequence| !sequence.gaps.is_empty());
        record.missing_events =
            incomplete.map(|s| (s.transaction.clone(), s.gaps.clone())).collect();
    }

    pub fn observe(
        &mut self,
        cx: &mut Context,
        connectors: u32,
        transaction: &str,
        number: i64,
        ends: bool,
    ) -> Gaps {
        let known = self.0.iter().position(|sequence| sequence.transaction == transaction);
        let index = known.unwrap_or_else(|| self.add(connectors, transaction));
        let sequence = &mut self.0[index];
        let before = sequence.gaps.clone();
        sequence.count(number);
        sequence.ended |= ends;
        if sequence.gaps != before {
            cx.mark_link_changed();
        }
        match (before.is_empty(), sequence.gaps.is_empty()) {
            (true, true) => Gaps::None,
            (true, false) => Gaps::Opened,
            (false, false) => Gaps::StillOpen,
            (false, true) => Gaps::Closed,
        }
    }

    fn add(&mut self, connectors: u32, transaction: &str) -> usize {
        if self.0.len() >= connectors as usize + MAX_ENDED {
            let complete = self.0.iter().position(|s| s.ended && s.gaps.is_empty());
            let oldest = complete.or_else(|| self.0.iter().position(|s| s.ended));
            self.0.remove(oldest.unwrap_or(0));
        }
        self.0.reserve_exact(1);
        self.0.push(Sequence {
            transaction: transaction.to_owned(),
            from_start: true,
            ..Sequence::default()
        });
        self.0.len() - 1
    }
}

impl Sequence {
    fn count(&mut self, number: i64) {
        let (below, above) = (number.saturating_sub(1), number.saturating_add(1));
        if let Some(index) = self.gaps.iter().position(|gap| (gap.0..=gap.1).contains(&number)) {
            let (first, last) = self.gaps.remove(index);
            self.add_gap(first, below);
            self.add_gap(above, last);
            return;
        }
        let (lowest, highest) = self.span.unwrap_or((number, number));
        if self.from_start {
            self.add_gap(above, lowest.saturating_sub(1));
        }
        self.add_gap(highest.saturating_add(1), below);
        self.span = Some((lowest.min(number), highest.max(number)));
    }

    fn add_gap(&mut self, first: i64, last: i64) {
        let is_full = self.gaps.len() >= MAX_GAPS;
        match self.gaps.last_mut() {
            _ if first > last => {}
            Some(gap) if is_full => *gap = (gap.0.min(first), gap.1.max(last)),
            _ => self.gaps.push((first, last)),
        }
    }
}
