//! Numbers in Modbus registers.

use std::{collections::BTreeSet, ops::Range};

use schemars::JsonSchema;
use serde::Deserialize;

/// Where a meter keeps a number.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ModbusRegister")]
pub struct Register {
    /// The address of its first register as it is sent, from 0. A manual's 30001 or 40001 is 0.
    pub register: u16,
    /// How it is encoded.
    pub r#type: Encoding,
    /// What to multiply it by for watts or amps: 1000 for kilowatts, or 0.001 for milliamps.
    #[serde(default = "crate::feeds::checks::one")]
    #[schemars(range(min = -1e6, max = 1e6))]
    pub scale: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ModbusType")]
pub enum Encoding {
    I16,
    U16,
    I32,
    U32,
    I64,
    F32,
    F64,
}

/// Which register of a longer number comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    HighFirst,
    LowFirst,
}

/// All that is read of one meter.
#[derive(Debug, Clone, PartialEq)]
pub struct RegisterMap {
    /// 3 for holding registers, or 4 for input registers.
    pub function: u8,
    pub order: WordOrder,
    /// They are added.
    pub power: Vec<Register>,
    pub currents: Vec<Register>,
}

impl Encoding {
    pub fn words(self) -> usize {
        match self {
            Self::I16 | Self::U16 => 1,
            Self::I32 | Self::U32 | Self::F32 => 2,
            Self::I64 | Self::F64 => 4,
        }
    }

    /// The number at the start of `words`. NaN for the patterns by which meters mark a missing value or an overflow.
    pub fn decode(self, words: &[u16], order: WordOrder) -> f64 {
        let Some(words) = words.get(..self.words()) else { return f64::NAN };
        let join = |bits: u64, word: &u16| bits << 16 | u64::from(*word);
        let bits = match order {
            WordOrder::HighFirst => words.iter().fold(0, join),
            WordOrder::LowFirst => words.iter().rev().fold(0, join),
        };
        match (self, bits) {
            (Self::I16, 0x8000)
            | (Self::U16, 0xFFFF)
            | (Self::I32, 0x7FFF_0000..=0x8000_0000)
            | (Self::U32, 0xFFFF_FFFF)
            | (Self::I64, 0x8000_0000_0000_0000) => f64::NAN,
            (Self::I16, _) => f64::from(bits as i16),
            (Self::I32, _) => f64::from(bits as i32),
            (Self::I64, _) => bits as i64 as f64,
            (Self::U16 | Self::U32, _) => bits as f64,
            (Self::F32, _) => f64::from(f32::from_bits(bits as u32)),
            (Self::F64, _) => f64::from_bits(bits),
        }
    }
}

impl Register {
    pub fn addresses(&self) -> Range<usize> {
        usize::from(self.register)..usize::from(self.register) + self.r#type.words()
    }
}

impl RegisterMap {
    /// The ranges to ask for. Only neighbours are joined, since many meters refuse a range with a hole.
    pub fn blocks(&self) -> Vec<Range<usize>> {
        let all = self.power.iter().chain(&self.currents).flat_map(Register::addresses);
        let mut blocks: Vec<Range<usize>> = Vec::new();
        for address in all.collect::<BTreeSet<_>>() {
            match blocks.last_mut() {
                Some(block) if block.end == address => block.end += 1,
                _ => blocks.push(address..address + 1),
            }
        }
        blocks
    }
}

#[cfg(test)]
mod tests {
    use super::{Encoding::*, WordOrder::*};

    #[test]
    fn every_encoding_is_read_in_both_word_orders() {
        for (encoding, words, number) in [
            (I16, &[0xFFFE][..], -2.0),
            (U16, &[0xFFFE], 65534.0),
            (I32, &[0xFFFE, 0x7960], -100_000.0),
            (U32, &[0x0001, 0x86A0], 100_000.0),
            (I64, &[0xFFFF, 0xFFFF, 0xFFFE, 0x7960], -100_000.0),
            (F32, &[0x4366, 0x8000], 230.5),
            (F64, &[0x406C, 0xD000, 0, 0], 230.5),
        ] {
            let reversed: Vec<u16> = words.iter().rev().copied().collect();
            assert_eq!(
                [encoding.decode(words, HighFirst), encoding.decode(&reversed, LowFirst)],
                [number; 2]
            );
        }
        for (encoding, words) in [(I16, &[0x8000][..]), (I32, &[0x7FFF, 0xFFFF]), (F32, &[0x4366])]
        {
            assert!(encoding.decode(words, HighFirst).is_nan());
        }
    }
}
