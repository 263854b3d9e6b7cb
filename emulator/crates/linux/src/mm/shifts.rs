//! The seeded layouts over which a study repeats a run. Cycles depend on where things lie, and an
//! interval must cover what another shell or another kernel would give.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::{Options, PAGE_SIZE};

/// How far, in bytes, each part of an address space lies from its usual place.
#[derive(Default)]
pub struct Shifts {
    pub stack: u64,
    pub mappings: u64,
    pub heap: u64,
    /// A runtime copies its environment to its heap, so these move its later objects within their pages.
    pub variables: Vec<Vec<u8>>,
}

impl Shifts {
    pub fn new(options: &Options) -> Self {
        if options.layout == 0 {
            return Self::default();
        }
        let mut random = ChaCha8Rng::seed_from_u64(options.seed);
        random.set_stream(options.layout);
        let mut below = |bound: u64| random.next_u64() % bound;
        // An oracle knows an object by its place in a sequence, which more objects would disturb.
        let count = (1 + below(16)) * u64::from(!options.walks_stacks);
        let [stack, mappings, heap] = [16, PAGE_SIZE, PAGE_SIZE].map(|step| step * below(4096));
        let variable =
            |number| format!("MEMENTO_LAYOUT_{number}={}", "x".repeat(below(200) as usize));
        let variables = (0..count).map(variable).map(Into::into).collect();
        Self { stack, mappings, heap, variables }
    }
}
