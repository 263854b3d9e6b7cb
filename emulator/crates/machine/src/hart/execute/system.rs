//! Fences, environment calls, CSR instructions and the privileged instructions.

use crate::hart::csrs::status;
use crate::hart::{Cause, Cpu, Flow, Outcome, Privilege, Trap};
use crate::isa::{Operands, csr};
use crate::memory::VirtAddr;

/// Both fences. Memory is sequentially consistent, and a store drops the code that it overwrites.
#[inline(always)]
pub fn fence(_: &mut Cpu, _: Operands) -> Outcome {
    Ok(Flow::Next)
}

#[inline(always)]
pub fn ecall(cpu: &mut Cpu, _: Operands) -> Outcome {
    let cause = match cpu.hart.privilege {
        Privilege::User => Cause::USER_ECALL,
        Privilege::Supervisor => Cause::SUPERVISOR_ECALL,
        Privilege::Machine => Cause::MACHINE_ECALL,
    };
    Err(Trap { cause, tval: 0 })
}

#[inline(always)]
pub fn ebreak(cpu: &mut Cpu, _: Operands) -> Outcome {
    Err(Trap { cause: Cause::BREAKPOINT, tval: cpu.pc })
}

/// Passes in M mode, and in S mode unless `mstatus` has the bit `trapped_by`.
#[inline(always)]
fn require_supervisor(cpu: &Cpu, trapped_by: u64) -> Result<(), Trap> {
    cpu.slow_path()?;
    match cpu.hart.privilege {
        Privilege::Machine => Ok(()),
        Privilege::Supervisor if !cpu.hart.csrs.has(trapped_by) => Ok(()),
        _ => Err(Trap::ILLEGAL),
    }
}

#[inline(always)]
pub fn mret(cpu: &mut Cpu, _: Operands) -> Outcome {
    cpu.slow_path()?;
    if cpu.hart.privilege != Privilege::Machine {
        return Err(Trap::ILLEGAL);
    }
    Ok(Flow::Jump(cpu.hart.leave(Privilege::Machine)))
}

#[inline(always)]
pub fn sret(cpu: &mut Cpu, _: Operands) -> Outcome {
    require_supervisor(cpu, status::TSR)?;
    Ok(Flow::Jump(cpu.hart.leave(Privilege::Supervisor)))
}

#[inline(always)]
pub fn wfi(cpu: &mut Cpu, _: Operands) -> Outcome {
    require_supervisor(cpu, status::TW)?;
    Ok(Flow::Wait)
}

/// The wait ends at once, which is always allowed.
#[inline(always)]
pub fn wrs_nto(cpu: &mut Cpu, _: Operands) -> Outcome {
    let is_barred = cpu.hart.privilege != Privilege::Machine && cpu.hart.csrs.has(status::TW);
    if is_barred { Err(Trap::ILLEGAL) } else { Ok(Flow::Next) }
}

/// Each invalidation is a whole fence here, so there is nothing to order.
#[inline(always)]
pub fn order_invalidations(cpu: &mut Cpu, _: Operands) -> Outcome {
    require_supervisor(cpu, 0).map(|()| Flow::Next)
}

/// The software TLB holds only the current address space, so `rs2` selects nothing.
#[inline(always)]
pub fn sfence_vma(cpu: &mut Cpu, i: Operands) -> Outcome {
    require_supervisor(cpu, status::TVM)?;
    match i.rs1 {
        0 => cpu.hart.flush_tlb(),
        _ => cpu.hart.flush_page(VirtAddr(cpu.x(i.rs1))),
    }
    Ok(Flow::Next)
}

/// Reads the CSR into `rd` and, if `writes`, replaces its value by `update` of it.
#[inline(always)]
fn access_csr(cpu: &mut Cpu, i: Operands, writes: bool, update: impl Fn(u64) -> u64) -> Outcome {
    let number = i.imm as u16;
    // The C library uses the float flags around many of its operations, and vector code reads its lengths.
    if !csr::is_of_a_unit(number) {
        cpu.slow_path()?;
    }
    let hart = &mut *cpu.hart;
    let old = hart.read_csr(cpu.bus, number).filter(|_| hart.may_access_csr(number));
    let old = old.ok_or(Trap::ILLEGAL)?;
    if writes {
        // A device's line shows in mip, but must not be written back as if software had set it.
        let base = if number == csr::MIP { hart.csrs.mip } else { old };
        hart.write_csr_after(cpu.bus, number, update(base), 1).ok_or(Trap::ILLEGAL)?;
    }
    cpu.result(i, old)
}

macro_rules! csr_instructions {
    ($($register:ident, $immediate:ident = $update:expr, always writes: $always:literal;)*) => {$(
        #[inline(always)]
        pub fn $register(cpu: &mut Cpu, i: Operands) -> Outcome {
            let (update, operand): (fn(u64, u64) -> u64, _) = ($update, cpu.x(i.rs1));
            access_csr(cpu, i, $always || i.rs1 != 0, |old| update(old, operand))
        }

        #[inline(always)]
        pub fn $immediate(cpu: &mut Cpu, i: Operands) -> Outcome {
            let update: fn(u64, u64) -> u64 = $update;
            access_csr(cpu, i, $always || i.rs1 != 0, |old| update(old, i.rs1.into()))
        }
    )*};
}

csr_instructions! {
    csrrw, csrrwi = |_, new| new, always writes: true;
    csrrs, csrrsi = |old, bits| old | bits, always writes: false;
    csrrc, csrrci = |old, bits| old & !bits, always writes: false;
}
