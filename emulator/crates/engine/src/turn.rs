//! A hart's turn on the one host thread.

use super::Machine;

/// The most instructions in an `lr` and `sc` loop for which the ISA promises progress.
const CONSTRAINED_LOOP: u64 = 16;

/// The default is one that is over.
#[derive(Clone, Copy, Default)]
pub struct Turn {
    end: u64,
    /// When it began, if other harts are busy and so may cut it short.
    contested: Option<u64>,
    /// The count of retired instructions at which its overtime ends.
    overtime: Option<u64>,
}

impl Turn {
    /// The times are in nanoseconds.
    pub fn new(start: u64, end: u64, is_alone: bool) -> Self {
        Self { end, contested: (!is_alone).then_some(start), overtime: None }
    }

    #[inline]
    pub fn end(&self, machine: &Machine) -> u64 {
        machine.cut_short(self.contested, self.end)
    }

    /// The deadline for the hart's next run, or none if the turn is over.
    ///
    /// Another hart's turn voids a reservation, and the transfer for an `lr` ends the turn. So a hart
    /// with a reservation gets overtime, one instruction at a time, to reach its `sc`.
    #[inline]
    pub fn deadline(&mut self, machine: &mut Machine, hart: usize) -> Option<u64> {
        machine.contested = self.contested;
        let (end, hart) = (self.end(machine), &machine.harts[hart]);
        let in_turn = hart.nanos() < end
            || self.contested.and(machine.timing.as_ref()).is_some()
                && hart.has_reservation()
                && hart.retired() < *self.overtime.get_or_insert(hart.retired() + CONSTRAINED_LOOP);
        in_turn.then_some(end)
    }

    /// The same span of time for another hart.
    pub fn pass_on(&mut self) {
        self.overtime = None;
    }
}
