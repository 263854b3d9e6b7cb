//! Integer arithmetic, comparisons and reductions.

use super::layout::Role;
use super::work::{Done, Lane, Work, signed};

/// The bytes of `vd` and of `vs2` for a SEW of 8 bytes, as [`Work::in_lanes`] takes them.
const SINGLE: [usize; 2] = [8, 8];
const WIDEN: [usize; 2] = [16, 8];
const WIDE: [usize; 2] = [16, 16];
const NARROW: [usize; 2] = [8, 16];
const MASK: [usize; 2] = [0, 8];

impl Lane {
    #[inline(always)]
    fn sa(self) -> i64 {
        signed(self.a, self.bits)
    }

    #[inline(always)]
    fn sb(self) -> i64 {
        signed(self.b, self.bits)
    }

    /// The amount of a shift of elements that are so many times as wide as SEW.
    #[inline(always)]
    fn amount(self, times: u32) -> u32 {
        self.b as u32 % (times * self.bits)
    }

    #[inline(always)]
    fn high(self, product: i128) -> u64 {
        (product >> self.bits) as u64
    }

    #[inline(always)]
    fn rotated(self, right: u32) -> u64 {
        self.a >> right | self.a << ((self.bits - right) % self.bits)
    }
}

/// Each function's result is cut to the width of `vd`.
macro_rules! lanes {
    ($($name:ident: $widths:expr, |$lane:ident| $value:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            work.in_lanes($widths, #[inline(always)] |$lane| $value)
        }
    )*};
}

lanes! {
    add: SINGLE, |x| x.a.wrapping_add(x.b);
    sub: SINGLE, |x| x.a.wrapping_sub(x.b);
    rsub: SINGLE, |x| x.b.wrapping_sub(x.a);
    minu: SINGLE, |x| x.a.min(x.b);
    min: SINGLE, |x| x.sa().min(x.sb()) as u64;
    maxu: SINGLE, |x| x.a.max(x.b);
    max: SINGLE, |x| x.sa().max(x.sb()) as u64;
    and: SINGLE, |x| x.a & x.b;
    andn: SINGLE, |x| x.a & !x.b;
    or: SINGLE, |x| x.a | x.b;
    xor: SINGLE, |x| x.a ^ x.b;
    adc: SINGLE, |x| x.a.wrapping_add(x.b).wrapping_add(x.carry.into());
    sbc: SINGLE, |x| x.a.wrapping_sub(x.b).wrapping_sub(x.carry.into());
    merge: SINGLE, |x| if x.carry { x.b } else { x.a };
    copy: SINGLE, |x| x.b;
    sll: SINGLE, |x| x.a << x.amount(1);
    srl: SINGLE, |x| x.a >> x.amount(1);
    sra: SINGLE, |x| (x.sa() >> x.amount(1)) as u64;
    ror: SINGLE, |x| x.rotated(x.amount(1));
    rol: SINGLE, |x| x.rotated((x.bits - x.amount(1)) % x.bits);
    mul: SINGLE, |x| x.a.wrapping_mul(x.b);
    mulh: SINGLE, |x| x.high(i128::from(x.sa()) * i128::from(x.sb()));
    mulhsu: SINGLE, |x| x.high(i128::from(x.sa()) * i128::from(x.b));
    mulhu: SINGLE, |x| x.high(i128::from(x.a).wrapping_mul(x.b.into()));
    macc: SINGLE, |x| x.d.wrapping_add(x.b.wrapping_mul(x.a));
    nmsac: SINGLE, |x| x.d.wrapping_sub(x.b.wrapping_mul(x.a));
    madd: SINGLE, |x| x.a.wrapping_add(x.b.wrapping_mul(x.d));
    nmsub: SINGLE, |x| x.a.wrapping_sub(x.b.wrapping_mul(x.d));
    zext2: [8, 4], |x| x.a;
    zext4: [8, 2], |x| x.a;
    zext8: [8, 1], |x| x.a;
    sext2: [8, 4], |x| signed(x.a, x.bits / 2) as u64;
    sext4: [8, 2], |x| signed(x.a, x.bits / 4) as u64;
    sext8: [8, 1], |x| signed(x.a, x.bits / 8) as u64;
    nsrl: NARROW, |x| x.a >> x.amount(2);
    nsra: NARROW, |x| (signed(x.a, 2 * x.bits) >> x.amount(2)) as u64;
    wsll: WIDEN, |x| x.a << x.amount(2);
    waddu: WIDEN, |x| x.a + x.b;
    wadd: WIDEN, |x| (x.sa() + x.sb()) as u64;
    wsubu: WIDEN, |x| x.a.wrapping_sub(x.b);
    wsub: WIDEN, |x| (x.sa() - x.sb()) as u64;
    waddu_w: WIDE, |x| x.a.wrapping_add(x.b);
    wadd_w: WIDE, |x| x.a.wrapping_add_signed(x.sb());
    wsubu_w: WIDE, |x| x.a.wrapping_sub(x.b);
    wsub_w: WIDE, |x| x.a.wrapping_add_signed(-x.sb());
    wmulu: WIDEN, |x| x.a * x.b;
    wmulsu: WIDEN, |x| (x.sa() * x.b as i64) as u64;
    wmul: WIDEN, |x| (x.sa() * x.sb()) as u64;
    wmaccu: WIDEN, |x| x.d.wrapping_add(x.a * x.b);
    wmacc: WIDEN, |x| x.d.wrapping_add_signed(x.sa() * x.sb());
    wmaccus: WIDEN, |x| x.d.wrapping_add_signed(x.sa() * x.b as i64);
    wmaccsu: WIDEN, |x| x.d.wrapping_add_signed(x.a as i64 * x.sb());
    seq: MASK, |x| u64::from(x.a == x.b);
    sne: MASK, |x| u64::from(x.a != x.b);
    sltu: MASK, |x| u64::from(x.a < x.b);
    slt: MASK, |x| u64::from(x.sa() < x.sb());
    sleu: MASK, |x| u64::from(x.a <= x.b);
    sle: MASK, |x| u64::from(x.sa() <= x.sb());
    sgtu: MASK, |x| u64::from(x.a > x.b);
    sgt: MASK, |x| u64::from(x.sa() > x.sb());
    madc: MASK, |x| u64::from(x.high(i128::from(x.a) + i128::from(x.b) + i128::from(x.carry)) != 0);
    msbc: MASK, |x| u64::from(i128::from(x.a) - i128::from(x.b) < i128::from(x.carry));
}

/// These gain nothing from SIMD.
macro_rules! elements {
    ($($name:ident: |$lane:ident| $value:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            let is_unary = work.instruction.row().layout.roles[2] == Role::Nothing;
            work.each(|work, index| {
                let b = if is_unary { 0 } else { work.b(index) };
                let $lane = Lane { a: work.a(index), b, d: 0, carry: false, bits: work.bits() };
                $value
            })
        }
    )*};
}

elements! {
    divu: |x| x.a.checked_div(x.b).unwrap_or(u64::MAX);
    remu: |x| x.a.checked_rem(x.b).unwrap_or(x.a);
    div: |x| if x.b == 0 { u64::MAX } else { x.sa().wrapping_div(x.sb()) as u64 };
    rem: |x| if x.b == 0 { x.a } else { x.sa().wrapping_rem(x.sb()) as u64 };
    brev: |x| x.a.reverse_bits() >> (64 - x.bits);
    brev8: |x| x.a.reverse_bits().swap_bytes();
    rev8: |x| x.a.swap_bytes() >> (64 - x.bits);
    clz: |x| (x.a.leading_zeros() + x.bits - 64).into();
    ctz: |x| x.a.trailing_zeros().min(x.bits).into();
    cpop: |x| x.a.count_ones().into();
}

macro_rules! reductions {
    ($($name:ident: |$lane:ident| $value:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            let bits = work.bits();
            work.reduce(|_, b, a| {
                let $lane = Lane { a, b, d: 0, carry: false, bits };
                $value
            })
        }
    )*};
}

reductions! {
    redsum: |x| x.b.wrapping_add(x.a);
    wredsum: |x| x.b.wrapping_add_signed(x.sa());
    redand: |x| x.a & x.b;
    redor: |x| x.a | x.b;
    redxor: |x| x.a ^ x.b;
    redminu: |x| x.a.min(x.b);
    redmin: |x| x.sa().min(x.sb()) as u64;
    redmaxu: |x| x.a.max(x.b);
    redmax: |x| x.sa().max(x.sb()) as u64;
}
