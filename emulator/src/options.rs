//! What a user of the library can choose about a run.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::hardware::Hardware;
use crate::papers::DESIGNS;
use crate::{Engine, Error, Mode};

/// Where the guest's heap comes from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heap {
    /// The Memento unit is there, and the program may opt in.
    #[default]
    Unchanged,
    /// The unit is hidden, so the program falls back to its software allocator.
    System,
    /// An unmodified Linux program and its children get their small objects from the unit.
    Memento,
    /// Such a program gets all its objects from NextGen-Malloc, which adds a hart for its service.
    Offload,
    /// A dynamic Linux program and its children use the malloc library at this host path.
    Library(PathBuf),
    /// An unmodified Linux program gets all its objects from LLAMA, on huge pages.
    Lifetime,
    /// Any heap by the name that `--heap` has for it, such as `mallacc`.
    Named(String),
}

impl Heap {
    /// As `--heap` takes it.
    pub(crate) fn name(&self) -> &Path {
        Path::new(match self {
            Self::Unchanged => "unchanged",
            Self::System => "system",
            Self::Memento => "memento",
            Self::Offload => "offload",
            Self::Lifetime => "lifetime",
            Self::Named(name) => name,
            Self::Library(path) => return path,
        })
    }

    pub(crate) fn resolve(&self) -> Result<linux::heap::Heap, Error> {
        let found = match self {
            Self::Library(path) => Some(linux::heap::Heap::Library(path.clone())),
            _ => DESIGNS.heap(self.name().as_os_str()),
        };
        found.ok_or_else(|| {
            Error::Options(format!("this build has no heap {}", self.name().display()))
        })
    }
}

/// The settings of a run. Start from [`Options::default`] and assign to the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Linux or bare metal. The default reads it from the program.
    pub mode: Mode,
    /// The guest's arguments, without `argv[0]`, which is the program's name.
    pub args: Vec<OsString>,
    /// A Linux guest's whole environment, as `NAME=VALUE`. The default is empty.
    pub env: Vec<OsString>,
    /// A tree in which a Linux guest's absolute paths are looked for first. Without one, a dynamic
    /// program gets Debian's cross sysroot.
    pub sysroot: Option<PathBuf>,
    /// Bytes of guest RAM, in whole 4 KiB pages. Only touched pages cost host memory.
    pub memory: u64,
    /// The number of harts.
    pub harts: usize,
    /// The standard extensions and VLEN, which parse from what `--isa` takes. The default has them all.
    pub isa: crate::Standard,
    /// Where a bare-metal program has its RAM. The default goes by its segments.
    pub ram_base: Option<u64>,
    /// The seed of the guest's random bytes.
    pub seed: u64,
    /// What a Linux guest's wall clock shows at the start.
    pub date: engine::Date,
    /// Where the guest's heap comes from.
    pub heap: Heap,
    /// For [`Heap::Lifetime`], a file that `memento train` wrote.
    pub model: Option<PathBuf>,
    /// In its place, a file that `memento profile --save-oracle` wrote. It needs timing.
    pub oracle: Option<PathBuf>,
    /// Log each system call or semihosting call to standard error.
    pub strace: bool,
    /// End the run after this many instructions, over all harts.
    pub max_instructions: Option<u64>,
    /// Run under the timing model, with these parameters.
    pub timing: Option<TimingConfig>,
    /// Time seeded windows and estimate the rest, as `--sample` does. It needs timing.
    pub sample: bool,
    /// Time only the region of interest, as `--fast-forward` does. It needs timing.
    pub fast_forward: bool,
    /// The function whose calls are the region of interest, in place of any markers. It needs timing.
    pub roi: Option<String>,
    /// The interpreter or the JIT.
    pub engine: Engine,
    /// Designs of your own, which the machine has besides the Memento unit.
    pub hardware: Vec<&'static Hardware>,
    /// The guest's standard input, in place of this process's. It may be a pipe.
    pub stdin: Option<Arc<File>>,
    /// The same for its standard output.
    pub stdout: Option<Arc<File>>,
    /// The same for its standard error.
    pub stderr: Option<Arc<File>>,
}

impl Default for Options {
    fn default() -> Self {
        let base = engine::options::Options::default();
        Self {
            mode: base.mode,
            args: base.args,
            env: base.env,
            sysroot: base.sysroot,
            memory: base.memory,
            harts: base.harts,
            isa: base.isa,
            ram_base: None,
            seed: base.seed,
            date: base.date,
            heap: Heap::default(),
            model: None,
            oracle: None,
            strace: base.strace,
            max_instructions: base.max_instructions,
            timing: None,
            sample: false,
            fast_forward: false,
            roi: base.roi,
            engine: base.engine,
            hardware: base.hardware,
            stdin: None,
            stdout: None,
            stderr: None,
        }
    }
}

impl Options {
    pub(crate) fn resolve(&self) -> Result<simulator::Options, Error> {
        let Self {
            mode,
            args,
            env,
            sysroot,
            memory,
            harts,
            isa,
            ram_base,
            seed,
            date,
            heap,
            model,
            oracle,
            strace,
            max_instructions,
            timing,
            sample,
            fast_forward,
            roi,
            engine,
            hardware,
            stdin,
            stdout,
            stderr,
        } = self.clone();
        let (timing, streams) = (timing.map(|timing| timing.0), [stdin, stdout, stderr]);
        let base = engine::options::Options {
            mode,
            args,
            env,
            sysroot,
            memory,
            harts,
            isa,
            ram_base,
            seed,
            date,
            strace,
            max_instructions,
            timing,
            shortcuts: timing::Shortcuts { sample, fast_forward, is_compared: false },
            roi,
            engine,
            hardware,
            streams,
            ..Default::default()
        };
        Ok(simulator::Options { base, heap: heap.resolve()?, model, oracle, catalogue: DESIGNS })
    }
}

/// The parameters of the timing model. The default is Table 3 of the paper.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct TimingConfig(timing::Config);

impl Default for TimingConfig {
    fn default() -> Self {
        Self(DESIGNS.config())
    }
}

impl TimingConfig {
    /// Changes parameters, each given as `KEY=VALUE` in the way of `--set`.
    ///
    /// ```
    /// let mut options = memento::Options::default();
    /// options.timing = Some(memento::TimingConfig::default().with(&["l1d.size=64KiB"])?);
    /// let mut emulator = memento::Emulator::load("guests/demo.elf", &options)?;
    /// emulator.run()?;
    /// assert!(emulator.stats().cycles > Some(0));
    /// # Ok::<(), memento::Error>(())
    /// ```
    pub fn with(self, settings: &[&str]) -> Result<Self, Error> {
        self.0.with(settings).map(Self)
    }

    /// Changes the parameters that a TOML file names, as `--config` does.
    pub fn with_file(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        self.0.with_file(path).map(Self)
    }

    /// Adds the parameters of a design of your own, so that they can be changed too.
    pub fn knowing(mut self, design: &Hardware) -> Self {
        self.0.know(design.parameters);
        self
    }
}
