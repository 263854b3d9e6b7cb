//! What each thread and process has used, as `getrusage` and `times` report it.

use machine::memory::PAGE_SIZE;

use super::Kernel;
use super::abi::{Record, timeval};
use super::process::{Pid, Tid};

/// The events of a thread or a process. Their time is kept beside this, where clocks read it.
#[derive(Clone, Copy, Default)]
pub struct Usage {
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

/// A `struct rusage`.
#[derive(Clone, Copy, Default)]
pub struct Rusage {
    pub cpu_nanos: u64,
    pub usage: Usage,
}

impl Rusage {
    pub fn add(&mut self, other: Self) {
        self.cpu_nanos += other.cpu_nanos;
        let (sum, other) = (&mut self.usage, other.usage);
        sum.system_nanos += other.system_nanos;
        sum.page_faults += other.page_faults;
        sum.waits += other.waits;
        sum.preemptions += other.preemptions;
        sum.peak_pages = sum.peak_pages.max(other.peak_pages);
    }

    pub fn user_and_system_nanos(&self) -> [u64; 2] {
        [self.cpu_nanos - self.usage.system_nanos, self.usage.system_nanos]
    }

    pub fn record(&self) -> Record {
        let Usage { page_faults, waits, preemptions, peak_pages, .. } = self.usage;
        let [user, system] = self.user_and_system_nanos();
        Record::default()
            .words(&timeval(user))
            .words(&timeval(system))
            .words(&[peak_pages * PAGE_SIZE / 1024, 0, 0, 0, page_faults])
            .pad_to(128)
            .words(&[waits, preemptions])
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
        self.memory.frames.work.pay(&mut self.machine, meter.hart, &mut self.paid);
        self.book(meter, self.machine.timing.is_some());
    }

    fn book(&mut self, meter: &mut Meter, is_system: bool) {
        let nanos = self.machine.harts[meter.hart].nanos() - meter.nanos;
        let system_nanos = if is_system { nanos } else { 0 };
        let page_faults = self.memory.counters.page_faults - meter.page_faults;
        meter.nanos += nanos;
        meter.page_faults += page_faults;
        if let Some(thread) = self.threads.get_mut(&meter.tid) {
            thread.cpu_nanos += nanos;
            thread.usage.system_nanos += system_nanos;
            thread.usage.page_faults += page_faults;
            self.memory.count_region_pages(&mut self.machine, thread.space);
            self.memory.count_mappings(thread.space);
        }
        if let Some(process) = self.processes.get_mut(&meter.pid) {
            process.cpu_nanos += nanos;
            process.family.usage.system_nanos += system_nanos;
            process.family.usage.page_faults += page_faults;
        }
    }

    /// Counts an event for a thread and for its process.
    pub(super) fn add_usage(&mut self, tid: Tid, add: impl Fn(&mut Usage)) {
        let thread = self.thread_mut(tid);
        add(&mut thread.usage);
        let pid = thread.pid;
        add(&mut self.process_mut(pid).family.usage);
    }

    /// Brings `peak_pages` up to date with the thread's address space.
    pub(super) fn note_peak(&mut self, tid: Tid) {
        let peak = self.memory.spaces[self.threads[&tid].space].resident.peak();
        self.add_usage(tid, |usage| usage.peak_pages = usage.peak_pages.max(peak));
    }
}
