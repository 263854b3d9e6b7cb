//! `--heap`, and the seam for heaps: an [`Allocator`] describes one, and its [`Service`] answers its calls.

mod counters;
mod dynamic;
mod preload;
mod route;
mod service;
mod splice;
mod trampoline;

use std::path::PathBuf;

use machine::Mode;
use timing::parameters::Parameter;

pub use self::counters::MAX_THREADS;
pub(crate) use self::preload::Preload;
pub(crate) use self::service::HeapState;
pub use self::service::{Caller, Errno, Service};
use crate::{Error, Machine, Options};

/// Where the guest's heap comes from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Heap {
    /// Hardware allocators are there, and the program may opt in.
    #[default]
    Unchanged,
    /// They are hidden, so the program falls back to its software allocator.
    System,
    /// An unmodified Linux program and its children are put on this one.
    Own(&'static Allocator),
    /// A dynamic Linux program and its children use the malloc library at this host path.
    Library(PathBuf),
}

/// A heap, and the files that predict lifetimes for it.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    pub heap: Heap,
    pub model: Option<PathBuf>,
    pub oracle: Option<PathBuf>,
}

impl Choice {
    pub fn allocator(&self) -> Option<&'static Allocator> {
        if let Heap::Own(own) = self.heap { Some(own) } else { None }
    }
}

type Started = Result<Option<Box<dyn Service>>, Error>;

/// A heap that `--heap` can name. Start from [`Allocator::NONE`].
pub struct Allocator {
    /// It is also the key of its service's statistics.
    pub name: &'static str,
    /// A shared object with `malloc` and its kin.
    pub image: &'static [u8],
    pub parameters: &'static [Parameter],
    /// Whether it is only the front end of hardware, which a bare-metal program can use by itself.
    pub is_front_end: bool,
    /// Whether it takes CPython's small objects by itself, once it is preloaded.
    pub reaches_python: bool,
    /// Whether it reads the files of a [`Choice`].
    pub takes_predictions: bool,
    /// Changes the machine to suit it, as by adding a hart.
    pub adjust: fn(&Choice, &mut Options),
    /// Starts its part in the kernel, if it has one.
    pub service: fn(&Choice, &Options) -> Started,
    /// A warning at the end of a run.
    pub verdict: fn(&Machine, Mode) -> Option<String>,
}

impl Allocator {
    pub const NONE: Self = Self {
        name: "",
        image: &[],
        parameters: &[],
        is_front_end: false,
        reaches_python: false,
        takes_predictions: false,
        adjust: |_, _| {},
        service: |_, _| Ok(None),
        verdict: |_, _| None,
    };
}

impl PartialEq for Allocator {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Allocator {}

impl std::fmt::Debug for Allocator {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.name)
    }
}
