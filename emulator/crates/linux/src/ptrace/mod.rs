//! The kernel under a debugger, which sees the first process and the children that it chooses to keep.
//!
//! `events` decides who runs and what the debugger hears, while `calls` and `signals` make the
//! events. `files`, `libraries` and `thread_locals` answer its questions.

mod calls;
mod events;
mod files;
mod libraries;
mod signals;
mod thread_locals;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use engine::debuggee::{Debuggee, Probe, ProcessId, ThreadId};
use engine::system::Exit;
use machine::hart::Registers;

pub(crate) use self::libraries::HEAP_PATH;
pub use self::libraries::{Libraries, Library};
use super::process::{FIRST_PID, Thread};
pub use super::syscall::call_names;
use super::{Kernel, Pid, Signal, Tid, VirtAddr};

/// What a debugger wants to hear of.
#[derive(Default)]
pub struct Interests {
    pub forks: bool,
    pub vforks: bool,
    pub execs: bool,
    /// The Linux signals that go to the guest with no stop, unless they end it.
    pub quiet_signals: Vec<u8>,
    pub calls: Calls,
}

/// A set of system calls, by their numbers.
#[derive(Clone, Default)]
pub struct Calls {
    pub all: bool,
    pub numbers: Vec<u64>,
}

impl Calls {
    pub fn contains(&self, number: u64) -> bool {
        self.all || self.numbers.contains(&number)
    }
}

pub(crate) struct Tracer {
    interests: Interests,
    processes: BTreeSet<Pid>,
    /// Events that wait for the debugger to resume their threads, oldest first.
    news: VecDeque<events::News>,
    /// The threads that may not run, and whether the scheduler has put each to sleep for that.
    held: BTreeMap<Tid, bool>,
    /// The `ecall` of each thread that is in a system call.
    entered: BTreeMap<Tid, u64>,
    /// The threads that wait for a `vfork` child.
    lenders: BTreeMap<Tid, calls::Loan>,
    /// The last signal that each thread has stopped at.
    stops: BTreeMap<Tid, signals::SignalStop>,
    /// Pending signals that the debugger has passed on, and need not hear of again.
    approved: Vec<(Tid, Signal)>,
    /// The signal that was last acted on, with its origin.
    latest: Option<(Signal, super::SigInfo)>,
}

impl Default for Tracer {
    fn default() -> Self {
        Self {
            interests: Interests::default(),
            processes: BTreeSet::from([FIRST_PID]),
            news: VecDeque::new(),
            held: BTreeMap::new(),
            entered: BTreeMap::new(),
            lenders: BTreeMap::new(),
            stops: BTreeMap::new(),
            approved: Vec::new(),
            latest: None,
        }
    }
}

pub(crate) fn thread_id(tid: Tid) -> ThreadId {
    ThreadId::new(tid as usize).expect("threads are numbered from FIRST_PID")
}

impl Kernel {
    pub fn interests(&mut self) -> &mut Interests {
        &mut self.tracer.interests
    }

    /// The auxiliary vector, which tells where the thread's program was loaded.
    pub fn auxiliary_vector(&self, thread: ThreadId) -> Option<&[u8]> {
        Some(&self.space(self.traced(thread)?.0).auxiliary_vector)
    }

    /// The path of the thread's program, for [`Self::open_for_debugger`].
    pub fn executable(&self, thread: ThreadId) -> Option<&[u8]> {
        Some(&self.processes[&self.traced(thread)?.1.pid].executable)
    }

    #[inline]
    pub(crate) fn is_traced(&self, tid: Tid) -> bool {
        self.probe.attached && self.tracer.processes.contains(&self.threads[&tid].pid)
    }

    pub(crate) fn traced(&self, thread: ThreadId) -> Option<(Tid, &Thread)> {
        let tid = Tid::try_from(thread.get()).ok()?;
        Some((tid, self.threads.get(&tid)?))
    }

    /// [`Kernel::peek`], also for the region of a process that no hart has loaded.
    pub(crate) fn inspect(&self, tid: Tid, address: u64, buffer: &mut [u8]) -> Option<()> {
        Kernel::peek(self, tid, address, buffer)
            .or_else(|| self.space(tid).peek_region(&self.machine.bus.ram, address, buffer))
    }

    pub(crate) fn inspect_word(&self, tid: Tid, address: u64) -> Option<u64> {
        let mut bytes = [0; 8];
        self.inspect(tid, address, &mut bytes).map(|()| u64::from_le_bytes(bytes))
    }
}

impl Debuggee for Kernel {
    fn probe(&mut self) -> &mut Probe {
        &mut self.probe
    }

    fn threads(&self) -> Vec<ThreadId> {
        let threads = self.tracer.processes.iter().flat_map(|&pid| self.threads_of(pid));
        threads.map(thread_id).collect()
    }

    fn process_of(&self, thread: ThreadId) -> Option<ProcessId> {
        Some(thread_id(self.traced(thread)?.1.pid))
    }

    fn space_of(&self, thread: ThreadId) -> Option<usize> {
        Some(self.traced(thread)?.1.space.index())
    }

    fn current_thread(&self) -> Option<ThreadId> {
        let running = self.scheduler.thread_on(self.scheduler.current).map(thread_id);
        let threads = self.threads();
        running.filter(|thread| threads.contains(thread)).or(threads.first().copied())
    }

    fn thread_name(&self, thread: ThreadId) -> Option<String> {
        Some(String::from_utf8_lossy(&self.traced(thread)?.1.name).into_owned())
    }

    fn hart_of(&self, thread: ThreadId) -> Option<usize> {
        let (tid, thread) = self.traced(thread)?;
        self.scheduler.hart_running(tid).or_else(|| self.memory.hart_with(thread.space))
    }

    fn registers(&self, thread: ThreadId) -> Option<Registers> {
        let (tid, thread) = self.traced(thread)?;
        Some(match self.scheduler.hart_running(tid) {
            Some(hart) => self.machine.harts[hart].registers(),
            None => thread.registers.clone(),
        })
    }

    fn set_registers(&mut self, thread: ThreadId, registers: &Registers) -> Option<()> {
        let (tid, _) = self.traced(thread)?;
        match self.scheduler.hart_running(tid) {
            Some(hart) => self.machine.harts[hart].set_registers(registers),
            None => {
                let thread = self.thread_mut(tid);
                // A thread that is sent elsewhere, as to call a function, stops waiting.
                if std::mem::replace(&mut thread.registers, registers.clone()).pc != registers.pc {
                    (thread.restart, thread.signals.in_call) = (Default::default(), false);
                    self.scheduler.wake(tid);
                }
            }
        }
        Some(())
    }

    fn peek(&self, thread: ThreadId, address: VirtAddr, buffer: &mut [u8]) -> Option<()> {
        self.inspect(self.traced(thread)?.0, address.0, buffer)
    }

    fn poke(&mut self, thread: ThreadId, address: VirtAddr, bytes: &[u8]) -> Option<()> {
        let (tid, _) = self.traced(thread)?;
        let owed = self.work().suspend();
        let written = self.mm(tid).poke(address.0, bytes);
        // The guest does not pay for its debugger.
        *self.work() = owed;
        written.ok()
    }

    fn resume(&mut self, signals: &[(ThreadId, u8)]) -> Option<Exit> {
        self.answer_signals(signals);
        self.go_on()
    }

    fn detach(&mut self, process: ProcessId) -> Option<Exit> {
        self.release(Pid::try_from(process.get()).ok()?);
        self.exit.clone()
    }
}
