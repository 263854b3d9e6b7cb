//! What the kernel has done and not yet paid for. Its code notes work here as it goes, and
//! `usage` has a hart pay. `docs/reference/kernel-costs.md` describes each cost.

use std::ops::Range;

use engine::Machine;
use machine::memory::{Access, PAGE_SIZE, PhysAddr};
use timing::costs::COSTS;
pub use timing::costs::Cost;
use timing::parameters::LINE;
use timing::{Model, SCATTER};

use crate::stats::CostStats;

/// Where the model finds the kernel's code, its data, its record of each frame, the buffers of pipes
/// and sockets, and the contents of files. No RAM is there.
const CODE: u64 = 1 << 40;
const DATA: u64 = 2 << 40;
const RECORDS: u64 = 3 << 40;
pub const BUFFERS: u64 = 4 << 40;
pub const FILES: u64 = 5 << 40;
const KINDS: usize = COSTS.len();

/// Loads or stores over a range of physical addresses.
#[derive(Clone)]
struct Traffic {
    cost: Cost,
    access: Access,
    range: Range<u64>,
}

/// Unpaid work. The default, for a run without timing, notes nothing.
#[derive(Clone, Default)]
pub struct Work(Option<Box<Unpaid>>);

#[derive(Clone)]
struct ByCost<T>([T; KINDS]);

impl<T: Copy + Default> Default for ByCost<T> {
    fn default() -> Self {
        Self([T::default(); KINDS])
    }
}

#[derive(Clone, Default)]
struct Unpaid {
    counts: ByCost<u64>,
    traffic: Vec<Traffic>,
    /// The frames whose records it changes.
    records: Vec<(Cost, PhysAddr)>,
    /// The lines of the program's buffers. Each is paid for once in each direction, so it does not
    /// matter in how many attempts a call got through them.
    copies: Vec<Traffic>,
}

impl Work {
    pub fn new(timed: bool) -> Self {
        Self(timed.then(Box::default))
    }

    pub fn add(&mut self, cost: Cost, count: u64) {
        if let Some(unpaid) = &mut self.0 {
            unpaid.counts.0[cost as usize] += count;
        }
    }

    /// Notes the kernel's loads or stores on behalf of `cost`.
    pub fn touch(&mut self, cost: Cost, access: Access, start: PhysAddr, bytes: u64) {
        if let Some(unpaid) = &mut self.0 {
            append(&mut unpaid.traffic, Traffic { cost, access, range: start.0..start.0 + bytes });
        }
    }

    /// Notes one piece of work that changes the record of `frame`: Linux's `struct page`.
    pub fn add_for(&mut self, cost: Cost, frame: PhysAddr) {
        self.add(cost, 1);
        self.0.iter_mut().for_each(|unpaid| unpaid.records.push((cost, frame)));
    }

    pub fn zero_page(&mut self, frame: PhysAddr) {
        self.add(Cost::ZeroPage, 1);
        self.touch(Cost::ZeroPage, Access::Store, frame, PAGE_SIZE);
    }

    pub fn copy_page(&mut self, from: PhysAddr, to: PhysAddr) {
        self.add(Cost::CopyPage, 1);
        self.touch(Cost::CopyPage, Access::Load, from, PAGE_SIZE);
        self.touch(Cost::CopyPage, Access::Store, to, PAGE_SIZE);
    }

    /// Notes a copy from the program's memory, or to it.
    pub fn copy(&mut self, access: Access, start: PhysAddr, bytes: usize) {
        if let Some(unpaid) = &mut self.0 {
            let range = start.0 / LINE * LINE..(start.0 + bytes as u64).next_multiple_of(LINE);
            append(&mut unpaid.copies, Traffic { cost: Cost::CopyLine, access, range });
        }
    }

    /// Takes all the work away, for [`Self::resume`] to bring back.
    pub fn suspend(&mut self) -> Self {
        Self(self.0.as_mut().map(|unpaid| {
            unpaid.merge_copies();
            std::mem::take(unpaid)
        }))
    }

    pub fn resume(&mut self, earlier: Self) {
        if let (Some(unpaid), Some(earlier)) = (&mut self.0, earlier.0) {
            unpaid.counts.0.iter_mut().zip(earlier.counts.0).for_each(|(sum, count)| *sum += count);
            unpaid.traffic.splice(..0, earlier.traffic);
            unpaid.records.splice(..0, earlier.records);
            unpaid.copies.extend(earlier.copies);
        }
    }

    /// Has `hart` spend the time that the work takes.
    pub fn pay(&mut self, machine: &mut Machine, hart: usize, paid: &mut Paid) {
        let Some(unpaid) = &mut self.0 else { return };
        unpaid.merge_copies();
        for Traffic { range, .. } in &unpaid.copies {
            unpaid.counts.0[Cost::CopyLine as usize] += (range.end - range.start) / LINE;
        }
        if !unpaid.traffic.is_empty() || unpaid.counts.0.iter().any(|&count| count > 0) {
            machine.enter_kernel(hart, |model| unpaid.pay(model, paid));
        }
    }
}

impl Unpaid {
    fn pay(&mut self, model: &mut Model, paid: &mut Paid) {
        let (mut code, mut data) = (PhysAddr(CODE), PhysAddr(DATA));
        for (kind, count) in std::mem::take(&mut self.counts).0.into_iter().enumerate() {
            let (activity, price) = (COSTS[kind].1, model.config().kernel[kind]);
            if count > 0 {
                let (before, paid) = (model.cycles(), &mut paid.0.0[kind]);
                model.run_code(activity, [code, data], price);
                model.charge(activity, count * price.cycles);
                paid.entries += 1;
                paid.count += count;
                paid.cycles += model.cycles() - before;
            }
            code = code + price.code.next_multiple_of(LINE);
            data = data + price.data.div_ceil(LINE) * SCATTER;
        }
        for (cost, frame) in self.records.drain(..) {
            let before = model.cycles();
            model.update(COSTS[cost as usize].1, PhysAddr(RECORDS + frame.0 / PAGE_SIZE * LINE));
            paid.0.0[cost as usize].cycles += model.cycles() - before;
        }
        for Traffic { cost, access, range } in self.traffic.drain(..).chain(self.copies.drain(..)) {
            let (before, bytes) = (model.cycles(), range.end - range.start);
            let (activity, start) = (COSTS[cost as usize].1, PhysAddr(range.start));
            match cost {
                Cost::ZeroPage if model.config().zeroes_blocks != 0 => {
                    model.zero_blocks(activity, start, bytes)
                }
                _ => model.sweep(activity, start, bytes, access),
            }
            paid.0.0[cost as usize].cycles += model.cycles() - before;
        }
    }

    fn merge_copies(&mut self) {
        self.copies.sort_by_key(|copy| (copy.access == Access::Store, copy.range.start));
        self.copies.dedup_by(|next, last| last.absorb(next));
    }
}

impl Traffic {
    /// Grows to cover `next`, if that is of the same kind and starts inside it or at its end.
    fn absorb(&mut self, next: &Self) -> bool {
        let joins = (self.cost, self.access) == (next.cost, next.access)
            && (self.range.start..=self.range.end).contains(&next.range.start);
        if joins {
            self.range.end = self.range.end.max(next.range.end);
        }
        joins
    }
}

fn append(list: &mut Vec<Traffic>, next: Traffic) {
    if !list.last_mut().is_some_and(|last| last.absorb(&next)) {
        list.push(next);
    }
}

/// What has been paid for each cost.
#[derive(Default)]
pub struct Paid(ByCost<CostStats>);

impl Paid {
    pub fn by_name(&self) -> impl Iterator<Item = (String, CostStats)> {
        COSTS.iter().map(|row| row.0.into()).zip(self.0.0)
    }
}
