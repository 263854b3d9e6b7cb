//! Loads and stores in flight: their queues, forwarding from a store to a load, and the waits of a
//! load that has been seen to depend on a store.

use super::Model;
use super::parameters::Config;
use super::queue::Queue;

pub const WORDS: usize = 256;
/// Instructions that share a slot share their store set.
pub const SLOTS: usize = 4096;
/// Store sets only grow, so they are all forgotten after so many cycles.
const LIFETIME: u64 = 1 << 18;

/// The latest store to one half of a word.
#[derive(Clone, Copy, Default)]
pub struct Half {
    /// When its address was known, and when its data.
    pub addressed: u64,
    pub ready: u64,
    pub slot: u16,
    /// The bytes of the word that it wrote.
    pub mask: u8,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Word {
    /// The bits of its address above the index.
    pub tag: u32,
    /// When its latest store is in the cache, and so leaves the queue.
    pub leaves: u64,
    pub halves: [Half; 2],
}

pub struct Lsq {
    pub loads: Queue,
    pub stores: Queue,
    pub words: [Word; WORDS],
    /// The store set of each slot, where 0 is none.
    pub set_of: [u8; SLOTS],
    /// When the latest store of each set had its address.
    pub sets: [u64; 256],
    forget_at: u64,
    /// When the latest atomic finished.
    atomic: u64,
}

/// A load or a store.
#[derive(Clone, Copy)]
pub struct Operation {
    pub slot: usize,
    pub address: u64,
    pub bytes: u64,
}

pub const fn slot_of(pc: u64) -> usize {
    (pc / 2) as usize % SLOTS
}

impl Operation {
    /// The index and the tag of its word, its half, and its mask.
    #[inline(always)]
    fn place(self) -> (usize, u32, usize, u8) {
        let word = self.address / 8;
        let (index, tag) = (word as usize % WORDS, (word / WORDS as u64) as u32);
        let offset = if self.bytes == 8 { 0 } else { self.address % 8 };
        (index, tag, offset as usize / 4, (((1 << self.bytes) - 1) << offset) as u8)
    }
}

impl Lsq {
    pub fn new(config: &Config) -> Self {
        let stores = if config.store_queue == 0 { config.lsq } else { config.store_queue };
        Self {
            loads: Queue::new(config.lsq),
            stores: Queue::new(stores),
            words: [Word::default(); WORDS],
            set_of: [0; SLOTS],
            sets: [0; 256],
            forget_at: 0,
            atomic: 0,
        }
    }

    /// Queues a store whose line is there at `arrival`. Stores leave in order, `interval` apart.
    #[inline(always)]
    pub fn push_store(&mut self, arrival: u64, interval: u64) -> u64 {
        let leaves = arrival.max(self.stores.latest() + interval);
        self.stores.push(leaves);
        leaves
    }

    /// Both engines call it only on a miss or a violation, which they agree on.
    #[inline]
    pub fn age(&mut self, now: u64, cycle: u64) {
        if now >= self.forget_at {
            (self.set_of, self.forget_at) = ([0; SLOTS], now + LIFETIME * cycle);
        }
    }
}

impl Model<'_> {
    /// When a load has its value, if its base register is ready at `base`.
    #[inline(always)]
    pub(super) fn load(&mut self, load: Operation, base: u64) -> u64 {
        let core = &mut *self.core;
        core.dispatch = core.dispatch.max(core.lsq.loads.next_vacancy());
        let issue = core.take_unit(super::core::Unit::Load);
        let addressed = base.max(issue).max(core.lsq.sets[usize::from(core.lsq.set_of[load.slot])]);
        let arrival = self.access(load.address, load.bytes, false, addressed);
        let (index, tag, half, mask) = load.place();
        let word = &self.core.lsq.words[index];
        let done = if word.tag == tag && word.leaves > addressed {
            let Half { mask: written, addressed: known, ready, slot } = word.halves[half];
            let whole = if load.bytes == 8 { written & word.halves[1].mask } else { written };
            if whole & mask == mask {
                if known > addressed {
                    self.lend().violate(load.slot, slot.into(), known);
                }
                ready.max(addressed) + self.core.latencies.l1d
            } else if load.bytes == 8 || written & mask != 0 {
                // No one store has all its bytes, so it reads them from the cache.
                word.leaves.max(arrival) + self.core.latencies.l1d
            } else {
                arrival
            }
        } else {
            arrival
        };
        let core = &mut *self.core;
        core.lsq.loads.push(core.commit.max(done));
        done
    }

    /// A load went ahead of the store that it needs, which came out at `time`. The core starts again
    /// from the load, and puts the two in one store set, so that the next such load waits.
    #[cold]
    pub fn violate(&mut self, load: usize, store: usize, time: u64) {
        let core = &mut *self.core;
        core.dispatch = core.dispatch.max(time + core.latencies.misprediction);
        core.lsq.age(core.dispatch, core.latencies.cycle);
        let sets = [load, store].map(|slot| core.lsq.set_of[slot]);
        let set = sets.into_iter().filter(|&set| set != 0).min().unwrap_or((load % 255) as u8 + 1);
        (core.lsq.set_of[load], core.lsq.set_of[store]) = (set, set);
    }

    /// When a store has run. It goes to the cache once it has retired.
    #[inline(always)]
    pub(super) fn store(&mut self, store: Operation, base: u64, data: u64) -> u64 {
        let core = &mut *self.core;
        core.dispatch = core.dispatch.max(core.lsq.stores.next_vacancy());
        let set = usize::from(core.lsq.set_of[store.slot]);
        let addressed = base.max(core.dispatch).max(core.lsq.sets[set]);
        core.lsq.sets[set] = addressed;
        core.lsq.sets[0] = 0;
        let ready = addressed.max(data) + core.latencies.cycle;
        let retired = core.commit.max(ready);
        let arrival = self.access(store.address, store.bytes, true, retired);
        self.note_store(store, addressed, ready, arrival);
        ready
    }

    #[inline(always)]
    fn note_store(&mut self, store: Operation, addressed: u64, ready: u64, arrival: u64) {
        let leaves = self.core.lsq.push_store(arrival, self.core.latencies.store_interval);
        let (index, tag, half, mask) = store.place();
        let word = &mut self.core.lsq.words[index];
        let own = Half { addressed, ready, slot: store.slot as u16, mask };
        if store.bytes == 8 {
            word.halves = [own; 2];
        } else if word.tag != tag {
            word.halves[1 - half].mask = 0;
        }
        (word.halves[half], word.tag, word.leaves) = (own, tag, leaves);
    }

    /// An AMO or `sc` asks for its line at once, and runs as the oldest instruction, when all stores
    /// are in the cache.
    ///
    /// Dispatch waits for the one before. Otherwise the hart would carry out a whole queue of them
    /// before its clock showed that another hart has asked for the line.
    pub(super) fn atomic(&mut self, atomic: Operation, start: u64, acquires: bool) -> u64 {
        let core = &mut *self.core;
        core.dispatch = core.dispatch.max(core.lsq.atomic).max(core.lsq.stores.next_vacancy());
        let addressed = start.max(core.dispatch);
        let oldest = addressed.max(core.commit).max(core.lsq.stores.latest());
        let notices = &mut self.shared.memory.private[core.id].notices;
        (notices.atomic, notices.acquires) = (oldest, acquires);
        let arrival = self.access(atomic.address, atomic.bytes, true, addressed);
        let done = arrival.max(oldest + self.core.latencies.l1d) + self.core.latencies.atomic;
        self.note_store(atomic, 0, done, done);
        self.core.lsq.atomic = done;
        done
    }
}
