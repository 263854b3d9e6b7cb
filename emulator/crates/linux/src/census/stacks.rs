//! Sampled call stacks, and how long their objects live in simulated time.

use std::collections::BTreeMap;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// So many allocations with one return address and stack pointer are all sampled, since the rare
/// stacks tend to be the long-lived ones.
const ALWAYS: u32 = 64;
/// The default for [`Stacks::period`].
pub const SAMPLING_PERIOD: u32 = 16;
const MAX_STACKS: usize = 1 << 20;

/// The allocations that have the same functions on their stacks. Counts are estimates: a sample
/// stands for all that it was drawn from.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stack {
    /// Indices of functions, innermost first.
    pub frames: Vec<u32>,
    pub samples: u64,
    pub allocations: u64,
    /// What those asked for. A profile of the first release has none.
    #[serde(default)]
    pub bytes: u64,
    /// The freed ones by their nanoseconds, rounded down to the first digit.
    pub lifetimes: BTreeMap<u64, u64>,
    /// Of the names. It is the same in every run.
    #[serde(skip)]
    pub hash: u64,
}

impl Stack {
    /// The lifetime that 95% do not exceed, or none if that takes objects which were never freed.
    pub fn percentile_95(&self) -> Option<u64> {
        let mut seen = 0u128;
        let enough = |(_, count): &(&u64, &u64)| {
            seen += u128::from(**count);
            100 * seen >= 95 * u128::from(self.allocations)
        };
        self.lifetimes.iter().find(enough).map(|(&nanos, _)| nanos)
    }
}

/// An object's part in its stack's counts.
#[derive(Clone, Copy)]
pub struct Sample {
    pub stack: u32,
    pub weight: u32,
}

pub struct Stacks {
    pub functions: Vec<String>,
    pub all: Vec<Stack>,
    /// Beyond the first allocations of a context, one in so many is sampled.
    pub period: u32,
    function_ids: FxHashMap<String, u32>,
    ids: FxHashMap<Vec<u32>, u32>,
    contexts: FxHashMap<(u64, u64), u32>,
    random: ChaCha8Rng,
}

impl Stacks {
    pub fn new(period: u32, seed: u64) -> Self {
        let (functions, all, function_ids, ids, contexts) = Default::default();
        let random = ChaCha8Rng::seed_from_u64(seed);
        Self { functions, all, period, function_ids, ids, contexts, random }
    }

    /// The weight of the next allocation of a context, which is 0 if it is not sampled.
    pub fn draw(&mut self, context: (u64, u64)) -> u32 {
        if self.contexts.len() < MAX_STACKS || self.contexts.contains_key(&context) {
            let seen = self.contexts.entry(context).or_default();
            if *seen < ALWAYS {
                *seen += 1;
                return 1;
            }
        }
        if self.random.next_u32().is_multiple_of(self.period) { self.period } else { 0 }
    }

    pub fn function(&mut self, name: String) -> u32 {
        *self.function_ids.entry(name).or_insert_with_key(|name| {
            self.functions.push(name.clone());
            self.functions.len() as u32 - 1
        })
    }

    /// Past the limit, every new stack counts as the one with no frames.
    pub fn find(&mut self, frames: &[u32]) -> u32 {
        if let Some(&id) = self.ids.get(frames) {
            return id;
        } else if self.all.len() >= MAX_STACKS && !frames.is_empty() {
            return self.find(&[]);
        }
        // FNV-1a, since an oracle's file keeps it.
        let text = frames.iter().flat_map(|&id| self.functions[id as usize].bytes().chain([0]));
        let hash = text.fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        self.ids.insert(frames.into(), self.all.len() as u32);
        self.all.push(Stack { frames: frames.into(), hash, ..Stack::default() });
        self.all.len() as u32 - 1
    }

    pub fn allocate(&mut self, Sample { stack, weight }: Sample, size: u64) {
        let stack = &mut self.all[stack as usize];
        stack.samples += u64::from(weight > 0);
        stack.allocations += u64::from(weight);
        stack.bytes = stack.bytes.saturating_add(size.saturating_mul(weight.into()));
    }

    pub fn free(&mut self, Sample { stack, weight }: Sample, nanos: u64) {
        if weight > 0 {
            let unit = 10u64.pow(nanos.checked_ilog10().unwrap_or(0));
            *self.all[stack as usize].lifetimes.entry(nanos / unit * unit).or_default() +=
                u64::from(weight);
        }
    }
}
