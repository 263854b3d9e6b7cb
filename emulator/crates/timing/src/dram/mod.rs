//! Main memory: where a line lies among the channels and banks, and the refreshes that stop them all.

mod calendar;
mod channel;

use serde::{Deserialize, Serialize};

use self::calendar::Calendar;
use self::channel::{Channel, Place};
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

pub struct Dram {
    channels: Vec<Channel>,
    banks: u64,
    lines_per_row: u64,
    controller: u64,
    /// A refresh, and the time from its end to the start of the next.
    refresh: u64,
    stretch: u64,
    reads: u64,
    writes: u64,
    /// Beyond those that the channels have counted.
    row_hits: u64,
    /// Caches are being warmed, so a request takes no time and leaves no trace.
    pub(crate) is_instant: bool,
}

impl Dram {
    pub fn new(config: &Config) -> Self {
        let refresh = config.ticks_of_picoseconds(config.dram_rfc);
        let interval = config.ticks_of_picoseconds(config.dram_refi);
        let stretch = if refresh == 0 { 1 << 62 } else { (interval - refresh).max(1) };
        Self {
            channels: (0..config.dram_channels).map(|_| Channel::new(config, stretch)).collect(),
            banks: config.dram_banks,
            lines_per_row: config.dram_row / LINE,
            controller: config.ticks_of_picoseconds(config.dram_controller),
            refresh,
            stretch,
            reads: 0,
            writes: 0,
            row_hits: 0,
            is_instant: false,
        }
    }

    /// The most that it takes of the host's memory.
    pub fn host_bytes(config: &Config) -> u64 {
        config.dram_channels * (config.dram_groups + 2) * Calendar::BYTES
    }

    pub fn stats(&self) -> DramStats {
        let (reads, writes) = (self.reads, self.writes);
        let row_hits = self.channels.iter().fold(self.row_hits, |sum, own| sum + own.row_hits);
        DramStats { reads, writes, row_hits, bytes: (reads + writes) * LINE }
    }

    pub(crate) fn counters(&mut self) -> [&mut u64; 3] {
        self.channels.iter_mut().for_each(|own| self.row_hits += std::mem::take(&mut own.row_hits));
        [&mut self.reads, &mut self.writes, &mut self.row_hits]
    }

    /// Lines go to the channels in turn, and rows to the banks, both by [`spread`].
    fn locate(&mut self, line: u64) -> (&mut Channel, Place) {
        let channels = self.channels.len() as u64;
        let row = line / (channels * self.lines_per_row);
        (&mut self.channels[spread(line, channels)], Place { bank: spread(row, self.banks), row })
    }

    /// The channels' clock leaves out the refreshes.
    fn channel_time(&self, time: u64) -> u64 {
        let period = self.stretch + self.refresh;
        time / period * self.stretch + (time % period).min(self.stretch)
    }

    fn core_time(&self, time: u64) -> u64 {
        time + time / self.stretch * self.refresh
    }

    /// Returns when the line is back at the LLC.
    pub fn read(&mut self, line: u64, time: u64) -> u64 {
        if self.is_instant {
            return time;
        }
        self.reads += 1;
        let time = self.channel_time(time);
        let (channel, place) = self.locate(line);
        let done = channel.read(place, time);
        self.core_time(done) + self.controller
    }

    /// Returns how long the writer is held up, because the queue is full.
    pub fn write(&mut self, line: u64, time: u64) -> u64 {
        if self.is_instant {
            return 0;
        }
        self.writes += 1;
        let time = self.channel_time(time);
        let (channel, place) = self.locate(line);
        channel.write(place, time)
    }

    /// Makes all queued writes now, and returns when the LLC hears that they are done.
    pub fn drain(&mut self, time: u64) -> u64 {
        if self.is_instant {
            return time;
        }
        let time = self.channel_time(time);
        let done = self.channels.iter_mut().map(|channel| channel.drain(time).1).max();
        self.core_time(done.unwrap_or(time)) + self.controller
    }
}

/// The sum of the number's digits, in base `places`. With the last digit alone, all lines of an LLC
/// set would share a bank, and each write-back would close the row of the miss that caused it.
fn spread(mut number: u64, places: u64) -> usize {
    let mut sum = 0;
    while number > 0 && places > 1 {
        (sum, number) = (sum + number % places, number / places);
    }
    (sum % places) as usize
}
