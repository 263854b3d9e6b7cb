//! The commands and options, and how they become [`Options`].

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use engine::options::{Engine, parse_size};
use linux::heap::Heap;
use machine::Mode;
use machine::error::Error;
use machine::isa::Standard;
use simulator::Options;

use super::config::Parameters;

/// A fast RV64 emulator with the Memento hardware memory allocator
#[derive(Parser)]
#[command(name = "memento", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make a Debian RISC-V tree with Python and other packages, for -L
    Sysroot(super::sysroot::Arguments),
    /// Run an RV64 ELF program, for Linux or for bare metal
    #[command(after_help = EXIT_STATUS)]
    Run(Run),
    /// Boot firmware and a kernel on a board like QEMU's virt
    #[command(after_help = BOOT_STATUS)]
    Boot(super::boot::Arguments),
    /// Print the timing model's parameters as TOML, with their meanings and sources
    #[command(mut_arg("config", |arg| arg.help("Start from the machine `paper` or `server`, or from a TOML file")))]
    #[command(mut_arg("set", |arg| arg.help("Change one parameter, such as l1d.size=64KiB")))]
    Config(Parameters),
    /// Show the sizes, lifetimes, call sites and cost of a Linux program's allocations
    #[command(after_help = EXIT_STATUS)]
    Profile(super::profile::Arguments),
    /// Time a program on each heap, and show what Memento would do for it
    Compare(super::compare::Compare),
    /// Run every job of a plan, on this machine's cores or on a Slurm cluster
    #[command(
        after_help = "Exit status: 0; 1 if a job failed; 2 for a mistake in the plan; 125 for our own error."
    )]
    Sweep(study::sweep::runner::Arguments),
    #[command(hide = true)]
    SweepJob(study::sweep::runner::worker::Arguments),
    /// Print the symbols and instructions of an RV64 ELF file, as objdump -d does
    Disasm {
        /// A program, a shared library or an object file
        file: PathBuf,
        /// Print no pseudo-instructions, as objdump -M no-aliases does
        #[arg(long)]
        no_aliases: bool,
    },
    /// Print a script that completes these commands in a shell
    #[command(after_help = "For bash: source <(memento completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

const EXIT_STATUS: &str = "Exit status: the guest's own; 128 + n after signal n; 124 at a limit; \
    125 for the emulator's own error; 2 for bad arguments.";

const BOOT_STATUS: &str = "Exit status: 0 after a power-off; 1 after a reboot or a kernel panic; \
    128 + n after signal n; 124 at a limit; 125 for the emulator's own error; 2 for bad arguments.";

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub guest: Guest,
    #[command(flatten)]
    pub shortcuts: Shortcuts,
    #[command(flatten)]
    pub observers: Observers,
    /// Write a core file for gdb if a process of a Linux guest crashes
    #[arg(long, value_name = "FILE")]
    pub core: Option<PathBuf>,
}

#[derive(Args)]
pub struct Shortcuts {
    /// Time seeded windows of a long run, and estimate the rest with an interval. It implies --timing
    #[arg(long)]
    sample: bool,
    /// Time the region of interest, and run the rest without the model. It implies --timing
    #[arg(long)]
    fast_forward: bool,
}

impl Shortcuts {
    pub fn apply(&self, mut options: Options) -> Options {
        options.shortcuts = timing::Shortcuts {
            sample: self.sample,
            fast_forward: self.fast_forward,
            is_compared: false,
        };
        if options.shortcuts.any() {
            options.timed();
        }
        options
    }
}

#[derive(Args)]
pub struct Observers {
    /// Write statistics as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Write those of each visit to the region of interest, as a line of JSON
    #[arg(long, value_name = "FILE")]
    pub roi_log: Option<PathBuf>,
    /// Log every instruction
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// The form of that log
    #[arg(long, value_enum, value_name = "FORMAT", default_value = "memento", requires = "trace")]
    pub trace_format: TraceFormat,
    /// Write the words from begin_signature to end_signature at the end, as RISCOF expects them
    #[arg(long, value_name = "FILE")]
    pub signature: Option<PathBuf>,
    /// Wait for gdb on this loopback port; 0 picks a free one
    #[arg(long, value_name = "PORT")]
    pub gdb: Option<u16>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum TraceFormat {
    Memento,
    /// As from spike --log-commits
    Spike,
}

/// A program and the machine that it runs on.
#[derive(Args)]
pub struct Guest {
    /// What the program runs on
    #[arg(long, value_enum, default_value = "auto")]
    mode: ModeName,
    /// Look for a Linux guest's absolute paths in this RISC-V tree first [default: $QEMU_LD_PREFIX,
    /// or else Debian's cross sysroot]
    #[arg(short = 'L', long, value_name = "DIR")]
    sysroot: Option<PathBuf>,
    /// Set a variable in a Linux guest's environment, which is otherwise this one
    #[arg(short = 'E', value_name = "NAME=VALUE")]
    #[arg(value_parser = OsStringValueParser::new().try_map(parse_variable))]
    env: Vec<(OsString, OsString)>,
    /// Start a Linux guest's clock at `now`, or at a time in UTC such as 2030-06-01 or
    /// 2030-06-01T12:00:00Z [default: 2025-01-01]
    #[arg(long, value_name = "DATE")]
    date: Option<engine::Date>,
    /// The program's allocator. Left out, the program may opt in to the unit itself
    ///   memento   its small objects go on the unit
    ///   system    the unit is hidden
    ///   offload   malloc runs on a hart of its own
    ///   lifetime  objects lie on huge pages by their predicted lifetimes
    ///   a path    it uses that malloc library
    #[arg(long, verbatim_doc_comment, value_name = "NAME", value_parser = OsStringValueParser::new().try_map(parse_heap))]
    heap: Option<Heap>,
    /// Predict lifetimes for the heap `lifetime` with this model, from `memento train`
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Take true lifetimes for it from this file of `memento profile --save-oracle`. It implies --timing
    #[arg(long, value_name = "FILE")]
    oracle: Option<PathBuf>,
    #[command(flatten)]
    machine: Machine,
    /// Where a bare-metal program's RAM begins [default: 0x80000000, or where the program is linked]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    ram_base: Option<u64>,
    /// Log system calls, or semihosting calls, to standard error
    #[arg(long)]
    strace: bool,
    /// Report the calls of this function apart, as the region of interest. It needs timing
    #[arg(long, value_name = "SYMBOL")]
    roi: Option<String>,
    /// The ELF file or script, then its arguments. Everything after PROGRAM belongs to the guest
    #[arg(value_names = ["PROGRAM", "ARGS"], required = true, num_args = 1.., trailing_var_arg = true)]
    command: Vec<OsString>,
}

#[derive(Args)]
pub struct Machine {
    /// Guest RAM, such as 512M or 1.5G [default: 4G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// The number of harts
    #[arg(long, value_name = "N", default_value_t = 1)]
    harts: usize,
    /// The standard extensions, such as rv64gc_zba or rva22u64 [default: all, which includes rva23u64]
    #[arg(long, value_name = "STRING")]
    isa: Option<Standard>,
    /// The bits of a vector register [default: 128, or what --isa says with zvlNb]
    #[arg(long, value_name = "BITS")]
    vlen: Option<usize>,
    /// Stop with status 124 after this many instructions
    #[arg(long, value_name = "N")]
    max_instructions: Option<u64>,
    /// The seed of the guest's random bytes
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// What runs the instructions [default: the fastest that the host has]
    #[arg(long, value_enum, overrides_with = "engine")]
    engine: Option<EngineName>,
    /// Translate code once jumps have landed on it this often. Tests use 0
    #[arg(long, hide = true, value_name = "N", overrides_with = "jit_threshold")]
    jit_threshold: Option<u8>,
    /// Count cycles with the timing model
    #[arg(long)]
    timing: bool,
    #[command(flatten)]
    parameters: Parameters,
}

#[derive(Clone, Copy, ValueEnum)]
enum ModeName {
    Auto,
    Linux,
    Bare,
}

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    Interpreter,
    Jit,
}

impl Machine {
    pub fn options(&self, mut options: Options) -> Result<Options, Error> {
        options.memory = self.memory.unwrap_or(options.memory);
        let isa = self.isa.unwrap_or_default();
        options.isa = isa.with_vlen(self.vlen.unwrap_or(isa.vlen())).map_err(Error::Options)?;
        if options.isa.vlen() < isa.vlen() {
            return Err(Error::Options(format!(
                "--isa asks for a --vlen of {} or more",
                isa.vlen()
            )));
        }
        (options.harts, options.seed) = (self.harts, self.seed);
        options.engine = self.engine.map_or(options.engine, |name| match name {
            EngineName::Interpreter => Engine::Interpreter,
            EngineName::Jit => Engine::Jit,
        });
        options.jit_threshold = self.jit_threshold.unwrap_or(options.jit_threshold);
        options.max_instructions = self.max_instructions;
        options.timing = self.parameters.read()?.or_else(|| self.timing.then(study::config));
        Ok(options)
    }
}

impl Guest {
    pub fn program(&self) -> &Path {
        Path::new(&self.command[0])
    }

    /// The files that no output may replace.
    pub fn inputs(&self) -> Vec<&Path> {
        let predictions = self.model.iter().chain(&self.oracle).map(PathBuf::as_path);
        [self.program()].into_iter().chain(predictions).collect()
    }

    /// `command` is the name of the command whose arguments these are.
    pub fn options(&self, command: &str) -> Result<Options, Error> {
        let base = engine::options::Options {
            mode: match self.mode {
                ModeName::Auto => Mode::Auto,
                ModeName::Linux => Mode::Linux,
                ModeName::Bare => Mode::Bare,
            },
            args: self.command[1..].to_vec(),
            env: self.environment(),
            sysroot: self.sysroot(),
            date: self.date.unwrap_or_default(),
            ram_base: self.ram_base,
            strace: self.strace,
            roi: self.roi.clone(),
            ..Default::default()
        };
        let (heap, model, oracle) =
            (self.heap.clone().unwrap_or_default(), self.model.clone(), self.oracle.clone());
        let mut options =
            self.machine.options(Options { base, heap, model, oracle, ..study::options() })?;
        if options.oracle.is_some() {
            options.timed();
        }
        self.misplaced_option(command).inspect(|hint| log::warn!("{hint}"));
        Ok(options)
    }

    /// A hint, if one of our own options comes after PROGRAM. A `--` before PROGRAM says that this is meant.
    fn misplaced_option(&self, name: &str) -> Option<String> {
        let words = || self.command[1..].iter().take_while(|&word| word != "--");
        // Building all commands would slow every start down.
        words().find(|word| word.as_bytes().starts_with(b"--") || *word == "-L")?;
        if std::env::args_os().rev().nth(self.command.len())? == "--" {
            return None;
        }
        let all = Cli::command();
        let ours: Vec<_> =
            all.find_subcommand(name)?.get_arguments().filter_map(|a| a.get_long()).collect();
        let option = words().enumerate().find_map(|(index, word)| {
            let option = word.to_str()?.split('=').next()?;
            // Many programs have a -L of their own.
            let is_tree = |next| self.sysroot.is_none() && Path::new(next).join("usr/lib").is_dir();
            let is_sysroot = option == "-L" && words().nth(index + 1).is_some_and(is_tree);
            (is_sysroot || option.strip_prefix("--").is_some_and(|long| ours.contains(&long)))
                .then_some(option)
        })?;
        let program = self.program().display();
        Some(format!(
            "{option} comes after {program}, so it goes to that program: put memento's options before it, \
             or -- before it if this is meant"
        ))
    }

    fn sysroot(&self) -> Option<PathBuf> {
        let inherited = || std::env::var_os("QEMU_LD_PREFIX").filter(|path| !path.is_empty());
        self.sysroot.clone().or_else(|| inherited().map(PathBuf::from))
    }

    /// Sorted by name, since the order in which a shell exports variables would change the counts.
    fn environment(&self) -> Vec<OsString> {
        let mut variables: std::collections::BTreeMap<_, _> = std::env::vars_os().collect();
        if let Some((path, sysroot)) =
            variables.get_mut(&OsString::from("PATH")).zip(self.sysroot())
        {
            *path = linux::sysroot_first(path, &sysroot);
        }
        variables.extend(self.env.iter().cloned());
        variables.into_iter().map(|(name, value)| [name, value].join("=".as_ref())).collect()
    }
}

fn parse_heap(text: OsString) -> Result<Heap, String> {
    let heap = study::designs().heap(&text).filter(|heap| *heap != Heap::Unchanged);
    let names = || study::designs().heap_names().join(", ");
    heap.ok_or_else(|| format!("expected {}, or the path of a malloc library", names()))
}

fn parse_address(text: &str) -> Result<u64, &'static str> {
    let text = text.replace('_', "");
    let number = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    number.map_err(|_| "expected a number such as 0x20000000")
}

fn parse_variable(text: OsString) -> Result<(OsString, OsString), &'static str> {
    let bytes = text.as_bytes();
    let equals = bytes.iter().position(|&byte| byte == b'=').filter(|&at| at > 0);
    let at = equals.ok_or("expected NAME=VALUE")?;
    let own = |bytes| std::ffi::OsStr::from_bytes(bytes).to_owned();
    Ok((own(&bytes[..at]), own(&bytes[at + 1..])))
}
