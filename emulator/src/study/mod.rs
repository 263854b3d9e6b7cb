//! What a run measured.

pub mod compare;
mod profile;
mod region;
pub mod report;
mod stats;
pub mod sweep;

pub use profile::Profile;
pub use region::Tally;
pub use stats::{HostStats, Stats};
