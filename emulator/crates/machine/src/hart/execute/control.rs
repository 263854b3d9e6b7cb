//! Jumps and branches. With the C extension no target can be misaligned.

use crate::hart::{Cpu, Flow, Outcome};
use crate::isa::Operands;

#[inline(always)]
pub fn jal(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.result(i, cpu.pc.wrapping_add(cpu.length.into()))?;
    Ok(Flow::Branch)
}

#[inline(always)]
pub fn jalr(cpu: &mut Cpu, i: Operands) -> Outcome {
    let target = cpu.x(i.rs1).wrapping_add(i.imm()) & !1;
    jal(cpu, i)?;
    Ok(Flow::Jump(target))
}

macro_rules! branches {
    ($($name:ident = $taken:expr;)*) => {$(
        #[inline(always)]
        pub fn $name(cpu: &mut Cpu, i: Operands) -> Outcome {
            let taken: fn(u64, u64) -> bool = $taken;
            Ok(if taken(cpu.x(i.rs1), cpu.x(i.rs2)) { Flow::Branch } else { Flow::Next })
        }
    )*};
}

branches! {
    beq = |a, b| a == b;
    bne = |a, b| a != b;
    blt = |a, b| (a as i64) < b as i64;
    bge = |a, b| a as i64 >= b as i64;
    bltu = |a, b| a < b;
    bgeu = |a, b| a >= b;
}
