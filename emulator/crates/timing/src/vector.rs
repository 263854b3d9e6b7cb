//! The vector unit, and `cbo.zero`.
//!
//! The unit has one pipeline for arithmetic, which takes `vector.width` bits in a cycle: a *beat*. An
//! access goes through the scalar queues and ports, a beat or an element at a time.

use machine::hart::Hart;
use machine::hart::vector::{Class, Transfer, Usage, VectorInstruction};
use machine::isa::Operands;
use machine::memory::marks::Mark;
use machine::memory::{Access, PhysAddr, VirtAddr};

use crate::parameters::LINE;
use crate::pipeline::Direct;
use crate::shape::FLOATS;
use crate::{Model, lsq};

/// Where the vector registers start in the scoreboard.
const VECTORS: usize = 128;

/// The address of each piece of a transfer that lies in one aligned block of `step` bytes.
fn pieces(Transfer { address, bytes }: Transfer, step: u64) -> impl Iterator<Item = u64> {
    let first = address - address % step;
    (0..(address % step + bytes).div_ceil(step)).map(move |index| first.wrapping_add(index * step))
}

/// Marks the lines that the vector instruction which has just run has reached, for a skim.
pub fn mark_vector(hart: &mut Hart, operands: Operands) {
    let instruction = VectorInstruction::of(operands);
    let access = if instruction.is_store() { Access::Store } else { Access::Load };
    for index in 0..instruction.addressing().map_or(0, |_| hart.vector.transfers().len()) {
        for line in pieces(hart.vector.transfers()[index], LINE) {
            hart.tlb.mark(Mark::new(access, line));
        }
    }
}

impl Model<'_> {
    /// When a vector instruction that has been dispatched is done.
    #[inline(never)]
    pub(crate) fn vector(&mut self, operands: Operands, pc: u64) -> u64 {
        let (vector, now) = (&self.hart.vector, self.core.dispatch);
        let Some(usage) = VectorInstruction::of(operands).usage(vector.element_type()) else {
            return now;
        };
        let ready = &self.core.ready;
        let scalars =
            usage.integers.into_iter().chain([usage.float.map(|own| own | FLOATS)]).flatten();
        let [a, b, mask, data] = usage
            .sources
            .map(|own| own.registers().fold(0, |all, at| ready[VECTORS + at].max(all)));
        let start = scalars.fold(a.max(b).max(mask), |all, own| ready[usize::from(own)].max(all));
        let done = match usage.class {
            Class::Load | Class::Store => self.vector_access(usage.class, pc, start, data),
            _ => self.vector_arithmetic(&usage, start.max(data)),
        };
        usage.destination.registers().for_each(|at| self.core.ready[VECTORS + at] = done);
        if let Some((register @ 1.., _) | (register, true)) = usage.result {
            let file = if usage.result.is_some_and(|own| own.1) { FLOATS } else { 0 };
            self.core.ready[usize::from(register | file)] = done;
        }
        done
    }

    fn vector_arithmetic(&mut self, usage: &Usage, start: u64) -> u64 {
        let (vector, core) = (&self.hart.vector, &mut *self.core);
        let spans = usage.sources.iter().chain([&usage.destination]).filter(|own| own.count > 0);
        let bits = match usage.has_length {
            true => vector.length() << (spans.map(|own| own.width).max().unwrap_or(0) + 3),
            false => u64::from(usage.destination.count) * self.hart.standard().vlen() as u64,
        };
        let (beats, own) = (bits.div_ceil(self.shared.config.vector_width).max(1), &core.constants);
        // The time from one step to the next, the steps, and the latency of the last.
        let (interval, steps, latency) = match usage.class {
            Class::Multiply => (own.cycle, beats, own.multiply),
            Class::Float => (own.cycle, beats, own.float),
            Class::Divide => (own.divide, beats, own.divide),
            Class::FloatDivide => (own.float_divide, beats, own.float_divide),
            Class::Ordered => (own.float, vector.length().max(1), own.float),
            Class::Shuffle => (own.cycle, beats, own.multiply),
            _ => (own.cycle, beats, own.cycle),
        };
        let issue = core.dispatch.max(core.vector_unit);
        core.vector_unit = issue + steps * interval;
        issue.max(start) + (steps - 1) * interval + latency
    }

    fn vector_access(&mut self, class: Class, pc: u64, base: u64, data: u64) -> u64 {
        let (slot, beat) = (lsq::slot_of(pc), (self.shared.config.vector_width / 8).min(LINE));
        let addresses = self.hart.vector.transfers().iter().flat_map(|&transfer| {
            pieces(transfer, beat)
                .enumerate()
                .map(move |(index, at)| if index == 0 { transfer.address } else { at })
        });
        let c = &mut Direct(self.lend());
        addresses.fold(c.0.core.dispatch.max(base), |done, address| match class {
            Class::Load => done.max(lsq::load(c, 1, address, slot, base).max(data)),
            _ => {
                lsq::store(c, 1, address, [slot, base, data]);
                done
            }
        })
    }

    /// When a `cbo.zero` is done. Its line comes from nowhere.
    #[inline(never)]
    pub(crate) fn zero(&mut self, address: u64, start: u64) -> u64 {
        let core = &mut *self.core;
        core.dispatch = core.dispatch.max(core.lsq.stores.next_vacancy());
        let done = start.max(core.dispatch) + core.constants.cycle;
        let (retired, address) = (core.commit.max(done), self.hart.untagged(VirtAddr(address)).0);
        if let Some((physical, time)) = self.translate(address, Access::Load, retired) {
            let arrival = self.write_line(PhysAddr(physical), time);
            lsq::queue_store(&mut Direct(self.lend()), arrival);
        }
        done
    }
}
