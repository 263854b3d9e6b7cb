//! Breakpoints and watchpoints. All of them become triggers in the harts; none patches memory.

use machine::hart::{Trigger, TriggerKind};

use super::packet::{Answer, numbers, ok, or_refuse};
use super::target::Guest;

impl Guest<'_> {
    /// Adding or removing a trigger twice is the same as doing so once, as the protocol asks.
    pub fn set_trigger(&mut self, text: &str, present: bool) -> Answer {
        let [kind, first, length] = numbers(text)?;
        let (kind, length) = match kind {
            0 => (TriggerKind::Breakpoint, 1),
            1 => (TriggerKind::HardwareBreakpoint, 1),
            2 => (TriggerKind::Write, length),
            3 => (TriggerKind::Read, length),
            4 => (TriggerKind::ReadWrite, length),
            _ => return Ok(Vec::new()),
        };
        let last = or_refuse(length.checked_sub(1).and_then(|rest| first.checked_add(rest)))?;
        let trigger = Trigger { kind, first, last };
        let space = or_refuse(self.emulator.system().space_of(self.any_thread()?))?;
        let triggers = self.emulator.system_mut().probe().triggers.entry(space).or_default();
        triggers.retain(|other| *other != trigger);
        triggers.extend(present.then_some(trigger));
        ok()
    }
}
