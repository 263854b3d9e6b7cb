//! Load a program, run it, and look at it.

use std::any::Any;
use std::io::Write;
use std::marker::PhantomData;
use std::path::Path;
use std::time::{Duration, Instant};

use board::{Board, Boot};
use engine::system::{Exit, System};
use linux::Kernel;
use linux::census::Census;
use linux::heap::{Allocator, Heap};
use machine::Mode;
use machine::elf::Program;
use machine::error::Error;
use machine::hart::Hart;
use machine::memory::VirtAddr;

use crate::region::Tally;
use crate::stats::SCHEMA;
use crate::{Counts, HostStats, Options, Stats, shortcuts};

/// The types of options and statistics that an emulator shows its user.
pub trait Face {
    type Options;
    type Stats;
    fn options(options: &Self::Options) -> Result<Options, Error>;
    fn stats(stats: Stats) -> Self::Stats;
}

/// Those of this crate.
pub struct Plain;

impl Face for Plain {
    type Options = Options;
    type Stats = Stats;

    fn options(options: &Options) -> Result<Options, Error> {
        Ok(options.clone())
    }

    fn stats(stats: Stats) -> Stats {
        stats
    }
}

pub type Emulator = EmulatorOf<Plain>;

/// One guest program on its own machine.
pub struct EmulatorOf<F> {
    face: PhantomData<fn() -> F>,
    system: Box<dyn System>,
    mode: Mode,
    max_instructions: u64,
    heap: Option<&'static Allocator>,
    region_symbol: Option<String>,
    region: Tally,
    exit: Option<Exit>,
    wall: Duration,
}

impl<F: Face> EmulatorOf<F> {
    /// Loads the ELF file or `#!` script at `path`, ready to run its first instruction. With a
    /// sysroot, a bare name is also looked for on the guest's `PATH`.
    pub fn load(path: impl AsRef<Path>, options: &F::Options) -> Result<Self, Error> {
        let (program, options) = F::options(options)?.find(path.as_ref())?;
        Self::new(program, &options)
    }

    /// Loads an ELF file from memory. `name` is the guest's `argv[0]`, and appears in errors.
    pub fn from_bytes(name: &str, elf: &[u8], options: &F::Options) -> Result<Self, Error> {
        Self::new(Program::parse(name, elf.to_vec())?, &F::options(options)?)
    }

    /// Loads firmware and a kernel into a machine like QEMU's virt. Its console is the
    /// standard input and output.
    pub fn boot(boot: &Boot, options: &F::Options) -> Result<Self, Error> {
        let options = &F::options(options)?;
        options.check()?;
        if options.roi.is_some() || !matches!(options.heap, Heap::Unchanged | Heap::System) {
            let reason = "a booted kernel runs its own programs: they choose their heaps, and mark their regions";
            return Err(Error::Options(reason.into()));
        } else if options.ram_base.is_some() {
            return Err(Error::Options(
                "a booted kernel has its RAM where the board has it".into(),
            ));
        } else if options.shortcuts.any() {
            let reason = "a booted kernel's rare work would be lost between windows, so it is timed exactly or not at all";
            return Err(Error::Options(reason.into()));
        }
        Self::around(Box::new(Board::boot(boot, &options.machine())?), Mode::Boot, options)
    }

    fn new(program: Program, options: &Options) -> Result<Self, Error> {
        options.check()?;
        let mode = if options.mode == Mode::Auto { program.guess_mode() } else { options.mode };
        let needs_loading = matches!(
            options.heap,
            Heap::Library(_) | Heap::Own(Allocator { is_front_end: false, .. })
        );
        let system: Box<dyn System> = match mode {
            Mode::Boot => return Err(Error::Options("Mode::Boot is for Emulator::boot".into())),
            Mode::Bare if needs_loading => {
                let reason = "is a bare-metal program, so it cannot load a --heap library";
                return Err(program.error(reason));
            }
            Mode::Bare => Box::new(Board::new(program, &options.machine())?),
            _ if options.ram_base.is_some() => {
                return Err(program.error("runs in Linux mode, and --ram-base is for --mode bare"));
            }
            _ => Box::new(options.kernel(program)?),
        };
        Self::around(system, mode, options)
    }

    fn around(mut system: Box<dyn System>, mode: Mode, options: &Options) -> Result<Self, Error> {
        system.machine_mut().region.follows_symbol = options.roi.is_some();
        let emulator = Self {
            face: PhantomData,
            system,
            mode,
            max_instructions: options.max_instructions.unwrap_or(u64::MAX),
            heap: options.choice().allocator(),
            exit: None,
            region_symbol: options.roi.clone(),
            region: Tally::default(),
            wall: Duration::ZERO,
        };
        if emulator.system.program().interpreter.is_none() {
            emulator.check_region_symbol()?;
        }
        Ok(emulator)
    }

    /// Runs the guest to its end. A crash is an [`Exit`], not an [`Error`].
    pub fn run(&mut self) -> Result<Exit, Error> {
        loop {
            if let Some(exit) = self.run_for(u64::MAX)? {
                return Ok(exit);
            }
        }
    }

    /// Retires one instruction, after any traps that come first. See [`Self::run_for`].
    pub fn step(&mut self) -> Result<Option<Exit>, Error> {
        self.run_for(1)
    }

    /// Retires this many instructions and gives `None`, unless the guest ends first. Once it has
    /// ended, every call gives the same [`Exit`].
    ///
    /// It returns early, with `None`, while the guest waits for input or for room for output.
    pub fn run_for(&mut self, instructions: u64) -> Result<Option<Exit>, Error> {
        if self.exit.is_none() {
            let budget = instructions.min(self.max_instructions - self.instructions());
            let start = Instant::now();
            let outcome = self.run_system(budget);
            self.wall += start.elapsed();
            self.exit = outcome?.or_else(|| self.limit_reached());
            if let (Some(_), Some(symbol)) = (&self.exit, &self.region_symbol) {
                self.check_region_symbol()?;
                if self.region.entries == 0 {
                    machine::warn!(
                        "the region of interest is empty: {symbol} was never called, or was inlined"
                    );
                }
            }
            if self.exit.is_some() && self.takes_shortcuts() {
                let whole = self.counts();
                let region = (self.region.entries > 0).then(|| self.region.total(&whole));
                shortcuts::warning(&whole, region.as_ref()).inspect(|own| machine::warn!("{own}"));
            }
            let heap = self.heap.filter(|_| self.exit.is_some());
            let verdict = heap.and_then(|heap| (heap.verdict)(self.system.machine(), self.mode));
            verdict.inspect(|warning| machine::warn!("{warning}"));
        }
        Ok(self.exit.clone())
    }

    /// Runs the system, and reads its statistics at each edge of the region of interest.
    fn run_system(&mut self, budget: u64) -> Result<Option<Exit>, Error> {
        let end = self.instructions() + budget;
        loop {
            let exit = self.system.run(end - self.instructions())?;
            if !self.system.machine_mut().region.take_edge() {
                return Ok(exit);
            }
            self.region.cross(&self.counts());
            if exit.is_some() || self.instructions() == end {
                return Ok(exit);
            }
        }
    }

    /// A dynamic program may load the function at any time, so only its end can tell.
    fn check_region_symbol(&self) -> Result<(), Error> {
        match self.region_symbol.as_ref().filter(|_| !self.system.machine().region.symbol_found) {
            Some(symbol) => Err(self.system.program().error(format!(
                "--roi found no function named {symbol} in it or in its libraries"
            ))),
            None => Ok(()),
        }
    }

    fn limit_reached(&self) -> Option<Exit> {
        let limit = self.max_instructions;
        (self.instructions() >= limit).then(|| {
            let place = self.system.program().locate(self.pc());
            Exit::limit()
                .because(format!("reached the limit of {limit} instructions at pc {place}"))
        })
    }

    /// Ends the run from outside, unless it has ended already.
    #[doc(hidden)]
    pub fn end(&mut self, exit: Exit) -> Exit {
        self.exit.get_or_insert(exit).clone()
    }

    /// Logs each instruction from now on, as `--trace` does.
    pub fn start_trace(&mut self, output: impl Write + Send + 'static) {
        self.system.machine_mut().set_trace(Box::new(output), engine::TraceFormat::Memento);
    }

    /// Ends and flushes the log, and reports the first error in writing it.
    pub fn finish_trace(&mut self) -> std::io::Result<()> {
        self.system.machine_mut().finish_trace()
    }

    /// The number of instructions retired, over all harts.
    pub fn instructions(&self) -> u64 {
        self.system.machine().retired()
    }

    /// The address of the next instruction.
    pub fn pc(&self) -> u64 {
        self.hart().pc
    }

    /// `x0` to `x31`.
    pub fn registers(&self) -> [u64; 32] {
        self.hart().registers().x
    }

    /// The bits of `f0` to `f31`.
    pub fn float_registers(&self) -> [u64; 32] {
        self.hart().registers().f
    }

    /// The CSR of this number, as machine mode would read it, if there is one.
    pub fn csr(&self, number: u16) -> Option<u64> {
        self.hart().read_csr(&self.system.machine().bus, number)
    }

    /// Fills `buffer` from a virtual address, with no effect on the guest or its statistics.
    /// Gives `None` if any of it is not mapped to RAM.
    #[must_use]
    pub fn read_memory(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.system.read_memory(VirtAddr(address), buffer)
    }

    /// The address of the program's symbol with this name, mangled or not.
    pub fn symbol(&self, name: &str) -> Option<u64> {
        self.system.program().symbol(name)
    }

    /// An address as `main+0x1c`, if a symbol of the program covers it.
    pub fn describe(&self, address: u64) -> Option<String> {
        self.system.program().describe(address)
    }

    /// The statistics so far.
    pub fn stats(&self) -> F::Stats {
        let (whole, seconds) = (self.counts(), self.wall.as_secs_f64());
        let has_region = self.region_symbol.is_some() || self.region.entries > 0;
        let mips = if seconds == 0.0 { 0.0 } else { whole.instructions as f64 / seconds / 1e6 };
        let timing = self.system.machine().timing.as_ref();
        F::stats(Stats {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION").into(),
            mode: self.mode,
            exit_code: self.exit.as_ref().map(|exit| exit.code),
            exit_reason: self.exit.as_ref().map(|exit| exit.reason),
            roi: has_region.then(|| self.region.total(&whole)),
            whole,
            config: timing.map(|timing| serde_json::json!(timing.config())),
            host: HostStats { seconds, mips },
        })
    }

    /// Writes the counts of each visit to the region of interest as a line of JSON, when it ends.
    /// A failed write does not stop the run.
    pub fn log_regions(&mut self, output: impl Write + Send + 'static) {
        self.region.log = Some(Box::new(output));
    }

    pub(crate) fn takes_shortcuts(&self) -> bool {
        self.system.machine().timing.as_ref().is_some_and(timing::Timing::takes_shortcuts)
    }

    fn counts(&self) -> Counts {
        Counts::gather(self.system(), self.heap.map_or("", |heap| heap.name))
    }

    /// The census of heap objects, if one is being taken.
    pub fn census(&mut self) -> Option<&mut Census> {
        (self.system_mut() as &mut dyn Any).downcast_mut::<Kernel>()?.census()
    }

    #[doc(hidden)]
    pub fn mode(&self) -> Mode {
        self.mode
    }

    #[doc(hidden)]
    pub fn system(&self) -> &dyn System {
        self.system.as_ref()
    }

    #[doc(hidden)]
    pub fn system_mut(&mut self) -> &mut dyn System {
        self.system.as_mut()
    }

    pub(crate) fn running_thread(&self) -> Option<engine::debuggee::ThreadId> {
        self.system.current_thread().filter(|_| self.exit.is_none())
    }

    fn hart(&self) -> &Hart {
        &self.system.machine().harts[self.system.current_hart()]
    }
}

impl<F> std::fmt::Debug for EmulatorOf<F> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut out = out.debug_struct("Emulator");
        out.field("program", &self.system.program().name).field("exit", &self.exit);
        out.finish_non_exhaustive()
    }
}
