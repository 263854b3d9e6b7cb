//! Branch prediction: the Alpha 21264's tournament of a local and a global history, as gem5 and rvsim
//! have it, two tables of indirect targets, and a return stack. Direct jumps are always predicted.

use serde::{Deserialize, Serialize};

use super::parameters::{Config, MAX_COUNTERS};

pub const RETURNS: usize = 32;
/// How many bits of an indirect jump's target enter the path history.
const PATH_SHIFT: u32 = 4;
/// The local tables are this many times smaller than the global ones.
pub const LOCAL_SHARE: usize = 4;
const GLOBALS: usize = MAX_COUNTERS as usize;
const LOCALS: usize = GLOBALS / LOCAL_SHARE;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct BranchStats {
    /// Conditional branches and indirect jumps, returns among them.
    pub count: u64,
    pub mispredictions: u64,
}

/// A target, and the jump that it was seen at.
#[derive(Clone, Copy, Default)]
struct Target {
    pc: u32,
    target: u32,
}

pub struct Predictor {
    /// The latest outcomes of each branch, by its address.
    pub local_histories: [u16; LOCALS],
    /// Two-bit counters, which say "taken" or "trust the global one" from 2 up. Each stands at its
    /// place in an index of [`OUTCOMES`]. A global one shares its byte with the chooser.
    pub local: [u8; LOCALS],
    pub global: [u8; GLOBALS],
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

/// The new local byte, the new global one, 1 for a misprediction, and the global byte after a jump.
/// The index holds, from its lowest bit, the outcome and the old local, global and chooser counters.
const OUTCOMES: [[u8; 4]; 128] = {
    let (mut table, mut index) = ([[0; 4]; 128], 0);
    while index < 128 {
        let (taken, local, global, chooser) =
            (index & 1 == 1, index >> 1 & 3, index >> 3 & 3, index >> 5);
        let (local_right, global_right) = ((local >= 2) == taken, (global >= 2) == taken);
        let right = if chooser >= 2 { global_right } else { local_right };
        let choice =
            if global_right == local_right { chooser } else { trained(chooser, global_right) };
        table[index as usize] = [
            trained(local, taken) << 1,
            trained(global, taken) << 3 | choice << 5,
            !right as u8,
            trained(global, true) << 3 | chooser << 5,
        ];
        index += 1;
    }
    table
};

impl Predictor {
    pub fn new(config: &Config) -> Self {
        let targets = vec![Target::default(); config.branch_targets as usize];
        Self {
            local_histories: [0; LOCALS],
            local: [0; LOCALS],
            global: [0; GLOBALS],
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
        let local_mask = self.mask / LOCAL_SHARE;
        let own = &mut self.local_histories[((pc >> 1) as usize & local_mask) % LOCALS];
        let local = &mut self.local[usize::from(*own) % LOCALS];
        let global = &mut self.global[(self.history as usize & self.mask) % GLOBALS];
        let wrong;
        [*local, *global, wrong, _] =
            self.outcomes[usize::from((u8::from(taken) | *local | *global) % 128)];
        *own = (*own << 1 | u16::from(taken)) & local_mask as u16;
        self.history = self.history << 1 | u64::from(taken);
        self.score(wrong == 0)
    }

    /// To the global history, any jump is a taken branch.
    #[inline(always)]
    pub fn jump(&mut self) {
        let global = &mut self.global[(self.history as usize & self.mask) % GLOBALS];
        [.., *global] = self.outcomes[usize::from(*global % 128)];
        self.history = self.history << 1 | 1;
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
