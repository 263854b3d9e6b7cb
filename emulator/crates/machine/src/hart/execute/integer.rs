//! The arithmetic of RV64I, Zicond and Zimop.

use super::{arithmetic, word};
use crate::hart::{Cpu, Outcome};
use crate::isa::Operands;

arithmetic! {
    add, addi = u64::wrapping_add;
    sub = u64::wrapping_sub;
    slt, slti = |a, b| u64::from((a as i64) < b as i64);
    sltu, sltiu = |a, b| u64::from(a < b);
    xor, xori = |a, b| a ^ b;
    or, ori = |a, b| a | b;
    and, andi = |a, b| a & b;
    sll, slli = |a, b| a << (b % 64);
    srl, srli = |a, b| a >> (b % 64);
    sra, srai = |a, b| (a as i64 >> (b % 64)) as u64;
    addw, addiw = |a, b| word(a.wrapping_add(b) as u32);
    czero_eqz = |a, b| if b == 0 { 0 } else { a };
    czero_nez = |a, b| if b == 0 { a } else { 0 };
    zero = |_, _| 0;
    subw = |a, b| word(a.wrapping_sub(b) as u32);
    sllw, slliw = |a, b| word((a as u32) << (b % 32));
    srlw, srliw = |a, b| word(a as u32 >> (b % 32));
    sraw, sraiw = |a, b| (a as i32 >> (b % 32)) as u64;
}

#[inline(always)]
pub fn lui(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, i.imm())
}

#[inline(always)]
pub fn auipc(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, cpu.pc.wrapping_add(i.imm()))
}
