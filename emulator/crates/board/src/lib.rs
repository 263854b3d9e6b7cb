//! The board: harts that start in machine mode, RAM, and devices where QEMU's virt has them. It runs
//! a bare-metal program, or boots a kernel.

mod boot;
mod clint;
mod console;
mod devices;
mod htif;
mod keyboard;
mod loader;
mod plic;
mod region;
mod semihosting;
mod spin;
mod threads;
mod turns;
mod uart;
mod virtio;
mod watchdog;

use engine::debuggee::{self, Probe};
use engine::options::Options;
use engine::system::{Exit, System};
use engine::{Machine, Stop};
use machine::elf::Program;
use machine::error::Error;
use machine::hart::Trap;
use machine::memory::{RAM_BASE, Ram, VirtAddr};

pub use self::boot::Boot;
use self::boot::Start;
use self::devices::Virt;
use self::htif::Htif;
use self::keyboard::Keyboard;
use self::semihosting::Semihosting;
use self::threads::thread_of;
use self::turns::Turns;
use self::virtio::{Block, Disk};
use self::watchdog::{Event, Watchdog};

const SP: usize = 2;
const A0: usize = 10;
const A1: usize = 11;
const A2: usize = 12;

pub struct Board {
    machine: Machine,
    program: Program,
    turns: Turns,
    calls: region::Calls,
    htif: Option<Htif>,
    /// A booted kernel has no such way to the host's files.
    semihosting: Option<Semihosting>,
    /// One for each hart.
    watchdogs: Vec<Watchdog>,
    /// Until it has warned of one.
    watches_for_spin: bool,
    probe: Probe,
    /// The crash that a debugger was last told of.
    held_crash: Option<Exit>,
    /// Whether the debugger has yet to resume from it.
    is_at_crash: bool,
    streams: console::Streams,
}

/// Why the board stops before its budget is used up.
enum Halt {
    Exit(Exit),
    Error(Error),
    /// No input has come yet. The guest asks again when the run goes on.
    Interrupted,
    /// Every hart waits for an interrupt that cannot come.
    EndlessWait,
}

impl From<Exit> for Halt {
    fn from(exit: Exit) -> Self {
        Self::Exit(exit)
    }
}

impl Board {
    pub fn new(program: Program, options: &Options) -> Result<Self, Error> {
        let mut ram = reserve(loader::ram_base(&program, options)?, options)?;
        let entry = loader::load(&program, &mut ram)?;
        let start = Start { entry, arguments: [0; 2], program };
        let mut board = Self::start(ram, Virt::new(options.harts, None, None), start, options)?;
        board.htif = Htif::attach(&board.program, &mut board.machine.bus)?;
        board.semihosting = Some(Semihosting::new(&board.program, options));
        board.watches_for_spin = options.max_instructions.is_none();
        let ram = &board.machine.bus.ram;
        if ram.base() < RAM_BASE && board.program.is_semihosted() {
            // It was linked as a user program, whose start-up code expects a stack with no arguments on it.
            let stack = ram.base() + ram.size() - 32;
            for hart in &mut board.machine.harts {
                hart.set_x(SP, stack);
                hart.turn_units_on();
            }
        }
        if let Some(symbol) = &options.roi {
            board.calls = region::Calls::watch(&mut board.machine, &board.program, symbol);
        }
        Ok(board)
    }

    pub fn boot(boot: &Boot, options: &Options) -> Result<Self, Error> {
        let mut ram = reserve(RAM_BASE, options)?;
        let start = boot::load(boot, options, &mut ram)?;
        let block = boot.disk.as_deref().map(Disk::open).transpose()?.map(Block::new);
        let keyboard = console::with_streams(&options.streams, Keyboard::new);
        let devices = Virt::new(options.harts, Some(keyboard), block);
        let mut board = Self::start(ram, devices, start, options)?;
        board.machine.timing.iter_mut().for_each(|timing| timing.expect_guest_kernel());
        Ok(board)
    }

    fn start(ram: Ram, devices: Virt, start: Start, options: &Options) -> Result<Self, Error> {
        let mut machine = Machine::new(ram, Box::new(devices), options)?;
        machine.bus.extensions.hidden = (0..options.hardware.len())
            .filter(|&index| options.hides(options.hardware[index]))
            .collect();
        for (id, hart) in machine.harts.iter_mut().enumerate() {
            hart.pc = start.entry.0;
            hart.set_x(A0, id as u64);
            hart.set_x(A1, start.arguments[0]);
            hart.set_x(A2, start.arguments[1]);
        }
        Ok(Self {
            htif: None,
            semihosting: None,
            turns: Turns::new(options.harts),
            watchdogs: vec![Watchdog::default(); options.harts],
            watches_for_spin: false,
            calls: region::Calls::default(),
            probe: Probe::default(),
            held_crash: None,
            is_at_crash: false,
            streams: options.streams.clone(),
            machine,
            program: start.program,
        })
    }

    fn retire(&mut self, mut budget: u64) -> Result<(), Halt> {
        while budget > 0 && self.probe.event.is_none() && !self.machine.region.is_at_edge() {
            let (hart, until) = self.turns.next(&mut self.machine)?;
            let before = self.machine.harts[hart].retired();
            let (thread, allowed) = (thread_of(hart), self.machine.set_deadline(hart, until));
            if self.probe.attached {
                self.machine.harts[hart].set_triggers(self.probe.armed(0));
            }
            let stop = self.machine.run(hart, self.probe.allowance(thread, allowed.min(budget)));
            if let Some(pieces) = self.machine.take_pieces() {
                engine::perf_map::write(pieces, |pc| self.program.describe(pc));
            }
            match stop {
                Stop::Budget | Stop::Marker(_) => {}
                Stop::Probe => self.calls.on_probe(&mut self.machine, hart),
                Stop::Wait => self.turns.wait(),
                Stop::Device => self.serve_devices()?,
                Stop::Trap(trap) => self.deliver(hart, trap)?,
                Stop::Interrupt => self.enter_handler(hart, None)?,
                Stop::Trigger(hit) => self.probe.report(thread, debuggee::Event::Hit(hit)),
            }
            let retired = self.machine.harts[hart].retired() - before;
            if retired > 0 || stop != Stop::Budget {
                self.probe.moved(thread);
            }
            // Only at the end of a turn, so that the size of the budget changes nothing.
            let is_over = self.machine.harts[hart].nanos() >= until;
            if let Some(htif) = self.htif.as_mut().filter(|_| is_over) {
                htif.offer_input(&mut self.machine.bus.ram);
            }
            if is_over
                && self.watches_for_spin
                && !self.probe.attached
                && spin::is_endless(&self.machine)
            {
                self.watches_for_spin = false;
                spin::warn(&self.machine, &self.program, self.htif.is_some());
            }
            budget -= retired;
        }
        Ok(())
    }

    fn serve_devices(&mut self) -> Result<(), Halt> {
        let bus = &mut self.machine.bus;
        Virt::serve(bus)?;
        self.htif.as_mut().map_or(Ok(()), |htif| htif.serve(&mut bus.ram))
    }

    fn deliver(&mut self, id: usize, trap: Trap) -> Result<(), Halt> {
        let (hart, bus) = (&mut self.machine.harts[id], &mut self.machine.bus);
        match self.semihosting.as_mut().filter(|_| semihosting::is_call(hart, bus, trap)) {
            Some(semihosting) => semihosting.serve(hart, bus),
            None => self.enter_handler(id, Some(trap)),
        }
    }

    /// Takes `trap`, or else the interrupt that is due, under the watchdog's eye.
    fn enter_handler(&mut self, id: usize, trap: Option<Trap>) -> Result<(), Halt> {
        let (hart, bus) = (&mut self.machine.harts[id], &self.machine.bus);
        let event =
            trap.map(Event::Trap).or(hart.due_interrupt().map(|due| Event::Interrupt(due.0)));
        let Some(stuck) = event.and_then(|event| self.watchdogs[id].enter(hart, bus, event)) else {
            return Ok(());
        };
        let exit = stuck.report(&self.machine, id, &self.program);
        let Some(signal) = exit.signal_number().filter(|_| self.probe.attached) else {
            return Err(exit.into());
        };
        stuck.rewind(&mut self.machine.harts[id]);
        self.watchdogs[id] = Watchdog::default();
        self.probe.report(thread_of(id), debuggee::Event::Signal(signal));
        (self.held_crash, self.is_at_crash) = (Some(exit), true);
        Ok(())
    }

    fn endless_wait(&self) -> Exit {
        let harts = &self.machine.harts;
        let who = if harts.len() == 1 { "the guest waits" } else { "every hart waits, hart 0" };
        let place = self.program.locate(harts[0].pc.wrapping_sub(4));
        Exit::limit().because(format!("{who} in wfi at pc {place}, and no interrupt can ever come"))
    }
}

impl System for Board {
    fn machine(&self) -> &Machine {
        &self.machine
    }

    fn machine_mut(&mut self) -> &mut Machine {
        &mut self.machine
    }

    fn program(&self) -> &Program {
        &self.program
    }

    fn run(&mut self, budget: u64) -> Result<Option<Exit>, Error> {
        let outcome = console::with_streams(&self.streams.clone(), || self.retire(budget));
        match console::flush().and(outcome) {
            Ok(()) | Err(Halt::Interrupted) => Ok(None),
            Err(Halt::Exit(exit)) => Ok(Some(exit)),
            Err(Halt::EndlessWait) if self.probe.attached => {
                self.probe.report(thread_of(self.turns.current), debuggee::Event::Deadlock);
                Ok(None)
            }
            Err(Halt::EndlessWait) => Ok(Some(self.endless_wait())),
            Err(Halt::Error(error)) => Err(error),
        }
    }

    fn read_memory(&self, address: VirtAddr, buffer: &mut [u8]) -> Option<()> {
        self.machine.harts[self.current_hart()].peek(&self.machine.bus, address, buffer)
    }

    fn current_hart(&self) -> usize {
        self.turns.current
    }
}

fn reserve(base: u64, options: &Options) -> Result<Ram, Error> {
    Ram::at(base, options.memory).map_err(|error| Error::host("reserve guest RAM", error))
}

/// The end of a guest that reports failure. A status has only 8 bits, and must not come out as 0.
fn failure(code: u64) -> Exit {
    Exit::status((code as u8).max(1))
}
