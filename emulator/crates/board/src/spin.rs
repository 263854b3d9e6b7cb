//! Notices a program that has ended in a jump to itself.

use engine::Machine;
use machine::elf::Program;
use machine::hart::Privilege;
use machine::isa::csr;
use machine::memory::VirtAddr;

const MSTATUS_MIE: u64 = 1 << 3;

/// Whether every hart is at such a jump, with interrupts off.
pub fn is_endless(machine: &Machine) -> bool {
    machine.harts.iter().all(|hart| {
        let read = |number| hart.read_csr(&machine.bus, number).unwrap_or(0);
        let mut code = [0; 4];
        hart.peek(&machine.bus, VirtAddr(hart.pc), &mut code).is_some()
            && matches!(code, [0x6f, 0, 0, 0] | [0x01, 0xa0, ..])
            && (read(csr::MIE) == 0
                || hart.privilege() == Privilege::Machine && read(csr::MSTATUS) & MSTATUS_MIE == 0)
    })
}

pub fn warn(machine: &Machine, program: &Program, has_tohost: bool) {
    let place = program.locate(machine.harts[0].pc);
    let lack = if has_tohost { "" } else { ", and it has no tohost symbol to exit by" };
    machine::warn!(
        "the guest spins for ever at pc {place} with interrupts off{lack}: stop it with Ctrl-C"
    );
}
