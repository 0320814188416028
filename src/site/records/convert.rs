//! Converts between live types and their stored records.

use std::collections::BTreeSet;

use serde::{Serialize, de::DeserializeOwned};

use crate::{
    grid::Schedule,
    market::{CarId, assignment::Assigner},
    site::ChargerId,
    units::{Amps, Money, Price, Span, Timestamp, WattHours, Watts},
};

/// A live type that is stored as a record of [`v1`](super::v1).
pub trait Stored: Sized {
    type Record: Serialize + DeserializeOwned;

    fn to_record(&self) -> Self::Record;

    fn from_record(record: Self::Record) -> Self;

    fn to_json(&self) -> Option<String> {
        serde_json::to_string(&self.to_record()).ok()
    }

    fn from_json(json: &str) -> serde_json::Result<Self> {
        serde_json::from_str(json).map(Self::from_record)
    }
}

/// Implements [`Stored`] for a struct, field by field, with the record of the same name.
///
/// `renamed` pairs a live field with its stored name. An `unsaved` field starts from its default.
/// Every field must be listed, so a new one cannot be forgotten.
macro_rules! stored {
    (
        $name:ident { $($same:ident),* }
        $(renamed { $($live:ident: $saved:ident),* })?
        $(unsaved { $($unsaved:ident),* })?
    ) => {
        impl $crate::site::records::Stored for $name {
            type Record = $crate::site::records::v1::$name;

            fn to_record(&self) -> Self::Record {
                use $crate::site::records::Stored;
                $crate::site::records::v1::$name {
                    $($same: Stored::to_record(&self.$same),)*
                    $($($saved: Stored::to_record(&self.$live),)*)?
                }
            }

            fn from_record(record: Self::Record) -> Self {
                use $crate::site::records::Stored;
                Self {
                    $($same: Stored::from_record(record.$same),)*
                    $($($live: Stored::from_record(record.$saved),)*)?
                    $($($unsaved: Default::default(),)*)?
                }
            }
        }
    };
}

/// Implements [`Stored`] for an enum whose variants have no fields.
macro_rules! stored_enum {
    ($name:ident { $($variant:ident),* $(,)? }) => {
        impl $crate::site::records::Stored for $name {
            type Record = $crate::site::records::v1::$name;

            fn to_record(&self) -> Self::Record {
                match self {
                    $(Self::$variant => $crate::site::records::v1::$name::$variant,)*
                }
            }

            fn from_record(record: Self::Record) -> Self {
                match record {
                    $($crate::site::records::v1::$name::$variant => Self::$variant,)*
                }
            }
        }
    };
}

/// Makes serde write and read a type as its record.
macro_rules! serde_as_record {
    ($name:ident) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $crate::site::records::Stored::to_record(self).serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                serde::Deserialize::deserialize(from)
                    .map($crate::site::records::Stored::from_record)
            }
        }
    };
}

pub(crate) use {serde_as_record, stored, stored_enum};

/// For numbers, texts and lists of them, which have no field names. `Assigner` has its own record.
macro_rules! stored_as_is {
    ($($name:ty),*) => {$(
        impl Stored for $name {
            type Record = Self;

            fn to_record(&self) -> Self {
                Clone::clone(self)
            }

            fn from_record(record: Self) -> Self {
                record
            }
        }
    )*};
}

stored_as_is!(bool, u8, u32, u64, usize, i32, i64, f64, String, [bool; 7]);
stored_as_is!(Amps, Money, Price, Span, Timestamp, WattHours, Watts);
stored_as_is!(Assigner, CarId, ChargerId, Schedule);

impl<T: Stored> Stored for Option<T> {
    type Record = Option<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.as_ref().map(T::to_record)
    }

    fn from_record(record: Self::Record) -> Self {
        record.map(T::from_record)
    }
}

impl<T: Stored> Stored for Box<T> {
    type Record = T::Record;

    fn to_record(&self) -> Self::Record {
        T::to_record(self)
    }

    fn from_record(record: Self::Record) -> Self {
        Self::new(T::from_record(record))
    }
}

impl<T: Stored> Stored for Vec<T> {
    type Record = Vec<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(T::to_record).collect()
    }

    fn from_record(record: Self::Record) -> Self {
        record.into_iter().map(T::from_record).collect()
    }
}

impl<T: Stored + Ord> Stored for BTreeSet<T> {
    type Record = Vec<T::Record>;

    fn to_record(&self) -> Self::Record {
        self.iter().map(T::to_record).collect()
    }

    fn from_record(record: Self::Record) -> Self {
        record.into_iter().map(T::from_record).collect()
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    type Record = (A::Record, B::Record);

    fn to_record(&self) -> Self::Record {
        (self.0.to_record(), self.1.to_record())
    }

    fn from_record(record: Self::Record) -> Self {
        (A::from_record(record.0), B::from_record(record.1))
    }
}
