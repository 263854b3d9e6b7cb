//! Software arithmetic on unboxed bits, through `rustc_apfloat`.
//!
//! That crate rounds correctly, but differs from RISC-V in its NaNs and in when it reports overflow
//! and underflow. Those are derived here from their definitions.

use rustc_apfloat::ieee::{self, IeeeFloat, Quad, Semantics};
use rustc_apfloat::{Float, FloatConvert, Round, Status, StatusAnd};

use super::{DIVIDE_BY_ZERO, Format, INEXACT, INVALID, OVERFLOW, Rounding, UNDERFLOW};

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Add,
    Sub,
    Mul,
    Div,
    MulAdd,
}

impl From<Rounding> for Round {
    fn from(rounding: Rounding) -> Self {
        match rounding {
            Rounding::NearestEven => Self::NearestTiesToEven,
            Rounding::TowardZero => Self::TowardZero,
            Rounding::Down => Self::TowardNegative,
            Rounding::Up => Self::TowardPositive,
            Rounding::NearestAway => Self::NearestTiesToAway,
        }
    }
}

fn soft<F: Format>(bits: u64) -> IeeeFloat<F::Soft> {
    Float::from_bits(bits.into())
}

fn cast<From: Semantics, To: Semantics>(
    value: IeeeFloat<From>,
    round: Round,
) -> StatusAnd<IeeeFloat<To>> {
    value.convert_r(round, &mut false)
}

/// The bits and flags of `result`. `unbounded` is the same computation without exponent limits,
/// by which IEEE 754 defines overflow and tininess after rounding.
fn finish<F: Format>(
    result: StatusAnd<IeeeFloat<F::Soft>>,
    unbounded: impl FnOnce() -> IeeeFloat<F::Unbounded>,
    flags: &mut u8,
) -> u64 {
    let bits = result.value.to_bits() as u64;
    let raised = |status, flag| if result.status.contains(status) { flag } else { 0 };
    *flags |= raised(Status::INVALID_OP, INVALID) | raised(Status::DIV_BY_ZERO, DIVIDE_BY_ZERO);
    if F::is_nan(bits) {
        return F::CANONICAL_NAN;
    }
    if result.status.contains(Status::INEXACT) {
        *flags |= INEXACT;
        if !(F::MIN_NORMAL + 1..F::INFINITY - 1).contains(&F::magnitude(bits)) {
            let size = unbounded().abs();
            let limit = |bits| cast(soft::<F>(bits), Round::TowardZero).value;
            *flags |= if size < limit(F::MIN_NORMAL) { UNDERFLOW } else { 0 };
            *flags |= if size > limit(F::INFINITY - 1) { OVERFLOW } else { 0 };
        }
    }
    bits
}

/// Whether any operand is a NaN. A signalling one raises the invalid flag.
fn has_nan<F: Format>(operands: &[u64], flags: &mut u8) -> bool {
    *flags |= if operands.iter().any(|&bits| F::is_signalling(bits)) { INVALID } else { 0 };
    operands.iter().any(|&bits| F::is_nan(bits))
}

impl Operation {
    fn apply<T: Float>(self, [a, b, c]: [T; 3], round: Round) -> StatusAnd<T> {
        match self {
            Self::Add => a.add_r(b, round),
            Self::Sub => a.sub_r(b, round),
            Self::Mul => a.mul_r(b, round),
            Self::Div => a.div_r(b, round),
            Self::MulAdd => a.mul_add_r(b, c, round),
        }
    }
}

/// `c` is 0 except for a fused multiply-add.
#[cold]
#[inline(never)]
pub fn compute<F: Format>(
    operation: Operation,
    a: u64,
    b: u64,
    c: u64,
    rounding: Rounding,
    flags: &mut u8,
) -> u64 {
    if has_nan::<F>(&[a, b, c], flags) {
        // Infinity times zero is invalid even when the addend is a quiet NaN.
        let factors = (F::magnitude(a), F::magnitude(b));
        *flags |=
            if factors == (0, F::INFINITY) || factors == (F::INFINITY, 0) { INVALID } else { 0 };
        return F::CANONICAL_NAN;
    }
    let (operands, round) = ([a, b, c].map(soft::<F>), rounding.into());
    let unbounded = || operation.apply(operands.map(|x| cast(x, round).value), round).value;
    finish::<F>(operation.apply(operands, round), unbounded, flags)
}

/// Rounds a value that is either exact, or has its last bit set to stand for the rest.
fn round_to<F: Format>(value: Quad, rounding: Rounding, flags: &mut u8) -> u64 {
    finish::<F>(cast(value, rounding.into()), || cast(value, rounding.into()).value, flags)
}

#[cold]
#[inline(never)]
pub fn sqrt<F: Format>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    if has_nan::<F>(&[a], flags) {
        return F::CANONICAL_NAN;
    }
    if F::magnitude(a) == 0 || a == F::INFINITY {
        return a;
    }
    if a & F::SIGN != 0 {
        *flags |= INVALID;
        return F::CANONICAL_NAN;
    }
    // Scale by an even power of two to an integer of over 120 bits, whose root has over 60.
    let value: Quad = cast(soft::<F>(a), Round::TowardZero).value;
    let scale = (122 - value.ilogb()) & !1;
    let square = value.scalbn(scale).to_u128(128).value;
    let root = square.isqrt();
    let root = Quad::from_u128(root | u128::from(root * root != square)).value;
    round_to::<F>(root.scalbn(-scale / 2), rounding, flags)
}

#[cold]
#[inline(never)]
pub fn convert<From: Format, To: Format>(a: u64, rounding: Rounding, flags: &mut u8) -> u64 {
    if has_nan::<From>(&[a], flags) {
        return To::CANONICAL_NAN;
    }
    round_to::<To>(
        cast::<_, ieee::QuadS>(soft::<From>(a), Round::TowardZero).value,
        rounding,
        flags,
    )
}

#[cold]
#[inline(never)]
pub fn from_int<F: Format>(value: i128, rounding: Rounding, flags: &mut u8) -> u64 {
    round_to::<F>(Quad::from_i128(value).value, rounding, flags)
}
