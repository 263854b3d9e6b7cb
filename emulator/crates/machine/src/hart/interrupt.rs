//! Interrupts: which are pending, which is taken, and in which mode.

use super::csrs::status;
use super::{Hart, Privilege};

/// An interrupt, numbered as in `mip`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interrupt {
    SupervisorSoftware = 1,
    MachineSoftware = 3,
    SupervisorTimer = 5,
    MachineTimer = 7,
    SupervisorExternal = 9,
    MachineExternal = 11,
}

pub(super) const SUPERVISOR_INTERRUPTS: u64 = 0x222;
pub(super) const ALL_INTERRUPTS: u64 = 0xaaa;

impl Interrupt {
    const BY_PRIORITY: [Self; 6] = [
        Self::MachineExternal,
        Self::MachineSoftware,
        Self::MachineTimer,
        Self::SupervisorExternal,
        Self::SupervisorSoftware,
        Self::SupervisorTimer,
    ];

    pub const fn bit(self) -> u64 {
        1 << self as u64
    }
}

impl Hart {
    /// Drives an interrupt line from a device.
    pub fn set_interrupt(&mut self, interrupt: Interrupt, level: bool) {
        let others = self.csrs.interrupt_lines & !interrupt.bit();
        self.csrs.interrupt_lines = others | if level { interrupt.bit() } else { 0 };
    }

    #[inline]
    pub(super) fn pending_interrupts(&self) -> u64 {
        self.csrs.mip | self.csrs.interrupt_lines
    }

    /// Whether a `wfi` ends, which does not depend on the global enables.
    #[inline]
    pub fn wakes(&self) -> bool {
        self.pending_interrupts() & self.csrs.mie != 0
    }

    /// The interrupt that comes before the next instruction, and the mode that handles it.
    #[inline]
    pub fn due_interrupt(&self) -> Option<(Interrupt, Privilege)> {
        if !self.wakes() {
            return None;
        }
        let waiting = self.pending_interrupts() & self.csrs.mie;
        let modes = [
            (Privilege::Machine, status::MIE, waiting & !self.csrs.mideleg),
            (Privilege::Supervisor, status::SIE, waiting & self.csrs.mideleg),
        ];
        modes.into_iter().find_map(|(mode, enable, bits)| {
            let enabled =
                self.privilege < mode || (self.privilege == mode && self.csrs.has(enable));
            let first = Interrupt::BY_PRIORITY.into_iter().find(|line| bits & line.bit() != 0);
            Some((first.filter(|_| enabled)?, mode))
        })
    }

    /// Enters the handler of the interrupt that is due, if one is.
    pub fn take_interrupt(&mut self) -> bool {
        let Some((interrupt, mode)) = self.due_interrupt() else { return false };
        let tvec = self.mode_csrs(mode).tvec;
        let offset = if tvec & 1 == 1 { 4 * interrupt as u64 } else { 0 };
        self.enter(mode, (tvec & !3).wrapping_add(offset), 1 << 63 | interrupt as u64, 0);
        true
    }
}
