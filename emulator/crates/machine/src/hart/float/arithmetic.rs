//! The rounding operations.
//!
//! The host rounds to nearest-even, as IEEE 754 demands, so in that mode it gives the same bits for
//! any result that is not a NaN. If the result is moderate, or a zero that is known to be exact, the
//! only flag that can arise is inexact. That flag is sticky and nearly always set already; when it
//! is not, the rounding error decides it, and for moderate values that error can be computed exactly.

use super::soft::{self, Operation};
use super::{Format, INEXACT, Rounding};

#[inline(always)]
fn operands<F: Format, const N: usize>(registers: [u64; N]) -> [u64; N] {
    let mut bits = registers;
    bits.iter_mut().for_each(|register| *register = F::unbox(*register));
    bits
}

/// The host's `result`, if it is the right one. `is_inexact` is none when it cannot tell.
#[inline(always)]
fn accept<F: Format>(
    result: F::Host,
    zero_is_exact: bool,
    rounding: Rounding,
    flags: &mut u8,
    is_inexact: impl FnOnce() -> Option<bool>,
) -> Option<u64> {
    let bits = F::bits(result);
    if rounding != Rounding::NearestEven || !F::IS_NATIVE {
        return None;
    }
    if !F::is_moderate(bits) {
        return (zero_is_exact && F::magnitude(bits) == 0).then_some(bits);
    }
    if *flags & INEXACT == 0 && is_inexact()? {
        *flags |= INEXACT;
    }
    Some(bits)
}

/// Whether `a * b` differs from `c`, which is close to it; none if the difference could underflow.
#[inline(never)]
fn product_differs<F: Format>(a: F::Host, b: F::Host, c: F::Host) -> Option<bool> {
    F::is_moderate(F::bits(c)).then(|| F::host_mul_add(a, b, -c) != F::Host::default())
}

#[inline(always)]
fn sum<F: Format>(x: F::Host, y: F::Host, rounding: Rounding, flags: &mut u8) -> Option<u64> {
    // Taking the larger operand from the rounded sum is exact (Dekker), so it gives back the other
    // only if the sum was exact. A sum that rounds to zero always is.
    let sum = x + y;
    accept::<F>(sum, true, rounding, flags, || Some(sum - x != y || sum - y != x))
}

#[inline(always)]
pub fn add<F: Format>(a: u64, b: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let [a, b] = operands::<F, 2>([a, b]);
    let fast = sum::<F>(F::host(a), F::host(b), rounding, flags);
    F::boxed(fast.unwrap_or_else(|| soft::compute::<F>(Operation::Add, a, b, 0, rounding, flags)))
}

#[inline(always)]
pub fn sub<F: Format>(a: u64, b: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let [a, b] = operands::<F, 2>([a, b]);
    let fast = sum::<F>(F::host(a), -F::host(b), rounding, flags);
    F::boxed(fast.unwrap_or_else(|| soft::compute::<F>(Operation::Sub, a, b, 0, rounding, flags)))
}

#[inline(always)]
pub fn mul<F: Format>(a: u64, b: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let [a, b] = operands::<F, 2>([a, b]);
    let (x, y) = (F::host(a), F::host(b));
    let by_zero = F::magnitude(a) == 0 || F::magnitude(b) == 0;
    let fast = accept::<F>(x * y, by_zero, rounding, flags, || product_differs::<F>(x, y, x * y));
    F::boxed(fast.unwrap_or_else(|| soft::compute::<F>(Operation::Mul, a, b, 0, rounding, flags)))
}

#[inline(always)]
pub fn div<F: Format>(a: u64, b: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let [a, b] = operands::<F, 2>([a, b]);
    let (x, y, of_zero) = (F::host(a), F::host(b), F::magnitude(a) == 0);
    let fast = accept::<F>(x / y, of_zero, rounding, flags, || product_differs::<F>(x / y, y, x));
    F::boxed(fast.unwrap_or_else(|| soft::compute::<F>(Operation::Div, a, b, 0, rounding, flags)))
}

#[inline(always)]
pub fn sqrt<F: Format>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let a = F::unbox(a);
    let (x, root) = (F::host(a), F::host_sqrt(F::host(a)));
    let fast = accept::<F>(root, true, rounding, flags, || product_differs::<F>(root, root, x));
    F::boxed(fast.unwrap_or_else(|| soft::sqrt::<F>(a, rounding, flags)))
}

#[inline(always)]
pub fn mul_add<F: Format>(a: u64, b: u64, c: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    let [a, b, c] = operands::<F, 3>([a, b, c]);
    let (x, y, z) = (F::host(a), F::host(b), F::host(c));
    let result = F::host_mul_add(x, y, z);
    let by_zero = F::magnitude(a) == 0 || F::magnitude(b) == 0;
    // A product that cancels a moderate addend leaves an error too large to round to zero.
    let zero_is_exact = by_zero || F::is_moderate(c);
    let fast = accept::<F>(result, zero_is_exact, rounding, flags, || {
        // With an exact product this is a plain sum.
        let exact_product = by_zero || !product_differs::<F>(x, y, x * y)?;
        exact_product.then(|| result - z != x * y || result - x * y != z)
    });
    F::boxed(
        fast.unwrap_or_else(|| soft::compute::<F>(Operation::MulAdd, a, b, c, rounding, flags)),
    )
}
