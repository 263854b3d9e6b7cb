//! What the kernel knows of a heap of our own in a process: its lock, and its threads' counters.

use std::collections::BTreeMap;

use super::Kernel;
use super::errno::Errno;
use super::mm::AddressSpace;
use super::process::Tid;
use super::wait::Wait;
use crate::memory::Ram;

/// The most threads that a space's heap can count for.
pub const MAX_THREADS: usize = 4096;
/// How long a `fork` waits before it looks at the lock again, in nanoseconds.
const LOCK_WAIT: u64 = 1000;

#[derive(Clone, Default)]
pub struct Allocator {
    /// The address of a word of 32 bits, or 0.
    pub lock: u64,
    /// Each thread's counters by their address, as they stood when they were last added up.
    counted: BTreeMap<u64, Vec<u64>>,
}

impl AddressSpace {
    /// Adds to `totals` what the threads have counted since [`Kernel::count_heap`].
    fn add_uncounted(&self, ram: &Ram, totals: &mut [u64]) {
        for (&address, counted) in &self.allocator.counted {
            for ((total, &before), now) in
                totals.iter_mut().zip(counted).zip(self.counters(ram, address))
            {
                *total = total.saturating_add(now.saturating_sub(before));
            }
        }
    }

    fn counters(&self, ram: &Ram, address: u64) -> impl Iterator<Item = u64> {
        (0..).map(move |index| self.word(ram, (address & !7).wrapping_add(8 * index)).unwrap_or(0))
    }
}

impl Kernel {
    /// A thread has `words` counters at `address`, all zeros.
    pub(super) fn open_counters(
        &mut self,
        tid: Tid,
        address: u64,
        words: usize,
    ) -> Result<(), Errno> {
        let counted = &mut self.memory.spaces[self.threads[&tid].space].allocator.counted;
        if counted.len() >= MAX_THREADS {
            return Err(Errno::NOMEM);
        }
        counted.insert(address, vec![0; words]);
        self.heap_counts.resize(words, 0);
        Ok(())
    }

    /// Moves the counts of a thread's space into the totals, before it is copied or freed.
    pub(super) fn count_heap(&mut self, tid: Tid) {
        let (space, ram) =
            (&mut self.memory.spaces[self.threads[&tid].space], &self.machine.bus.ram);
        space.add_uncounted(ram, &mut self.heap_counts);
        let now = |&address: &u64| {
            (address, space.counters(ram, address).take(self.heap_counts.len()).collect())
        };
        space.allocator.counted = space.allocator.counted.keys().map(now).collect();
    }

    /// Each counter, summed over all threads that there have been.
    pub(super) fn heap_totals<const WORDS: usize>(&self) -> [u64; WORDS] {
        let mut totals =
            std::array::from_fn(|index| self.heap_counts.get(index).copied().unwrap_or(0));
        self.memory
            .spaces
            .iter()
            .for_each(|space| space.add_uncounted(&self.machine.bus.ram, &mut totals));
        totals
    }

    /// What a `fork` has to wait for: a child would never get a lock that another thread holds.
    pub(super) fn heap_before_fork(&mut self, tid: Tid) -> Option<Wait> {
        self.count_heap(tid);
        let (space, mut word) = (self.threads[&tid].space, [0; 4]);
        let lock = Some(self.memory.spaces[space].allocator.lock).filter(|&lock| lock != 0)?;
        self.memory.peek(&self.machine, space, lock, &mut word)?;
        (word != [0; 4]).then(|| Wait::until(self.scheduler.now() + LOCK_WAIT))
    }
}
