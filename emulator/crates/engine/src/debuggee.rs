//! A guest as a debugger sees it: threads, each with registers and an address space.
//!
//! The board shows its harts as threads, and the kernel its guest threads. Nothing here changes
//! whose turn it is.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use machine::hart::{Hit, Registers, Trigger};
use machine::memory::VirtAddr;

use crate::system::Exit;

pub type ThreadId = NonZeroUsize;
/// The board's harts are all in process 1.
pub type ProcessId = NonZeroUsize;

/// A method gives `None` for a thread that does not exist.
pub trait Debuggee {
    fn probe(&mut self) -> &mut Probe;

    fn threads(&self) -> Vec<ThreadId>;

    fn process_of(&self, thread: ThreadId) -> Option<ProcessId>;

    /// The thread's key in [`Probe::triggers`].
    fn space_of(&self, thread: ThreadId) -> Option<usize>;

    /// The thread whose turn it is, or any if all are waiting.
    fn current_thread(&self) -> Option<ThreadId>;

    fn thread_name(&self, thread: ThreadId) -> Option<String>;

    /// A hart whose CSRs describe the thread's address space.
    fn hart_of(&self, thread: ThreadId) -> Option<usize>;

    fn registers(&self, thread: ThreadId) -> Option<Registers>;

    fn set_registers(&mut self, thread: ThreadId, registers: &Registers) -> Option<()>;

    /// Reads memory whatever its protection, with no effect on the guest.
    fn peek(&self, thread: ThreadId, address: VirtAddr, buffer: &mut [u8]) -> Option<()>;

    /// Writes memory whatever its protection.
    fn poke(&mut self, thread: ThreadId, address: VirtAddr, bytes: &[u8]) -> Option<()>;

    /// Readies the threads of [`Probe::resumed`] to run, some of them with a Linux signal such as
    /// that of an [`Event::Signal`]. Gives the guest's end, if this is it.
    fn resume(&mut self, signals: &[(ThreadId, u8)]) -> Option<Exit>;

    /// Lets a process go on as if no debugger had been there, with any signal that it is stopped at.
    fn detach(&mut self, process: ProcessId) -> Option<Exit>;
}

/// Some threads, as a debugger names them. `None` stands for all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Selection {
    pub process: Option<ProcessId>,
    pub thread: Option<ThreadId>,
}

impl Selection {
    pub fn touches(self, process: ProcessId) -> bool {
        self.process.is_none_or(|own| own == process)
    }

    pub fn includes(self, process: ProcessId, thread: ThreadId) -> bool {
        self.touches(process) && self.thread.is_none_or(|own| own == thread)
    }
}

/// What a debugger asks of a run, and why the run came back early.
#[derive(Default)]
pub struct Probe {
    /// A fatal signal or a deadlock becomes an event, and leaves the guest alive.
    pub attached: bool,
    /// The threads that the debugger expects to hear from.
    pub resumed: Vec<Selection>,
    /// The thread whose next instruction, or entry to a trap handler, is an event.
    pub stepping: Option<ThreadId>,
    /// The breakpoints and watchpoints of each address space.
    pub triggers: BTreeMap<usize, Vec<Trigger>>,
    /// None of them fires for now.
    pub disarmed: bool,
    /// Nothing runs until the debugger has taken this.
    pub event: Option<(ThreadId, Event)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Stepped,
    Hit(Hit),
    /// The thread is about to act on the Linux signal of this number.
    Signal(u8),
    /// No thread can ever run again.
    Deadlock,
    /// The thread is about to make the system call of this number.
    CallEntry(u64),
    CallReturn(u64),
    Fork(ProcessId),
    /// The child borrows the thread's memory, until [`Event::VforkDone`].
    Vfork(ProcessId),
    VforkDone,
    Exec,
    /// A process has exited with this status, and the run goes on. It stands in for the thread.
    Exited(u8),
    /// The same for an end by this signal.
    Killed(u8),
}

impl Probe {
    pub fn resumes(&self, process: ProcessId, thread: ThreadId) -> bool {
        self.resumed.iter().any(|selection| selection.includes(process, thread))
    }

    pub fn resumes_any_of(&self, process: ProcessId) -> bool {
        self.resumed.iter().any(|selection| selection.touches(process))
    }

    /// The triggers for a hart that runs in `space`.
    pub fn armed(&self, space: usize) -> &[Trigger] {
        self.triggers.get(&space).filter(|_| !self.disarmed).map_or(&[], Vec::as_slice)
    }

    /// How much of `budget` the thread may use in one go.
    pub fn allowance(&self, thread: ThreadId, budget: u64) -> u64 {
        if self.stepping == Some(thread) { 1 } else { budget }
    }

    /// The thread has moved on.
    pub fn moved(&mut self, thread: ThreadId) {
        if self.stepping == Some(thread) {
            self.report(thread, Event::Stepped);
        }
    }

    pub fn report(&mut self, thread: ThreadId, event: Event) {
        self.event.get_or_insert((thread, event));
    }
}
