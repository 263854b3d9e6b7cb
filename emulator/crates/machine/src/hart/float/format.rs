//! The formats: their bit patterns, NaN boxing, and the host types that match them.

use std::ops::{Add, Div, Mul, Neg, Sub};

use rustc_apfloat::ieee::{DoubleS, HalfS, Semantics, SingleS};

pub trait Format: Copy {
    type Host: Copy
        + Default
        + PartialOrd
        + Into<f64>
        + Add<Output = Self::Host>
        + Sub<Output = Self::Host>
        + Mul<Output = Self::Host>
        + Div<Output = Self::Host>
        + Neg<Output = Self::Host>;
    type Soft: Semantics;
    /// The same precision with an exponent that cannot overflow or underflow.
    type Unbounded: Semantics;

    /// Whether the host has this very format. If not, `Host` is wider, and only `host` is exact.
    const IS_NATIVE: bool = true;
    /// Bits of the significand, the implicit one included.
    const PRECISION: u32;
    const SIGN: u64;
    const MIN_NORMAL: u64 = 1 << (Self::PRECISION - 1);
    const INFINITY: u64 = Self::SIGN - Self::MIN_NORMAL;
    const QUIET: u64 = Self::MIN_NORMAL / 2;
    const CANONICAL_NAN: u64 = Self::INFINITY | Self::QUIET;
    /// The upper bits of a register that holds this format.
    const BOX: u64 = !(Self::SIGN | (Self::SIGN - 1));

    fn host(bits: u64) -> Self::Host;
    fn bits(value: Self::Host) -> u64;
    /// Rounds to nearest, ties to even.
    fn narrow(value: f64) -> Self::Host;
    fn host_mul_add(a: Self::Host, b: Self::Host, c: Self::Host) -> Self::Host;
    fn host_sqrt(a: Self::Host) -> Self::Host;

    /// A register that is not properly boxed holds the canonical NaN.
    #[inline(always)]
    fn unbox(register: u64) -> u64 {
        if register & Self::BOX == Self::BOX { register & !Self::BOX } else { Self::CANONICAL_NAN }
    }

    #[inline(always)]
    fn boxed(bits: u64) -> u64 {
        bits | Self::BOX
    }

    #[inline(always)]
    fn magnitude(bits: u64) -> u64 {
        bits & !Self::SIGN
    }

    #[inline(always)]
    fn is_nan(bits: u64) -> bool {
        Self::magnitude(bits) > Self::INFINITY
    }

    #[inline(always)]
    fn is_signalling(bits: u64) -> bool {
        Self::is_nan(bits) && bits & Self::QUIET == 0
    }

    /// Finite, and so far from zero that neither this result of a rounding nor its error can have
    /// underflowed.
    #[inline(always)]
    fn is_moderate(bits: u64) -> bool {
        let floor = Self::MIN_NORMAL * (2 * Self::PRECISION as u64 + 2);
        (floor..Self::INFINITY).contains(&Self::magnitude(bits))
    }
}

macro_rules! formats {
    ($($name:ident: $host:ident, $soft:ty, $unbounded:ident;)*) => {$(
        #[derive(Clone, Copy)]
        pub struct $name;

        pub struct $unbounded;

        impl Semantics for $unbounded {
            const BITS: usize = $host::MANTISSA_DIGITS as usize + Self::EXP_BITS;
            const EXP_BITS: usize = 15;
        }

        impl Format for $name {
            type Host = $host;
            type Soft = $soft;
            type Unbounded = $unbounded;

            const PRECISION: u32 = $host::MANTISSA_DIGITS;
            const SIGN: u64 = 1 << (8 * size_of::<$host>() - 1);

            #[inline(always)]
            fn host(bits: u64) -> $host {
                $host::from_bits(bits as _)
            }

            #[inline(always)]
            fn bits(value: $host) -> u64 {
                value.to_bits().into()
            }

            #[inline(always)]
            fn narrow(value: f64) -> $host {
                value as $host
            }

            #[inline(always)]
            fn host_mul_add(a: $host, b: $host, c: $host) -> $host {
                a.mul_add(b, c)
            }

            #[inline(always)]
            fn host_sqrt(a: $host) -> $host {
                a.sqrt()
            }
        }
    )*};
}

formats! {
    Single: f32, SingleS, UnboundedSingle;
    Double: f64, DoubleS, UnboundedDouble;
}

#[derive(Clone, Copy)]
pub struct Half;

pub struct UnboundedHalf;

impl Semantics for UnboundedHalf {
    const BITS: usize = Half::PRECISION as usize + Self::EXP_BITS;
    const EXP_BITS: usize = 15;
}

impl Format for Half {
    type Host = f32;
    type Soft = HalfS;
    type Unbounded = UnboundedHalf;

    const IS_NATIVE: bool = false;
    const PRECISION: u32 = 11;
    const SIGN: u64 = 1 << 15;

    fn host(bits: u64) -> f32 {
        let moved = f32::from_bits((Self::magnitude(bits) as u32) << 13);
        let magnitude = match Self::magnitude(bits) {
            Self::INFINITY => f32::INFINITY,
            _ if Self::is_nan(bits) => f32::NAN,
            // The biases of the two exponents differ by so much.
            _ => moved * 2f32.powi(112),
        };
        if bits & Self::SIGN == 0 { magnitude } else { -magnitude }
    }

    fn bits(value: f32) -> u64 {
        Single::bits(value)
    }

    fn narrow(value: f64) -> f32 {
        Single::narrow(value)
    }

    fn host_mul_add(a: f32, b: f32, c: f32) -> f32 {
        a.mul_add(b, c)
    }

    fn host_sqrt(a: f32) -> f32 {
        a.sqrt()
    }
}
