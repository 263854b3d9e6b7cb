//! Fixed-point arithmetic, which rounds by `vxrm` and reports saturation in `vxsat`.

use super::work::{Done, Work, signed};

/// `value` shifted right, and rounded.
fn rounded(value: i128, shift: u32, mode: u8) -> i128 {
    let (kept, lost) = (value >> shift, value & ((1 << shift) - 1));
    let half = (1 << shift) / 2;
    let goes_up = match mode {
        _ if lost == 0 => false,
        0 => lost >= half,
        1 => lost > half || lost == half && kept & 1 != 0,
        2 => false,
        _ => kept & 1 == 0,
    };
    kept + i128::from(goes_up)
}

/// `exact` gives a value and how far to shift that right. The result saturates if `clips`.
#[inline(always)]
fn compute(
    work: &mut Work,
    is_signed: bool,
    clips: bool,
    exact: impl Fn(i128, i128, u32) -> (i128, u32),
) -> Done {
    let (bits, a_bits, mode) =
        (work.bits(), 8 * work.sizes[1] as u32, work.cpu.hart.vector.rounding);
    let extend =
        |value, bits| if is_signed { i128::from(signed(value, bits)) } else { value.into() };
    let low = if is_signed { -1 << (bits - 1) } else { 0 };
    work.each(|work, index| {
        let (value, shift) =
            exact(extend(work.a(index), a_bits), extend(work.b(index), bits), a_bits);
        let value = rounded(value, shift, mode);
        let kept = if clips { value.clamp(low, low + (1 << bits) - 1) } else { value };
        work.cpu.hart.vector.has_saturated |= kept != value;
        kept as u64
    })
}

macro_rules! operations {
    ($($unsigned:ident, $signed:ident: clips: $clips:literal, $exact:expr;)*) => {$(
        pub fn $unsigned(work: &mut Work) -> Done {
            compute(work, false, $clips, $exact)
        }

        pub fn $signed(work: &mut Work) -> Done {
            compute(work, true, $clips, $exact)
        }
    )*};
}

operations! {
    saddu, sadd: clips: true, |a, b, _| (a + b, 0);
    ssubu, ssub: clips: true, |a, b, _| (a - b, 0);
    aaddu, aadd: clips: false, |a, b, _| (a + b, 1);
    asubu, asub: clips: false, |a, b, _| (a - b, 1);
    ssrl, ssra: clips: false, |a, b, bits| (a, b as u32 % bits);
    nclipu, nclip: clips: true, |a, b, bits| (a, b as u32 % bits);
}

pub fn smul(work: &mut Work) -> Done {
    compute(work, true, true, |a, b, bits| (a * b, bits - 1))
}
