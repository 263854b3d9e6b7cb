//! Where each thread is: on a hart, ready or blocked. `sched` moves threads between these.
//!
//! Blocked threads are indexed by what they wait for, so that their number costs nothing unless
//! they wait for files.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use engine::Turn;

use super::futex::FutexKey;
use super::{Tid, Wait};

/// For this many nanoseconds, a preempted thread lets those that wake go first.
const PATIENCE: u64 = 12_000_000;
/// The length of a slice that one of those cuts short, as Linux's least.
pub const SHORT_SLICE: u64 = 750_000;

/// What the scheduler knows of a hart.
#[derive(Clone, Default)]
pub struct Core {
    pub thread: Option<Tid>,
    /// The thread that ran here last, even if it has left.
    pub last: Option<Tid>,
    /// When the thread has to give way to any that is ready.
    pub slice_end: u64,
    /// The same if it was preempted last time, and a thread has woken while others like it wait.
    pub short_slice_end: u64,
    /// When the timer next interrupts it, under timing.
    pub next_tick: u64,
    /// A thread that polls for the heap's service, and the cycle at which it began.
    pub held: Option<(Tid, u64)>,
}

#[derive(Default)]
pub struct Scheduler {
    pub(super) cores: Vec<Core>,
    /// The hart whose turn it is.
    pub(super) current: usize,
    pub(super) turn: Turn,
    pub(super) ready: VecDeque<Tid>,
    /// The ready threads that were taken off a hart, and when.
    pub(super) preempted: BTreeMap<Tid, u64>,
    blocked: BTreeMap<Tid, Wait>,
    deadlines: BTreeSet<(u64, Tid)>,
    /// The waiters of each futex, oldest first.
    futexes: BTreeMap<FutexKey, VecDeque<Tid>>,
    /// Threads whose wait can end without notice, so that it has to be polled.
    polled: BTreeSet<Tid>,
    pub(super) next_poll: u64,
    /// The simulated time that every busy hart has reached. Guest clocks show this.
    now: u64,
}

impl Scheduler {
    pub fn new(harts: usize) -> Self {
        Self { cores: vec![Core::default(); harts], ..Self::default() }
    }

    pub fn thread_on(&self, hart: usize) -> Option<Tid> {
        self.cores[hart].thread
    }

    pub fn hart_running(&self, tid: Tid) -> Option<usize> {
        self.cores.iter().position(|core| core.thread == Some(tid))
    }

    pub fn is_blocked(&self, tid: Tid) -> bool {
        self.blocked.contains_key(&tid)
    }

    pub fn now(&self) -> u64 {
        self.now
    }

    pub fn catch_up(&mut self, nanos: u64) {
        self.now = self.now.max(nanos);
    }

    /// Queues a thread that is new or has slept. As on Linux, it need not wait for each busy
    /// thread to use up a slice.
    pub fn add(&mut self, tid: Tid) {
        self.preempted.remove(&tid);
        let yields =
            |tid: &&Tid| self.preempted.get(tid).is_some_and(|since| self.now < since + PATIENCE);
        let passed = self.ready.iter().rev().take_while(yields).count();
        if passed > 0 {
            self.cores
                .iter_mut()
                .for_each(|core| core.slice_end = core.slice_end.min(core.short_slice_end));
        }
        self.insert(self.ready.len() - passed, tid);
    }

    pub fn add_preempted(&mut self, tid: Tid) {
        self.preempted.insert(tid, self.now);
        self.insert(self.ready.len(), tid);
    }

    fn insert(&mut self, place: usize, tid: Tid) {
        self.ready.insert(place, tid);
        // An idle hart takes it now, not when the turn is over.
        if self.cores.iter().any(|core| core.thread.is_none()) {
            self.turn = Turn::default();
        }
    }

    /// Makes a thread that is nowhere else wait.
    pub fn add_blocked(&mut self, tid: Tid, wait: Wait) {
        if let Some(deadline) = wait.deadline {
            self.deadlines.insert((deadline, tid));
        }
        if let Some((key, _)) = wait.futex {
            self.futexes.entry(key).or_default().push_back(tid);
        }
        if wait.needs_polling() {
            self.polled.insert(tid);
        }
        self.blocked.insert(tid, wait);
    }

    fn remove_blocked(&mut self, tid: Tid) -> Option<Wait> {
        let wait = self.blocked.remove(&tid)?;
        if let Some(deadline) = wait.deadline {
            self.deadlines.remove(&(deadline, tid));
        }
        if let Some((key, _)) = wait.futex
            && let Some(queue) = self.futexes.get_mut(&key)
        {
            if let Some(place) = queue.iter().position(|&waiter| waiter == tid) {
                queue.remove(place);
            }
            if queue.is_empty() {
                self.futexes.remove(&key);
            }
        }
        self.polled.remove(&tid);
        Some(wait)
    }

    /// Ends a thread's wait, if it has one.
    pub fn wake(&mut self, tid: Tid) {
        if self.remove_blocked(tid).is_some() {
            self.add(tid);
        }
    }

    /// Wakes a thread if it waits for a child.
    pub fn wake_parent(&mut self, tid: Tid) {
        if self.blocked.get(&tid).is_some_and(|wait| wait.child) {
            self.wake(tid);
        }
    }

    /// Removes a thread that has ended.
    pub fn forget(&mut self, tid: Tid) {
        self.preempted.remove(&tid);
        self.cores.iter_mut().for_each(|core| _ = core.held.take_if(|(holder, _)| *holder == tid));
        if let Some(hart) = self.hart_running(tid) {
            self.cores[hart].thread = None;
        } else if self.remove_blocked(tid).is_none() {
            self.ready.retain(|&ready| ready != tid);
        }
    }

    /// Gives a running thread another number.
    pub fn rename(&mut self, tid: Tid, new: Tid) {
        if let Some(hart) = self.hart_running(tid) {
            (self.cores[hart].thread, self.cores[hart].last) = (Some(new), Some(new));
        }
    }

    /// Makes the thread on `hart` give way to any that is ready.
    pub fn end_slice(&mut self, hart: usize) {
        self.turn = Turn::default();
        self.cores[hart].slice_end = 0;
    }

    /// The threads that wait on a futex for any bit of `bits`, oldest first.
    pub fn futex_waiters(&self, key: FutexKey, bits: u32) -> impl Iterator<Item = Tid> {
        let wants =
            move |tid: &Tid| self.blocked[tid].futex.is_some_and(|(_, set)| set & bits != 0);
        self.futexes.get(&key).into_iter().flatten().copied().filter(wants)
    }

    /// Moves a futex's waiter to the end of another's queue.
    pub fn requeue(&mut self, tid: Tid, to: FutexKey) {
        if let Some(mut wait) = self.remove_blocked(tid) {
            wait.futex = wait.futex.map(|(_, bits)| (to, bits));
            self.add_blocked(tid, wait);
        }
    }

    pub fn next_deadline(&self) -> Option<u64> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    pub fn wake_due(&mut self) {
        while let Some(&(_, tid)) = self.deadlines.first().filter(|(due, _)| *due <= self.now) {
            self.wake(tid);
        }
    }

    pub fn polled_waits(&self) -> impl ExactSizeIterator<Item = &Wait> + Clone {
        self.polled.iter().map(|tid| &self.blocked[tid])
    }

    pub fn wake_polled(&mut self) {
        let over = self.polled.iter().filter(|tid| self.blocked[tid].is_over(self.now));
        for tid in over.copied().collect::<Vec<_>>() {
            self.wake(tid);
        }
    }
}
