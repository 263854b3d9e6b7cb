//! The caches and DRAM, by physical line.
//!
//! Each hart has an L1I, an L1D and an L2; the LLC is shared. All are write-back and allocate on a
//! write, and none includes or excludes another. A dirty private line has no copy in another hart.

use std::ops::Range;

use super::cache::{Cache, Entry, least};
use super::coherence::Notices;
use super::dram::Dram;
use super::parameters::{Config, LINE};
use super::prefetch::Prefetcher;

pub struct Private {
    pub l1i: Cache,
    pub l1d: Cache,
    pub l2: Cache,
    /// When each miss register of the L1D is free.
    outstanding: Vec<u64>,
    /// Those of the L1D and the L2.
    pub(crate) prefetchers: [Option<Prefetcher>; 2],
    /// Whether the latest request is one that each of them hears of.
    pub(crate) triggers: [bool; 2],
    pub(crate) notices: Notices,
    pub prefetches: u64,
    pub llc_misses: u64,
    /// It sits at the memory controller: it has no L2, and puts nothing into the LLC.
    is_near_memory: bool,
}

impl Private {
    pub fn new(config: &Config, is_near_memory: bool) -> Self {
        Self {
            l1i: Cache::new(config.l1i_size / LINE, config.l1i_ways),
            l1d: Cache::new(config.l1d_size / LINE, config.l1d_ways),
            l2: Cache::new(config.l2_size / LINE, config.l2_ways),
            outstanding: vec![0; config.l1d_misses as usize],
            prefetchers: [
                Prefetcher::new(config.l1d_prefetcher, config.l1d_distance),
                Prefetcher::new(config.l2_prefetcher, config.l2_distance)
                    .filter(|_| !is_near_memory),
            ],
            triggers: [false; 2],
            notices: Notices::default(),
            prefetches: 0,
            llc_misses: 0,
            is_near_memory,
        }
    }

    /// A miss register, and when it can be had. Of those that are free it is the last to become so,
    /// which leaves the others to misses that are earlier in time but later in the program.
    #[inline]
    fn miss_register(&self, time: u64) -> (usize, u64) {
        let register = least(&self.outstanding, |&free| time.checked_sub(free).unwrap_or(free));
        (register, self.outstanding[register].max(time))
    }
}

/// Where a line gets its data if no cache has it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    Dram,
    /// It holds nothing yet, so the LLC makes it.
    Bypass,
    /// The writer brings all of it.
    Whole,
}

/// A request for one line of data.
#[derive(Clone, Copy)]
pub struct Request {
    pub hart: usize,
    pub line: u64,
    pub write: bool,
    pub fill: Fill,
    pub time: u64,
}

pub struct Hierarchy {
    pub private: Vec<Private>,
    pub llc: Cache,
    pub dram: Dram,
    pub transfers: u64,
    /// Transfers of a line that its holder had only just got.
    pub(crate) contended: u64,
    pub bypassed_lines: u64,
    /// How long a full write queue has held up the LLC. The next miss pays that.
    held_up: u64,
    l2_latency: u64,
    pub llc_latency: u64,
    pub transfer_latency: u64,
}

impl Hierarchy {
    pub fn new(config: &Config, harts: usize) -> Self {
        Self {
            private: (0..harts).map(|_| Private::new(config, false)).collect(),
            llc: Cache::new(config.llc_size / LINE, config.llc_ways),
            dram: Dram::new(config),
            transfers: 0,
            contended: 0,
            bypassed_lines: 0,
            held_up: 0,
            l2_latency: config.ticks(config.l2_latency),
            llc_latency: config.ticks(config.llc_latency),
            transfer_latency: config.ticks(config.transfer_latency),
        }
    }

    /// Fetches a line of instructions. Returns when it arrives, if it was not in the L1I.
    pub fn fetch(&mut self, hart: usize, line: u64, time: u64) -> Option<u64> {
        if self.private[hart].l1i.access(line).is_some() {
            return None;
        }
        let arrival = self.beyond_l1(Request { hart, line, write: false, fill: Fill::Dram, time });
        self.private[hart].l1i.insert(Entry::new(line, arrival, false));
        Some(arrival)
    }

    /// Serves a load or a store, and returns the line as the L1D then has it.
    #[inline]
    pub fn data(&mut self, request: Request) -> Entry {
        let Request { hart, line, write, .. } = request;
        if let Some(entry) = self.on_notice(request) {
            self.private[hart].l1d.stats.accesses += 1;
            return entry;
        }
        let Some(&mut mut entry) = self.private[hart].l1d.access(line) else {
            return self.miss(request);
        };
        if entry.is_prefetched {
            let private = &mut self.private[hart];
            (private.triggers[0], entry.is_prefetched) = (private.l1d.take_prefetched(), false);
        }
        if write && !entry.dirty {
            entry = Entry {
                value: entry.value.max(self.snoop(request).unwrap_or(0)),
                dirty: true,
                ..entry
            };
            if let Some(own) = self.private[hart].l1d.peek(line) {
                *own = entry;
            }
        }
        entry
    }

    #[inline(never)]
    fn miss(&mut self, request: Request) -> Entry {
        let Request { hart, line, write, .. } = request;
        let (register, time) = match self.dram.is_instant {
            true => (0, request.time),
            false => self.private[hart].miss_register(request.time),
        };
        let earliest = time + std::mem::take(&mut self.held_up);
        let arrival = self.beyond_l1(Request { time, ..request }).max(earliest);
        let entry = Entry::new(line, arrival, write);
        let private = &mut self.private[hart];
        private.outstanding[register] = arrival;
        private.triggers[0] = true;
        let Some(victim) = private.l1d.insert(entry) else { return entry };
        if private.is_near_memory {
            self.llc.remove(victim);
            self.write_to_dram(victim, time);
        } else if let Some(victim) = write_back(&mut private.l2, victim) {
            self.write_to_llc(victim, time);
        }
        entry
    }

    fn beyond_l1(&mut self, request: Request) -> u64 {
        let Request { hart, line, write, time, .. } = request;
        if self.private[hart].is_near_memory {
            return self.near_memory(request);
        }
        let private = &mut self.private[hart];
        let Some(&mut entry) = private.l2.access(line) else {
            private.triggers[1] = true;
            return self.fill_l2(request);
        };
        private.triggers[1] = entry.is_prefetched && private.l2.take_prefetched();
        let transfer = if write { self.snoop(request) } else { None };
        entry.value.max(time + self.l2_latency).max(transfer.unwrap_or(0))
    }

    fn fill_l2(&mut self, request: Request) -> u64 {
        let Request { hart, line, time, .. } = request;
        let misses = self.llc.stats.misses;
        let arrival = match self.snoop(request) {
            Some(arrival) => arrival,
            None if request.fill == Fill::Whole => time,
            None => self.read_llc(line, request.fill == Fill::Bypass, time),
        };
        self.private[hart].llc_misses += self.llc.stats.misses - misses;
        if let Some(victim) = self.private[hart].l2.insert(Entry::new(line, arrival, false)) {
            self.write_to_llc(victim, time);
        }
        arrival
    }

    /// Makes a line the latest in the hart's L2 if it `is_near`, and otherwise in the LLC.
    #[inline]
    pub(crate) fn warm(&mut self, request: Request, is_near: bool) {
        let Request { hart, line, write, .. } = request;
        let cache = if is_near && !self.private[hart].is_near_memory {
            self.beyond_l1(request);
            &mut self.private[hart].l2
        } else {
            self.read_llc(line, false, 0);
            &mut self.llc
        };
        cache.entries[cache.latest].dirty |= write;
    }

    /// Whether a prefetch into the L1D, at level 0, or into the L2 is needed. A line that another
    /// hart has written stays with that hart.
    pub(crate) fn wants(&mut self, hart: usize, level: usize, line: u64) -> bool {
        self.private.iter_mut().enumerate().all(|(other, private)| {
            let [l1d, l2] =
                [&mut private.l1d, &mut private.l2].map(|cache| cache.peek(line).copied());
            match other == hart {
                true => l1d.is_none() && (level == 0 || l2.is_none()),
                false => l1d.into_iter().chain(l2).all(|copy| !copy.dirty),
            }
        })
    }

    pub(crate) fn prefetch(&mut self, request: Request, level: usize) {
        if level == 0 {
            self.miss(request);
        } else {
            self.fill_l2(request);
        }
        let private = &mut self.private[request.hart];
        let cache = if level == 0 { &mut private.l1d } else { &mut private.l2 };
        cache.peek(request.line).into_iter().for_each(|entry| entry.is_prefetched = true);
        private.prefetches += 1;
    }

    fn near_memory(&mut self, request: Request) -> u64 {
        let Request { hart, line, time, .. } = request;
        let in_llc = self.llc.peek(line).is_some().then_some(time + self.llc_latency);
        self.snoop(request).or(in_llc).unwrap_or_else(|| {
            self.private[hart].llc_misses += 1;
            self.dram.read(line, time)
        })
    }

    /// Brings a line into the LLC, and returns when it reaches whoever asked.
    pub fn read_llc(&mut self, line: u64, is_new: bool, time: u64) -> u64 {
        let mut arrival = time + self.llc_latency;
        if self.llc.access(line).is_none() {
            if is_new {
                self.bypassed_lines += 1;
            } else {
                arrival = self.dram.read(line, arrival);
            }
            if let Some(victim) = self.llc.insert(Entry::new(line, 0, false)) {
                self.write_to_dram(victim, time + self.llc_latency);
            }
        }
        arrival
    }

    fn write_to_dram(&mut self, line: u64, time: u64) {
        self.held_up = self.held_up.max(self.dram.write(line, time));
    }

    pub(crate) fn write_to_llc(&mut self, line: u64, time: u64) {
        if let Some(victim) = write_back(&mut self.llc, line) {
            self.write_to_dram(victim, time + self.llc_latency);
        }
    }

    pub fn is_in_an_l1d(&mut self, line: u64) -> bool {
        self.private.iter_mut().any(|private| private.l1d.peek(line).is_some())
    }

    /// Voids the harts' copies of a line, and tells whether there were any.
    fn drop_private(&mut self, line: u64) -> bool {
        let caches = self.private.iter_mut().flat_map(|hart| [&mut hart.l1d, &mut hart.l2]);
        caches.filter_map(|cache| cache.remove(line)).count() > 0
    }

    /// The memory controller reads a line that nobody needs afterwards. Tells whether that took DRAM.
    pub fn consume(&mut self, line: u64, time: u64) -> bool {
        let is_missing = !self.drop_private(line) && self.llc.access(line).is_none();
        self.llc.remove(line);
        if is_missing {
            self.dram.read(line, time);
        }
        is_missing
    }

    /// The memory controller overwrites lines in DRAM, which voids every cached copy. Returns when
    /// that is done.
    pub fn overwrite_in_dram(&mut self, lines: Range<u64>, time: u64) -> u64 {
        for line in lines {
            self.drop_private(line);
            self.llc.remove(line);
            self.dram.write(line, time);
        }
        self.dram.drain(time)
    }

    /// It puts a whole line into the LLC, from where DRAM gets it on eviction.
    pub fn overwrite_in_llc(&mut self, line: u64, time: u64) {
        self.drop_private(line);
        self.write_to_llc(line, time);
    }
}

/// Puts a whole dirty line into `cache`, which needs no fetch. Returns a dirty line that this evicts.
fn write_back(cache: &mut Cache, line: u64) -> Option<u64> {
    let Some(entry) = cache.touch(line) else {
        return cache.insert(Entry::new(line, 0, true));
    };
    entry.dirty = true;
    None
}
