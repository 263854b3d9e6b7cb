//! What an engine asks of the model during a skim: the time, and what to make of a branch.

use machine::hart::{Bus, Flow, Hart};
use machine::isa::Operands;
use machine::memory::Access;
use machine::memory::marks::Mark;

use crate::pipeline::{Direct, Fetched, Lesson};
use crate::{Driver, Kind, Shape};

const SP: u8 = 2;

impl Shape {
    /// The kind of mark that an instruction leaves for its data. The top of the stack needs none,
    /// since any warm-up brings that in.
    #[inline(always)]
    pub fn marks(&self, i: Operands) -> Option<Access> {
        match self.kind {
            _ if i.rs1 == SP => None,
            Kind::Load => Some(Access::Load),
            Kind::Store | Kind::Atomic | Kind::Zero => Some(Access::Store),
            _ => None,
        }
    }

    /// Marks the lines of an instruction that is about to run.
    #[inline(always)]
    pub fn mark(&self, hart: &mut Hart, pc: u64, i: Operands) {
        hart.tlb.mark(Mark::new(Access::Fetch, pc));
        if let Some(access) = self.marks(i) {
            hart.tlb.mark(Mark::new(access, self.address(hart.x(i.rs1.into()), i)));
        }
    }
}

impl Driver<'_> {
    #[inline(always)]
    pub fn is_skimming(&self) -> bool {
        self.shared.is_skimming
    }

    /// Brings the core's clock and counters up to the instructions that the hart has skimmed.
    pub fn catch_up(&mut self, hart: &Hart) {
        let Some(sampler) = self.shared.sampler.as_deref_mut() else { return };
        let count = hart.retired() - std::mem::replace(&mut sampler.retired, hart.retired());
        sampler.left_in_epoch -= count;
        sampler.stats.skimmed_instructions += count;
        let (track, memory) = (sampler.track(), &mut self.shared.memory);
        track.ticks += track.rates.credit(self.core, memory, track.done, track.done + count);
        track.pass(count);
        self.shared.contention.ignore(memory.transfers);
    }

    /// The instructions that a skim takes to reach the deadline, but at most `budget`.
    pub fn skim_budget(&mut self, budget: u64) -> u64 {
        let Some(track) = self.shared.sampler.as_deref_mut().map(|sampler| sampler.track()) else {
            return budget;
        };
        track.rates.reach(track.done, budget, self.core.deadline.saturating_sub(self.core.dispatch))
    }

    /// The address of the table whose byte for half of an address is 0 if [`Self::land`] would do nothing.
    pub fn skim_hints(&self) -> usize {
        self.shared.probes.skim_hints.as_ptr().expose_provenance()
    }

    #[inline(always)]
    pub fn stops_at(&self, target: u64) -> bool {
        self.shared.probes.stops_skim(target)
    }

    /// A `jal` or `jalr` lands on `target`, and leaves the integer registers as `x` gives them.
    #[inline(always)]
    pub fn land(&mut self, jump: Fetched, target: u64, x: impl Fn(u8) -> u64) {
        if self.shared.trains && jump.is_indirect() {
            self.core.predictor.indirect(jump.pc, target);
        }
        if self.shared.probes.land(target, x) {
            (self.core.probed, self.core.deadline) = (true, 0);
        }
    }

    /// Follows an instruction that has run.
    #[inline(always)]
    pub fn skim(&mut self, hart: &mut Hart, bus: &Bus, instruction: Fetched, flow: Flow) {
        let Fetched { shape, operands, pc, length } = instruction;
        let lesson = match shape.kind {
            Kind::Branch if flow == Flow::Next => Lesson::NotTaken,
            Kind::Branch => Lesson::Taken,
            Kind::Jal | Kind::Jalr => {
                let target = flow.destination(pc, length, operands);
                self.land(instruction, target, |register| hart.x(register.into()));
                Lesson::Jump
            }
            Kind::Vector => return crate::mark_vector(hart, operands),
            _ => return,
        };
        if self.shared.trains {
            let index = self.core.constants.local_index(pc);
            lesson.teach(&mut Direct(self.model(hart, bus)), index);
        }
    }
}
