//! Current, power and energy.

use super::time::Span;

/// Defines a real-valued quantity that adds to itself and scales by a plain number.
macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub f64);

        impl $name {
            /// None at all.
            pub const ZERO: Self = Self(0.0);

            /// The smaller of the two.
            #[must_use]
            pub fn min(self, other: Self) -> Self {
                Self(self.0.min(other.0))
            }

            /// The larger of the two.
            #[must_use]
            pub fn max(self, other: Self) -> Self {
                Self(self.0.max(other.0))
            }
        }

        impl std::ops::Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl std::ops::Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl std::ops::AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }

        impl std::ops::SubAssign for $name {
            fn sub_assign(&mut self, other: Self) {
                self.0 -= other.0;
            }
        }

        impl std::ops::Mul<f64> for $name {
            type Output = Self;
            fn mul(self, factor: f64) -> Self {
                Self(self.0 * factor)
            }
        }

        impl std::ops::Div for $name {
            type Output = f64;
            fn div(self, other: Self) -> f64 {
                self.0 / other.0
            }
        }

        impl std::iter::Sum for $name {
            fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
                items.fold(Self::ZERO, |sum, item| sum + item)
            }
        }
    };
}
pub(super) use quantity;

quantity! {
    /// Current on each line that a connector is wired to.
    Amps
}
quantity! {
    /// Real power, over all phases.
    Watts
}
quantity! {
    /// Energy.
    WattHours
}

impl Watts {
    /// No limit.
    pub const UNLIMITED: Self = Self(f64::INFINITY);

    /// From kilowatts.
    pub fn from_kw(kw: f64) -> Self {
        Self(kw * 1000.0)
    }

    /// In kilowatts.
    pub fn kw(self) -> f64 {
        self.0 / 1000.0
    }

    /// The energy that this power moves in `span`.
    pub fn over(self, span: Span) -> WattHours {
        WattHours(self.0 * span.hours())
    }
}

impl WattHours {
    /// From kilowatt-hours.
    pub fn from_kwh(kwh: f64) -> Self {
        Self(kwh * 1000.0)
    }

    /// In kilowatt-hours.
    pub fn kwh(self) -> f64 {
        self.0 / 1000.0
    }

    /// The steady power that moves this energy in `span`.
    pub fn per(self, span: Span) -> Watts {
        Watts(self.0 / span.hours())
    }

    /// How long this energy takes at `power`.
    pub fn at(self, power: Watts) -> Span {
        Span::from_hours(self.0 / power.0)
    }
}
