//! Breakpoints and watchpoints. All of them become triggers in the harts; none patches memory.

use gdbstub::target::TargetResult;
use gdbstub::target::ext::breakpoints::{
    Breakpoints, HwBreakpoint, HwBreakpointOps, HwWatchpoint, HwWatchpointOps, SwBreakpoint,
    SwBreakpointOps, WatchKind,
};
use machine::hart::{Trigger, TriggerKind};

use super::target::Guest;

type Done<'a> = TargetResult<bool, Guest<'a>>;

impl Guest<'_> {
    /// Gives the harts all triggers, or none.
    pub fn arm(&mut self, armed: bool) {
        for hart in &mut self.emulator.system_mut().machine_mut().harts {
            hart.set_triggers(if armed { &self.triggers } else { &[] });
        }
    }

    /// Adding or removing a trigger twice is the same as doing so once, as the protocol asks.
    fn set(&mut self, kind: TriggerKind, first: u64, length: u64, present: bool) -> bool {
        let last = length.checked_sub(1).and_then(|rest| first.checked_add(rest));
        let Some(trigger) = last.map(|last| Trigger { kind, first, last }) else { return false };
        self.triggers.retain(|other| *other != trigger);
        self.triggers.extend(present.then_some(trigger));
        true
    }
}

fn watching(kind: WatchKind) -> TriggerKind {
    match kind {
        WatchKind::Read => TriggerKind::Read,
        WatchKind::Write => TriggerKind::Write,
        WatchKind::ReadWrite => TriggerKind::ReadWrite,
    }
}

impl Breakpoints for Guest<'_> {
    fn support_sw_breakpoint(&mut self) -> Option<SwBreakpointOps<'_, Self>> {
        Some(self)
    }

    fn support_hw_breakpoint(&mut self) -> Option<HwBreakpointOps<'_, Self>> {
        Some(self)
    }

    fn support_hw_watchpoint(&mut self) -> Option<HwWatchpointOps<'_, Self>> {
        Some(self)
    }
}

impl<'a> SwBreakpoint for Guest<'a> {
    fn add_sw_breakpoint(&mut self, address: u64, _: usize) -> Done<'a> {
        Ok(self.set(TriggerKind::Breakpoint, address, 1, true))
    }

    fn remove_sw_breakpoint(&mut self, address: u64, _: usize) -> Done<'a> {
        Ok(self.set(TriggerKind::Breakpoint, address, 1, false))
    }
}

impl<'a> HwBreakpoint for Guest<'a> {
    fn add_hw_breakpoint(&mut self, address: u64, _: usize) -> Done<'a> {
        Ok(self.set(TriggerKind::HardwareBreakpoint, address, 1, true))
    }

    fn remove_hw_breakpoint(&mut self, address: u64, _: usize) -> Done<'a> {
        Ok(self.set(TriggerKind::HardwareBreakpoint, address, 1, false))
    }
}

impl<'a> HwWatchpoint for Guest<'a> {
    fn add_hw_watchpoint(&mut self, address: u64, length: u64, kind: WatchKind) -> Done<'a> {
        Ok(self.set(watching(kind), address, length, true))
    }

    fn remove_hw_watchpoint(&mut self, address: u64, length: u64, kind: WatchKind) -> Done<'a> {
        Ok(self.set(watching(kind), address, length, false))
    }
}
