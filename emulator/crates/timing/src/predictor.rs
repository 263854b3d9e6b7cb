//! Branch prediction: a tournament of a bimodal and a gshare table, two tables of indirect targets,
//! and a return stack. Direct jumps are always predicted.

use serde::{Deserialize, Serialize};

use super::parameters::{Config, MAX_COUNTERS};

pub const RETURNS: usize = 32;
/// How many bits of an indirect jump's target enter the path history.
const PATH_SHIFT: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct BranchStats {
    /// Conditional branches and indirect jumps, returns among them.
    pub count: u64,
    pub mispredictions: u64,
}

/// Two-bit counters, which predict "taken" or "trust gshare" from 2 up. Each stands at its place in
/// an index of [`OUTCOMES`].
#[derive(Clone, Copy)]
pub struct Counters {
    /// The bimodal counter and the chooser.
    pub own: u8,
    pub gshare: u8,
}

impl Counters {
    const fn new(bimodal: u8, gshare: u8, chooser: u8) -> Self {
        Self { own: bimodal << 1 | chooser << 5, gshare: gshare << 3 }
    }
}

/// A target, and the jump that it was seen at.
#[derive(Clone, Copy, Default)]
struct Target {
    pc: u32,
    target: u32,
}

pub struct Predictor {
    pub counters: [Counters; MAX_COUNTERS as usize],
    pub mask: usize,
    /// A copy, within reach of generated code.
    pub outcomes: [[u8; 4]; 128],
    pub history: u64,
    /// By the jump's address alone, and by that and the path to it.
    last_targets: Vec<Target>,
    path_targets: Vec<Target>,
    path: u64,
    pub returns: [u64; RETURNS],
    pub depth: usize,
    pub stats: BranchStats,
}

const fn trained(counter: u8, up: bool) -> u8 {
    if up { counter + (counter < 3) as u8 } else { counter.saturating_sub(1) }
}

/// The new [`Counters`], and 1 for a misprediction. The index holds, from its lowest bit, the
/// outcome and the old bimodal, gshare and chooser counters.
const OUTCOMES: [[u8; 4]; 128] = {
    let (mut table, mut index) = ([[0; 4]; 128], 0);
    while index < 128 {
        let (taken, bimodal, gshare, chooser) =
            (index & 1 == 1, index >> 1 & 3, index >> 3 & 3, index >> 5);
        let (bimodal_right, gshare_right) = ((bimodal >= 2) == taken, (gshare >= 2) == taken);
        let right = if chooser >= 2 { gshare_right } else { bimodal_right };
        let chooser =
            if gshare_right == bimodal_right { chooser } else { trained(chooser, gshare_right) };
        let new = Counters::new(trained(bimodal, taken), trained(gshare, taken), chooser);
        table[index as usize] = [new.own, new.gshare, !right as u8, 0];
        index += 1;
    }
    table
};

impl Predictor {
    pub fn new(config: &Config) -> Self {
        let targets = vec![Target::default(); config.branch_targets as usize];
        Self {
            counters: [Counters::new(1, 1, 1); MAX_COUNTERS as usize],
            mask: config.branch_entries as usize - 1,
            outcomes: OUTCOMES,
            history: 0,
            last_targets: targets.clone(),
            path_targets: targets,
            path: 0,
            returns: [0; RETURNS],
            depth: 0,
            stats: BranchStats::default(),
        }
    }

    #[inline(always)]
    fn score(&mut self, right: bool) -> bool {
        self.stats.count += 1;
        self.stats.mispredictions += u64::from(!right);
        right
    }

    /// Whether a conditional branch was predicted.
    #[inline(always)]
    pub fn branch(&mut self, pc: u64, taken: bool) -> bool {
        let [own, shared] = [pc >> 1, pc >> 1 ^ self.history]
            .map(|index| (index as usize & self.mask) % MAX_COUNTERS as usize);
        let index = u8::from(taken) | self.counters[own].own | self.counters[shared].gshare;
        let wrong;
        [self.counters[own].own, self.counters[shared].gshare, wrong, _] =
            self.outcomes[usize::from(index % 128)];
        self.history = self.history << 1 | u64::from(taken);
        self.score(wrong == 0)
    }

    #[inline(always)]
    pub fn call(&mut self, return_address: u64) {
        self.depth = self.depth.wrapping_add(1);
        self.returns[self.depth % RETURNS] = return_address;
    }

    /// Whether a return was predicted.
    #[inline(always)]
    pub fn ret(&mut self, target: u64) -> bool {
        let predicted = self.returns[self.depth % RETURNS];
        self.depth = self.depth.wrapping_sub(1);
        self.score(predicted == target)
    }

    /// Whether any other indirect jump was predicted. Only one that has had several targets gets
    /// entries by path, and those then come first.
    #[inline]
    pub fn indirect(&mut self, pc: u64, target: u64) -> bool {
        let (mask, seen) =
            (self.last_targets.len() - 1, Target { pc: pc as u32, target: target as u32 });
        let hash = |value: u64| (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize;
        let last = &mut self.last_targets[(pc >> 1) as usize & mask];
        let by_path = &mut self.path_targets[hash(pc ^ self.path << 40) & mask];
        let predicted = if by_path.pc == seen.pc { *by_path } else { *last };
        let right = (predicted.pc, predicted.target) == (seen.pc, seen.target);
        if !right && predicted.pc == seen.pc {
            *by_path = seen;
        }
        *last = seen;
        self.path = (self.path << PATH_SHIFT ^ hash(target) as u64 & 0xff) & 0xffff;
        self.score(right)
    }
}
