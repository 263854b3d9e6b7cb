//! A fast RV64 emulator with the Memento hardware memory allocator.
//!
//! An [`Emulator`] holds one Linux or bare-metal program. Step it or run it, and read its state
//! and its [`Stats`] at any point.
//!
//! ```
//! use memento::{Emulator, Options};
//!
//! let mut options = Options::default();
//! options.max_instructions = Some(1_000_000_000);
//! let mut emulator = Emulator::load("guests/demo.elf", &options)?;
//!
//! emulator.step()?;
//! println!("pc {:#x}, sp {:#x}", emulator.pc(), emulator.registers()[2]);
//!
//! assert_eq!(emulator.run()?.code, 0);
//! assert!(emulator.stats().memento.allocs > 0);
//! # Ok::<(), memento::Error>(())
//! ```

#![warn(missing_docs)]

#[cfg(feature = "studies")]
mod cli;
#[cfg(feature = "studies")]
mod compare;
mod options;
mod papers;
mod stats;

pub use board::Boot;
#[cfg(feature = "studies")]
#[doc(hidden)]
pub use cli::main as cli_main;
#[cfg(feature = "studies")]
pub use compare::{Comparison, HeapResult, compare};
pub use engine::Date;
pub use engine::observer::{Allocation, Executed, MemoryAccess, SystemCall};
pub use engine::options::Engine;
pub use engine::system::{Exit, ExitReason};
pub use linux::census::FootprintStats;
pub use linux::stats::{OsStats, PageStats, SmallObjectStats};
pub use machine::Mode;
pub use machine::error::Error;
pub use machine::isa::Standard;
pub use options::{Heap, Options, TimingConfig};
pub use simulator::{Counts, HostStats};
pub use stats::Stats;
pub use timing::{HartStats, SamplingStats, TimingStats};
pub use unit::Stats as MementoStats;

/// What it takes to add hardware of your own to a machine, through [`Options::hardware`].
pub mod hardware {
    pub use engine::Hardware;
    pub use machine::extension::{Additions, Custom, Extension, HartRegisters};
    pub use machine::hart::{Cause, Cpu, Hart, Trap};
    pub use machine::isa::{Field, Operands};
    pub use machine::memory::{Access, PhysAddr, Port, Ram, VirtAddr};
    pub use serde_json::{Map, Value, json};
    pub use timing::parameters::{Parameter, Unit};
    pub use timing::{Activity, Config, Issued, Model, Timer, added_parameters};
}

/// One guest program on its own machine.
///
/// The guest uses this process's files. Registers and memory are those of the hart whose turn it is.
/// Running in pieces of any size gives the same results as one long run.
pub type Emulator = simulator::EmulatorOf<Library>;

#[doc(hidden)]
pub struct Library;

impl simulator::Face for Library {
    type Options = Options;
    type Stats = Stats;

    fn options(options: &Options) -> Result<simulator::Options, Error> {
        options.resolve()
    }

    fn stats(stats: simulator::Stats) -> Stats {
        Stats::new(stats)
    }
}

/// Runs the manual's examples with the other doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/reference/library.md")]
struct Manual;
