//! Changing a guest from outside, and watching it.

use engine::observer::{Allocation, Executed, MemoryAccess, Observers, SystemCall};
use machine::Mode;
use machine::error::Error;
use machine::hart::Registers;
use machine::memory::VirtAddr;

use crate::{EmulatorOf, Face};

impl<F: Face> EmulatorOf<F> {
    /// Sets one of `x1` to `x31`, or leaves `x0` as it is. None for another number, or if the guest has ended.
    #[must_use]
    pub fn set_register(&mut self, number: usize, value: u64) -> Option<()> {
        self.change_registers(|all| all.x.get_mut(number).map(|own| *own = value))
    }

    /// Sets the bits of one of `f0` to `f31`, in the same way.
    #[must_use]
    pub fn set_float_register(&mut self, number: usize, bits: u64) -> Option<()> {
        self.change_registers(|all| all.f.get_mut(number).map(|own| *own = bits))
    }

    /// Makes the guest go on at this address. None if it has ended.
    #[must_use]
    pub fn set_pc(&mut self, pc: u64) -> Option<()> {
        self.change_registers(|all| {
            all.pc = pc;
            Some(())
        })
    }

    fn change_registers(
        &mut self,
        change: impl FnOnce(&mut Registers) -> Option<()>,
    ) -> Option<()> {
        let thread = self.running_thread()?;
        let mut registers = self.system().registers(thread)?;
        change(&mut registers)?;
        self.system_mut().set_registers(thread, &registers)
    }

    /// Writes to a virtual address whatever its protection, as a debugger does. None if any of it
    /// is not mapped to RAM, or if the guest has ended.
    #[must_use]
    pub fn write_memory(&mut self, address: u64, bytes: &[u8]) -> Option<()> {
        let thread = self.running_thread()?;
        self.system_mut().poke(thread, VirtAddr(address), bytes)
    }

    /// Calls `observer` for each instruction that retires from now on, but for the calls that the
    /// emulator serves itself. The guest then runs one instruction at a time.
    pub fn on_instruction(&mut self, observer: impl FnMut(Executed) + Send + 'static) {
        self.observers().instruction = Some(Box::new(observer));
    }

    /// The same for each load, store and atomic operation.
    pub fn on_access(&mut self, observer: impl FnMut(MemoryAccess) + Send + 'static) {
        self.observers().access = Some(Box::new(observer));
    }

    /// Calls `observer` at the end of each system call of a Linux guest.
    pub fn on_system_call(&mut self, observer: impl FnMut(SystemCall) + Send + 'static) {
        self.observers().system_call = Some(Box::new(observer));
    }

    /// Calls `observer` whenever a thread returns from `malloc`, `free` or their kin. That takes a
    /// Linux guest under exact timing, and an allocator with symbols.
    pub fn on_allocation(
        &mut self,
        observer: impl FnMut(Allocation) + Send + 'static,
    ) -> Result<(), Error> {
        if self.mode() != Mode::Linux || self.system().machine().timing.is_none() {
            return Err(Error::Options(
                "only the allocations of a Linux guest with timing can be observed".into(),
            ));
        } else if self.takes_shortcuts() {
            return Err(Error::Options("sampling and fast-forward would miss allocations".into()));
        }
        self.observers().allocation = Some(Box::new(observer));
        Ok(())
    }

    /// Drops all observers, so that the guest runs at full speed again.
    pub fn stop_observing(&mut self) {
        *self.observers() = Observers::default();
    }

    fn observers(&mut self) -> &mut Observers {
        &mut self.system_mut().machine_mut().observers
    }
}
