//! The seam for the timing of an extension.

use machine::extension::Known;
use serde_json::{Map, Value};

use crate::hierarchy::Hierarchy;
use crate::{Activity, Model};

/// The longest that an instruction can take, which keeps the clock from overflowing.
const MAX_TICKS: u64 = 1 << 32;

/// A custom instruction that has run.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Issued {
    /// Its index among the instructions of its extension.
    pub instruction: usize,
    /// What `rs1` held before it ran.
    pub rs1: u64,
    /// When its operands were ready, in ticks.
    pub start: u64,
}

/// Puts a time on the work of an extension, whose state it finds in `model.bus`. Times are in
/// ticks, which [`Model::ticks`] makes of cycles.
#[allow(unused_variables)]
pub trait Timer: Send {
    /// When the instruction's result is ready. Later ones go on meanwhile, unless they need that.
    fn finish(&mut self, model: &mut Model, issued: Issued) -> u64 {
        issued.start + model.ticks(1)
    }

    /// Accounts for whatever a page walk or a write to a CSR has set off.
    fn settle(&mut self, model: &mut Model) {}

    /// After [`Model::watch_lines`], it hears of accesses to physical lines, though not of all hits.
    /// True if the line holds nothing yet, so that the LLC can make it without DRAM.
    fn is_new_line(&mut self, model: &mut Model, line: u64) -> bool {
        false
    }

    /// For an allocator, the allocations and the frees that it has served on a hart at once. The guest's
    /// event counters show them.
    fn hits(&self, hart: usize) -> [u64; 2] {
        [0; 2]
    }

    /// Adds its counters to `timing` in the statistics. A key that the model has gets `added_` before it.
    fn stats(&self, timing: &mut Map<String, Value>) {}
}

/// Each instruction takes one cycle.
impl Timer for () {}

impl Model<'_> {
    /// The ticks of so many cycles.
    #[inline]
    pub fn ticks(&self, cycles: u64) -> u64 {
        self.shared.config.ticks(cycles)
    }

    /// When the latest instruction was dispatched.
    pub fn now(&self) -> u64 {
        self.core.dispatch
    }

    /// Holds the core until `time`, and gives the wait to `activity`.
    pub fn stall(&mut self, activity: Activity, time: u64) {
        self.core.stall(activity, time);
    }

    /// The caches and DRAM, for hardware that lies among them.
    #[inline]
    pub fn memory(&mut self) -> &mut Hierarchy {
        &mut self.shared.memory
    }

    /// Has [`Timer::is_new_line`] called from now on.
    pub fn watch_lines(&mut self) {
        self.shared.watches_lines = true;
    }

    /// No timer hears of the accesses that `work` makes.
    #[inline(always)]
    fn with_timers<T>(&mut self, work: impl FnOnce(&mut [Box<dyn Timer>], &mut Self) -> T) -> T {
        let mut timers = std::mem::take(&mut self.shared.timers);
        let result = work(&mut timers, self);
        // What stood in for them is empty, and dropping it would cost a call.
        std::mem::forget(std::mem::replace(&mut self.shared.timers, timers));
        self.heed_transfers();
        result
    }

    #[inline(never)]
    pub(crate) fn finish_custom(&mut self, known: &Known, rs1: u64, start: u64) -> u64 {
        let issued = Issued { instruction: known.index, rs1, start };
        self.with_timers(|timers, model| timers[known.owner].finish(model, issued))
            .min(start + MAX_TICKS)
    }

    #[doc(hidden)]
    #[inline]
    pub fn settle(&mut self) {
        if self.bus.extensions.unsettled.take() {
            self.with_timers(|timers, model| {
                timers.iter_mut().for_each(|timer| timer.settle(model))
            });
        }
    }

    #[inline(always)]
    pub(crate) fn is_new_line(&mut self, line: u64) -> bool {
        self.shared.watches_lines
            && self.with_timers(|timers, model| {
                timers.iter_mut().any(|timer| timer.is_new_line(model, line))
            })
    }
}
