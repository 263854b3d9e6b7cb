//! Making signals pending, choosing the thread that takes each, and taking them.

use super::{Action, Effect, SigInfo, Signal};
use crate::family::Change;
use crate::{FIRST_PID, Kernel, Pid, Tid};

/// `SIGHUP`, `SIGINT`, `SIGQUIT`, `SIGUSR1`, `SIGUSR2` and `SIGTERM`.
const FROM_OUTSIDE: u64 = 0x4a07;

impl Kernel {
    /// Sends a signal that any thread of the process may take. False if its queue is full.
    pub(crate) fn signal_process(&mut self, pid: Pid, signal: Signal, info: SigInfo) -> bool {
        self.post(pid, None, signal, info)
    }

    /// Sends a signal to one thread. False if its queue is full.
    pub(crate) fn signal_thread(&mut self, tid: Tid, signal: Signal, info: SigInfo) -> bool {
        let Some(thread) = self.threads.get(&tid) else { return true };
        self.post(thread.pid, Some(tid), signal, info)
    }

    /// Sends a thread a signal that its own system call has caused.
    pub(crate) fn send_signal(&mut self, tid: Tid, signal: Signal) {
        self.signal_thread(tid, signal, SigInfo::user(self.threads[&tid].pid));
    }

    fn post(&mut self, pid: Pid, tid: Option<Tid>, signal: Signal, info: SigInfo) -> bool {
        let threads = self.threads_of(pid);
        let Some(&first) = threads.first() else { return true };
        if signal == Signal::CONT {
            self.discard_signals(pid, Signal::STOPPING);
            if std::mem::take(&mut self.process_mut(pid).actions.stopped) {
                self.wake_process(pid);
                self.announce_job(pid, Change::Continued);
            }
        } else if signal.bit() & Signal::STOPPING != 0 {
            self.discard_signals(pid, Signal::CONT.bit());
        }
        let target = &self.threads[&tid.unwrap_or(first)].signals;
        let blocked = (target.blocked | target.saved_mask.unwrap_or(0)) & signal.bit() != 0;
        if !blocked && self.processes[&pid].actions.effect(signal) == Effect::Ignore {
            return true;
        }
        let tid = tid.filter(|_| signal != Signal::KILL);
        if signal.is_real_time() && info.code < 0 && info.timer_id().is_none() && self.is_full(pid)
        {
            return false;
        }
        let queued = match tid {
            Some(tid) => self.thread_mut(tid).signals.pending.add(signal, info),
            None => self.process_mut(pid).actions.pending.add(signal, info),
        };
        // Even a thread that blocks the signal may be waiting for it, on a signalfd for one.
        match tid.or_else(|| self.receiver(pid, signal)) {
            Some(tid) => self.scheduler.wake(tid),
            None => self.wake_process(pid),
        }
        queued
    }

    /// Whether as many signals wait for the process as `RLIMIT_SIGPENDING` allows.
    fn is_full(&self, pid: Pid) -> bool {
        let process = &self.processes[&pid];
        let own =
            process.family.threads.iter().map(|tid| self.threads[tid].signals.pending.count());
        own.sum::<u64>() + process.actions.pending.count()
            >= process.limits.soft(crate::uapi::RLIMIT_SIGPENDING)
    }

    fn wake_process(&mut self, pid: Pid) {
        for tid in self.threads_of(pid) {
            self.scheduler.wake(tid);
        }
    }

    /// Tells a process's parent that it has stopped or continued.
    pub(super) fn announce_job(&mut self, pid: Pid, change: Change) {
        let process = self.process_mut(pid);
        process.actions.job = Some(change);
        let parent = process.parent;
        let Some(process) = self.processes.get(&parent) else { return };
        if !process.actions.get(Signal::CHLD).has(Action::NOCLDSTOP) {
            self.signal_process(parent, Signal::CHLD, change.info(pid));
        }
        self.wake_process(parent);
    }

    /// The thread that takes a signal sent to its process: the oldest that does not block it.
    fn receiver(&self, pid: Pid, signal: Signal) -> Option<Tid> {
        let mut threads = self.processes.get(&pid)?.family.threads.iter().copied();
        threads.find(|tid| self.threads[tid].signals.blocked & signal.bit() == 0)
    }

    /// Finds other takers for a process's signals, after a thread has blocked them or ended.
    pub(crate) fn redirect_signals(&mut self, pid: Pid) {
        let pending = self.processes.get(&pid).map_or(0, |process| process.actions.pending.set());
        for signal in Signal::each(pending) {
            if let Some(tid) = self.receiver(pid, signal) {
                self.scheduler.wake(tid);
            }
        }
    }

    pub(crate) fn set_signal_mask(&mut self, tid: Tid, mask: u64) {
        let thread = self.thread_mut(tid);
        thread.signals.blocked = mask & !Signal::UNSTOPPABLE;
        let pid = thread.pid;
        self.redirect_signals(pid);
    }

    pub(crate) fn set_signal_action(&mut self, pid: Pid, signal: Signal, action: Action) {
        self.process_mut(pid).actions.set(signal, action);
        let is_pending = |tid| self.pending_signals(tid) & signal.bit() != 0;
        if self.processes[&pid].actions.effect(signal) == Effect::Ignore {
            self.discard_signals(pid, signal.bit());
        } else if !self.threads_of(pid).into_iter().any(is_pending) {
            self.resume_timers(pid, signal, None);
        }
    }

    fn discard_signals(&mut self, pid: Pid, set: u64) {
        self.process_mut(pid).actions.pending.discard(set);
        for tid in self.threads_of(pid) {
            self.thread_mut(tid).signals.pending.discard(set);
        }
    }

    /// The set that is pending for a thread or its process, blocked or not.
    pub(crate) fn pending_signals(&self, tid: Tid) -> u64 {
        let thread = &self.threads[&tid];
        thread.signals.pending.set() | self.processes[&thread.pid].actions.pending.set()
    }

    /// The pending signals that this thread is to act on, its own first.
    pub(super) fn due_signals(&self, tid: Tid) -> impl Iterator<Item = Signal> {
        let thread = &self.threads[&tid];
        let shared = self.processes[&thread.pid].actions.pending.set();
        let open = !thread.signals.blocked;
        let is_mine = move |&signal: &Signal| self.receiver(thread.pid, signal) == Some(tid);
        let own = Signal::each(thread.signals.pending.set() & open);
        own.chain(Signal::each(shared & open).filter(is_mine))
    }

    /// Takes the lowest pending signal in `set`, from the thread's own before its process's.
    pub(crate) fn take_signal(&mut self, tid: Tid, set: u64) -> Option<(Signal, SigInfo)> {
        let thread = self.thread_mut(tid);
        let pid = thread.pid;
        let pending = match thread.signals.pending.set() & set {
            0 => &mut self.process_mut(pid).actions.pending,
            _ => &mut thread.signals.pending,
        };
        let signal = Signal::each(pending.set() & set).next()?;
        let mut info = pending.take(signal)?;
        self.resume_timers(pid, signal, Some(&mut info));
        Some((signal, info))
    }

    /// Whether the first process has taken charge of a signal, so that it does not simply kill.
    fn expects(&self, signal: Signal) -> bool {
        self.processes.get(&FIRST_PID).is_some_and(|process| {
            process.actions.effect(signal) != Effect::Kill
                || self.receiver(FIRST_PID, signal).is_none()
        })
    }

    /// Passes on a signal that the emulator got, if the first process expects it. One from the
    /// terminal goes to the foreground group, which a shell may have made another.
    pub(crate) fn signal_from_outside(&mut self, number: u8, from_terminal: bool) -> bool {
        let (Some(signal), Some(first)) =
            (Signal::new(number.into()), self.processes.get(&FIRST_PID))
        else {
            return false;
        };
        let own = first.family.group;
        let is_key = from_terminal && signal != Signal::HUP;
        let group = self.terminals.own_foreground().filter(|_| is_key).unwrap_or(own);
        if group == own && signal == Signal::TSTP {
            let effect = first.actions.effect(signal);
            self.terminals.is_stop_wanted = effect == Effect::Handle;
            if effect == Effect::Stop {
                return false;
            }
        } else if group == own && !self.expects(signal) {
            return false;
        }
        if from_terminal {
            self.signal_group(group, signal, SigInfo::user(0));
        } else {
            self.signal_process(FIRST_PID, signal, SigInfo::user(0));
        }
        self.deliver_signals(self.scheduler.current);
        true
    }

    /// Whether a signal from outside could set a guest going whose threads all wait.
    pub(crate) fn awaits_outside_signal(&self) -> bool {
        let Some(process) = self.processes.get(&FIRST_PID) else { return false };
        let acts =
            |signal| self.expects(signal) && process.actions.effect(signal) != Effect::Ignore;
        let has_job =
            self.terminals.own_foreground().is_some_and(|job| job != process.family.group);
        self.forwards_signals && (has_job || Signal::each(FROM_OUTSIDE).any(acts))
    }
}
