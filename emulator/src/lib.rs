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

// Layouts and counters that only generated code uses.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code, unused_imports))]

mod board;
mod census;
mod cli;
mod debug;
mod debuggee;
mod digest;
mod elf;
mod emulator;
mod engine;
mod error;
mod fragmentation;
mod hart;
mod heap;
mod host_memory;
mod isa;
mod lifetime;
mod linux;
mod memento;
mod memory;
mod options;
mod overlay;
mod study;
mod system;
mod timing;
mod toml_file;

pub use board::Boot;
#[doc(hidden)]
pub use cli::main as cli_main;
pub use emulator::Emulator;
pub use error::Error;
pub use memento::Stats as MementoStats;
pub use options::{Engine, Heap, Mode, Options};
pub use study::{HostStats, Stats};
pub use system::{Exit, ExitReason, OsStats, PageStats};
pub use timing::Config as TimingConfig;

/// Runs the manual's example with the other doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
