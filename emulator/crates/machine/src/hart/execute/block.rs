//! Zicbom and Zicboz. Memory is coherent, so only `cbo.zero` changes anything.

use crate::hart::csrs::envcfg;
use crate::hart::{Cause, Cpu, Flow, Outcome, Privilege, Trap};
use crate::isa::Operands;
use crate::memory::{Access, PhysAddr, VirtAddr};

const BLOCK: u64 = 64;

/// The block's address, if the modes above this one have set any of the bits `enable`.
#[inline(always)]
fn block(cpu: &Cpu, i: Operands, enable: u64) -> Result<u64, Trap> {
    let (csrs, mode) = (&cpu.hart.csrs, cpu.hart.privilege);
    let is_barred = mode != Privilege::Machine && csrs.machine.envcfg & enable == 0
        || mode == Privilege::User && csrs.supervisor.envcfg & enable == 0;
    if is_barred { Err(Trap::ILLEGAL) } else { Ok(cpu.x(i.rs1) & !(BLOCK - 1)) }
}

/// A fault is that of a store, and names the address as the instruction gave it.
#[cold]
fn reach(cpu: &mut Cpu, i: Operands, block: u64, access: Access) -> Result<PhysAddr, Trap> {
    cpu.slow_path()?;
    let tval = cpu.hart.untagged(VirtAddr(cpu.x(i.rs1))).0;
    let physical = cpu.hart.reach(cpu.bus, VirtAddr(block), BLOCK as usize, access).map_err(
        |trap| match trap.cause {
            Cause::LOAD_PAGE_FAULT | Cause::STORE_PAGE_FAULT => {
                Trap::page_fault(Access::Store, tval)
            }
            Cause::LOAD_ACCESS | Cause::STORE_ACCESS => Trap::access_fault(Access::Store, tval),
            _ => trap,
        },
    )?;
    cpu.bus
        .ram
        .contains(physical, BLOCK)
        .then_some(physical)
        .ok_or(Trap::access_fault(Access::Store, tval))
}

#[inline(always)]
fn manage(cpu: &mut Cpu, i: Operands, enable: u64) -> Outcome {
    let block = block(cpu, i, enable)?;
    if cpu.hart.tlb.physical(&cpu.bus.ram, Access::Load, VirtAddr(block)).is_none() {
        reach(cpu, i, block, Access::Load)?;
    }
    Ok(Flow::Next)
}

#[inline(always)]
pub fn clean(cpu: &mut Cpu, i: Operands) -> Outcome {
    manage(cpu, i, envcfg::CBCFE)
}

#[inline(always)]
pub fn invalidate(cpu: &mut Cpu, i: Operands) -> Outcome {
    manage(cpu, i, envcfg::CBIE)
}

#[inline(always)]
pub fn zero(cpu: &mut Cpu, i: Operands) -> Outcome {
    let block = block(cpu, i, envcfg::CBZE)?;
    if cpu.hart.tlb.write(&mut cpu.bus.ram, block, &[0; BLOCK as usize]).is_none() {
        let physical = reach(cpu, i, block, Access::Store)?;
        cpu.bus.ram.bytes_mut(physical, BLOCK as usize).into_iter().for_each(|bytes| bytes.fill(0));
    }
    Ok(Flow::Next)
}
