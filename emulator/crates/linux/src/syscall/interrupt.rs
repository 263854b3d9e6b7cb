//! What a signal does to a system call that is about to block.

use std::sync::atomic::Ordering::Relaxed;

use super::time::TIMER_ABSTIME;
use super::{Call, Failure, Outcome, Syscall, require};
use crate::abi::timespec;
use crate::errno::Errno;
use crate::signal::Action;
use crate::wait::{Restart, Wait};

/// Calls that fail with `EINTR` even under `SA_RESTART`, as do all that have a timeout.
const NEVER_RESTARTED: &[&str] = &[
    "ppoll",
    "pselect6",
    "epoll_pwait",
    "epoll_pwait2",
    "rt_sigsuspend",
    "rt_sigtimedwait",
    "msgrcv",
    "msgsnd",
    "semop",
    "semtimedop",
];
/// Calls whose `Restart::progress` is a count of bytes to return.
const TRANSFERS: &[&str] = &[
    "read", "readv", "write", "writev", "sendto", "sendmsg", "recvfrom", "recvmsg", "preadv2",
    "pwritev2", "sendfile",
];

impl Call<'_> {
    /// Makes one attempt at a call.
    pub(super) fn attempt(&mut self, syscall: &Syscall) -> Outcome {
        let alarms = &self.kernel.alarms;
        alarms.readings.pending.store(self.kernel.pending_signals(self.tid), Relaxed);
        alarms.update(self.now());
        let acting = self.kernel.act_as(self.tid);
        let outcome = (syscall.handler)(self);
        drop(acting);
        let outcome = match outcome {
            Err(Failure::Block(wait)) => self.interrupt(syscall.name, wait),
            outcome => outcome,
        };
        if let Some(thread) = self.kernel.threads.get_mut(&self.tid) {
            thread.signals.in_call = matches!(outcome, Err(Failure::Block(_)));
            // The handler that interrupts a call runs under that call's mask.
            if !matches!(outcome, Err(Failure::Block(_) | Failure::Errno(Errno::INTR))) {
                self.kernel.restore_signal_mask(self.tid);
            }
        }
        outcome
    }

    /// Lets the call block, unless a handler is due.
    fn interrupt(&mut self, name: &str, wait: Wait) -> Outcome {
        let Some(action) = self.kernel.due_handler(self.tid) else { return Err(wait.into()) };
        if name.starts_with("clone") || (name == "futex" && super::futex::takes_lock(self.args[1]))
        {
            return Err(Failure::Restart);
        }
        let progress = self.thread().restart.progress;
        if progress > 0 && TRANSFERS.contains(&name) {
            return Ok(progress);
        }
        // The deadline of a wait for a lock is only that of its next attempt.
        let Some(deadline) = wait.deadline.filter(|_| !matches!(name, "fcntl" | "flock")) else {
            require(action.has(Action::RESTART) && !NEVER_RESTARTED.contains(&name), Errno::INTR)?;
            self.thread().restart = Restart::default();
            return Err(Failure::Restart);
        };
        let left = timespec(deadline.saturating_sub(self.now()));
        match (name, self.args) {
            ("nanosleep", [_, out, ..]) => self.write_optional(out, &left)?,
            ("clock_nanosleep", [_, flags, _, out, ..]) if flags & TIMER_ABSTIME == 0 => {
                self.write_optional(out, &left)?
            }
            // Linux does not mind if these are read-only.
            ("ppoll", [_, _, out, ..]) | ("pselect6", [.., out, _]) => {
                self.write_optional(out, &left).unwrap_or(0)
            }
            _ => 0,
        };
        Err(Errno::INTR.into())
    }

    /// Blocks the set at `address`, unless that is null, in place of the thread's own until this
    /// call returns.
    pub fn mask_while_waiting(&mut self, address: u64, size: u64) -> Outcome<()> {
        if address != 0 && self.thread().signals.saved_mask.is_none() {
            let mask = self.read_signal_set(address, size)?;
            let signals = &mut self.thread().signals;
            signals.saved_mask = Some(signals.blocked);
            self.kernel.set_signal_mask(self.tid, mask);
        }
        Ok(())
    }

    pub fn read_signal_set(&mut self, address: u64, size: u64) -> Outcome {
        require(size == 8, Errno::INVAL)?;
        Ok(self.read_words::<1>(address)?[0])
    }
}
