//! Linux mode. The kernel is this Rust code, while the guest runs in U mode behind real Sv39
//! tables, takes real page faults, and reaches hardware as it would under a guest kernel.
//!
//! `sched` runs threads on harts, `trap` serves what stops them, and `syscall` holds the system
//! calls. Those work on `mm`, `fs`, `process` and `signal`.

mod abi;
pub mod census;
mod container;
mod crash;
mod credentials;
pub mod driver;
mod errno;
mod exec;
mod family;
pub mod fragmentation;
mod fs;
mod futex;
pub mod heap;
mod ipc;
mod limits;
mod mm;
mod owner;
mod process;
pub mod ptrace;
mod runqueue;
mod sched;
mod shared;
mod signal;
pub mod stats;
mod syscall;
mod terminal;
mod timer;
mod trap;
mod usage;
mod wait;
mod watch;
mod work;

// The other modules take the most common names from here.
use std::collections::{BTreeMap, BTreeSet};

use engine::Machine;
use engine::debuggee::Probe;
use engine::options::Options;
use engine::system::{Exit, System};
// These are the host's constants. Only those that x86-64, aarch64 and riscv64 share may be used.
use linux_raw_sys::general as uapi;
use machine::elf::Program;
use machine::error::Error;
use machine::hart::NoDevices;
use machine::memory::{Access, PAGE_SIZE, PhysAddr, Ram, VirtAddr};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::SeedableRng;

use self::abi::{A0, RA, Record, SP};
pub use self::container::Container;
pub use self::crash::Core;
use self::driver::Driver;
use self::errno::Errno;
pub use self::exec::find::{first_program, sysroot_first};
pub use self::fs::{CROSS_SYSROOT, close_inherited_descriptors, inherited_descriptors};
use self::fs::{FdTable, OpenFile};
use self::heap::{Choice, Service};
use self::mm::{AddressSpace, Fault, Memory, Mm, SpaceId, USER};
pub use self::mm::{FilePages, REGION};
use self::process::{FIRST_PID, Pid, Process, Thread, Tid};
use self::runqueue::Scheduler;
use self::shared::Shared;
use self::signal::{SigInfo, Signal};
use self::wait::Wait;
use self::work::Cost;

/// A guest that tries every system call number must not fill the terminal or our memory.
const MAX_WARNINGS: usize = 64;

pub struct Kernel {
    machine: Machine,
    /// The first program, where it was loaded.
    program: Program,
    memory: Memory,
    scheduler: Scheduler,
    processes: BTreeMap<Pid, Process>,
    /// Processes that have ended, until their parents wait for them.
    zombies: BTreeMap<Pid, Process>,
    threads: BTreeMap<Tid, Thread>,
    /// The number that was given out last.
    last_tid: Tid,
    /// Whether higher numbers may be in use.
    tids_wrapped: bool,
    files: Shared<FdTable>,
    transit: fs::Transit,
    /// The paths that sockets were bound to under an overlay.
    socket_paths: Vec<syscall::Address>,
    roots: fs::Roots,
    host_umask: u32,
    /// The emulator's own.
    host_credentials: credentials::Credentials,
    /// Whether any process has changed its credentials.
    has_other_users: bool,
    dates: fs::dates::Dates,
    terminals: terminal::Terminals,
    owned_files: owner::OwnedFiles,
    /// Memory files with `F_SEAL_FUTURE_WRITE` that the host does not know of: see `add_seals`.
    sealed_files: BTreeSet<fs::Inode>,
    ipc: ipc::Ipc,
    /// Whether any process has set `RLIMIT_CPU`.
    limits_time: bool,
    /// The source of all the guest's random bytes.
    random: ChaCha8Rng,
    /// Whether the driver's `prctl` works.
    offers_region: bool,
    /// What `--heap` puts into each program.
    preload: Option<heap::Preload>,
    service: Option<Box<dyn Service>>,
    /// The hart that is kept for the service's thread.
    service_hart: Option<usize>,
    /// What the heap's threads have counted, up to their last `fork` or exit.
    heap_counts: Vec<u64>,
    /// The cycles for which threads have kept their harts while they waited for the service.
    pub polled_cycles: u64,
    alarms: timer::Alarms,
    /// Whether the emulator passes on the signals that it gets.
    forwards_signals: bool,
    strace: bool,
    paid: work::Paid,
    /// How many open files have been read or written under timing.
    files_used: u64,
    warnings: BTreeSet<String>,
    probe: Probe,
    watcher: watch::Watcher,
    tracer: ptrace::Tracer,
    cores: crash::Cores,
    /// Set when the run is over.
    exit: Option<Exit>,
}

impl Kernel {
    /// A machine with `program` loaded as its first process, about to run its first instruction.
    pub fn new(
        program: Program,
        options: &Options,
        heap: &Choice,
        driver: Option<&'static Driver>,
    ) -> Result<Self, Error> {
        let ram = Ram::new(options.memory)
            .map_err(|error| Error::host("reserve the guest's memory", error))?;
        ram.prefer_huge_pages();
        let mut machine = Machine::new(ram, Box::new(NoDevices), options)?;
        for hart in &mut machine.harts {
            hart.open_to_user(&mut machine.bus);
        }
        let mut kernel = Self {
            memory: Memory::new(&machine, mm::Shifts::new(options), driver),
            program: program.clone(),
            scheduler: Scheduler::new(machine.harts.len()),
            machine,
            processes: BTreeMap::new(),
            zombies: BTreeMap::new(),
            threads: BTreeMap::new(),
            last_tid: FIRST_PID,
            tids_wrapped: false,
            files: Shared::default(),
            transit: fs::Transit::default(),
            socket_paths: Vec::new(),
            roots: fs::Roots::new(options.sysroot.as_deref())?,
            host_umask: fs::host_umask(),
            host_credentials: credentials::Credentials::of_host(),
            has_other_users: false,
            dates: fs::dates::Dates::new(options.date),
            terminals: terminal::Terminals::new(),
            owned_files: owner::OwnedFiles::default(),
            sealed_files: BTreeSet::new(),
            ipc: ipc::Ipc::default(),
            limits_time: false,
            random: ChaCha8Rng::seed_from_u64(options.seed),
            offers_region: !options.hides_allocators,
            preload: heap::Preload::new(&heap.heap)?,
            service: heap.allocator().map_or(Ok(None), |own| (own.service)(heap, options))?,
            service_hart: options.service_hart(),
            heap_counts: Vec::new(),
            polled_cycles: 0,
            alarms: timer::Alarms::default(),
            forwards_signals: false,
            strace: options.strace,
            paid: work::Paid::default(),
            files_used: 0,
            warnings: BTreeSet::new(),
            probe: Probe::default(),
            watcher: watch::Watcher::new(options),
            tracer: ptrace::Tracer::default(),
            cores: crash::Cores::default(),
            exit: None,
        };
        kernel.program = kernel.spawn(program, options)?;
        kernel.thread_mut(FIRST_PID).ties.barred_harts = kernel.reserved_harts();
        if options.timing.is_some() {
            kernel.find_functions(FIRST_PID);
        }
        // A run starts with its first instruction.
        kernel.memory.count_mappings(kernel.threads[&FIRST_PID].space);
        kernel.work().suspend();
        kernel.schedule();
        Ok(kernel)
    }

    /// The address space of a thread.
    fn space(&self, tid: Tid) -> &AddressSpace {
        &self.memory.spaces[self.threads[&tid].space]
    }

    /// The same, to work on.
    fn mm(&mut self, tid: Tid) -> Mm<'_> {
        self.mm_of(self.threads[&tid].space)
    }

    fn mm_of(&mut self, id: SpaceId) -> Mm<'_> {
        Mm { memory: &mut self.memory, machine: &mut self.machine, id }
    }

    fn total_and_free_bytes(&self) -> [u64; 2] {
        [self.machine.bus.ram.size(), self.memory.frames.available() * PAGE_SIZE]
    }

    /// The mask of the harts that a program cannot have.
    fn reserved_harts(&self) -> u64 {
        self.service_hart.map_or(0, |hart| 1 << hart)
    }

    /// Where to note what the kernel does, for [`Self::pay`].
    fn work(&mut self) -> &mut work::Work {
        &mut self.memory.frames.work
    }

    /// Paths as a thread sees them.
    fn resolver(&self, tid: Tid) -> fs::Resolver<'_> {
        fs::Resolver { roots: &self.roots, proc: Some(fs::ProcView { kernel: self, tid }) }
    }

    fn warn_once(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            machine::warn!("{warning}");
            self.warnings.insert(warning);
        }
    }
}

impl System for Kernel {
    fn machine(&self) -> &Machine {
        &self.machine
    }

    fn machine_mut(&mut self) -> &mut Machine {
        &mut self.machine
    }

    fn program(&self) -> &Program {
        &self.program
    }

    fn run(&mut self, mut budget: u64) -> Result<Option<Exit>, Error> {
        while self.exit.is_none() && budget > 0 && self.probe.event.is_none() {
            // While guests wait for the outside world, our caller gets to look for Ctrl-C.
            let Some(retired) = self.advance(budget) else { break };
            budget -= retired;
            self.count_region_callers();
            if self.machine.region.is_at_edge() {
                break;
            }
        }
        Ok(self.exit.clone())
    }

    fn read_memory(&self, address: VirtAddr, buffer: &mut [u8]) -> Option<()> {
        let running = self.scheduler.thread_on(self.current_hart());
        self.peek(running.or_else(|| self.threads.keys().next().copied())?, address.0, buffer)
    }

    fn current_hart(&self) -> usize {
        self.scheduler.current
    }

    fn expect_signals(&mut self) -> bool {
        self.forwards_signals = true;
        true
    }

    fn controls_jobs(&self) -> bool {
        self.terminals.has_shell
    }

    fn forward_signal(&mut self, number: u8, to_group: bool) -> bool {
        self.signal_from_outside(number, to_group)
    }
}

/// For the tests of a [`Driver`].
impl Kernel {
    pub fn add_process(&mut self, program: Program, options: &Options) -> Result<(), Error> {
        self.spawn(program, options).map(drop)
    }

    /// Runs every process to its end, and takes a hart away after so many instructions.
    pub fn run_all_in_slices(&mut self, slice: u64) {
        while !self.threads.is_empty() {
            if self.advance(slice).is_some_and(|retired| retired > 0) {
                self.scheduler.end_slice(self.current_hart());
            }
        }
    }

    pub fn frames_outside_pools(&mut self) -> u64 {
        self.memory.empty_pools(&mut self.machine);
        self.memory.frames.in_use()
    }
}
