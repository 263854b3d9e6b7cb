//! Puts a machine together from a [`Catalogue`] of designs, runs it, and gathers its statistics.

pub mod digest;
mod emulator;
mod options;
mod probing;
mod region;
mod shortcuts;
mod stats;

pub use self::emulator::{Emulator, EmulatorOf, Face, Plain};
pub use self::options::{Catalogue, Design, Options, Storage};
pub use self::stats::{Counts, HostStats, Stats};
