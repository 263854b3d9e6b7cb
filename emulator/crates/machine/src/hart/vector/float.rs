//! Floating-point instructions, which run the scalar arithmetic on each element.

use super::estimate;
use super::layout::Role;
use super::work::{Done, Work, signed};
use crate::hart::Trap;
use crate::hart::float::{self, Double, Format, Half, INEXACT, Rounding, Single};
use crate::isa::Extension;

/// Runs the body with `$format` as the format of so many bytes.
macro_rules! with_format {
    ($bytes:expr, $format:ident => $body:expr) => {
        match $bytes {
            4 => {
                type $format = Single;
                $body
            }
            8 => {
                type $format = Double;
                $body
            }
            _ => Err(Trap::ILLEGAL),
        }
    };
}

impl Work<'_, '_> {
    /// Lets `body` raise flags. One that is set already makes the arithmetic faster.
    #[inline(always)]
    fn with_flags(&mut self, body: impl FnOnce(&mut Self, &mut u8) -> Done) -> Done {
        let mut flags = self.cpu.hart.csrs.fflags;
        body(self, &mut flags)?;
        self.cpu.raise(flags);
        Ok(())
    }

    /// Refuses sources that are too narrow for a float.
    fn require_single(&self) -> Done {
        if self.size < 4 { Err(Trap::ILLEGAL) } else { Ok(()) }
    }
}

/// An element of so many bytes as a register of the format, which may be wider.
#[inline(always)]
fn widened<F: Format>(value: u64, bytes: usize, flags: &mut u8) -> u64 {
    match bytes == 4 && F::BOX == 0 {
        true => float::convert::<Single, F>(Single::boxed(value), Rounding::NearestEven, flags),
        false => F::boxed(value),
    }
}

/// The operands of one element as registers, and what an operation needs besides.
struct Lane<'a> {
    a: u64,
    b: u64,
    d: u64,
    rounding: Rounding,
    flags: &'a mut u8,
}

#[inline(always)]
fn lane<'a, F: Format>(work: &Work, index: usize, flags: &'a mut u8) -> Lane<'a> {
    let layout = &work.instruction.row().layout;
    let a = widened::<F>(work.a(index), work.sizes[1], flags);
    let b = if layout.roles[2] == Role::Nothing {
        0
    } else {
        widened::<F>(work.b(index), work.size, flags)
    };
    let d = if layout.accumulates { F::boxed(work.element(0, index)) } else { 0 };
    Lane { a, b, d, rounding: work.rounding, flags }
}

macro_rules! operations {
    ($each:ident: $($name:ident: |$lane:ident| $value:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            work.require_single()?;
            work.with_flags(|work, flags| {
                with_format!(work.sizes[0], F => work.$each(|work, index| {
                    let $lane = lane::<F>(work, index, flags);
                    $value
                }))
            })
        }
    )*};
}

/// The product of the first two plus the third, with the signs of the product and the addend flipped as asked.
#[inline(always)]
fn fused<F: Format>(x: Lane, [b, c]: [u64; 2], flips: [bool; 2]) -> u64 {
    let [first, second] = flips.map(|flips| if flips { F::SIGN } else { 0 });
    float::mul_add::<F>(x.b ^ first, b, c ^ second, x.rounding, x.flags)
}

macro_rules! fused {
    ($x:ident, $factor:ident, $addend:ident, $flips:expr) => {{
        let operands = [$x.$factor, $x.$addend];
        fused::<F>($x, operands, $flips)
    }};
}

operations! { each:
    add: |x| float::add::<F>(x.a, x.b, x.rounding, x.flags);
    sub: |x| float::sub::<F>(x.a, x.b, x.rounding, x.flags);
    rsub: |x| float::sub::<F>(x.b, x.a, x.rounding, x.flags);
    mul: |x| float::mul::<F>(x.a, x.b, x.rounding, x.flags);
    div: |x| float::div::<F>(x.a, x.b, x.rounding, x.flags);
    rdiv: |x| float::div::<F>(x.b, x.a, x.rounding, x.flags);
    min: |x| float::min::<F>(x.a, x.b, x.flags);
    max: |x| float::max::<F>(x.a, x.b, x.flags);
    sgnj: |x| x.a & !F::SIGN | x.b & F::SIGN;
    sgnjn: |x| x.a & !F::SIGN | !x.b & F::SIGN;
    sgnjx: |x| x.a ^ x.b & F::SIGN;
    sqrt: |x| float::sqrt::<F>(x.a, x.rounding, x.flags);
    rsqrt7: |x| estimate::reciprocal_root::<F>(F::unbox(x.a), x.flags);
    rec7: |x| estimate::reciprocal::<F>(F::unbox(x.a), x.rounding, x.flags);
    class: |x| float::classify::<F>(x.a);
    macc: |x| fused!(x, a, d, [false, false]);
    nmacc: |x| fused!(x, a, d, [true, true]);
    msac: |x| fused!(x, a, d, [false, true]);
    nmsac: |x| fused!(x, a, d, [true, false]);
    madd: |x| fused!(x, d, a, [false, false]);
    nmadd: |x| fused!(x, d, a, [true, true]);
    msub: |x| fused!(x, d, a, [false, true]);
    nmsub: |x| fused!(x, d, a, [true, false]);
}

operations! { each_bit:
    eq: |x| float::eq::<F>(x.a, x.b, x.flags);
    ne: |x| !float::eq::<F>(x.a, x.b, x.flags);
    lt: |x| float::lt::<F>(x.a, x.b, x.flags);
    le: |x| float::le::<F>(x.a, x.b, x.flags);
    gt: |x| float::lt::<F>(x.b, x.a, x.flags);
    ge: |x| float::le::<F>(x.b, x.a, x.flags);
}

macro_rules! reductions {
    ($($name:ident: |$lane:ident| $value:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            work.require_single()?;
            work.with_flags(|work, flags| {
                with_format!(work.sizes[0], F => work.reduce(|work, sum, element| {
                    let b = widened::<F>(element, work.size, flags);
                    let $lane = Lane { a: F::boxed(sum), b, d: 0, rounding: work.rounding, flags };
                    $value
                }))
            })
        }
    )*};
}

reductions! {
    ordered_sum: |x| float::add::<F>(x.a, x.b, x.rounding, x.flags);
    least: |x| float::min::<F>(x.a, x.b, x.flags);
    greatest: |x| float::max::<F>(x.a, x.b, x.flags);
}

/// Any order is allowed. With no element to add, a NaN still becomes the canonical one.
pub fn unordered_sum(work: &mut Work) -> Done {
    ordered_sum(work)?;
    work.with_flags(|work, flags| {
        with_format!(work.sizes[0], F => {
            let sum = F::boxed(work.element(0, 0));
            if work.length > 0 {
                work.set(0, float::max::<F>(sum, sum, flags));
            }
            Ok(())
        })
    })
}

pub fn to_integer<const SIGNED: bool, const TRUNCATES: bool>(work: &mut Work) -> Done {
    let (rounding, size) =
        (if TRUNCATES { Rounding::TowardZero } else { work.rounding }, work.sizes[0]);
    work.with_flags(|work, flags| {
        with_format!(work.sizes[1], F => {
            let convert = match (size, SIGNED) {
                (2, false) => float::to_int::<F, u16>,
                (2, true) => float::to_int::<F, i16>,
                (4, false) => float::to_int::<F, u32>,
                (4, true) => float::to_int::<F, i32>,
                (_, false) => float::to_int::<F, u64>,
                (_, true) => float::to_int::<F, i64>,
            };
            work.each(|work, index| convert(F::boxed(work.a(index)), rounding, flags))
        })
    })
}

pub fn from_integer<const SIGNED: bool>(work: &mut Work) -> Done {
    let bits = 8 * work.sizes[1] as u32;
    work.with_flags(|work, flags| {
        with_format!(work.sizes[0], F => work.each(|work, index| match SIGNED {
            true => float::from_int::<F, i64>(signed(work.a(index), bits) as u64, work.rounding, flags),
            false => float::from_int::<F, u64>(work.a(index), work.rounding, flags),
        }))
    })
}

fn between<From: Format, To: Format>(work: &mut Work) -> Done {
    work.with_flags(|work, flags| {
        work.each(|work, index| {
            float::convert::<From, To>(From::boxed(work.a(index)), work.rounding, flags)
        })
    })
}

pub fn convert(work: &mut Work) -> Done {
    let has_half = work.cpu.hart.standard.has(Extension::Zvfhmin);
    match (work.sizes[1], work.sizes[0]) {
        (2, 4) if has_half => between::<Half, Single>(work),
        (4, 2) if has_half => between::<Single, Half>(work),
        (4, 8) => between::<Single, Double>(work),
        (8, 4) => between::<Double, Single>(work),
        _ => Err(Trap::ILLEGAL),
    }
}

pub fn round_to_odd(work: &mut Work) -> Done {
    work.require_single()?;
    work.with_flags(|work, flags| {
        work.each(|work, index| {
            let mut own = 0;
            let value =
                float::convert::<Double, Single>(work.a(index), Rounding::TowardZero, &mut own);
            *flags |= own;
            value | u64::from(own & INEXACT != 0)
        })
    })
}
