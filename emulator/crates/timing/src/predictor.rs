//! Branch prediction: the Alpha 21264's tournament of a local and a global history, as gem5 and rvsim
//! have it, two tables of indirect targets, and a return stack.

use serde::{Deserialize, Serialize};

use super::Constants;
use super::parameters::{Config, MAX_COUNTERS};
use super::pipeline::{Calculator, Field, Op, Operand, Test, field};

const RETURNS: usize = 32;
/// How many bits of an indirect jump's target enter the path history.
const PATH_SHIFT: u32 = 4;
/// The local tables are this many times smaller than the global ones.
const LOCAL_SHARE: usize = 4;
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
    /// A copy, within reach of generated code.
    pub outcomes: [u32; 128],
    pub history: u64,
    /// By the jump's address alone, and by that and the path to it.
    last_targets: Vec<Target>,
    path_targets: Vec<Target>,
    path: u64,
    pub returns: [u64; RETURNS],
    pub depth: u64,
    pub stats: BranchStats,
}

const fn trained(counter: u8, up: bool) -> u8 {
    if up { counter + (counter < 3) as u8 } else { counter.saturating_sub(1) }
}

/// The new local byte, the new global one, 1 for a misprediction, and the global byte after a jump.
/// The index holds, from its lowest bit, the outcome and the old local, global and chooser counters.
const OUTCOMES: [u32; 128] = {
    let (mut table, mut index) = ([0; 128], 0);
    while index < 128 {
        let (taken, local, global, chooser) =
            (index & 1 == 1, index >> 1 & 3, index >> 3 & 3, index >> 5);
        let (local_right, global_right) = ((local >= 2) == taken, (global >= 2) == taken);
        let right = if chooser >= 2 { global_right } else { local_right };
        let choice =
            if global_right == local_right { chooser } else { trained(chooser, global_right) };
        table[index as usize] = u32::from_le_bytes([
            trained(local, taken) << 1,
            trained(global, taken) << 3 | choice << 5,
            !right as u8,
            trained(global, true) << 3 | chooser << 5,
        ]);
        index += 1;
    }
    table
};

pub const BRANCHES: Field = field!(u64: predictor.stats.count);
pub const MISPREDICTIONS: Field = field!(u64: predictor.stats.mispredictions);
const LOCAL_HISTORY: Field = field!(u16: predictor.local_histories[]);
const LOCAL: Field = field!(u8: predictor.local[]);
const GLOBAL: Field = field!(u8: predictor.global[]);
const OUTCOME: Field = field!(u32: predictor.outcomes[]);
const HISTORY: Field = field!(u64: predictor.history);
const RETURN: Field = field!(u64: predictor.returns[]);
const DEPTH: Field = field!(u64: predictor.depth);

/// Shifts an outcome into a history, and gives the index that the history made before.
#[inline(always)]
fn extend<C: Calculator>(
    c: &mut C,
    history: Operand<C::Value>,
    mask: u64,
    taken: bool,
) -> C::Value {
    let mut before = c.get(history);
    let mut after = c.sum(&before, taken.into());
    c.apply(Op::Add, &mut after, &before);
    c.set(history, &after);
    c.apply(Op::And, &mut before, mask);
    before
}

impl Constants {
    /// The index of a branch's local history.
    #[inline(always)]
    pub fn local_index(&self, pc: u64) -> u64 {
        pc >> 1 & self.local_mask()
    }

    #[inline(always)]
    fn local_mask(&self) -> u64 {
        self.history_mask / LOCAL_SHARE as u64
    }
}

pub enum Index<V> {
    Known(u64),
    Computed(V),
}

/// Learns the conditional branch with this local index. The result is 0 if it was predicted.
#[inline(always)]
pub fn branch<C: Calculator>(c: &mut C, own: Index<C::Value>, taken: bool) -> C::Value {
    let history = match &own {
        Index::Known(known) => LOCAL_HISTORY.nth(*known as usize).into(),
        Index::Computed(index) => LOCAL_HISTORY.at(index),
    };
    let local = extend(c, history, c.constants().local_mask(), taken);
    drop(own);
    let global = extend(c, HISTORY.into(), c.constants().history_mask, taken);
    let mut index = c.get(LOCAL.at(&local));
    c.apply(Op::Or, &mut index, GLOBAL.at(&global));
    let mut outcome = c.look_up(OUTCOME.nth(taken.into()), index);
    c.set(LOCAL.at(&local), &outcome);
    c.apply(Op::Shr, &mut outcome, 8);
    c.set(GLOBAL.at(&global), &outcome);
    c.apply(Op::And, &mut outcome, 1 << 8);
    outcome
}

/// To the global history, any jump is a taken branch.
#[inline(always)]
pub fn jump<C: Calculator>(c: &mut C) {
    let global = extend(c, HISTORY.into(), c.constants().history_mask, true);
    let index = c.get(GLOBAL.at(&global));
    let mut outcome = c.look_up(OUTCOME, index);
    c.apply(Op::Shr, &mut outcome, 24);
    c.set(GLOBAL.at(&global), &outcome);
}

#[inline(always)]
pub fn call<C: Calculator>(c: &mut C, return_address: u64) {
    let mut depth = c.get(DEPTH);
    c.apply(Op::Add, &mut depth, 1);
    c.apply(Op::And, &mut depth, RETURNS as u64 - 1);
    c.set(DEPTH, &depth);
    c.set(RETURN.at(&depth), return_address);
}

/// Requires a return to have been predicted.
#[inline(always)]
pub fn ret<C: Calculator>(c: &mut C, target: Operand<C::Value>) -> Option<()> {
    let depth = c.get(DEPTH);
    let mut below = c.sum(&depth, RETURNS as u64 - 1);
    c.apply(Op::And, &mut below, RETURNS as u64 - 1);
    c.set(DEPTH, &below);
    c.require(RETURN.at(&depth), Test::Equal, target)
}

impl Predictor {
    pub fn new(config: &Config) -> Self {
        let targets = vec![Target::default(); config.branch_targets as usize];
        Self {
            local_histories: [0; LOCALS],
            local: [0; LOCALS],
            global: [0; GLOBALS],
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

    /// Whether an indirect jump that is no return was predicted. Only one that has had several targets gets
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
        right
    }
}
