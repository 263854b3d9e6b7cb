//! Comparisons and classification, which never round.

use super::{Format, INVALID};

/// Both operands, unboxed. A signalling NaN raises the invalid flag; a quiet one if `ordering`.
#[inline(always)]
fn checked<F: Format>(a: u64, b: u64, ordering: bool, flags: &mut u8) -> (u64, u64) {
    let (a, b) = (F::unbox(a), F::unbox(b));
    if (F::is_nan(a) || F::is_nan(b)) && (ordering || F::is_signalling(a) || F::is_signalling(b)) {
        *flags |= INVALID;
    }
    (a, b)
}

#[inline(always)]
pub fn eq<F: Format>(a: u64, b: u64, flags: &mut u8) -> bool {
    let (a, b) = checked::<F>(a, b, false, flags);
    F::host(a) == F::host(b)
}

#[inline(always)]
pub fn lt<F: Format>(a: u64, b: u64, flags: &mut u8) -> bool {
    let (a, b) = checked::<F>(a, b, true, flags);
    F::host(a) < F::host(b)
}

#[inline(always)]
pub fn le<F: Format>(a: u64, b: u64, flags: &mut u8) -> bool {
    let (a, b) = checked::<F>(a, b, true, flags);
    F::host(a) <= F::host(b)
}

#[inline(always)]
pub fn quiet_lt<F: Format>(a: u64, b: u64, flags: &mut u8) -> bool {
    let (a, b) = checked::<F>(a, b, false, flags);
    F::host(a) < F::host(b)
}

#[inline(always)]
pub fn quiet_le<F: Format>(a: u64, b: u64, flags: &mut u8) -> bool {
    quiet_lt::<F>(a, b, flags) || eq::<F>(a, b, flags)
}

/// A number beats a NaN, and -0 is below +0.
#[inline(always)]
fn extreme<F: Format>(a: u64, b: u64, least: bool, flags: &mut u8) -> u64 {
    let (a, b) = checked::<F>(a, b, false, flags);
    let a_is_less = F::host(a) < F::host(b) || (a, b) == (F::SIGN, 0);
    F::boxed(match (F::is_nan(a), F::is_nan(b)) {
        (true, true) => F::CANONICAL_NAN,
        (false, true) => a,
        (false, false) if a_is_less == least => a,
        _ => b,
    })
}

#[inline(always)]
pub fn min<F: Format>(a: u64, b: u64, flags: &mut u8) -> u64 {
    extreme::<F>(a, b, true, flags)
}

#[inline(always)]
pub fn max<F: Format>(a: u64, b: u64, flags: &mut u8) -> u64 {
    extreme::<F>(a, b, false, flags)
}

/// The same two, where a NaN beats a number.
#[inline(always)]
fn unless_nan<F: Format>(a: u64, b: u64, result: u64) -> u64 {
    if F::is_nan(F::unbox(a)) || F::is_nan(F::unbox(b)) {
        F::boxed(F::CANONICAL_NAN)
    } else {
        result
    }
}

#[inline(always)]
pub fn min_or_nan<F: Format>(a: u64, b: u64, flags: &mut u8) -> u64 {
    unless_nan::<F>(a, b, min::<F>(a, b, flags))
}

#[inline(always)]
pub fn max_or_nan<F: Format>(a: u64, b: u64, flags: &mut u8) -> u64 {
    unless_nan::<F>(a, b, max::<F>(a, b, flags))
}

/// The mask of `fclass`, which runs from negative infinity at bit 0 to positive at bit 7.
#[inline(always)]
pub fn classify<F: Format>(a: u64) -> u64 {
    let a = F::unbox(a);
    if F::is_nan(a) {
        return if F::is_signalling(a) { 1 << 8 } else { 1 << 9 };
    }
    let bounds = [1, F::MIN_NORMAL, F::INFINITY];
    let rank = bounds.into_iter().filter(|&bound| F::magnitude(a) >= bound).count();
    if a & F::SIGN == 0 { 1 << (4 + rank) } else { 1 << (3 - rank) }
}
