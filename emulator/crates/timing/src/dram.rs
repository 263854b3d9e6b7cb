//! One DRAM channel: banks that keep a row open, and a data bus that they share.

use serde::{Deserialize, Serialize};

use super::parameters::{Config, LINE};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DramStats {
    /// Lines read.
    pub reads: u64,
    /// Lines written.
    pub writes: u64,
    /// Those of either that found their row open.
    pub row_hits: u64,
    /// The traffic in both directions.
    pub bytes: u64,
}

/// Something that serves one request at a time.
///
/// Requests come in program order, not in the order of their times. So it remembers its latest busy
/// spell, and one that is over before that starts does not wait.
#[derive(Clone, Copy, Default)]
struct Resource {
    from: u64,
    until: u64,
}

impl Resource {
    /// When a request that arrives at `time` and takes `length` begins.
    fn reserve(&mut self, time: u64, length: u64) -> u64 {
        if time + length <= self.from {
            return time;
        }
        if time > self.until {
            (self.from, self.until) = (time, time);
        }
        self.until += length;
        self.until - length
    }
}

#[derive(Clone, Copy, Default)]
struct Bank {
    open_row: Option<u64>,
    busy: Resource,
}

pub struct Dram {
    banks: Vec<Bank>,
    bus: Resource,
    lines_per_row: u64,
    cas: u64,
    rcd: u64,
    rp: u64,
    burst: u64,
    controller: u64,
    pub stats: DramStats,
}

impl Dram {
    pub fn new(config: &Config) -> Self {
        Self {
            banks: vec![Bank::default(); config.dram_banks as usize],
            bus: Resource::default(),
            lines_per_row: config.dram_row / LINE,
            cas: config.ticks_of_picoseconds(config.dram_cas),
            rcd: config.ticks_of_picoseconds(config.dram_rcd),
            rp: config.ticks_of_picoseconds(config.dram_rp),
            burst: config.ticks_of_picoseconds(config.dram_burst),
            controller: config.ticks_of_picoseconds(config.dram_controller),
            stats: DramStats::default(),
        }
    }

    /// The sum of the row's digits, in base `banks`. With the last digit alone, all lines of an LLC
    /// set would share a bank, and each write-back would close the row of the miss that caused it.
    fn bank_of(&self, mut row: u64) -> usize {
        let (banks, mut sum) = (self.banks.len() as u64, 0);
        while row > 0 && banks > 1 {
            (sum, row) = (sum + row % banks, row / banks);
        }
        (sum % banks) as usize
    }

    /// Reads or writes a line, and returns when that is done.
    pub fn access(&mut self, line: u64, write: bool, time: u64) -> u64 {
        let row = line / self.lines_per_row;
        let index = self.bank_of(row);
        let bank = &mut self.banks[index];
        let opening = match bank.open_row.replace(row) {
            Some(open) if open == row => {
                self.stats.row_hits += 1;
                0
            }
            Some(_) => self.rp + self.rcd,
            None => self.rcd,
        };
        *if write { &mut self.stats.writes } else { &mut self.stats.reads } += 1;
        self.stats.bytes += LINE;
        let command = bank.busy.reserve(time, opening + self.burst) + opening;
        self.bus.reserve(command + self.cas, self.burst) + self.burst + self.controller
    }
}
