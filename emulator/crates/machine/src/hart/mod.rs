//! One hardware thread: its registers, CSRs, traps and view of memory.

mod access;
mod bus;
mod clock;
mod counter;
mod cpu;
mod csr_access;
mod csrs;
mod events;
pub mod execute;
mod float;
mod interrupt;
pub mod layout;
mod mmu;
mod trap;
mod triggers;
pub mod vector;

pub use self::bus::{Bus, Devices, NoDevices};
use self::clock::Clock;
pub use self::cpu::{Cpu, Flow, Outcome};
use self::csrs::{Csrs, FloatState, envcfg};
pub use self::events::Event;
use self::events::Events;
pub(crate) use self::float::CONSTANTS;
pub use self::interrupt::Interrupt;
pub use self::mmu::{Fence, Root, pieces};
pub use self::trap::{Cause, Trap};
pub use self::triggers::{Hit, Trigger, TriggerKind};
use self::vector::{Vector, VectorRegisters};
use crate::isa::{Extension, Standard, csr};
pub use crate::memory::Privilege;
use crate::memory::{Pmp, Tlb};

/// What an OS saves of a user thread.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Registers {
    pub x: [u64; 32],
    pub f: [u64; 32],
    pub pc: u64,
    pub fcsr: u32,
    /// None for a thread that has not used the vector unit.
    pub vector: Option<Box<VectorRegisters>>,
    /// The high bits of an address that loads and stores ignore in U mode: 0, 7 or 16.
    pub tag_bits: u8,
}

pub struct Hart {
    /// `x0` to `x31`, then the sink for writes to `x0`. Its size spares a `u8` the bounds check.
    x: [u64; 256],
    f: [u64; 32],
    pub pc: u64,
    id: usize,
    privilege: Privilege,
    standard: Standard,
    csrs: Csrs,
    pub vector: Vector,
    pub events: Events,
    pmp: Pmp,
    pub tlb: Tlb,
    /// The address that `lr` reserved, or [`layout::NO_RESERVATION`].
    reservation: u64,
    retired: u64,
    clock: Clock,
    pub native: layout::Native,
    /// With a timing model, the fences that it has not seen yet.
    fences: Option<Vec<Fence>>,
    triggers: Vec<Trigger>,
    /// The addresses that extensions translate.
    tables: Vec<(std::ops::Range<u64>, Root)>,
    /// The watchpoint that has just made an instruction give up.
    pub hit: Option<Hit>,
}

impl Hart {
    /// A hart as after reset: in M mode, with every register 0.
    pub fn new(id: usize, standard: Standard) -> Self {
        let (privilege, csrs) = (Privilege::Machine, Csrs::default());
        Self {
            x: [0; 256],
            f: [0; 32],
            pc: 0,
            id,
            privilege,
            tlb: Tlb::new(privilege, csrs.data_rights(privilege)),
            standard,
            csrs,
            vector: Vector::new(standard.vlen()),
            events: Events::default(),
            pmp: Pmp::default(),
            reservation: layout::NO_RESERVATION,
            retired: 0,
            clock: Clock::default(),
            native: layout::Native::default(),
            fences: None,
            triggers: Vec::new(),
            tables: Vec::new(),
            hit: None,
        }
    }

    pub fn id(&self) -> usize {
        self.id
    }

    #[inline]
    pub fn standard(&self) -> Standard {
        self.standard
    }

    pub fn x(&self, number: usize) -> u64 {
        self.x[number]
    }

    pub fn set_x(&mut self, number: usize, value: u64) {
        if number != 0 {
            self.x[number] = value;
        }
    }

    pub fn f(&self, number: usize) -> u64 {
        self.f[number]
    }

    pub fn registers(&self) -> Registers {
        let x = std::array::from_fn(|number| self.x[number]);
        let (vector, tag_bits) =
            (self.vector.save(), envcfg::tag_bits(self.csrs.supervisor.envcfg));
        Registers { x, f: self.f, pc: self.pc, fcsr: self.csrs.fcsr() as u32, vector, tag_bits }
    }

    pub fn set_registers(&mut self, registers: &Registers) {
        self.x[1..32].copy_from_slice(&registers.x[1..]);
        (self.f, self.pc) = (registers.f, registers.pc);
        self.csrs.set_fcsr(registers.fcsr.into());
        self.vector.restore(registers.vector.as_deref());
        self.csrs.supervisor.envcfg =
            envcfg::with_tag_bits(self.csrs.supervisor.envcfg, registers.tag_bits);
        self.drop_reservation();
    }

    pub fn privilege(&self) -> Privilege {
        self.privilege
    }

    /// Whether it is below M mode, with a page table in `satp`.
    #[inline]
    pub fn is_paging(&self) -> bool {
        self.privilege != Privilege::Machine
            && crate::memory::sv39::root_of(self.csrs.satp).is_some()
    }

    pub fn pmp(&self) -> &Pmp {
        &self.pmp
    }

    pub fn set_privilege(&mut self, privilege: Privilege) {
        self.privilege = privilege;
        self.select_translations();
    }

    /// Does what firmware and a kernel do before the first user instruction: opens PMP, turns on
    /// the units, the counters and the operations on cache blocks, and enters U mode.
    pub fn open_to_user(&mut self, bus: &mut Bus) {
        self.pmp = Pmp::open();
        self.turn_units_on();
        self.events.count_all();
        for own in [csr::MENVCFG, csr::SENVCFG] {
            self.write_csr(bus, own, envcfg::FLUSHES | envcfg::CBCFE | envcfg::CBZE);
        }
        for enable in [csr::MCOUNTEREN, csr::SCOUNTEREN] {
            self.write_csr(bus, enable, u64::MAX);
        }
        self.flush_tlb();
        self.set_privilege(Privilege::User);
    }

    pub fn has_reserved(&self, address: u64) -> bool {
        self.reservation == address
    }

    /// Replaces `fflags` with no other effect, and returns the old ones.
    pub fn swap_float_flags(&mut self, flags: u8) -> u8 {
        std::mem::replace(&mut self.csrs.fflags, flags)
    }

    /// Those for floating point and for vectors, where it has them.
    pub fn turn_units_on(&mut self) {
        let state = |own| if self.standard.has(own) { FloatState::Dirty } else { FloatState::Off };
        self.csrs.float_state = state(Extension::F);
        self.vector.set_state(state(Extension::V));
    }

    /// The number of instructions retired. Unlike `minstret`, the guest cannot change it.
    pub fn retired(&self) -> u64 {
        self.retired
    }

    #[inline]
    pub fn retire(&mut self, instructions: u64) {
        self.retired += instructions;
    }

    /// Completes the `ecall` or `ebreak` at `pc`, which the host has served.
    pub fn retire_trapped(&mut self) {
        self.pc = self.pc.wrapping_add(4);
        self.drop_reservation();
        let cycles = self.cycles();
        self.retire(1);
        // Under timing only the model moves the clock, or it would step back when next set.
        if self.fences.is_some() {
            self.set_cycles(cycles);
        }
    }

    /// Makes the next `sc` fail.
    pub fn drop_reservation(&mut self) {
        self.reservation = layout::NO_RESERVATION;
    }

    pub fn has_reservation(&self) -> bool {
        self.reservation != layout::NO_RESERVATION
    }

    /// Call it after a change of mode or of `mstatus`.
    fn select_translations(&mut self) {
        self.tlb.select(self.privilege, self.csrs.data_rights(self.privilege));
    }
}
