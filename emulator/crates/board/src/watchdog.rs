//! Notices a hart that can only trap for ever, and remembers the trap that started it.

use engine::Machine;
use engine::system::Exit;
use machine::elf::Program;
use machine::hart::{Bus, Cause, Hart, Interrupt, Privilege, Trap};
use machine::isa::csr;

/// A handler that traps at one place so many times in a row, and never returns, is given up.
const MAX_REPEATS: u32 = 1 << 16;

const MSTATUS_SPP: u64 = 1 << 8;
const MSTATUS_MPP: u64 = 3 << 11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Trap(Trap),
    Interrupt(Interrupt),
}

#[derive(Clone, Copy)]
struct Entry {
    event: Event,
    pc: u64,
    privilege: Privilege,
    handler: u64,
    retired: u64,
    /// See [`nesting`].
    nesting: (Privilege, u64),
}

/// Entries to handlers with no return between them.
#[derive(Clone, Copy)]
pub struct Chain {
    first: Entry,
    last: Entry,
    repeats: u32,
}

#[derive(Clone, Default)]
pub struct Watchdog(Option<Chain>);

impl Watchdog {
    /// Enters the handler of `event`, and gives the chain if the hart will never get out of it.
    pub fn enter(&mut self, hart: &mut Hart, bus: &Bus, event: Event) -> Option<Chain> {
        let (pc, retired, before) = (hart.pc, hart.retired(), nesting(hart, bus));
        match event {
            Event::Trap(trap) => hart.take_trap(trap),
            Event::Interrupt(_) => _ = hart.take_interrupt(),
        }
        let (privilege, handler, nesting) = (before.0, hart.pc, nesting(hart, bus));
        let entry = Entry { event, pc, privilege, handler, retired, nesting };
        let Some(chain) = self.0.as_mut().filter(|chain| chain.last.nesting == before) else {
            self.0 = Some(Chain { first: entry, last: entry, repeats: 0 });
            return None;
        };
        let last = std::mem::replace(&mut chain.last, entry);
        let again = (last.pc, last.nesting) == (pc, entry.nesting);
        chain.repeats = if again { chain.repeats + 1 } else { 0 };
        // With no instruction in between, nothing can have changed.
        let frozen = again && last.retired == retired;
        (frozen || chain.repeats >= MAX_REPEATS).then_some(*chain)
    }
}

/// The mode, and the mode that it would return to. `mret` and `sret` change one or the other.
fn nesting(hart: &Hart, bus: &Bus) -> (Privilege, u64) {
    let mode = hart.privilege();
    let previous = if mode == Privilege::Machine { MSTATUS_MPP } else { MSTATUS_SPP };
    (mode, hart.read_csr(bus, csr::MSTATUS).unwrap_or(0) & previous)
}

impl Chain {
    /// Puts the hart back at the instruction that trapped, with that trap in its CSRs, for a
    /// debugger to see. That is the first one, unless a handler has changed the registers since.
    pub fn rewind(&self, hart: &mut Hart) {
        let entry = if self.first.retired == self.last.retired { self.first } else { self.last };
        let go_back = |hart: &mut Hart| {
            hart.pc = entry.pc;
            hart.set_privilege(entry.privilege);
        };
        if let Event::Trap(trap) = entry.event {
            go_back(hart);
            hart.take_trap(trap);
        }
        go_back(hart);
    }

    pub fn report(&self, machine: &Machine, hart: usize, program: &Program) -> Exit {
        let Self { first, last, .. } = self;
        let describe = |entry: &Entry| {
            let what = match entry.event {
                Event::Trap(trap) => {
                    let why = machine.explain(hart, trap).map(|why| format!(" ({why})"));
                    trap.describe(&machine.bus.extensions) + &why.unwrap_or_default()
                }
                Event::Interrupt(interrupt) => format!("{} interrupt", name(interrupt)),
            };
            format!("{what} at pc {}", program.locate(entry.pc))
        };
        let who = if machine.harts.len() > 1 { format!("hart {hart}: ") } else { String::new() };
        let sequel =
            if first.handler < machine.bus.ram.base().max(1) && first.retired == last.retired {
                format!("there is no trap handler at {:#x}", first.handler)
            } else {
                format!("its handler then traps for ever: {}", describe(last))
            };
        Exit::signal(signal(first.event) as u8)
            .because(format!("{who}{}; {sequel}", describe(first)))
    }
}

/// The signal that comes nearest, so that a crash has the same status in both modes.
fn signal(event: Event) -> i32 {
    let Event::Trap(trap) = event else { return libc::SIGABRT };
    match trap.cause {
        Cause::ILLEGAL_INSTRUCTION => libc::SIGILL,
        Cause::BREAKPOINT => libc::SIGTRAP,
        Cause::FETCH_MISALIGNED | Cause::LOAD_MISALIGNED | Cause::STORE_MISALIGNED => libc::SIGBUS,
        Cause::USER_ECALL | Cause::SUPERVISOR_ECALL | Cause::MACHINE_ECALL => libc::SIGSYS,
        _ => libc::SIGSEGV,
    }
}

fn name(interrupt: Interrupt) -> &'static str {
    match interrupt {
        Interrupt::SupervisorSoftware => "supervisor software",
        Interrupt::MachineSoftware => "machine software",
        Interrupt::SupervisorTimer => "supervisor timer",
        Interrupt::MachineTimer => "machine timer",
        Interrupt::SupervisorExternal => "supervisor external",
        Interrupt::MachineExternal => "machine external",
    }
}
