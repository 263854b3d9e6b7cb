//! Zba, Zbb, Zbc, Zbs, Zbkb and Zbkx.

use super::{arithmetic, word};
use crate::hart::{Cpu, Outcome};
use crate::isa::Operands;

arithmetic! {
    andn = |a, b| a & !b;
    orn = |a, b| a | !b;
    xnor = |a, b| !(a ^ b);
    min = |a, b| (a as i64).min(b as i64) as u64;
    minu = u64::min;
    max = |a, b| (a as i64).max(b as i64) as u64;
    maxu = u64::max;
    rol = |a, b| a.rotate_left(b as u32);
    ror, rori = |a, b| a.rotate_right(b as u32);
    rolw = |a, b| word((a as u32).rotate_left(b as u32));
    rorw, roriw = |a, b| word((a as u32).rotate_right(b as u32));
    clz = |a, _| a.leading_zeros().into();
    clzw = |a, _| (a as u32).leading_zeros().into();
    ctz = |a, _| a.trailing_zeros().into();
    ctzw = |a, _| (a as u32).trailing_zeros().into();
    cpop = |a, _| a.count_ones().into();
    cpopw = |a, _| (a as u32).count_ones().into();
    sext_b = |a, _| a as i8 as u64;
    sext_h = |a, _| a as i16 as u64;
    zext_h = |a, _| a & 0xffff;
    orc_b = |a, _| u64::from_le_bytes(a.to_le_bytes().map(|byte| if byte == 0 { 0 } else { 0xff }));
    rev8 = |a, _| a.swap_bytes();
    bclr, bclri = |a, b| a & !(1 << (b % 64));
    bext, bexti = |a, b| a >> (b % 64) & 1;
    binv, binvi = |a, b| a ^ 1 << (b % 64);
    bset, bseti = |a, b| a | 1 << (b % 64);
    clmul = |a, b| carryless(a, b) as u64;
    clmulh = |a, b| (carryless(a, b) >> 64) as u64;
    clmulr = |a, b| (carryless(a, b) >> 63) as u64;
    pack = |a, b| a & 0xffff_ffff | b << 32;
    packh = |a, b| a & 0xff | (b & 0xff) << 8;
    packw = |a, b| word((a & 0xffff | b << 16) as u32);
    brev8 = |a, _| a.reverse_bits().swap_bytes();
    xperm4 = |a, b| permuted(a, b, 4);
    xperm8 = |a, b| permuted(a, b, 8);
}

fn carryless(a: u64, b: u64) -> u128 {
    (0..64).fold(0, |sum, bit| sum ^ u128::from(a & (b >> bit & 1).wrapping_neg()) << bit)
}

/// Each group of so many bits of `indices` picks one of `table`.
fn permuted(table: u64, indices: u64, bits: u32) -> u64 {
    let group =
        |value: u64, index: u64| value.unbounded_shr(index as u32 * bits) & ((1 << bits) - 1);
    (0..64 / bits).map(|index| group(table, group(indices, index.into())) << (index * bits)).sum()
}

#[inline(always)]
pub fn shadd<const SHIFT: u32>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, (cpu.x(i.rs1) << SHIFT).wrapping_add(cpu.x(i.rs2)))
}

#[inline(always)]
pub fn shadd_uw<const SHIFT: u32>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, (u64::from(cpu.x(i.rs1) as u32) << SHIFT).wrapping_add(cpu.x(i.rs2)))
}

#[inline(always)]
pub fn slli_uw(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, u64::from(cpu.x(i.rs1) as u32) << (i.imm() % 64))
}
