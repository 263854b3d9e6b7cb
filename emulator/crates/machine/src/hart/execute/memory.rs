//! Integer loads and stores, at any alignment.

use crate::hart::{Cpu, Flow, Outcome};
use crate::isa::Operands;
use crate::memory::Scalar;

#[inline(always)]
pub(super) fn address(cpu: &Cpu, i: Operands) -> u64 {
    cpu.x(i.rs1).wrapping_add(i.imm())
}

#[inline(always)]
pub fn load<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = cpu.load::<T>(address(cpu, i))?;
    cpu.result(i, value.widen())
}

#[inline(always)]
pub fn store<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.store(address(cpu, i), T::truncate(cpu.x(i.rs2)))?;
    Ok(Flow::Next)
}
