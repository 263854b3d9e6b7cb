//! Signals. `state` is what processes and threads keep, `send` makes a signal pending, `deliver`
//! acts on it, and `frame` enters and leaves a handler.

mod deliver;
mod frame;
mod info;
mod send;
mod state;

use std::fmt;

pub use frame::unusual_frame_bytes;
pub use info::SigInfo;
pub use state::{Action, Actions, AltStack, Effect, ThreadSignals};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Signal(u8);

/// From 1 on, in order.
const NAMES: &str = "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT \
    CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";

impl Signal {
    pub const HUP: Self = Self(1);
    pub const INT: Self = Self(2);
    pub const QUIT: Self = Self(3);
    pub const ILL: Self = Self(4);
    pub const TRAP: Self = Self(5);
    pub const ABRT: Self = Self(6);
    pub const BUS: Self = Self(7);
    pub const KILL: Self = Self(9);
    pub const SEGV: Self = Self(11);
    pub const PIPE: Self = Self(13);
    pub const ALRM: Self = Self(14);
    pub const CHLD: Self = Self(17);
    pub const CONT: Self = Self(18);
    pub const STOP: Self = Self(19);
    pub const TSTP: Self = Self(20);
    pub const TTIN: Self = Self(21);
    pub const TTOU: Self = Self(22);
    pub const URG: Self = Self(23);
    pub const XCPU: Self = Self(24);
    pub const XFSZ: Self = Self(25);
    pub const VTALRM: Self = Self(26);
    pub const PROF: Self = Self(27);
    pub const WINCH: Self = Self(28);
    pub const IO: Self = Self(29);
    /// The set of `SIGSTOP`, `SIGTSTP`, `SIGTTIN` and `SIGTTOU`.
    const STOPPING: u64 = 0xf * Self::STOP.bit();
    /// The set of signals that can be neither blocked nor caught.
    pub const UNSTOPPABLE: u64 = Self::KILL.bit() | Self::STOP.bit();

    pub fn new(number: i32) -> Option<Self> {
        (1..=64).contains(&number).then_some(Self(number as u8))
    }

    pub fn number(self) -> u8 {
        self.0
    }

    /// Its bit in a `sigset_t`.
    pub const fn bit(self) -> u64 {
        1 << (self.0 - 1)
    }

    /// The members of a set, lowest first.
    fn each(mut set: u64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let signal = Self::new(set.trailing_zeros() as i32 + 1)?;
            set &= !signal.bit();
            Some(signal)
        })
    }

    fn is_real_time(self) -> bool {
        self.0 >= 32
    }

    fn default_effect(self) -> Effect {
        match self.0 {
            17 | 18 | 23 | 28 => Effect::Ignore,
            19..=22 => Effect::Stop,
            _ => Effect::Kill,
        }
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match NAMES.split(' ').nth(usize::from(self.0) - 1) {
            Some(name) => write!(out, "SIG{name}"),
            None => write!(out, "signal {}", self.0),
        }
    }
}
