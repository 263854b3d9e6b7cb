//! A platform that runs functions, freezes their instances and reclaims their garbage, after
//! "Characterization and Reclamation of Frozen Garbage in Managed FaaS Workloads".
//!
//! `platform` serves `traffic` with instances, which are guests (`execution`) or stand-ins for them
//! (`replay`). The stand-ins follow what `profile` has measured of each function.

mod azure;
mod chain;
mod command;
mod execution;
mod instance;
mod keys;
mod latency;
mod measuring;
mod pages;
mod plan;
mod platform;
mod policy;
mod profile;
mod replay;
mod report;
mod results;
mod runtime;
mod single;
mod swap;
#[cfg(test)]
mod tests;
mod traffic;

pub use self::command::VERB;
pub use self::plan::{Method, Plan};
pub use self::profile::{Script, Track};
pub use self::results::{Case, Study};
pub use self::runtime::Launch;
pub use self::traffic::Survey;
