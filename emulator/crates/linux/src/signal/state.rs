//! What each process and each thread keeps about signals.

use std::collections::{BTreeMap, VecDeque};

use super::{SigInfo, Signal};
use crate::family::Change;
use crate::timer::Timer;

const SIG_DFL: u64 = 0;
const SIG_IGN: u64 = 1;

/// A `struct sigaction`.
#[derive(Clone, Copy, Default)]
pub struct Action {
    pub handler: u64,
    pub flags: u64,
    pub mask: u64,
}

impl Action {
    pub const NOCLDSTOP: u64 = 1;
    pub const NOCLDWAIT: u64 = 2;
    pub const ONSTACK: u64 = 0x0800_0000;
    pub const RESTART: u64 = 0x1000_0000;
    pub const NODEFER: u64 = 0x4000_0000;
    pub const RESETHAND: u64 = 0x8000_0000;
    /// Those above, `SA_SIGINFO` and `SA_EXPOSE_TAGBITS`. Linux clears all others.
    pub const KNOWN_FLAGS: u64 = 0xd800_0807;

    pub fn has(self, flag: u64) -> bool {
        self.flags & flag != 0
    }
}

/// What delivering a signal does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Ignore,
    Stop,
    Kill,
    Handle,
}

/// Signals that were sent and not yet taken, oldest first.
#[derive(Default)]
pub struct Pending {
    set: u64,
    queue: VecDeque<(Signal, SigInfo)>,
}

impl Pending {
    /// Past this many, further instances of a pending signal are refused.
    const LIMIT: usize = 16_384;

    pub fn set(&self) -> u64 {
        self.set
    }

    pub fn count(&self) -> u64 {
        self.queue.len() as u64
    }

    /// False if the queue is full. A standard signal merges with one that is pending.
    pub(super) fn add(&mut self, signal: Signal, info: SigInfo) -> bool {
        if self.set & signal.bit() != 0 {
            if !signal.is_real_time() && info.timer_id().is_none() {
                return true;
            } else if self.queue.len() >= Self::LIMIT {
                return false;
            }
        }
        self.set |= signal.bit();
        self.queue.push_back((signal, info));
        true
    }

    pub fn peek(&self, signal: Signal) -> Option<SigInfo> {
        self.queue.iter().find(|entry| entry.0 == signal).map(|entry| entry.1)
    }

    pub(super) fn take(&mut self, signal: Signal) -> Option<SigInfo> {
        let index = self.queue.iter().position(|entry| entry.0 == signal)?;
        let (_, info) = self.queue.remove(index)?;
        if self.queue.iter().all(|entry| entry.0 != signal) {
            self.set &= !signal.bit();
        }
        Some(info)
    }

    pub(super) fn discard(&mut self, set: u64) {
        self.set &= !set;
        self.queue.retain(|entry| entry.0.bit() & set == 0);
    }
}

/// A process's actions, with the signal state that all its threads share.
pub struct Actions {
    table: [Action; 64],
    pub pending: Pending,
    /// By their number. The three of `setitimer` have negative ones.
    pub timers: BTreeMap<i32, Timer>,
    pub stopped: bool,
    /// The last stop or continuation, until the parent has waited for it.
    pub job: Option<Change>,
}

impl Default for Actions {
    fn default() -> Self {
        Self {
            table: [Action::default(); 64],
            pending: Pending::default(),
            timers: BTreeMap::new(),
            stopped: false,
            job: None,
        }
    }
}

impl Actions {
    pub fn get(&self, signal: Signal) -> Action {
        self.table[usize::from(signal.0) - 1]
    }

    pub(super) fn set(&mut self, signal: Signal, action: Action) {
        self.table[usize::from(signal.0) - 1] = action;
    }

    pub fn effect(&self, signal: Signal) -> Effect {
        match self.get(signal).handler {
            SIG_DFL => signal.default_effect(),
            SIG_IGN => Effect::Ignore,
            _ => Effect::Handle,
        }
    }

    /// The signals set to `SIG_IGN`, and those that have a handler.
    pub fn ignored_and_caught(&self) -> [u64; 2] {
        let set = |is_member: fn(u64) -> bool| {
            let members = self.table.iter().map(|action| is_member(action.handler));
            members.rfold(0, |set, is_in| set << 1 | u64::from(is_in))
        };
        [set(|handler| handler == SIG_IGN), set(|handler| handler > SIG_IGN)]
    }

    /// Whether children that end leave no zombie.
    pub fn reaps_children(&self) -> bool {
        let action = self.get(Signal::CHLD);
        action.handler == SIG_IGN || action.has(Action::NOCLDWAIT)
    }

    pub fn for_fork(&self) -> Self {
        Self { table: self.table, ..Self::default() }
    }

    pub fn reset_for_exec(&mut self) {
        for action in &mut self.table {
            let handler = if action.handler == SIG_IGN { SIG_IGN } else { SIG_DFL };
            *action = Action { handler, ..Action::default() };
        }
        self.timers.retain(|&id, _| id < 0);
    }
}

/// An alternate stack. There is none while its size is 0.
#[derive(Clone, Copy, Default)]
pub struct AltStack {
    pub start: u64,
    pub size: u64,
    /// `SS_AUTODISARM`: it is off while a handler runs.
    pub disarms: bool,
}

#[derive(Default)]
pub struct ThreadSignals {
    pub blocked: u64,
    pub pending: Pending,
    pub stack: AltStack,
    /// The thread's own mask, while a call such as `ppoll` has put another in its place.
    pub saved_mask: Option<u64>,
    /// Whether the thread has blocked in a call that it has yet to finish. Handlers wait for the
    /// call's next attempt, which decides whether they interrupt it.
    pub in_call: bool,
}
