//! What the host has to do for each vector instruction that it has SIMD for.

use super::avx::{self, Avx, Sizes, avx};

/// `a` is from `vs2`, `b` from `vs1` or the scalar, and `d` from `vd`.
#[derive(Clone, Copy)]
pub enum Operation {
    /// `a op b`, or `b op a`.
    Binary {
        op: Avx,
        is_reversed: bool,
    },
    /// `a` alone, or `b` alone.
    First,
    Second,
    /// `b` where the mask is set, and `a` elsewhere.
    Merge,
    /// Of `a` by a scalar. Where `a` is wider than `d`, the low halves are kept.
    Shift(Avx),
    /// `d sum a × b`, or `a sum d × b` if it is swapped.
    Accumulate {
        product: Avx,
        sum: Avx,
        is_swapped: bool,
    },
    /// The same in one step.
    Fused {
        op: Avx,
        is_swapped: bool,
    },
    /// `a op b` or `b op a`, perhaps negated.
    Compare {
        op: Avx,
        is_reversed: bool,
        is_negated: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    Unsigned,
    Signed,
    /// Floating point, which only moves.
    Bits,
    /// Floating point, whose result has to be checked. A sum of zero is exact.
    Rounded {
        is_sum: bool,
    },
}

/// `name` has no suffix, and `width` is the logarithm of the bytes that the host works on.
pub fn find(name: &str, width: i8) -> Option<(Operation, Numbers)> {
    use Numbers::*;
    use Operation::*;
    let binary = |sizes: Sizes| Some(Binary { op: sizes.at(width)?, is_reversed: false });
    let plain = |op, is_reversed| Binary { op, is_reversed };
    let compare = |sizes: Sizes, is_reversed, is_negated| {
        Some(Compare { op: sizes.at(width)?, is_reversed, is_negated })
    };
    // The host multiplies the low halves of its widest elements.
    let product = match (name, width) {
        ("vwmulu" | "vwmaccu", 3) => Some(avx(0x1f4)),
        ("vwmul" | "vwmacc", 3) => Some(avx(0x228)),
        _ => avx::MUL.at(width),
    };
    let accumulate = |sum: Sizes, is_swapped| {
        Some(Accumulate { product: product?, sum: sum.at(width)?, is_swapped })
    };
    let float = |code, is_reversed, is_sum| {
        (plain(avx(code).float(width == 3), is_reversed), Rounded { is_sum })
    };
    let fused = |code, is_swapped| {
        (Fused { op: avx(code).wide(width == 3), is_swapped }, Rounded { is_sum: false })
    };
    let sign = if name.ends_with('u') || name == "vzext" { Unsigned } else { Signed };
    Some(match name {
        "vadd" | "vwadd" | "vwaddu" => (binary(avx::ADD)?, sign),
        "vsub" | "vwsub" | "vwsubu" => (binary(avx::SUB)?, sign),
        "vrsub" => (plain(avx::SUB.at(width)?, true), sign),
        "vmul" | "vwmul" | "vwmulu" => (plain(product?, false), sign),
        "vand" => (plain(avx::AND, false), sign),
        "vandn" => (plain(avx::AND_NOT, true), sign),
        "vor" => (plain(avx::OR, false), sign),
        "vxor" => (plain(avx::XOR, false), sign),
        "vmin" => (binary(avx::MIN)?, sign),
        "vmax" => (binary(avx::MAX)?, sign),
        "vminu" => (binary(avx::MINU)?, sign),
        "vmaxu" => (binary(avx::MAXU)?, sign),
        "vzext" | "vsext" | "vmv1r" | "vmv2r" | "vmv4r" | "vmv8r" => (First, sign),
        "vmv" => (Second, sign),
        "vmerge" => (Merge, sign),
        "vsll" => (Shift(avx::SLL.at(width)?), sign),
        "vsrl" | "vnsrl" => (Shift(avx::SRL.at(width)?), sign),
        "vsra" | "vnsra" => (Shift(avx::SRA.at(width)?), sign),
        "vmacc" | "vwmacc" | "vwmaccu" => (accumulate(avx::ADD, false)?, sign),
        "vnmsac" => (accumulate(avx::SUB, false)?, sign),
        "vmadd" => (accumulate(avx::ADD, true)?, sign),
        "vnmsub" => (accumulate(avx::SUB, true)?, sign),
        "vmseq" => (compare(avx::EQUAL, false, false)?, sign),
        "vmsne" => (compare(avx::EQUAL, false, true)?, sign),
        "vmsgt" | "vmsgtu" => (compare(avx::GREATER, false, false)?, sign),
        "vmsle" | "vmsleu" => (compare(avx::GREATER, false, true)?, sign),
        "vmslt" | "vmsltu" => (compare(avx::GREATER, true, false)?, sign),
        _ if width < 2 => return None,
        "vfmv" => (Second, Bits),
        "vfmerge" => (Merge, Bits),
        "vfadd" => float(0x158, false, true),
        "vfsub" => float(0x15c, false, true),
        "vfrsub" => float(0x15c, true, true),
        "vfmul" => float(0x159, false, false),
        "vfdiv" => float(0x15e, false, false),
        "vfrdiv" => float(0x15e, true, false),
        // The two instruction sets swap the names of the negated forms.
        "vfmacc" | "vfmadd" => fused(0x2b8, name == "vfmadd"),
        "vfmsac" | "vfmsub" => fused(0x2ba, name == "vfmsub"),
        "vfnmsac" | "vfnmsub" => fused(0x2bc, name == "vfnmsub"),
        "vfnmacc" | "vfnmadd" => fused(0x2be, name == "vfnmadd"),
        _ => return None,
    })
}
