//! What a run measured.

pub mod compare;
pub mod faas;
pub mod interval;
mod profile;
mod reader;
mod region;
pub mod report;
mod stats;
pub mod sweep;
pub mod train;

pub use profile::{Profile, SampledStacks};
pub use region::Tally;
pub use stats::{HostStats, Stats};
