//! Chooses what to translate together, and in which order.
//!
//! A *region* is the warm code that an address leads to within its page. It is cut into *traces*,
//! which are entered only at the top and follow the likelier way of each branch.

use machine::isa::Opcode::*;
use machine::memory::{PAGE_SIZE, VirtAddr};
use timing::is_link;

use super::homes::Homes;
use super::select;
use super::skim::share_a_line;
use crate::Marker;
use crate::interpreter::{Code, Op};

const MAX_OPS: usize = 400;
/// A set of traces fits a word.
const MAX_TRACES: usize = 64;
/// An instruction is warm if it has run once for so many runs of the region's first.
const WARM: u8 = 8;
/// A way out of a trace is rare if it is taken less than once in so many times.
const RARE: u8 = 8;
/// A branch is even if it goes each way at least once in so many times.
const EVEN: u8 = 4;

#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub op: &'a Op,
    pub pc: u64,
    /// The trace goes on at this branch's target.
    pub is_taken: bool,
    /// Control often leaves the trace here.
    pub is_fork: bool,
    /// This branch never leaves the trace, but skips so many of its steps.
    pub skips: u8,
}

impl<'a> Step<'a> {
    pub fn new(op: &'a Op, pc: u64) -> Self {
        Self { op, pc, is_taken: false, is_fork: true, skips: 0 }
    }

    pub fn next_pc(&self) -> u64 {
        self.pc.wrapping_add(self.op.length.into())
    }

    pub fn target(&self) -> u64 {
        self.pc.wrapping_add(self.op.imm as u64)
    }

    /// Where a branch leaves the trace for.
    pub fn side_exit(&self) -> u64 {
        if self.is_taken { self.next_pc() } else { self.target() }
    }

    pub fn is_always_slow(&self) -> bool {
        matches!(self.op.opcode, Ecall | Ebreak | Mret | Sret | Wfi | SfenceVma)
            || self.op.opcode == Slti && Marker::of(self.op.instruction()).is_some()
    }

    pub fn is_branch(&self) -> bool {
        matches!(self.op.opcode, Beq | Bne | Blt | Bge | Bltu | Bgeu)
    }

    /// Whether it leaves for code that expects the standard homes.
    fn is_call_or_indirect(&self) -> bool {
        self.op.opcode == Jalr || self.op.opcode == Jal && is_link(self.op.rd)
    }

    /// Where it goes on, unless it is a branch that is taken. A call comes back.
    pub fn sequel(&self) -> Option<u64> {
        match self.op.opcode {
            Jal | Jalr if is_link(self.op.rd) => Some(self.next_pc()),
            Jal => Some(self.target()),
            Jalr => None,
            _ => (!self.is_always_slow()).then(|| self.next_pc()),
        }
    }
}

pub struct Trace<'a> {
    pub steps: Vec<Step<'a>>,
    /// The address that follows its last step.
    pub sequel: Option<u64>,
    pub homes: Homes,
}

impl Trace<'_> {
    pub fn start(&self) -> u64 {
        self.steps[0].pc
    }

    fn needs_standard_homes(&self) -> bool {
        self.steps.last().is_some_and(Step::is_call_or_indirect)
    }
}

pub struct Planner<'a, F> {
    pub code: &'a Code,
    pub page: usize,
    pub start: u64,
    /// The homes of the code for an address in the page, if it has any.
    pub existing: F,
    /// Timed code has no homes.
    pub is_timed: bool,
    /// Whether a branch may become conditional moves, which no predictor would hear of.
    pub selects: bool,
    pub skims: bool,
}

/// For each halfword of the page, the warm ways into it that have been found.
type Ways = [u8; PAGE_SIZE as usize / 2];
const PLACED: u8 = u8::MAX;

fn halfword(pc: u64) -> usize {
    (pc % PAGE_SIZE / 2) as usize
}

impl<'a, F: Fn(u64) -> Option<Homes>> Planner<'a, F> {
    fn op(&self, pc: u64) -> Option<&'a Op> {
        let is_near = VirtAddr(pc).page() == VirtAddr(self.start).page();
        self.code.op_at(self.page, (pc % PAGE_SIZE) as usize).filter(|_| is_near)
    }

    /// How often a branch has gone on to the next instruction, and how often to its target.
    fn outcomes(&self, branch: &Step) -> [u8; 2] {
        let runs = branch.op.runs();
        let not_taken = self.op(branch.next_pc()).map_or(runs / 2, |next| next.runs().min(runs));
        [not_taken, runs - not_taken]
    }

    /// The instructions that a branch skips, if it should do so without a jump.
    fn skipped(&self, branch: &Step) -> Option<Vec<Step<'a>>> {
        let rarer = self.outcomes(branch).into_iter().min()?;
        if !self.selects || rarer < branch.op.runs().div_ceil(EVEN) {
            return None;
        }
        let (mut steps, mut pc) = (Vec::new(), branch.next_pc());
        while pc < branch.target() && steps.len() < select::MAX_SKIPPED {
            steps.push(Step { is_fork: false, ..Step::new(self.op(pc)?, pc) });
            pc = steps.last()?.next_pc();
        }
        select::results(steps.iter().map(|step| step.op))?;
        // A skim marks the line of an instruction only if that runs.
        let is_marked = !self.skims || share_a_line(branch.pc, steps.last()?.pc);
        (pc == branch.target() && !steps.is_empty() && is_marked).then_some(steps)
    }

    /// Counts the ways into each warm instruction that has no code yet.
    fn explore(&self, first: &'a Op) -> Ways {
        let (mut ways, least) = ([0; _], first.runs().div_ceil(WARM));
        let (mut waiting, mut count) = (vec![Step::new(first, self.start)], 1);
        ways[halfword(self.start)] = 2;
        while let Some(step) = waiting.pop() {
            let mut sequels = [None, step.sequel()];
            if step.is_branch() && self.skipped(&step).is_some() {
                sequels[1] = Some(step.target());
            } else if step.is_branch() {
                let [not_taken, taken] = self.outcomes(&step).map(|runs| runs >= least);
                sequels = [taken.then(|| step.target()), sequels[1].filter(|_| not_taken)];
            }
            for pc in sequels.into_iter().flatten() {
                let Some(op) = self.op(pc) else { continue };
                if ways[halfword(pc)] > 0 {
                    ways[halfword(pc)] = 2;
                } else if count < MAX_OPS
                    && op.runs() >= least
                    && !(op.has_code() && (self.existing)(pc).is_some())
                {
                    (ways[halfword(pc)], count) = (1, count + 1);
                    waiting.push(Step::new(op, pc));
                }
            }
        }
        ways
    }

    /// The trace from `pc`. It adds the starts of others to `waiting`.
    fn trace(&self, mut pc: u64, ways: &mut Ways, waiting: &mut Vec<u64>) -> Trace<'a> {
        let mut steps = Vec::with_capacity(16);
        let sequel = loop {
            ways[halfword(pc)] = PLACED;
            let ways_into = |pc| self.op(pc).map_or(0, |_| ways[halfword(pc)]);
            let is_open = |pc| matches!(ways_into(pc), 1 | 2);
            let mut step = Step::new(self.op(pc).expect("it was explored"), pc);
            let (mut sequel, mut ends) = (step.sequel(), step.is_call_or_indirect());
            let skipped = step.is_branch().then(|| self.skipped(&step)).flatten();
            if let Some(skipped) = &skipped {
                (step.skips, step.is_fork, sequel) =
                    (skipped.len() as u8, false, Some(step.target()));
            } else if step.is_branch() {
                let [not_taken, taken] = self.outcomes(&step);
                let prefers_target = taken > not_taken || !is_open(step.next_pc()) && taken > 0;
                step.is_taken = prefers_target && is_open(step.target());
                let leaves = if step.is_taken { not_taken } else { taken };
                step.is_fork = leaves >= step.op.runs().div_ceil(RARE);
                sequel = Some(if step.is_taken { step.target() } else { step.next_pc() });
                waiting.extend(Some(step.side_exit()).filter(|&pc| is_open(pc)));
                // What follows a loop is no part of it.
                ends = step.is_fork && ways_into(step.side_exit()) == PLACED;
            } else {
                step.is_fork = ends;
            }
            steps.push(step);
            steps.extend(skipped.into_iter().flatten());
            match sequel {
                Some(next) if !ends && ways_into(next) == 1 => pc = next,
                _ => {
                    waiting.extend(sequel.filter(|&pc| is_open(pc)));
                    break sequel;
                }
            }
        };
        Trace { steps, sequel, homes: Homes::STANDARD }
    }

    /// The traces of the region in the order for their code, or only the first.
    pub fn plan(&self, only_first: bool) -> Option<Vec<Trace<'a>>> {
        let (mut ways, mut waiting) = (self.explore(self.op(self.start)?), vec![self.start]);
        let mut traces = Vec::new();
        while traces.len() < if only_first { 1 } else { MAX_TRACES }
            && let Some(pc) = waiting.pop()
        {
            if ways[halfword(pc)] != PLACED {
                traces.push(self.trace(pc, &mut ways, &mut waiting));
            }
        }
        if !self.is_timed {
            let in_loops = if only_first { 0 } else { house_loops(&mut traces) };
            self.house_others(&mut traces, in_loops);
        }
        Some(traces)
    }

    /// A trace outside the region's loops takes the homes of the code that it leads to. So a path
    /// through a loop that has warmed up late needs no shuffle.
    fn house_others(&self, traces: &mut [Trace], in_loops: u64) {
        for index in (0..traces.len()).rev().filter(|index| in_loops >> index & 1 == 0) {
            let trace = &traces[index];
            let Some(sequel) = trace.sequel.filter(|_| !trace.needs_standard_homes()) else {
                continue;
            };
            let existing = self.op(sequel).and_then(|_| (self.existing)(sequel));
            let planned = traces.iter().enumerate().find(|(_, other)| other.start() == sequel);
            let planned = planned.filter(|(other, _)| in_loops >> other & 1 == 0);
            let homes = existing.or(planned.map(|(_, other)| other.homes));
            traces[index].homes = homes.unwrap_or(Homes::STANDARD);
        }
    }
}

/// Gives each loop that makes no call the homes that suit it, and returns the set of their traces.
fn house_loops(traces: &mut [Trace]) -> u64 {
    let bit_of = |pc| {
        let is_it = |other: &Trace| other.start() == pc && !other.needs_standard_homes();
        traces.iter().position(is_it).map_or(0, |index| 1u64 << index)
    };
    let mut reached = Vec::from_iter(traces.iter().map(|trace| {
        let exits = trace
            .steps
            .iter()
            .filter(|step| step.is_branch() && step.skips == 0)
            .map(Step::side_exit);
        exits.chain(trace.sequel).fold(0, |set, pc| set | bit_of(pc))
    }));
    for via in 0..reached.len() {
        let onward = reached[via];
        reached.iter_mut().filter(|set| **set >> via & 1 != 0).for_each(|set| *set |= onward);
    }
    let mut housed = 0;
    for first in 0..traces.len() {
        if housed >> first & 1 != 0 || reached[first] >> first & 1 == 0 {
            continue;
        }
        let is_member = |&other: &usize| reached[first] >> other & reached[other] >> first & 1 != 0;
        let members = Vec::from_iter((0..traces.len()).filter(is_member));
        let (mut weights, mut most) = ([0; 32], 0);
        for step in members.iter().flat_map(|&member| &traces[member].steps) {
            let (shape, i, runs) = (step.op.shape(), step.op.operands(), step.op.runs().max(1));
            let registers = shape.sources(i).into_iter().chain([shape.destination(i)]).flatten();
            for register in registers.filter(|&register| register < 32) {
                weights[usize::from(register)] += u32::from(runs);
            }
            most = most.max(runs);
        }
        let homes = Homes::by_weight(&weights, u32::from(most) / 2);
        for member in members {
            (traces[member].homes, housed) = (homes, housed | 1 << member);
        }
    }
    housed
}
