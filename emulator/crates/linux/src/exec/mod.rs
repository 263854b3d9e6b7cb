//! Starting a program: its address space, and the process that it starts or takes over.

pub mod find;
mod segments;
mod stack;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use machine::hart::Registers;
use rand_chacha::rand_core::Rng;

pub use self::find::Refusal;
use self::segments::map_program;
use super::credentials::Credentials;
use super::family::Family;
use super::fs::{FdTable, Roots, open_directory};
use super::limits::Limits;
use super::mm::{Mm, SpaceId, USUAL_STACK};
use super::process::{FIRST_PID, INIT_PID, Pid, Process, Thread, Tid};
use super::signal::Actions;
use super::{Cost, Errno, Error, Kernel, Options, PAGE_SIZE, Program, SP};

/// Where a position-independent program goes. Its heap has the room up to the driver's region.
const PIE_BASE: u64 = 1 << 30;

/// As on Linux, arguments and environment may take a quarter of the stack, within bounds.
pub fn argument_room(stack_limit: u64) -> usize {
    (stack_limit / 4).clamp(128 << 10, 6 << 20) as usize
}

/// What a new program is told.
pub struct Invocation {
    /// The path that was executed.
    pub name: Vec<u8>,
    pub args: Vec<Vec<u8>>,
    pub env: Vec<Vec<u8>>,
    pub credentials: Credentials,
    pub stack_limit: u64,
}

/// A program in an address space of its own, which no thread runs yet.
pub struct Loaded {
    program: Program,
    space: SpaceId,
    registers: Registers,
    /// For the thread.
    name: Vec<u8>,
    executable: Vec<u8>,
}

impl Kernel {
    /// Starts a process that inherits from the emulator itself, and returns its program as loaded.
    pub(super) fn spawn(&mut self, program: Program, options: &Options) -> Result<Program, Error> {
        let pid = FIRST_PID + self.processes.len() as Pid;
        let bytes = |strings: &[OsString]| strings.iter().map(|s| s.as_bytes().to_vec()).collect();
        let name = program.name.clone().into_bytes();
        let mut invocation = Invocation {
            name,
            args: bytes(&options.args),
            env: bytes(&options.env),
            credentials: self.host_credentials.clone(),
            stack_limit: USUAL_STACK,
        };
        invocation.env.extend(self.memory.shifts.variables.clone());
        invocation.args.insert(0, invocation.name.clone());
        let linker =
            find::linker(&program, (&self.roots, &|path| find::resolve(&self.roots, path)));
        let Loaded { program, space, registers, name, executable } = linker
            .and_then(|linker| self.load(program, linker, invocation))
            .map_err(|Refusal(_, error)| error)?;

        let files = FdTable::with_standard_streams(&options.streams)
            .map_err(|error| Error::host("pass on the standard streams", error))?;
        let mut thread = Thread::new(pid, space, self.files.insert(files), registers);
        thread.name = name;
        let process = Process {
            pid,
            parent: INIT_PID,
            executable,
            program_file: (program.path.as_ref().filter(|path| path.is_file()))
                .and_then(|path| find::keep(&std::fs::File::open(path).ok()?)),
            proc_cwd: None,
            credentials: self.host_credentials.clone(),
            settings: Default::default(),
            transfers: Default::default(),
            cwd: open_directory(rustix::fs::CWD, b".")
                .map_err(|errno| Error::host("open the working directory", errno.into()))?,
            umask: self.host_umask,
            limits: Limits::default(),
            actions: Actions::default(),
            usage: Default::default(),
            family: Family {
                terminal: self.terminals.own.filter(|_| pid == FIRST_PID),
                ..Family::new(pid, pid, pid, None)
            },
        };
        self.processes.insert(pid, process);
        self.threads.insert(pid, thread);
        self.scheduler.add(pid);
        Ok(program)
    }

    /// Builds a new address space for `program` and what [`find::linker`] gave for it.
    pub(super) fn load(
        &mut self,
        mut program: Program,
        linker: Option<(Program, Option<Roots>)>,
        mut invocation: Invocation,
    ) -> Result<Loaded, Refusal> {
        let unfit = |error| Refusal(Errno::NOEXEC, error);
        let library = self.adapt_to_heap(&mut program, &mut invocation).map_err(unfit)?;
        if program.position_independent {
            program.relocate(PIE_BASE).map_err(unfit)?;
        }
        let (linker, roots) = linker.unzip();
        let mut random = [0; 16];
        self.random.fill_bytes(&mut random);
        let space = self.memory.create_space(&mut self.machine.bus.ram);
        let space = space.map_err(|_| Refusal(Errno::NOMEM, program.error(NO_MEMORY)))?;
        self.memory.spaces[space].heap.library = library;
        let mut mm = self.mm_of(space);
        mm.plan_stack(invocation.stack_limit);
        let started = map_program(&mut mm, &program).and_then(|end| {
            mm.start_break(end);
            mm.space_mut().layout.program = Some(program.clone());
            let entry = linker.map_or(Ok(program.entry), |linker| map_linker(&mut mm, linker))?;
            let mut registers = Registers { pc: entry & !1, ..Registers::default() };
            registers.x[SP] = stack::build_stack(&mut mm, &program, &invocation, random)?;
            Ok(registers)
        });
        let registers = started.map_err(|reason| {
            self.memory.release_space(&mut self.machine, space);
            let errno = if reason.ends_with(NO_MEMORY) { Errno::NOMEM } else { Errno::NOEXEC };
            Refusal(errno, program.error(reason))
        })?;
        if let Some(roots) = roots.flatten() {
            self.roots = roots;
        }
        let file_name = file_name(&invocation.name);
        let executable = match &program.path {
            Some(path) => self.roots.guest_path(path.as_os_str().as_bytes()),
            None => [b"/", file_name].concat(),
        };
        let name = file_name.iter().copied().take(Thread::MAX_NAME).collect();
        Ok(Loaded { program, space, registers, name, executable })
    }

    /// The half of `execve` that cannot fail. Returns the caller's new number.
    pub(super) fn replace_program(&mut self, hart: usize, tid: Tid, loaded: Loaded) -> Tid {
        self.work().add(Cost::Exec, 1);
        let pid = self.before_exec(tid);
        let bars_huge_pages = self.space(pid).layout.bars_huge_pages;
        self.memory.spaces[loaded.space].layout.bars_huge_pages = bars_huge_pages;
        let process = self.process_mut(pid);
        process.executable = loaded.executable;
        process.settings.is_undumpable = false;
        process.actions.reset_for_exec();
        let thread = self.thread_mut(pid);
        thread.name = loaded.name;
        thread.signals.stack = Default::default();
        thread.calls = Default::default();
        let (old, files) = (std::mem::replace(&mut thread.space, loaded.space), thread.files);
        self.files[files].close_for_exec();
        if self.threads.values().all(|other| other.space != old) {
            self.memory.unload(&mut self.machine, old);
        }
        self.memory.switch(&mut self.machine, hart, Some(loaded.space));
        self.memory.release_space(&mut self.machine, old);
        self.machine.harts[hart].set_registers(&loaded.registers);
        self.machine.bus.extensions.switch_thread(hart);
        pid
    }

    /// Keeps track of where the dynamic linker looks for a library, if it is the caller.
    pub(super) fn note_open(&mut self, hart: usize, tid: Tid, path: Vec<u8>, opened: bool) {
        const MAX_PATHS: usize = 64;
        let pc = self.machine.harts[hart].pc;
        let layout = &mut self.memory.spaces[self.threads[&tid].space].layout;
        if !layout.linker.contains(&pc) || file_name(&path) == b"ld.so.cache" {
            return;
        }
        layout.missing.retain(|other| !opened && file_name(other) == file_name(&path));
        if !opened && layout.missing.len() < MAX_PATHS && !layout.missing.contains(&path) {
            layout.missing.push(path);
        }
    }

    /// Adds to the dynamic linker's own message, if it is the caller and gives up on a library.
    pub(super) fn explain_exit(&mut self, hart: usize, tid: Tid) {
        let layout = &self.space(tid).layout;
        if let Some(first) = layout.missing.first()
            && layout.linker.contains(&self.machine.harts[hart].pc)
            // musl's linker is its C library too, so only this status tells that it gave up.
            && self.machine.harts[hart].x(crate::A0) == 127
        {
            let tried: Vec<_> =
                layout.missing.iter().flat_map(|p| self.roots.candidates(p)).collect();
            let (library, tried) = (file_name(first).escape_ascii(), tried.join(", "));
            let advice = find::SUGGEST_SYSROOT;
            self.warn_once(format!("cannot find {library} (tried {tried}); {advice}"));
        }
    }
}

fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

/// Maps the dynamic linker where the first `mmap` would go, and returns its entry point.
fn map_linker(mm: &mut Mm, mut linker: Program) -> Result<u64, String> {
    let ends = linker.segments.iter().map(|segment| segment.virtual_address + segment.memory_size);
    let end = ends.max().filter(|_| linker.position_independent);
    let room = end.and_then(|end| mm.mappings_top().checked_sub(end));
    let base = room.map_or(0, |room| room - room % PAGE_SIZE);
    linker.relocate(base).map_err(|error| error.to_string())?;
    let end = map_program(mm, &linker).map_err(|reason| format!("its dynamic linker: {reason}"))?;
    mm.space_mut().layout.linker = base..end;
    Ok(linker.entry)
}

const NO_MEMORY: &str = "does not fit in the guest's memory: raise --memory";
