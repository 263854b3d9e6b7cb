//! Timers on simulated time. The scheduler stops a hart at the very time that one is due.
//!
//! A periodic timer that has fired rests until its signal is taken or its file is read, and then
//! counts the periods that it missed. So a short period costs nothing while nobody listens.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use rustix::event::PollFlags;

use super::fs::{OpenFile, TimerFile};
use super::{Kernel, Pid, SigInfo, Signal, Tid, Wait};

#[derive(Clone, Copy)]
pub enum Clock {
    /// Runs with the machine, from this reading at the start.
    Elapsed(u64),
    Process(Pid),
    Thread(Tid),
}

/// When a timer expires, by the readings of its clock.
#[derive(Clone, Copy, Default)]
pub struct Schedule {
    pub next: Option<u64>,
    /// 0 for a timer that expires once.
    pub period: u64,
}

impl Schedule {
    /// Moves past `now`, and counts the expiries on the way.
    pub fn catch_up(&mut self, now: u64) -> u64 {
        let Some(next) = self.next.filter(|&next| next <= now) else { return 0 };
        let count = 1 + (now - next).checked_div(self.period).unwrap_or(0);
        self.next = (self.period != 0).then(|| next.saturating_add(count * self.period));
        count
    }

    /// The period and the time left, in the order of a `struct itimerspec`.
    pub fn setting(mut self, now: u64) -> [u64; 2] {
        self.catch_up(now);
        [self.period, self.next.map_or(0, |next| next - now)]
    }
}

/// An interval timer or a POSIX timer.
pub struct Timer {
    pub clock: Clock,
    pub schedule: Schedule,
    /// None for `SIGEV_NONE`.
    pub signal: Option<Signal>,
    /// The thread to signal, in place of the process.
    pub thread: Option<Tid>,
    pub value: u64,
    /// Whether it has fired, and its signal has not been taken since.
    pub resting: bool,
    /// Expiries that its last signal stood for, beyond the first.
    pub overrun: u32,
}

impl Timer {
    pub fn new(clock: Clock, signal: Option<Signal>) -> Self {
        let schedule = Schedule::default();
        Self { clock, schedule, signal, thread: None, value: 0, resting: false, overrun: 0 }
    }

    fn due(&self) -> Option<u64> {
        self.schedule.next.filter(|_| self.signal.is_some() && !self.resting)
    }
}

/// What timerfds and signalfds know of the kernel, which a `File` cannot reach.
#[derive(Default)]
pub struct Readings {
    pub now: AtomicU64,
    /// The signals that are pending for the thread that last entered the kernel.
    pub pending: AtomicU64,
}

/// Where to look for timers that are due.
#[derive(Default)]
pub struct Alarms {
    pub processes: BTreeSet<Pid>,
    /// The timerfds and signalfds.
    files: Vec<Weak<OpenFile>>,
    pub readings: Arc<Readings>,
}

impl Alarms {
    pub fn watch(&mut self, file: &Arc<OpenFile>) {
        self.files.retain(|file| file.strong_count() > 0);
        self.files.push(Arc::downgrade(file));
    }

    /// Tells the files the time, and has them tell any epoll set whether they are ready.
    pub fn update(&self, now: u64) {
        self.readings.now.store(now, Relaxed);
        for file in self.files.iter().filter_map(Weak::upgrade) {
            file.poll(PollFlags::IN);
        }
    }
}

impl Kernel {
    /// None once the clock's thread or process is gone.
    pub(super) fn read_clock(&self, clock: Clock) -> Option<u64> {
        match clock {
            Clock::Elapsed(origin) => Some(origin + self.scheduler.now()),
            Clock::Process(pid) => Some(self.processes.get(&pid)?.usage.cpu_nanos),
            Clock::Thread(tid) => Some(self.threads.get(&tid)?.usage.cpu_nanos),
        }
    }

    fn timers(&self) -> impl Iterator<Item = (Pid, i32, &Timer)> {
        let processes = self.alarms.processes.iter().filter_map(|pid| self.processes.get(pid));
        processes.flat_map(|process| {
            process.actions.timers.iter().map(|(&id, timer)| (process.pid, id, timer))
        })
    }

    /// The simulated time at which a timer is next due, if only `running` uses the processor.
    pub(super) fn next_alarm(&self, running: Option<Tid>) -> Option<u64> {
        let now = self.scheduler.now();
        let signals = self.timers().filter_map(|(_, _, timer)| {
            let ticks = match timer.clock {
                Clock::Elapsed(_) => true,
                Clock::Process(pid) => self.threads.get(&running?)?.pid == pid,
                Clock::Thread(tid) => running? == tid,
            };
            let left = timer.due().filter(|_| ticks)?.saturating_sub(self.read_clock(timer.clock)?);
            Some(now.saturating_add(left))
        });
        let files = self.alarms.files.iter().filter_map(|file| {
            file.upgrade()?.kind::<TimerFile>()?.next_expiry().filter(|&next| next > now)
        });
        signals.chain(files).min()
    }

    /// What an idle kernel waits for besides its threads' `waits`: the next timer or, when nothing
    /// else is left, a signal from outside.
    pub(super) fn wait_for_signal<'a>(
        &self,
        mut waits: impl Iterator<Item = &'a Wait>,
    ) -> Option<Wait> {
        self.next_alarm(None).map(Wait::until).or_else(|| {
            let endless = waits.all(|wait| wait.deadline.is_none());
            let retry = Some(Instant::now() + Duration::from_secs(1));
            (endless && self.awaits_outside_signal()).then(|| Wait { retry, ..Wait::default() })
        })
    }

    /// Sends the signals of the timers that are due.
    pub(super) fn fire_timers(&mut self) {
        self.alarms.update(self.scheduler.now());
        if self.alarms.processes.is_empty() {
            return;
        }
        let due = self.timers().filter_map(|(pid, id, timer)| {
            let now = self.read_clock(timer.clock)?;
            (timer.due()? <= now).then_some((pid, id, timer.signal?))
        });
        for (pid, id, signal) in due.collect::<Vec<_>>() {
            let Some(timer) = self.process_mut(pid).actions.timers.get_mut(&id) else { continue };
            timer.resting = true;
            timer.schedule.next.take_if(|_| timer.schedule.period == 0);
            let info = if id < 0 { SigInfo::KERNEL } else { SigInfo::timer(id, 0, timer.value) };
            let (thread, profiles) = (timer.thread, matches!(timer.clock, Clock::Process(_)));
            // A profiler wants to hear from the thread that used the time.
            let running = self.scheduler.thread_on(self.scheduler.current).filter(|tid| {
                let thread = &self.threads[tid];
                profiles && thread.pid == pid && thread.signals.blocked & signal.bit() == 0
            });
            match thread.or(running) {
                Some(tid) => self.signal_thread(tid, signal, info),
                None => self.signal_process(pid, signal, info),
            };
        }
        let processes = &self.processes;
        self.alarms.processes.retain(|pid| processes.contains_key(pid));
    }

    /// Sets going again the timer whose signal was `taken`, and notes its overrun there. With
    /// none, it does so for all timers of that signal.
    pub(super) fn resume_timers(
        &mut self,
        pid: Pid,
        signal: Signal,
        mut taken: Option<&mut SigInfo>,
    ) {
        let sender = taken.as_ref().map(|info| info.timer_id());
        let resting = self.processes[&pid].actions.timers.iter().filter_map(|(&id, timer)| {
            let sent = id < 0 || sender.is_none_or(|sender| sender == Some(id));
            (timer.resting && timer.signal == Some(signal) && sent)
                .then_some((id, self.read_clock(timer.clock)?))
        });
        for (id, now) in resting.collect::<Vec<_>>() {
            let Some(timer) = self.process_mut(pid).actions.timers.get_mut(&id) else { continue };
            timer.resting = false;
            let missed = timer.schedule.catch_up(now).saturating_sub(1);
            timer.overrun = missed.min(i32::MAX as u64) as u32;
            if let Some(info) = taken.as_mut().filter(|_| id >= 0) {
                **info = SigInfo::timer(id, timer.overrun, timer.value);
            }
        }
    }
}
