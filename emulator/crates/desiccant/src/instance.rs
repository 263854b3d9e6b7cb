//! What the platform asks of an instance.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::pages::PageSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// From the first instruction until the handler is loaded.
    Start,
    Invoke,
    /// The runtime's plain full collection.
    Collect,
    Reclaim,
}

/// What an action took, and what it left. Memory is in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Step {
    pub nanos: u64,
    pub system_nanos: u64,
    /// The part of `nanos` in which it slept.
    #[serde(default)]
    pub idle_nanos: u64,
    /// All but the clean pages of files.
    pub private: u64,
    pub files: u64,
    /// The runtime's heap, and after a collection what is live in it.
    pub heap: u64,
    pub live: u64,
    /// What the Memento unit gave back meanwhile.
    pub released: u64,
    /// A hash of the handler's.
    pub answer: u64,
    pub failure: Option<String>,
    /// Whether the instance is lost.
    pub is_fatal: bool,
}

impl Step {
    /// The same, but it has cost the instance.
    pub fn lost(self, cause: String) -> Self {
        Self { failure: Some(cause), is_fatal: true, ..self }
    }
}

pub trait Instance {
    /// Thaws it after `frozen` nanoseconds, and freezes it again when it has done.
    fn perform(&mut self, action: Action, frozen: u64) -> Step;

    /// The clean pages of files that it maps.
    fn pages(&self) -> Rc<PageSet>;

    /// Unmaps some of those, and gives the nanoseconds that took.
    fn unmap(&mut self, pages: &PageSet) -> u64;
}
