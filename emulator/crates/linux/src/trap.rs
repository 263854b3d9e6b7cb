//! Traps from U mode: those that the kernel serves, and the reports of those that end a program or
//! reach its handlers.

use linux_raw_sys::general::{
    BUS_ADRALN, BUS_ADRERR, ILL_ILLOPC, SEGV_ACCERR, SEGV_MAPERR, TRAP_BRKPT,
};
use machine::hart::{Cause, Trap};

use super::mm::Fault;
use super::process::{Ending, Tid};
use super::{Access, Kernel, PAGE_SIZE, SigInfo, Signal};

impl Kernel {
    pub(super) fn handle_trap(&mut self, hart: usize, tid: Tid, trap: Trap) {
        // Here and not between turns, whose ends can depend on the host.
        self.memory.trim_pools(&mut self.machine);
        let pc = self.machine.harts[hart].pc;
        let (signal, code, address) = match trap.cause {
            Cause::USER_ECALL if self.is_traced(tid) => return self.traced_call(hart, tid),
            Cause::USER_ECALL => return self.system_call(hart, tid),
            Cause::FETCH_PAGE_FAULT => return self.page_fault(hart, tid, trap, Access::Fetch),
            Cause::LOAD_PAGE_FAULT => return self.page_fault(hart, tid, trap, Access::Load),
            Cause::STORE_PAGE_FAULT => return self.page_fault(hart, tid, trap, Access::Store),
            _ if self.memory.is_pool_empty(trap) => {
                if self.mm(tid).refill_pool(hart).is_err() {
                    self.out_of_memory(hart, tid);
                }
                return;
            }
            Cause::ILLEGAL_INSTRUCTION => (Signal::ILL, ILL_ILLOPC, pc),
            Cause::BREAKPOINT => (Signal::TRAP, TRAP_BRKPT, pc),
            Cause::FETCH_MISALIGNED | Cause::LOAD_MISALIGNED | Cause::STORE_MISALIGNED => {
                (Signal::BUS, BUS_ADRALN, pc)
            }
            _ => (Signal::SEGV, SEGV_ACCERR, trap.tval),
        };
        let why = self.machine.explain(hart, trap).map(|why| format!(": {why}"));
        let cause = trap.describe(&self.machine.bus.extensions) + &why.unwrap_or_default();
        self.fault(hart, tid, signal, SigInfo::fault(code, address), &cause);
    }

    fn page_fault(&mut self, hart: usize, tid: Tid, trap: Trap, access: Access) {
        let name = self.memory.driver.map_or("", |driver| driver.name);
        let why;
        let mut mm = self.mm(tid);
        let (signal, code, reason) = match mm.fault(trap.tval, access) {
            Ok(()) => return,
            Err(Fault::OutOfMemory) => return self.out_of_memory(hart, tid),
            Err(Fault::PastEnd) => (Signal::BUS, BUS_ADRERR, "past the end of the mapped file"),
            Err(Fault::Forbidden) => (Signal::SEGV, SEGV_ACCERR, "the mapping does not allow it"),
            Err(Fault::Unmapped) if access != Access::Fetch && mm.is_populated(trap.tval) => {
                why = format!("that page of the {name} region does not allow it");
                (Signal::SEGV, SEGV_ACCERR, &*why)
            }
            Err(Fault::Unmapped) => {
                why = match trap.tval {
                    0..PAGE_SIZE => "a null pointer".into(),
                    address if mm.space().is_below_stack(address) => "stack overflow".into(),
                    address if !mm.in_region(address) => "nothing is mapped there".into(),
                    _ if access == Access::Fetch => format!("the {name} region is not executable"),
                    _ => format!("in the {name} region, but in no live arena"),
                };
                (Signal::SEGV, SEGV_MAPERR, &*why)
            }
        };
        let cause = format!("{}: {reason}", trap.describe(&self.machine.bus.extensions));
        self.fault(hart, tid, signal, SigInfo::fault(code, trap.tval), &cause);
    }

    /// Ends the process of a thread that cannot get past its current instruction.
    pub(super) fn crash(&mut self, hart: usize, tid: Tid, signal: Signal, cause: &str) {
        let report = self.report(hart, tid, signal, cause);
        self.kill(tid, signal, Some(report));
    }

    pub(super) fn out_of_memory(&mut self, hart: usize, tid: Tid) {
        let mebibytes = self.machine.bus.ram.size() as f64 / f64::from(1 << 20);
        let cause = format!("out of memory: the guest has used all {mebibytes} MiB of --memory");
        // Whichever process it hits, the run's figures would mean nothing from here on.
        let report = self.report(hart, tid, Signal::KILL, &cause);
        self.exit = Some(Ending::Killed(Signal::KILL, Some(report)).into());
    }
}
