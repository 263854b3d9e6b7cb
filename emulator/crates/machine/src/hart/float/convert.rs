//! Conversions between the formats, and to and from integers.

use super::{Double, Format, INEXACT, INVALID, Rounding, soft};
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
integers!(i16 u16 i32 u32 i64 u64);

#[inline(always)]
pub fn convert<From: Format, To: Format>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let a = From::unbox(a);
    let value: f64 = From::host(a).into();
    let result = To::narrow(value);
    if result.into() != value || !To::IS_NATIVE {
        if rounding != Rounding::NearestEven || !To::IS_NATIVE || !To::is_moderate(To::bits(result))
        {
            return To::boxed(soft::convert::<From, To>(a, rounding, flags));
        }
        *flags |= INEXACT;
    }
    To::boxed(To::bits(result))
}

#[inline(always)]
fn whole(value: f64, rounding: Rounding) -> f64 {
    match rounding {
        // The cast spares the common case a library call.
        Rounding::TowardZero if value.abs() < i64::RANGE.end => value as i64 as f64,
        Rounding::TowardZero => value,
        Rounding::NearestEven => value.round_ties_even(),
        Rounding::Down => value.floor(),
        Rounding::Up => value.ceil(),
        Rounding::NearestAway => value.round(),
    }
}

/// Every step is exact on the host: widening, and rounding a double to a whole number.
#[inline(always)]
pub fn to_int<F: Format, I: Integer>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let value: f64 = F::host(F::unbox(a)).into();
    let whole = whole(value, rounding);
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
    let is_exact = F::IS_NATIVE && value.unsigned_abs() <= 1 << F::PRECISION;
    F::boxed(if is_exact {
        F::bits(F::narrow(value as i64 as f64))
    } else {
        soft::from_int::<F>(value, rounding, flags)
    })
}

/// To a whole number of the same format.
pub fn round<F: Format>(a: u64, rounding: Rounding, reports_inexact: bool, flags: &mut u8) -> u64 {
    let value: f64 = F::host(F::unbox(a)).into();
    if value.is_nan() {
        return convert::<F, F>(a, rounding, flags);
    }
    let whole = whole(value, rounding).copysign(value);
    *flags |= if reports_inexact && whole != value { INEXACT } else { 0 };
    convert::<Double, F>(whole.to_bits(), rounding, flags)
}

/// The low word of a double's whole part, with the flags of a conversion that saturates.
pub fn to_wrapped_word(a: u64, flags: &mut u8) -> u64 {
    to_int::<Double, i32>(a, Rounding::TowardZero, flags);
    // The remainder is exact, and what is not finite becomes 0.
    (f64::from_bits(a) % 2f64.powi(32)) as i64 as i32 as u64
}

/// Those of `fli`. The second stands for the least normal number of each format.
#[rustfmt::skip]
pub const CONSTANTS: [f32; 32] = [
    -1.0, 0.0, 1.0 / 65536.0, 1.0 / 32768.0, 1.0 / 256.0, 1.0 / 128.0, 0.0625, 0.125,
    0.25, 0.3125, 0.375, 0.4375, 0.5, 0.625, 0.75, 0.875,
    1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0,
    8.0, 16.0, 128.0, 256.0, 32768.0, 65536.0, f32::INFINITY, f32::NAN,
];

#[inline(always)]
pub fn constant<F: Format>(index: u8) -> u64 {
    let value = f64::from(CONSTANTS[usize::from(index % 32)]);
    if index == 1 {
        F::boxed(F::MIN_NORMAL)
    } else {
        convert::<Double, F>(value.to_bits(), Rounding::NearestEven, &mut 0)
    }
}
