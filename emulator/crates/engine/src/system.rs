//! What the two hosts of a guest, the Linux kernel and the bare board, have in common.

use std::any::Any;

use machine::elf::Program;
use machine::error::Error;
use machine::memory::VirtAddr;

use crate::Machine;
use crate::debuggee::Debuggee;

/// A machine together with whatever serves its traps and devices.
pub trait System: Any + Debuggee + Send {
    fn machine(&self) -> &Machine;

    fn machine_mut(&mut self) -> &mut Machine;

    /// The running program, moved to where it was loaded.
    fn program(&self) -> &Program;

    /// Retires exactly `budget` instructions and gives `None`, unless the guest ends first,
    /// waits for the outside world, or has an event for its debugger.
    /// Running in pieces of any size must give the same results as one long run.
    fn run(&mut self, budget: u64) -> Result<Option<Exit>, Error>;

    /// Reads the current hart's address space, with no effect on the guest.
    fn read_memory(&self, address: VirtAddr, buffer: &mut [u8]) -> Option<()>;

    /// The hart whose turn it is.
    fn current_hart(&self) -> usize;

    /// Says that [`System::forward_signal`] may come. False if the guest has no use for signals.
    fn expect_signals(&mut self) -> bool {
        false
    }

    /// Whether the guest is a shell that runs jobs on the emulator's terminal.
    fn controls_jobs(&self) -> bool {
        false
    }

    /// Gives the guest, or its whole process group, a Linux signal that the emulator got. False if
    /// that would only kill it.
    fn forward_signal(&mut self, _number: u8, _to_group: bool) -> bool {
        false
    }
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exit {
    /// The status that `memento run` exits with.
    pub code: u8,
    /// What ended the run.
    pub reason: ExitReason,
    /// One line on a crash, a failed test or a limit.
    pub message: Option<String>,
}

/// What ended a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ExitReason {
    /// The guest exited, with a status of its own.
    Exited,
    /// The guest crashed or was killed. The status is 128 plus the signal's number.
    Signal,
    /// The run reached a limit, or could never go on. The status is 124.
    Limit,
}

#[doc(hidden)]
impl Exit {
    pub fn status(code: u8) -> Self {
        Self { code, reason: ExitReason::Exited, message: None }
    }

    /// An end by the Linux signal of this number.
    pub fn signal(number: u8) -> Self {
        Self { code: 128 + number, reason: ExitReason::Signal, message: None }
    }

    pub fn signal_number(&self) -> Option<u8> {
        (self.reason == ExitReason::Signal).then(|| self.code - 128)
    }

    pub fn limit() -> Self {
        Self { code: 124, reason: ExitReason::Limit, message: None }
    }

    pub fn because(self, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..self }
    }
}
