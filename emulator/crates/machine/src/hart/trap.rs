//! Exceptions: their causes, how they read to a person, and entry to and return from a handler.

use super::csrs::{ModeCsrs, status};
use super::{Hart, Privilege};
use crate::extension::Extensions;
use crate::isa::{self, Disassembly, Extension, Field};
use crate::memory::Access;

/// An exception, numbered as in `mcause`. Extensions have the numbers from 24 to 31, and from 48 to 63.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause(pub u8);

impl Cause {
    pub const FETCH_MISALIGNED: Self = Self(0);
    pub const FETCH_ACCESS: Self = Self(1);
    pub const ILLEGAL_INSTRUCTION: Self = Self(2);
    pub const BREAKPOINT: Self = Self(3);
    pub const LOAD_MISALIGNED: Self = Self(4);
    pub const LOAD_ACCESS: Self = Self(5);
    pub const STORE_MISALIGNED: Self = Self(6);
    pub const STORE_ACCESS: Self = Self(7);
    pub const USER_ECALL: Self = Self(8);
    pub const SUPERVISOR_ECALL: Self = Self(9);
    pub const MACHINE_ECALL: Self = Self(11);
    pub const FETCH_PAGE_FAULT: Self = Self(12);
    pub const LOAD_PAGE_FAULT: Self = Self(13);
    pub const STORE_PAGE_FAULT: Self = Self(15);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trap {
    pub cause: Cause,
    pub tval: u64,
}

impl Trap {
    /// An illegal instruction. The engine, which has the bits, fills in `tval`.
    pub const ILLEGAL: Self = Self { cause: Cause::ILLEGAL_INSTRUCTION, tval: 0 };

    pub fn access_fault(access: Access, tval: u64) -> Self {
        let causes = [Cause::FETCH_ACCESS, Cause::LOAD_ACCESS, Cause::STORE_ACCESS];
        Self { cause: causes[access as usize], tval }
    }

    pub fn page_fault(access: Access, tval: u64) -> Self {
        let causes = [Cause::FETCH_PAGE_FAULT, Cause::LOAD_PAGE_FAULT, Cause::STORE_PAGE_FAULT];
        Self { cause: causes[access as usize], tval }
    }

    pub fn misaligned(access: Access, tval: u64) -> Self {
        let causes = [Cause::FETCH_MISALIGNED, Cause::LOAD_MISALIGNED, Cause::STORE_MISALIGNED];
        Self { cause: causes[access as usize], tval }
    }
}

impl Trap {
    /// In words.
    pub fn describe(self, extensions: &Extensions) -> String {
        let what = match self.cause {
            Cause::ILLEGAL_INSTRUCTION => {
                return describe_illegal(extensions, self.tval as u32);
            }
            Cause::BREAKPOINT => return "breakpoint (ebreak)".into(),
            Cause::USER_ECALL => return "environment call from U mode".into(),
            Cause::SUPERVISOR_ECALL => return "environment call from S mode".into(),
            Cause::MACHINE_ECALL => return "environment call from M mode".into(),
            Cause::FETCH_MISALIGNED => "misaligned instruction fetch from address",
            Cause::FETCH_ACCESS => "access fault on an instruction fetch from address",
            Cause::FETCH_PAGE_FAULT => "page fault on an instruction fetch from address",
            Cause::LOAD_MISALIGNED => "misaligned atomic load from address",
            Cause::LOAD_ACCESS => "access fault on a load from address",
            Cause::LOAD_PAGE_FAULT => "page fault on a load from address",
            Cause::STORE_MISALIGNED => "misaligned atomic store to address",
            Cause::STORE_ACCESS => "access fault on a store to address",
            Cause::STORE_PAGE_FAULT => "page fault on a store to address",
            Cause(number) => {
                let own = extensions.states.iter().find_map(|state| state.describe(self));
                return own.unwrap_or(format!("trap {number} with the value {:#x}", self.tval));
            }
        };
        format!("{what} {:#x}", self.tval)
    }
}

fn describe_illegal(Extensions { isa, standard, .. }: &Extensions, bits: u32) -> String {
    let width = 2 + 2 * usize::from(isa::length_of(bits));
    let what = format!("illegal instruction {bits:#0width$x}");
    if let Some(extension) = isa::unsupported_extension(bits) {
        return format!("{what} (it needs the unsupported extension {extension})");
    }
    let instruction = isa::decode(bits);
    let has = |field| instruction.is_some_and(|found| found.opcode.row().fields.contains(&field));
    let csr = instruction.filter(|_| has(Field::Csr)).map(|own| own.operands.imm as u16);
    let of_csr = csr.and_then(super::csr_access::extension_of).filter(|&own| !standard.has(own));
    let missing = instruction.and_then(|own| standard.lacks(bits, own)).or(of_csr);
    let needs =
        missing.map(|own| format!("it needs the extension {}, which --isa leaves out", own.name()));
    let is_vector = instruction.is_some_and(|own| own.opcode.row().extensions == [Extension::V]);
    let reason = match isa.find(bits) {
        None if let Some(needs) = &needs => needs,
        Some(known) => isa.additions[known.owner].refusal,
        None if instruction.is_none() || isa::is_custom(bits) => return what,
        _ if is_vector => "the vector unit refuses it",
        _ if csr.is_some_and(|own| own >> 8 & 3 == 3) => {
            "no such CSR, or this mode may not use it so; bare-metal code needs --mode bare"
        }
        _ if has(Field::Fd) || has(Field::Fs1) || has(Field::Fs2) => {
            "mstatus.FS is off, or the rounding mode is invalid"
        }
        _ if has(Field::Csr) => "no such CSR, or this mode may not use it so",
        _ => "not allowed in this mode",
    };
    format!("{what} ({}: {reason})", Disassembly { isa, bits, pc: 0 })
}

impl Hart {
    pub(super) fn mode_csrs(&self, mode: Privilege) -> &ModeCsrs {
        if mode == Privilege::Machine { &self.csrs.machine } else { &self.csrs.supervisor }
    }

    fn handling_mode(&self, trap: Trap) -> Privilege {
        let delegated = self.csrs.medeleg.unbounded_shr(trap.cause.0.into()) & 1 != 0;
        if delegated { self.privilege.max(Privilege::Supervisor) } else { Privilege::Machine }
    }

    /// The address of the handler that `trap` would enter.
    pub fn trap_vector(&self, trap: Trap) -> u64 {
        self.mode_csrs(self.handling_mode(trap)).tvec & !3
    }

    pub fn take_trap(&mut self, trap: Trap) {
        self.enter(
            self.handling_mode(trap),
            self.trap_vector(trap),
            trap.cause.0.into(),
            trap.tval,
        );
    }

    pub(super) fn enter(&mut self, mode: Privilege, handler: u64, cause: u64, tval: u64) {
        let csrs = &mut self.csrs;
        let own = if mode == Privilege::Machine {
            csrs.set(status::MPIE, csrs.has(status::MIE));
            csrs.set(status::MIE, false);
            csrs.set_mpp(self.privilege);
            &mut csrs.machine
        } else {
            csrs.set(status::SPIE, csrs.has(status::SIE));
            csrs.set(status::SIE, false);
            csrs.set(status::SPP, self.privilege == Privilege::Supervisor);
            &mut csrs.supervisor
        };
        (own.epc, own.cause, own.tval) = (self.pc & !1, cause, tval);
        self.pc = handler;
        self.drop_reservation();
        self.set_privilege(mode);
    }

    /// Undoes [`Self::enter`] for `mret` or `sret`, and gives the address to go on at.
    pub(super) fn leave(&mut self, mode: Privilege) -> u64 {
        let csrs = &mut self.csrs;
        let previous;
        if mode == Privilege::Machine {
            previous = csrs.mpp();
            csrs.set(status::MIE, csrs.has(status::MPIE));
            csrs.set(status::MPIE, true);
            csrs.set_mpp(Privilege::User);
        } else {
            previous = if csrs.has(status::SPP) { Privilege::Supervisor } else { Privilege::User };
            csrs.set(status::SIE, csrs.has(status::SPIE));
            csrs.set(status::SPIE, true);
            csrs.set(status::SPP, false);
        }
        if previous != Privilege::Machine {
            csrs.set(status::MPRV, false);
        }
        self.drop_reservation();
        self.set_privilege(previous);
        self.mode_csrs(mode).epc
    }
}
