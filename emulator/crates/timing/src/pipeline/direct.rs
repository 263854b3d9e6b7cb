//! The calculator that works everything out at once.

use super::calculator::{Calculator, Field, Line, Op, Operand, Source, Table, Test};
use super::{Errand, Routine};
use crate::queue::Queue;
use crate::{Constants, Driver, Model};

impl Model<'_> {
    #[inline(always)]
    fn driver(&mut self) -> Driver<'_> {
        Driver { core: self.core, shared: self.shared }
    }

    #[inline(always)]
    fn queue(&mut self, line: Line) -> &mut Queue {
        match line {
            Line::Instructions => &mut self.core.rob,
            Line::Loads => &mut self.core.lsq.loads,
            Line::Stores => &mut self.core.lsq.stores,
        }
    }
}

/// A model, as a type of its own so that timers do not see these operations.
pub struct Direct<'a>(pub Model<'a>);

#[inline(always)]
fn index_of(field: Field, index: Option<&u64>) -> usize {
    field.index + index.map_or(0, |&index| index as usize)
}

impl Calculator for Direct<'_> {
    type Value = u64;
    const GENERATES: bool = false;

    #[inline(always)]
    fn constants(&self) -> &Constants {
        &self.0.core.constants
    }

    #[inline(always)]
    fn get<'a>(&mut self, from: impl Source<'a, u64>) -> u64 {
        match from.into() {
            Operand::Constant(value) | Operand::Value(&value) => value,
            Operand::At(field, index) => (field.read)(&mut self.0.driver(), index_of(field, index)),
        }
    }

    #[inline(always)]
    fn look_up(&mut self, field: Field, index: u64) -> u64 {
        self.get(field.at(&index))
    }

    #[inline(always)]
    fn sum(&mut self, value: &u64, addend: u64) -> u64 {
        value.wrapping_add(addend)
    }

    #[inline(always)]
    fn assign<'a>(&mut self, value: &mut u64, from: impl Source<'a, u64>) {
        *value = self.get(from);
    }

    #[inline(always)]
    fn apply<'a>(&mut self, op: Op, value: &mut u64, other: impl Source<'a, u64>) {
        let (left, right) = (*value, self.get(other));
        *value = match op {
            Op::Add => left.wrapping_add(right),
            Op::And => left & right,
            Op::Or => left | right,
            Op::Xor => left ^ right,
            Op::Max => left.max(right),
            Op::Shl => left << right,
            Op::Shr => left >> right,
            Op::RoundUp if right.is_power_of_two() => (left + right - 1) & !(right - 1),
            Op::RoundUp => left.next_multiple_of(right),
        };
    }

    #[inline(always)]
    fn set<'a>(&mut self, place: impl Source<'a, u64>, to: impl Source<'a, u64>) {
        let value = self.get(to);
        if let Operand::At(field, index) = place.into() {
            (field.write)(&mut self.0.driver(), index_of(field, index), value);
        }
    }

    #[inline(always)]
    fn update<'a>(&mut self, op: Op, field: Field, other: impl Source<'a, u64>) {
        let mut value = self.get(field);
        self.apply(op, &mut value, other);
        self.set(field, value);
    }

    #[inline(always)]
    fn row<'a>(&mut self, table: Table, key: impl Source<'a, u64>, shift: u32) -> u64 {
        (self.get(key) >> shift) % table.rows as u64
    }

    #[inline(always)]
    fn step(_: Table) -> u64 {
        1
    }

    #[inline(always)]
    fn follow(&mut self, table: Table, offset: &mut u64) {
        *offset /= table.row_bytes as u64;
    }

    #[inline(always)]
    fn require<'a>(
        &mut self,
        left: impl Source<'a, u64>,
        test: Test,
        right: impl Source<'a, u64>,
    ) -> Option<()> {
        let (left, right) = (self.get(left), self.get(right));
        let holds = match test {
            Test::Equal => left == right,
            Test::Unequal => left != right,
            Test::NotBelow => left >= right,
        };
        holds.then_some(())
    }

    #[inline(always)]
    fn provided(&mut self, work: impl FnOnce(&mut Self) -> Option<()>) {
        work(self);
    }

    #[inline(always)]
    fn attempt<S>(
        &mut self,
        state: &mut S,
        usual: impl FnOnce(&mut Self, &mut S) -> Option<()>,
        rare: impl FnOnce(&mut Self, &mut S),
    ) {
        if usual(self, state).is_none() {
            rare(self, state);
        }
    }

    #[inline(always)]
    fn choose(
        &mut self,
        usual: impl FnOnce(&mut Self) -> Option<u64>,
        rare: impl FnOnce(&mut Self) -> u64,
    ) -> u64 {
        match usual(self) {
            Some(value) => value,
            None => rare(self),
        }
    }

    #[inline(always)]
    fn wait_for_room(&mut self, line: Line) {
        self.0.core.dispatch = self.0.queue(line).next_vacancy().max(self.0.core.dispatch);
    }

    #[inline(always)]
    fn push<'a>(&mut self, line: Line, leaves: impl Source<'a, u64>) {
        let leaves = self.get(leaves);
        self.0.queue(line).push(leaves);
        if matches!(line, Line::Instructions) && self.0.core.rob.next == 0 {
            self.0.core.rewind_queues();
        }
    }

    #[inline(always)]
    fn latest_store(&mut self) -> u64 {
        self.0.core.lsq.stores.latest()
    }

    #[inline(always)]
    fn errand(&mut self, errand: Errand, [first, second]: [Operand<u64>; 2]) -> u64 {
        let (first, second) = (self.get(first), self.get(second));
        self.0.lend().run_errand(errand, first, second)
    }

    #[inline(always)]
    fn routine(&mut self, routine: Routine, address: u64, [a, b, c]: [Operand<u64>; 3]) -> u64 {
        let others = [self.get(a), self.get(b), self.get(c)];
        routine.run(self, address, others)
    }
}
