//! Acting on signals, just before a thread goes back to U mode.

use std::io::{self, Write};

use super::{Action, Effect, SigInfo, Signal};
use crate::family::Change;
use crate::{Cost, Fault, Kernel, Tid, Wait};

impl Kernel {
    /// Acts on the signals of the thread on `hart`, which may end or stop it.
    pub(crate) fn deliver_signals(&mut self, hart: usize) {
        while let Some(tid) = self.scheduler.thread_on(hart) {
            let thread = &self.threads[&tid];
            let (pid, in_call) = (thread.pid, thread.signals.in_call);
            let actions = &self.processes[&pid].actions;
            let next = if actions.pending.set() & Signal::KILL.bit() != 0 {
                Some(Signal::KILL)
            } else if actions.stopped {
                return self.block(hart, Wait::default());
            } else {
                self.due_signals(tid)
                    .find(|&signal| !in_call || actions.effect(signal) != Effect::Handle)
            };
            if next.is_some_and(|signal| self.stops_for_signal(tid, signal)) {
                return;
            }
            let Some((signal, info)) = next.and_then(|next| self.take_signal(tid, next.bit()))
            else {
                if in_call || !self.restore_signal_mask(tid) {
                    return;
                }
                continue;
            };
            match self.processes[&pid].actions.effect(signal) {
                Effect::Ignore => {}
                Effect::Handle => self.run_handler(hart, tid, signal, info, "a signal came"),
                Effect::Stop if pid == crate::FIRST_PID && self.terminals.is_stop_wanted => {
                    self.suspend()
                }
                // Nobody could continue it.
                Effect::Stop
                    if signal != Signal::STOP
                        && (pid == crate::FIRST_PID
                            || self.is_orphaned(self.processes[&pid].family.group)) => {}
                Effect::Stop => {
                    self.process_mut(pid).actions.stopped = true;
                    self.announce_job(pid, Change::Stopped(signal));
                }
                Effect::Kill => {
                    let cause = match info.sender() {
                        Some(0) => "it came from outside",
                        Some(sender) if sender == pid && signal == Signal::ABRT => {
                            "abort() was called"
                        }
                        _ if info.code == SigInfo::KERNEL.code => "the kernel sent it",
                        _ => "the guest sent it",
                    };
                    let quiet = signal == Signal::PIPE || signal == Signal::INT;
                    let report = (!quiet).then(|| self.report(hart, tid, signal, cause));
                    return self.kill(tid, signal, report);
                }
            }
            if self.probe.event.is_some() {
                return;
            }
        }
    }

    /// Ends the temporary mask of a call such as `ppoll`. False if there was none.
    pub(crate) fn restore_signal_mask(&mut self, tid: Tid) -> bool {
        let saved = self.thread_mut(tid).signals.saved_mask.take();
        saved.map(|mask| self.set_signal_mask(tid, mask)).is_some()
    }

    /// The action of the handler that the thread would run next.
    pub(crate) fn due_handler(&self, tid: Tid) -> Option<Action> {
        let actions = &self.processes[&self.threads[&tid].pid].actions;
        let signal = self.due_signals(tid).find(|&due| actions.effect(due) == Effect::Handle)?;
        Some(actions.get(signal))
    }

    /// Signals a thread that cannot get past its current instruction. Unless a handler can run at
    /// once, its process ends with a report of the cause.
    pub(crate) fn fault(
        &mut self,
        hart: usize,
        tid: Tid,
        signal: Signal,
        info: SigInfo,
        cause: &str,
    ) {
        if self.stops_for_fault(tid, signal, info) {
            return;
        }
        let thread = &self.threads[&tid];
        if self.processes[&thread.pid].actions.effect(signal) == Effect::Handle
            && thread.signals.blocked & signal.bit() == 0
        {
            self.run_handler(hart, tid, signal, info, cause);
        } else {
            self.crash(hart, tid, signal, cause);
        }
    }

    fn run_handler(&mut self, hart: usize, tid: Tid, signal: Signal, info: SigInfo, cause: &str) {
        let pid = self.threads[&tid].pid;
        let action = self.processes[&pid].actions.get(signal);
        if self.strace {
            // A closed standard error must not stop the guest.
            let _ = io::stderr().write_all(format!("{tid} --- {signal} ---\n").as_bytes());
        }
        self.work().add(Cost::Signal, 1);
        if let Err(fault) = self.push_frame(hart, tid, signal, info, action) {
            let cause = format!("{cause}, and the stack has no room for the handler of {signal}");
            return match fault {
                Fault::OutOfMemory => self.out_of_memory(hart, tid),
                _ if signal == Signal::SEGV => self.crash(hart, tid, signal, &cause),
                _ => self.fault(hart, tid, Signal::SEGV, SigInfo::KERNEL, &cause),
            };
        }
        if action.has(Action::RESETHAND) {
            self.process_mut(pid).actions.set(signal, Action { handler: 0, ..action });
        }
        let itself = if action.has(Action::NODEFER) { 0 } else { signal.bit() };
        self.set_signal_mask(tid, self.threads[&tid].signals.blocked | action.mask | itself);
    }
}
