//! What each thread and process has used, as `getrusage` and `times` report it.

use super::abi::{Record, timeval};
use super::{Kernel, PAGE_SIZE, Pid, Tid};

/// The time and the events of a thread or a process.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// Simulated time spent on harts.
    pub cpu_nanos: u64,
    /// The part of that time that the kernel took.
    pub system_nanos: u64,
    pub page_faults: u64,
    /// Times that it gave up a hart to wait.
    pub waits: u64,
    /// Times that it lost a hart while it could have run.
    pub preemptions: u64,
    /// The most pages that one of its address spaces had resident.
    pub peak_pages: u64,
}

impl Usage {
    pub fn add(&mut self, other: Self) {
        self.cpu_nanos += other.cpu_nanos;
        self.system_nanos += other.system_nanos;
        self.page_faults += other.page_faults;
        self.waits += other.waits;
        self.preemptions += other.preemptions;
        self.peak_pages = self.peak_pages.max(other.peak_pages);
    }

    pub fn user_and_system_nanos(&self) -> [u64; 2] {
        [self.cpu_nanos - self.system_nanos, self.system_nanos]
    }

    /// A `struct rusage`.
    pub fn record(&self) -> Record {
        let [user, system] = self.user_and_system_nanos();
        let pages = [self.peak_pages * PAGE_SIZE / 1024, 0, 0, 0, self.page_faults];
        let times = Record::of(&timeval(user)).words(&timeval(system));
        times.words(&pages).pad_to(128).words(&[self.waits, self.preemptions])
    }
}

/// The machine's counters when a thread was last charged.
pub struct Meter {
    hart: usize,
    tid: Tid,
    pid: Pid,
    nanos: u64,
    page_faults: u64,
}

impl Kernel {
    pub(super) fn start_meter(&self, hart: usize, tid: Tid) -> Meter {
        let (nanos, page_faults) =
            (self.machine.harts[hart].nanos(), self.memory.counters.page_faults);
        Meter { hart, tid, pid: self.threads[&tid].pid, nanos, page_faults }
    }

    /// Charges a thread and its process, if they still live, with what the meter has run up.
    pub(super) fn charge(&mut self, meter: &mut Meter) {
        self.book(meter, false);
    }

    /// Has the meter's hart spend the time of the kernel's work, and charges that as system time.
    pub(super) fn pay(&mut self, meter: &mut Meter) {
        if let Some(thread) = self.threads.get(&meter.tid) {
            self.memory.count_mappings(thread.space);
        }
        self.memory.frames.work.pay(&mut self.machine, meter.hart, &mut self.paid);
        self.book(meter, self.machine.timing.is_some());
    }

    fn book(&mut self, meter: &mut Meter, is_system: bool) {
        let nanos = self.machine.harts[meter.hart].nanos() - meter.nanos;
        let system_nanos = if is_system { nanos } else { 0 };
        let page_faults = self.memory.counters.page_faults - meter.page_faults;
        meter.nanos += nanos;
        meter.page_faults += page_faults;
        let used = Usage { cpu_nanos: nanos, system_nanos, page_faults, ..Usage::default() };
        if let Some(thread) = self.threads.get_mut(&meter.tid) {
            thread.usage.add(used);
            self.memory.count_region_pages(&mut self.machine, thread.space);
        }
        if let Some(process) = self.processes.get_mut(&meter.pid) {
            process.usage.add(used);
        }
    }

    /// Counts an event for a thread and for its process.
    pub(super) fn add_usage(&mut self, tid: Tid, add: impl Fn(&mut Usage)) {
        let thread = self.thread_mut(tid);
        add(&mut thread.usage);
        let pid = thread.pid;
        add(&mut self.process_mut(pid).usage);
    }

    /// Brings `peak_pages` up to date with the thread's address space.
    pub(super) fn note_peak(&mut self, tid: Tid) {
        let peak = self.space(tid).resident.peak;
        self.add_usage(tid, |usage| usage.peak_pages = usage.peak_pages.max(peak));
    }
}
