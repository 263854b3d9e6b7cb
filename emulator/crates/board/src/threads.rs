//! The board under a debugger: hart 0 is thread 1, and so on.

use engine::debuggee::{Debuggee, Probe, ProcessId, ThreadId};
use engine::system::Exit;
use machine::hart::Registers;
use machine::memory::VirtAddr;

use super::Board;

pub fn thread_of(hart: usize) -> ThreadId {
    ThreadId::MIN.saturating_add(hart)
}

impl Debuggee for Board {
    fn probe(&mut self) -> &mut Probe {
        &mut self.probe
    }

    fn threads(&self) -> Vec<ThreadId> {
        (0..self.machine.harts.len()).map(thread_of).collect()
    }

    fn process_of(&self, thread: ThreadId) -> Option<ProcessId> {
        self.hart_of(thread).map(|_| ProcessId::MIN)
    }

    fn space_of(&self, thread: ThreadId) -> Option<usize> {
        self.hart_of(thread).map(|_| 0)
    }

    fn current_thread(&self) -> Option<ThreadId> {
        Some(thread_of(self.turns.current))
    }

    fn thread_name(&self, thread: ThreadId) -> Option<String> {
        Some(format!("hart {}", self.hart_of(thread)?))
    }

    fn hart_of(&self, thread: ThreadId) -> Option<usize> {
        Some(thread.get() - 1).filter(|&hart| hart < self.machine.harts.len())
    }

    fn registers(&self, thread: ThreadId) -> Option<Registers> {
        Some(self.machine.harts[self.hart_of(thread)?].registers())
    }

    fn set_registers(&mut self, thread: ThreadId, registers: &Registers) -> Option<()> {
        let hart = self.hart_of(thread)?;
        self.machine.harts[hart].set_registers(registers);
        Some(())
    }

    fn peek(&self, thread: ThreadId, address: VirtAddr, buffer: &mut [u8]) -> Option<()> {
        self.machine.harts[self.hart_of(thread)?].peek(&self.machine.bus, address, buffer)
    }

    fn poke(&mut self, thread: ThreadId, address: VirtAddr, bytes: &[u8]) -> Option<()> {
        let hart = self.hart_of(thread)?;
        // The bytes may be part of a page table.
        self.machine.harts.iter_mut().for_each(|hart| hart.tlb.flush());
        self.machine.harts[hart].poke(&mut self.machine.bus, address, bytes)
    }

    /// A board has no signals but those that stand for its crashes.
    fn resume(&mut self, signals: &[(ThreadId, u8)]) -> Option<Exit> {
        self.is_at_crash = false;
        self.held_crash
            .take_if(|exit| signals.iter().any(|own| exit.signal_number() == Some(own.1)))
    }

    fn detach(&mut self, _: ProcessId) -> Option<Exit> {
        self.held_crash.take().filter(|_| self.is_at_crash)
    }
}
