//! The time that sites live by.

use std::time::Duration;

use tokio::time::Instant;

use crate::units::{Span, Timestamp};

#[derive(Debug, Clone, Copy, Default)]
pub enum Clock {
    #[default]
    System,
    /// It showed `start` at `since`, and runs `speed` times as fast as real time.
    Scaled { start: Timestamp, since: Instant, speed: f64 },
}

impl Clock {
    /// `speed` is above zero.
    pub fn scaled(start: Timestamp, speed: f64) -> Self {
        Self::Scaled { start, since: Instant::now(), speed }
    }

    pub fn now(self) -> Timestamp {
        match self {
            Self::System => chrono::Utc::now().into(),
            Self::Scaled { start, since, .. } => start + self.span(since.elapsed()),
        }
    }

    /// The real time that passes while this clock moves by `span`.
    pub fn real(self, span: Span) -> Duration {
        Duration::try_from_secs_f64(span.0.max(0) as f64 / 1e3 / self.speed())
            .unwrap_or(Duration::MAX)
    }

    /// How far this clock moves in some real time.
    pub fn span(self, real: Duration) -> Span {
        Span((real.as_secs_f64() * 1e3 * self.speed()) as i64)
    }

    pub async fn sleep_until(self, time: Timestamp) {
        while self.now() < time {
            // The system's clock may be set meanwhile.
            tokio::time::sleep(self.real(time - self.now()).min(Duration::from_secs(10))).await;
        }
    }

    fn speed(self) -> f64 {
        match self {
            Self::System => 1.0,
            Self::Scaled { speed, .. } => speed,
        }
    }
}
