//! A hart's simulated time. Without the timing model an instruction takes one cycle, at 1 GHz.

use super::Hart;

pub struct Clock {
    /// Cycles minus retired instructions, modulo 2^64.
    lead: u64,
    /// Cycles spent waiting, of which the timing model has not heard yet.
    idle: u64,
    megahertz: u64,
}

impl Default for Clock {
    fn default() -> Self {
        Self { lead: 0, idle: 0, megahertz: 1000 }
    }
}

/// `value × by ÷ over`, rounded up or down, and at most `u64::MAX`.
fn scale(value: u64, by: u64, over: u64, round_up: bool) -> u64 {
    if by == over {
        return value;
    }
    let (whole, rest) = (value / over, value % over * by);
    whole.saturating_mul(by).saturating_add(if round_up {
        rest.div_ceil(over)
    } else {
        rest / over
    })
}

impl Hart {
    pub fn cycles(&self) -> u64 {
        self.retired.wrapping_add(self.clock.lead)
    }

    pub fn set_cycles(&mut self, cycles: u64) {
        self.clock.lead = cycles.wrapping_sub(self.retired);
    }

    #[inline]
    pub fn nanos(&self) -> u64 {
        scale(self.cycles(), 1000, self.clock.megahertz, false)
    }

    /// The first cycle at which [`Self::nanos`] has come to `nanos`.
    #[inline]
    pub fn cycle_at(&self, nanos: u64) -> u64 {
        scale(nanos, self.clock.megahertz, 1000, true)
    }

    pub fn idle_until(&mut self, nanos: u64) {
        let cycles = self.cycle_at(nanos).saturating_sub(self.cycles());
        self.clock.idle = self.clock.idle.saturating_add(cycles);
        self.set_cycles(self.cycles() + cycles);
    }

    pub fn take_idle_cycles(&mut self) -> u64 {
        std::mem::take(&mut self.clock.idle)
    }

    /// Lets a timing model keep the clock, and hear of fences.
    pub fn start_timing(&mut self, megahertz: u64) {
        (self.clock.megahertz, self.fences) = (megahertz, Some(Vec::new()));
    }
}
