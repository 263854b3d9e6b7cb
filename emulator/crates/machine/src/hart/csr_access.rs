//! Reads and writes CSRs by number: which exist, who may use them, and which bits stick.

use super::csrs::{FloatState, ModeCsrs, envcfg, status};
use super::interrupt::{ALL_INTERRUPTS, SUPERVISOR_INTERRUPTS};
use super::{Bus, Hart, Interrupt, Privilege};
use crate::isa::Extension;
use crate::isa::csr::*;
use crate::memory::{Port, sv39};

/// What `misa` always has: RV64 with S and U mode.
const ISA: u64 = 2 << 62 | letters(b"SU");
/// The X bit of `misa`: there is a non-standard extension.
const NON_STANDARD: u64 = letters(b"X");

/// Every exception except an `ecall` from M mode.
const DELEGABLE: u64 = 0xb3ff;

const fn letters(mut names: &[u8]) -> u64 {
    let mut bits = 0;
    while let [name, rest @ ..] = names {
        (bits, names) = (bits | 1 << (*name - b'A'), rest);
    }
    bits
}

fn is_read_only(number: u16) -> bool {
    number >> 10 == 3
}

fn lowest_mode(number: u16) -> u16 {
    number >> 8 & 3
}

/// The one without which the CSR does not exist.
#[inline]
pub(super) fn extension_of(number: u16) -> Option<Extension> {
    Some(match number {
        FFLAGS..=FCSR => Extension::F,
        VSTART..=VXRM | VCSR | VL..=VLENB => Extension::V,
        CYCLE..=INSTRET => Extension::Zicntr,
        HPMCOUNTER3..=HPMCOUNTER31 => Extension::Zihpm,
        _ => return None,
    })
}

impl Hart {
    /// `fields` if the hart has the extension, and otherwise 0.
    fn with(&self, extension: Extension, fields: u64) -> u64 {
        if self.standard.has(extension) { fields } else { 0 }
    }

    /// What `menvcfg` or `senvcfg` keeps of a value.
    fn legal_envcfg(&self, number: u16, value: u64) -> u64 {
        let own = match number {
            MENVCFG => {
                self.with(Extension::Svpbmt, envcfg::PBMTE)
                    | self.with(Extension::Smnpm, envcfg::PMM)
            }
            _ => self.with(Extension::Ssnpm, envcfg::PMM),
        };
        let blocks = self.with(Extension::Zicbom, envcfg::CBIE | envcfg::CBCFE)
            | self.with(Extension::Zicboz, envcfg::CBZE);
        // One value of each of these two fields is reserved.
        let reserved = [(envcfg::CBIE, 2 << 4), (envcfg::PMM, 1 << 32)]
            .map(|(field, bad)| if value & field == bad { field } else { 0 });
        value & (envcfg::FIOM | blocks | own) & !(reserved[0] | reserved[1])
    }

    /// Whether an instruction in the current mode may use the CSR, if that exists.
    pub(super) fn may_access_csr(&self, number: u16) -> bool {
        let csrs = &self.csrs;
        let enabled = match number {
            FFLAGS..=FCSR => csrs.float_state != FloatState::Off,
            VSTART..=VCSR | VL..=VLENB => self.vector.state != FloatState::Off,
            SATP => self.privilege == Privilege::Machine || !csrs.has(status::TVM),
            CYCLE..=HPMCOUNTER31 => {
                let counters = match self.privilege {
                    Privilege::Machine => u64::MAX,
                    Privilege::Supervisor => csrs.machine.counteren,
                    Privilege::User => csrs.machine.counteren & csrs.supervisor.counteren,
                };
                counters >> (number - CYCLE) & 1 != 0
            }
            _ => true,
        };
        enabled && self.privilege as u16 >= lowest_mode(number)
    }

    /// Reads a CSR whatever the current mode; none if it does not exist.
    pub fn read_csr(&self, bus: &Bus, number: u16) -> Option<u64> {
        let csrs = &self.csrs;
        let own = if lowest_mode(number) == 3 { &csrs.machine } else { &csrs.supervisor };
        Some(match number {
            _ if extension_of(number).is_some_and(|own| !self.standard.has(own)) => return None,
            VSTART..=VXRM | VCSR | VL..=VLENB => self.vector.read_csr(number),
            FFLAGS => csrs.fflags.into(),
            FRM => csrs.frm.into(),
            FCSR => csrs.fcsr(),
            SSTATUS => {
                csrs.mstatus(self.vector.state) & (status::SUPERVISOR | status::UXL_64 | status::SD)
            }
            MSTATUS => csrs.mstatus(self.vector.state),
            SIE => csrs.mie & csrs.mideleg,
            MIE => csrs.mie,
            SIP => self.pending_interrupts() & csrs.mideleg,
            MIP => self.pending_interrupts(),
            STVEC | MTVEC => own.tvec,
            SCOUNTEREN | MCOUNTEREN => own.counteren,
            SENVCFG | MENVCFG => own.envcfg,
            SSCRATCH | MSCRATCH => own.scratch,
            SEPC | MEPC => own.epc,
            SCAUSE | MCAUSE => own.cause,
            STVAL | MTVAL => own.tval,
            SATP => csrs.satp,
            MISA => {
                let b = [Extension::Zba, Extension::Zbb, Extension::Zbs]
                    .into_iter()
                    .fold(letters(b"B"), |b, own| self.with(own, b));
                ISA | self.standard.letters()
                    | b
                    | bus.extensions.present().next().map_or(0, |_| NON_STANDARD)
            }
            MEDELEG => csrs.medeleg,
            MIDELEG => csrs.mideleg,
            MCOUNTINHIBIT => {
                u64::from(csrs.mcycle.inhibited)
                    | u64::from(csrs.minstret.inhibited) << 2
                    | self.events.inhibited()
            }
            CYCLE | MCYCLE => csrs.mcycle.read(self.cycles()),
            INSTRET | MINSTRET => csrs.minstret.read(self.retired),
            TIME => bus.devices.time(self.nanos()),
            PMPCFG0..=PMPCFG15 if number.is_multiple_of(2) => {
                self.pmp.config((number - PMPCFG0).into())
            }
            PMPADDR0..=PMPADDR63 => self.pmp.address((number - PMPADDR0).into()),
            MHARTID => self.id as u64,
            MVENDORID | MARCHID | MIMPID | MCONFIGPTR => 0,
            MHPMEVENT3..=MHPMEVENT31 => self.events.event(number),
            MHPMCOUNTER3..=MHPMCOUNTER31 | HPMCOUNTER3..=HPMCOUNTER31 => self.events.read(number),
            // There are no triggers: reading 0 is how software finds that out.
            TSELECT | TDATA1 | TDATA2 | TDATA3 => 0,
            _ => bus.extensions.read_csr(self.id, number)?.1,
        })
    }

    /// Writes a CSR whatever the current mode; none if it does not exist or is read-only.
    pub fn write_csr(&mut self, bus: &mut Bus, number: u16, value: u64) -> Option<()> {
        self.write_csr_after(bus, number, value, 0)
    }

    /// The same, by an instruction: a counter's new value holds once `pending` more have retired.
    pub(super) fn write_csr_after(
        &mut self,
        bus: &mut Bus,
        number: u16,
        value: u64,
        pending: u64,
    ) -> Option<()> {
        self.read_csr(bus, number).filter(|_| !is_read_only(number))?;
        let (cycles, retired) = (self.cycles().wrapping_add(pending), self.retired + pending);
        let units = self.with(Extension::F, status::FS) | self.with(Extension::V, status::VS);
        let value = match number {
            SENVCFG | MENVCFG => self.legal_envcfg(number, value),
            SCOUNTEREN | MCOUNTEREN | MCOUNTINHIBIT => {
                value & (7 | self.with(Extension::Zihpm, u32::MAX.into()))
            }
            MHPMEVENT3..=MHPMEVENT31 | MHPMCOUNTER3..=MHPMCOUNTER31 => {
                self.with(Extension::Zihpm, value)
            }
            SSTATUS | MSTATUS => value & (units | !(status::FS | status::VS)),
            _ => value,
        };
        let csrs = &mut self.csrs;
        let merge = |old: u64, mask: u64| old & !mask | value & mask;
        match number {
            FFLAGS => csrs.fflags = value as u8 & 31,
            FRM => csrs.frm = value as u8 & 7,
            FCSR => csrs.set_fcsr(value),
            VSTART..=VXRM | VCSR => self.vector.write_csr(number, value),
            SSTATUS | MSTATUS => {
                let fields = if number == SSTATUS { status::SUPERVISOR } else { status::MACHINE };
                self.vector.set_state(csrs.set_mstatus(self.vector.state, fields, value));
            }
            MHPMEVENT3..=MHPMEVENT31 => self.events.choose(number, value),
            MHPMCOUNTER3..=MHPMCOUNTER31 => self.events.write(number, value),
            SIE => csrs.mie = merge(csrs.mie, csrs.mideleg),
            MIE => csrs.mie = value & ALL_INTERRUPTS,
            SIP => csrs.mip = merge(csrs.mip, csrs.mideleg & Interrupt::SupervisorSoftware.bit()),
            MIP => csrs.mip = value & SUPERVISOR_INTERRUPTS,
            SATP if matches!(value >> 60, 0 | sv39::MODE) => csrs.satp = value,
            MEDELEG => {
                csrs.medeleg = value
                    & bus.extensions.present().fold(DELEGABLE, |all, (_, own)| all | own.causes)
            }
            MIDELEG => csrs.mideleg = value & SUPERVISOR_INTERRUPTS,
            MCOUNTINHIBIT => {
                csrs.mcycle.inhibit(cycles, value & 1 != 0);
                csrs.minstret.inhibit(retired, value & 4 != 0);
                self.events.inhibit(value);
            }
            MCYCLE => csrs.mcycle.write(cycles, value),
            MINSTRET => csrs.minstret.write(retired, value),
            PMPCFG0..=PMPCFG15 => self.pmp.set_config((number - PMPCFG0).into(), value),
            PMPADDR0..=PMPADDR63 => self.pmp.set_address((number - PMPADDR0).into(), value),
            STVEC..=STVAL => csrs.supervisor.write(number, value),
            MTVEC..=MTVAL => csrs.machine.write(number - (MTVEC - STVEC), value),
            _ => {
                if let Some((owner, _)) = bus.extensions.read_csr(self.id, number) {
                    let port = Port { ram: &mut bus.ram, pmp: &self.pmp };
                    if bus.extensions.at_work(owner).write_csr(self.id, port, number, value) {
                        self.ask_for_tables(bus);
                        return Some(());
                    }
                }
            }
        }
        match number {
            FFLAGS..=FCSR if csrs.float_state != FloatState::Off => {
                csrs.float_state = FloatState::Dirty
            }
            SSTATUS | MSTATUS => self.select_translations(),
            // The software TLB has no ASIDs, so it never outlives an address space.
            SATP | PMPCFG0..=PMPADDR63 => self.tlb.flush(),
            _ => {}
        }
        Some(())
    }
}

impl ModeCsrs {
    /// Writes the register whose S-mode number is `number`.
    fn write(&mut self, number: u16, value: u64) {
        match number {
            // The modes above vectored are reserved.
            STVEC => self.tvec = value & !2,
            SCOUNTEREN => self.counteren = value,
            SENVCFG => self.envcfg = value,
            SSCRATCH => self.scratch = value,
            SEPC => self.epc = value & !1,
            SCAUSE => self.cause = value,
            STVAL => self.tval = value,
            _ => {}
        }
    }
}
