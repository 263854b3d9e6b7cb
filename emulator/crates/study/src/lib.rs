//! Studies of programs: comparisons, profiles and sweeps, the processes and files that they take,
//! and their reports. A paper adds to them through a [`Chapter`].

mod chapter;
pub mod compare;
pub mod console;
pub mod folder;
pub mod interval;
pub mod output;
mod prepare;
pub mod profile;
pub mod reader;
pub mod report;
pub mod signals;
pub mod sweep;
pub mod terminal;

pub use chapter::{Chapter, Papers, Predicting, Verb, chapters, config, designs, options};
pub use profile::{Profile, SampledStacks};
