//! The kernel under a debugger, which sees the threads of the first process.

use engine::Stop;
use engine::debuggee::{Debuggee, Event, Probe, ThreadId};
use engine::system::Exit;
use machine::hart::Registers;

use super::process::{Ending, FIRST_PID, Thread, Tid};
use super::{Kernel, Signal, VirtAddr};

pub fn thread_id(tid: Tid) -> ThreadId {
    ThreadId::new(tid as usize).expect("threads are numbered from FIRST_PID")
}

impl Kernel {
    /// Runs the thread on `hart`. The debugger's triggers are for the first process alone.
    pub(super) fn run_thread(&mut self, hart: usize, tid: Tid, budget: u64) -> Stop {
        if !self.probe.attached || self.threads[&tid].pid == FIRST_PID {
            return self.run_watched(hart, tid, self.probe.allowance(thread_id(tid), budget));
        }
        let triggers = self.machine.harts[hart].triggers().to_vec();
        self.machine.harts[hart].set_triggers(&[]);
        let stop = self.run_watched(hart, tid, budget);
        self.machine.harts[hart].set_triggers(&triggers);
        stop
    }

    /// Ends a thread's process by a signal, unless a debugger gets to see that first.
    pub(super) fn kill(&mut self, tid: Tid, signal: Signal, report: Option<String>) {
        let pid = self.threads[&tid].pid;
        if self.probe.attached && pid == FIRST_PID && signal != Signal::KILL {
            self.probe.report(thread_id(tid), Event::Signal(signal.number()));
            self.held_signal = Some((signal, report));
        } else {
            self.exit_process(pid, Ending::Killed(signal, report));
        }
    }

    fn traced(&self, thread: ThreadId) -> Option<(Tid, &Thread)> {
        let tid = Tid::try_from(thread.get()).ok()?;
        Some((tid, self.threads.get(&tid)?))
    }
}

impl Debuggee for Kernel {
    fn probe(&mut self) -> &mut Probe {
        &mut self.probe
    }

    fn threads(&self) -> Vec<ThreadId> {
        self.threads_of(FIRST_PID).into_iter().map(thread_id).collect()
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
        Kernel::peek(self, self.traced(thread)?.0, address.0, buffer)
    }

    fn poke(&mut self, thread: ThreadId, address: VirtAddr, bytes: &[u8]) -> Option<()> {
        let (tid, _) = self.traced(thread)?;
        let owed = self.work().suspend();
        let written = self.mm(tid).poke(address.0, bytes);
        // The guest does not pay for its debugger.
        *self.work() = owed;
        written.ok()
    }

    fn auxiliary_vector(&self) -> &[u8] {
        let thread = self.threads.values().find(|thread| thread.pid == FIRST_PID);
        thread.map_or(&[], |thread| &self.memory.spaces[thread.space].auxiliary_vector)
    }

    fn deliver_signal(&mut self, thread: ThreadId, signal: u8) -> Option<Exit> {
        let (tid, signal) = (self.traced(thread)?.0, Signal::new(signal.into())?);
        if let Some((_, report)) = self.held_signal.take_if(|held| held.0 == signal) {
            self.exit_process(FIRST_PID, Ending::Killed(signal, report));
        } else {
            self.send_signal(tid, signal);
            // The debugger need not hear of its own signal.
            let attached = std::mem::take(&mut self.probe.attached);
            if let Some(hart) = self.scheduler.hart_running(tid) {
                self.deliver_signals(hart);
            }
            self.probe.attached = attached;
        }
        self.exit.clone()
    }
}
