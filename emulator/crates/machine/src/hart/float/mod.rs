//! Bit-exact IEEE 754 arithmetic as RISC-V defines it. Operands and results are register images.
//!
//! `arithmetic` and `convert` use the host's FPU where its answer is provably the same, and `soft`
//! for everything else.

mod arithmetic;
mod compare;
mod convert;
mod format;
mod soft;
#[cfg(test)]
mod tests;

pub use arithmetic::{add, div, mul, mul_add, sqrt, sub};
pub use compare::{classify, eq, le, lt, max, max_or_nan, min, min_or_nan, quiet_le, quiet_lt};
pub use convert::{
    CONSTANTS, Integer, constant, convert, from_int, round, to_int, to_wrapped_word,
};
pub use format::{Double, Format, Half, Single};

/// The bits of `fflags`.
pub const INEXACT: u8 = 1;
const UNDERFLOW: u8 = 2;
pub const OVERFLOW: u8 = 4;
pub const DIVIDE_BY_ZERO: u8 = 8;
pub const INVALID: u8 = 16;

/// A rounding mode, numbered as in `frm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    NearestEven,
    TowardZero,
    Down,
    Up,
    NearestAway,
}

impl Rounding {
    #[inline(always)]
    pub fn from_bits(bits: u8) -> Option<Self> {
        Some(match bits {
            0 => Self::NearestEven,
            1 => Self::TowardZero,
            2 => Self::Down,
            3 => Self::Up,
            4 => Self::NearestAway,
            _ => return None,
        })
    }
}
