//! A debugger's breakpoints and watchpoints, by virtual address.
//!
//! A page that holds one stays out of the software TLB. So every use of it takes the slow path,
//! which looks here, and the fast path knows nothing of debuggers.

use super::{Cause, Hart, Trap};
use crate::memory::{Access, PAGE_SIZE, VirtAddr};

/// Fires before an instruction accesses any byte from `first` to `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trigger {
    pub kind: TriggerKind,
    pub first: u64,
    pub last: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerKind {
    Breakpoint,
    HardwareBreakpoint,
    Read,
    Write,
    ReadWrite,
}

/// A trigger that fired, and the first of its bytes that the instruction was about to reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hit {
    pub kind: TriggerKind,
    pub address: u64,
}

impl TriggerKind {
    fn fires_on(self, access: Access) -> bool {
        match self {
            Self::Breakpoint | Self::HardwareBreakpoint => access == Access::Fetch,
            Self::Read => access == Access::Load,
            Self::Write => access == Access::Store,
            Self::ReadWrite => access != Access::Fetch,
        }
    }
}

impl Hart {
    pub fn triggers(&self) -> &[Trigger] {
        &self.triggers
    }

    pub fn set_triggers(&mut self, triggers: &[Trigger]) {
        if self.triggers != triggers {
            self.triggers = triggers.to_vec();
            self.tlb.flush();
        }
    }

    /// What an access to `length` bytes in one page would fire.
    pub fn trigger(&self, access: Access, start: VirtAddr, length: u64) -> Option<Hit> {
        let trigger = self.triggers.iter().find(|trigger| {
            trigger.kind.fires_on(access)
                && trigger.first <= start.0 + (length - 1)
                && start.0 <= trigger.last
        })?;
        Some(Hit { kind: trigger.kind, address: trigger.first.max(start.0) })
    }

    pub(super) fn page_has_trigger(&self, access: Access, address: VirtAddr) -> bool {
        self.trigger(access, address.page(), PAGE_SIZE).is_some()
    }

    /// Abandons a watched load or store as a trap would. The engine finds `hit`, and takes no trap.
    pub(super) fn check_watchpoints(
        &mut self,
        access: Access,
        address: VirtAddr,
        length: u64,
    ) -> Result<(), Trap> {
        self.hit = self.trigger(access, address, length);
        self.hit.map_or(Ok(()), |hit| Err(Trap { cause: Cause::BREAKPOINT, tval: hit.address }))
    }
}
