//! The work of the emulator's own kernel, which runs no instructions that the core could time.

use machine::memory::{Access, PhysAddr};

use super::core::Unit;
use super::costs::Price;
use super::lsq::queue_store;
use super::parameters::LINE;
use super::pipeline::Direct;
use super::{Activity, Config, Model};

/// The kernel's records lie all over memory, so one of their lines is this far from the next: in
/// another page, and in the next set of each cache.
pub const SCATTER: u64 = (1 << 17) + LINE;

/// A piece of the kernel: where its code and its data begin, and how much of each it has.
#[derive(Clone, Copy)]
pub struct Code {
    pub text: PhysAddr,
    data: PhysAddr,
    price: Price,
}

impl Model<'_> {
    pub fn config(&self) -> &Config {
        &self.shared.config
    }

    pub fn cycles(&self) -> u64 {
        self.core.cycles()
    }

    pub fn charge(&mut self, activity: Activity, cycles: u64) {
        self.core.stall(activity, self.core.dispatch + self.shared.config.ticks(cycles));
    }

    /// Waits for the code of a price, and for its data.
    pub fn run_code(&mut self, activity: Activity, [text, data]: [PhysAddr; 2], price: Price) {
        let ticks = self.wait_for(Code { text, data, price });
        self.core.stall(activity, self.core.dispatch + ticks);
    }

    /// When a piece's code has been fetched and its data read. Either waits for each miss, but not for the other.
    pub(crate) fn bring_in(&mut self, Code { text, data, price }: Code, start: u64) -> u64 {
        let hit = self.core.constants.l1d;
        let lines = text.0 / LINE..(text.0 + price.code).div_ceil(LINE);
        let fetched = lines.fold(start, |time, line| self.fetch_line(line, time));
        let lines = (0..price.data.div_ceil(LINE)).map(|line| data + line * SCATTER);
        fetched.max(lines.fold(start, |time, line| self.access_physical(line, false, time) - hit))
    }

    /// An atomic change to a line, of which only a miss counts here.
    pub fn update(&mut self, activity: Activity, line: PhysAddr) {
        let done = self.access_physical(line, true, self.core.dispatch);
        self.core.stall(activity, done - self.core.constants.l1d);
    }

    /// The kernel's loop of `cbo.zero` over `bytes` at `start`.
    pub fn zero_blocks(&mut self, activity: Activity, start: PhysAddr, bytes: u64) {
        let mut time = self.core.dispatch;
        for line in start.0 / LINE..(start.0 + bytes).div_ceil(LINE) {
            time = (time + self.core.constants.store_interval)
                .max(self.core.lsq.stores.next_vacancy());
            let arrival = self.write_line(PhysAddr(line * LINE), time);
            queue_store(&mut Direct(self.lend()), arrival);
        }
        self.core.stall(activity, time);
    }

    /// The kernel's loop of 8-byte loads or stores over `bytes` at `start`.
    pub fn sweep(&mut self, activity: Activity, start: PhysAddr, bytes: u64, access: Access) {
        let (mut time, mut end) = (self.core.dispatch, self.core.dispatch);
        let is_store = access == Access::Store;
        for line in start.0 / LINE..(start.0 + bytes).div_ceil(LINE) {
            let lsq = &self.core.lsq;
            let room = if is_store { &lsq.stores } else { &lsq.loads }.next_vacancy();
            let arrival = self.access_physical(PhysAddr(line * LINE), is_store, time.max(room));
            for _ in 0..bytes.min(LINE).div_ceil(8) {
                let core = &mut *self.core;
                if is_store {
                    time = (time + 1).max(core.lsq.stores.next_vacancy());
                    queue_store(&mut Direct(self.lend()), arrival);
                } else {
                    let interval = core.constants.intervals[Unit::Load as usize];
                    time = (time + interval).max(core.lsq.loads.next_vacancy());
                    end = end.max(arrival);
                    core.lsq.loads.push(end);
                }
            }
        }
        // Stores drain in the background.
        self.core.stall(activity, time.max(end));
    }
}
