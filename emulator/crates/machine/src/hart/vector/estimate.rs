//! The estimates of `vfrec7` and `vfrsqrt7`, on unboxed bits.
//!
//! Each entry of the specification's two tables is the function at the middle of its interval, rounded.

use crate::hart::float::{DIVIDE_BY_ZERO, Format, INEXACT, INVALID, OVERFLOW, Rounding};

const KEPT: u32 = 7;

/// The biased exponent and the fraction of a finite number that is not 0, as if it were normal.
fn normalised<F: Format>(bits: u64) -> (i64, u64) {
    let magnitude = F::magnitude(bits);
    let shift = magnitude.leading_zeros().saturating_sub(64 - F::PRECISION);
    let exponent = (magnitude / F::MIN_NORMAL).max(1) as i64 - i64::from(shift);
    (exponent, (magnitude << shift) % F::MIN_NORMAL)
}

fn bias<F: Format>() -> i64 {
    (F::INFINITY / F::MIN_NORMAL / 2) as i64
}

/// The middle of the significands that share their first `count` bits with this fraction.
fn middle<F: Format>(fraction: u64, count: u32) -> f64 {
    1.0 + ((fraction >> (F::PRECISION - 1 - count)) as f64 + 0.5) / f64::from(1 << count)
}

/// The fraction of a significand from 1 to 2.
fn fraction<F: Format>(significand: f64) -> u64 {
    (((significand - 1.0) * f64::from(1 << KEPT)).round() as u64) << (F::PRECISION - 1 - KEPT)
}

/// The result for a NaN, a zero or an infinity.
fn special<F: Format>(bits: u64, flags: &mut u8) -> Option<u64> {
    let (result, raised) = match F::magnitude(bits) {
        0 => (bits | F::INFINITY, DIVIDE_BY_ZERO),
        own if own == F::INFINITY => (bits & F::SIGN, 0),
        _ if F::is_nan(bits) => {
            (F::CANONICAL_NAN, if F::is_signalling(bits) { INVALID } else { 0 })
        }
        _ => return None,
    };
    *flags |= raised;
    Some(result)
}

pub fn reciprocal<F: Format>(bits: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    special::<F>(bits, flags).unwrap_or_else(|| {
        let (sign, (exponent, own)) = (bits & F::SIGN, normalised::<F>(bits));
        let (exponent, own) =
            (2 * bias::<F>() - 1 - exponent, fraction::<F>(2.0 / middle::<F>(own, KEPT)));
        if exponent > 2 * bias::<F>() {
            *flags |= OVERFLOW | INEXACT;
            let inward = if sign == 0 { Rounding::Down } else { Rounding::Up };
            sign | (F::INFINITY - u64::from(rounding == inward || rounding == Rounding::TowardZero))
        } else if exponent <= 0 {
            sign | (F::MIN_NORMAL | own) >> (1 - exponent)
        } else {
            sign | (exponent as u64 * F::MIN_NORMAL) | own
        }
    })
}

pub fn reciprocal_root<F: Format>(bits: u64, flags: &mut u8) -> u64 {
    if bits > F::SIGN && !F::is_nan(bits) {
        *flags |= INVALID;
        return F::CANONICAL_NAN;
    }
    special::<F>(bits, flags).unwrap_or_else(|| {
        let (exponent, own) = normalised::<F>(bits);
        let value = middle::<F>(own, KEPT - 1) * if exponent % 2 == 0 { 2.0 } else { 1.0 };
        (((3 * bias::<F>() - 1 - exponent) / 2) as u64 * F::MIN_NORMAL)
            | fraction::<F>(2.0 / value.sqrt())
    })
}
