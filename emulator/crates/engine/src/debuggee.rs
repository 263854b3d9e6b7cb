//! A guest as a debugger sees it: threads, each with registers and an address space.
//!
//! The board shows its harts as threads, and the kernel its guest threads. Nothing here changes
//! whose turn it is.

use std::num::NonZeroUsize;

use machine::hart::{Hit, Registers};
use machine::memory::VirtAddr;

use crate::system::Exit;

pub type ThreadId = NonZeroUsize;

/// A method gives `None` for a thread that does not exist.
pub trait Debuggee {
    fn probe(&mut self) -> &mut Probe;

    fn threads(&self) -> Vec<ThreadId>;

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

    /// The auxiliary vector, which tells where a Linux program was loaded.
    fn auxiliary_vector(&self) -> &[u8];

    /// Delivers a Linux signal, such as that of an [`Event::Signal`]. Gives the guest's end, if
    /// this is it.
    fn deliver_signal(&mut self, thread: ThreadId, signal: u8) -> Option<Exit>;
}

/// What a debugger asks of a run, and why the run came back early.
#[derive(Default)]
pub struct Probe {
    /// A fatal signal becomes an event, and leaves the guest alive.
    pub attached: bool,
    /// The thread whose next instruction, or entry to a trap handler, is an event.
    pub stepping: Option<ThreadId>,
    /// Nothing runs until the debugger has taken this.
    pub event: Option<(ThreadId, Event)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Stepped,
    Hit(Hit),
    /// The Linux signal of this number would have ended the guest.
    Signal(u8),
}

impl Probe {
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
