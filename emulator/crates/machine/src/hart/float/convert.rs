//! Conversions between the formats, and to and from integers.

use super::{Format, INEXACT, INVALID, Rounding, soft};
use crate::memory::Scalar;

/// An integer type that `fcvt` knows.
pub trait Integer: Scalar + Into<i128> {
    const MIN: Self;
    const MAX: Self;
    /// `MIN`, and one more than `MAX`. Both are exact as doubles.
    const RANGE: std::ops::Range<f64>;

    /// Truncates, and saturates.
    fn from_double(value: f64) -> Self;
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Integer for $type {
            const MIN: Self = <$type>::MIN;
            const MAX: Self = <$type>::MAX;
            const RANGE: std::ops::Range<f64> = Self::MIN as f64..(Self::MAX as i128 + 1) as f64;

            #[inline(always)]
            fn from_double(value: f64) -> Self {
                value as Self
            }
        }
    )*};
}
integers!(i32 u32 i64 u64);

#[inline(always)]
pub fn convert<From: Format, To: Format>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let a = From::unbox(a);
    let value: f64 = From::host(a).into();
    let result = To::narrow(value);
    if result.into() != value {
        if rounding != Rounding::NearestEven || !To::is_moderate(To::bits(result)) {
            return To::boxed(soft::convert::<From, To>(a, rounding, flags));
        }
        *flags |= INEXACT;
    }
    To::boxed(To::bits(result))
}

/// Every step is exact on the host: widening, and rounding a double to a whole number.
#[inline(always)]
pub fn to_int<F: Format, I: Integer>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let value: f64 = F::host(F::unbox(a)).into();
    let whole = match rounding {
        // The cast spares the common case a library call.
        Rounding::TowardZero if value.abs() < i64::RANGE.end => value as i64 as f64,
        Rounding::TowardZero => value,
        Rounding::NearestEven => value.round_ties_even(),
        Rounding::Down => value.floor(),
        Rounding::Up => value.ceil(),
        Rounding::NearestAway => value.round(),
    };
    let result = if I::RANGE.contains(&whole) {
        *flags |= if whole == value { 0 } else { INEXACT };
        I::from_double(whole)
    } else {
        *flags |= INVALID;
        if whole < 0.0 { I::MIN } else { I::MAX }
    };
    // Even an unsigned word is sign-extended.
    if I::BYTES == 4 { result.widen() as i32 as u64 } else { result.widen() }
}

#[inline(always)]
pub fn from_int<F: Format, I: Integer>(x: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let value: i128 = I::truncate(x).into();
    let is_exact = value.unsigned_abs() <= 1 << F::PRECISION;
    F::boxed(if is_exact {
        F::bits(F::narrow(value as i64 as f64))
    } else {
        soft::from_int::<F>(value, rounding, flags)
    })
}
