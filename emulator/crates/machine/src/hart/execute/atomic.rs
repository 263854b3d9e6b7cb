//! The A extension. Harts take turns on one host thread, so every instruction is atomic.

use crate::hart::{Cpu, Outcome, Trap};
use crate::isa::Operands;
use crate::memory::{Access, Scalar, VirtAddr};

/// The address in `rs1`, once it is known to be aligned, in RAM, and open to `access`.
#[inline(always)]
fn checked_address<T: Scalar>(cpu: &mut Cpu, i: Operands, access: Access) -> Result<u64, Trap> {
    let address = cpu.x(i.rs1);
    if !address.is_multiple_of(T::BYTES) {
        return Err(Trap::misaligned(access, address));
    }
    if cpu.hart.tlb.physical(&cpu.bus.ram, access, VirtAddr(address)).is_none() {
        cpu.slow_path()?;
        let physical = cpu.hart.reach(cpu.bus, VirtAddr(address), size_of::<T>(), access)?;
        if !cpu.bus.ram.contains(physical, T::BYTES) {
            return Err(Trap::access_fault(access, address));
        }
    }
    Ok(address)
}

#[inline(always)]
pub fn lr<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let address = checked_address::<T>(cpu, i, Access::Load)?;
    let value = cpu.load::<T>(address)?;
    cpu.hart.reservation = address;
    cpu.result(i, value.widen())
}

#[inline(always)]
pub fn sc<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let address = checked_address::<T>(cpu, i, Access::Store)?;
    let reserved = cpu.hart.reservation == address;
    if reserved {
        cpu.store(address, T::truncate(cpu.x(i.rs2)))?;
    }
    cpu.hart.drop_reservation();
    cpu.result(i, u64::from(!reserved))
}

/// Both operands are sign-extended, which keeps the signed and the unsigned order of words.
macro_rules! read_modify_write {
    ($($name:ident = $function:expr;)*) => {$(
        #[inline(always)]
        pub fn $name<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
            let function: fn(u64, u64) -> u64 = $function;
            let address = checked_address::<T>(cpu, i, Access::Store)?;
            let old = cpu.load::<T>(address)?.widen();
            cpu.store(address, T::truncate(function(old, T::truncate(cpu.x(i.rs2)).widen())))?;
            cpu.result(i, old)
        }
    )*};
}

read_modify_write! {
    amoswap = |_, b| b;
    amoadd = u64::wrapping_add;
    amoxor = |a, b| a ^ b;
    amoand = |a, b| a & b;
    amoor = |a, b| a | b;
    amomin = |a, b| (a as i64).min(b as i64) as u64;
    amomax = |a, b| (a as i64).max(b as i64) as u64;
    amominu = u64::min;
    amomaxu = u64::max;
}
