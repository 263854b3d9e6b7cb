//! The calculator that turns the core model into x86-64.
//!
//! `r13` is the core, `r12` its `dispatch` and `r10` its `commit`. `rbx` and `r11` point at the next
//! vacancies of its reorder buffer and its load queue. Timed code keeps the model from `rcx` or `rdx`.

use std::cell::Cell;

use dynasmrt::{AssemblyOffset, DynasmApi};
use timing::pipeline::{
    COMMIT, Calculator, DISPATCH, Errand, Field, Line, Op, Operand, Routine, Source, Table, Test,
};
use timing::{Constants, Layout};

use super::buffer::Part;
use super::cache::Cache;
use super::x86::{Alu, Assembler, Condition, Encode, Place, R8, RAX, Shift, Size, Transfer, asm};

pub const CORE: u8 = 13;
/// The fields that live in registers, and the queues whose next vacancy a register points at.
pub const PINNED: [(Field, u8); 2] = [(DISPATCH, 12), (COMMIT, 10)];
pub const CURSORS: [(Line, u8); 2] = [(Line::Instructions, 3), (Line::Loads, 11)];
/// The registers for values, in the order that they are taken. `rax` is the last, since the guest's code needs it.
pub const SCRATCH: [u8; 5] = [6, 7, 9, R8, RAX];
/// Those in which a routine gets its address and its other arguments. Its result is in the first.
pub const ARGUMENTS: [u8; 4] = [R8, 6, 7, 9];

thread_local! {
    /// The set of registers that values have.
    static TAKEN: Cell<u16> = const { Cell::new(0) };
}

pub struct Value(u8);

impl Value {
    /// What this register holds.
    pub fn adopt(register: u8) -> Self {
        assert!(TAKEN.replace(TAKEN.get() | 1 << register) >> register & 1 == 0);
        Self(register)
    }

    pub fn fresh(registers: &[u8]) -> Self {
        let free = registers.iter().copied().find(|register| TAKEN.get() >> register & 1 == 0);
        Self::adopt(free.expect("the model keeps within its number of values"))
    }

    pub fn register(&self) -> u8 {
        self.0
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        TAKEN.set(TAKEN.get() & !(1 << self.0));
    }
}

pub fn in_core(offset: usize) -> Place {
    Place::At(CORE, offset as i32 - Layout::ORIGIN as i32)
}

/// Where a field or a value is.
pub fn place(operand: Operand<Value>) -> Option<(Place, Size)> {
    let (field, index) = match operand {
        Operand::Constant(_) => return None,
        Operand::Value(value) => return Some((Place::Register(value.0), Size::Qword)),
        Operand::At(field, index) => (field, index),
    };
    let pinned = PINNED.iter().find(|(own, _)| own.offset == field.offset);
    let place = match (index, in_core(field.offset)) {
        (Some(row), _) if field.is_outside => Place::At(row.0, field.offset as i32),
        (Some(index), Place::At(core, offset)) => {
            Place::Indexed(core, index.0, field.scale.ilog2() as u8, offset)
        }
        (_, place) => pinned.map_or(place, |&(_, register)| Place::Register(register)),
    };
    Some((place, Size::of(field.bytes as i32)))
}

fn immediate(operand: Operand<Value>) -> Option<i32> {
    if let Operand::Constant(value) = operand { i32::try_from(value as i64).ok() } else { None }
}

pub struct Generator<'a> {
    pub ops: &'a mut Assembler,
    origin: usize,
    cache: &'a mut Cache,
    layout: &'a Layout,
    /// Those that its values may have.
    registers: &'static [u8],
    /// Where the jumps of the innermost attempt's requirements end.
    failures: Vec<usize>,
    /// This code is out of the way already.
    is_cold: bool,
}

impl<'a> Generator<'a> {
    /// `origin` is the address of the assembler's first byte.
    pub fn new(
        ops: &'a mut Assembler,
        origin: usize,
        cache: &'a mut Cache,
        layout: &'a Layout,
        registers: &'static [u8],
    ) -> Self {
        Self { ops, origin, cache, layout, registers, failures: Vec::new(), is_cold: false }
    }

    fn here(&self) -> usize {
        self.origin + self.ops.offset().0
    }

    /// A jump that [`Self::aim`] completes.
    fn leap(&mut self, transfer: Transfer) -> usize {
        self.ops.transfer(self.origin, transfer, self.origin);
        self.ops.offset().0
    }

    fn aim(&mut self, jumps: &[usize], target: usize) {
        for &end in jumps {
            let mut code = self.ops.alter();
            code.goto(AssemblyOffset(end - 4));
            code.push_u32(target.wrapping_sub(self.origin + end) as u32);
        }
    }

    pub fn load(&mut self, register: u8, from: Operand<Value>) {
        match (from, place(from)) {
            (Operand::Constant(value), _) => self.ops.constant(register, value),
            (_, Some((place, Size::Qword))) => self.ops.mov(register, place),
            (_, found) => found
                .into_iter()
                .for_each(|(place, size)| self.ops.zero_extend(size, register, place)),
        }
    }

    /// A place that has all 64 bits of an operand, with the value that may have been needed for that.
    fn whole(&mut self, operand: Operand<Value>) -> (Place, Option<Value>) {
        if let Some((place, Size::Qword)) = place(operand) {
            return (place, None);
        }
        let copy = self.get(operand);
        (Place::Register(copy.0), Some(copy))
    }

    /// The same for a register.
    fn in_register(&mut self, operand: Operand<Value>) -> (u8, Option<Value>) {
        if let Some((Place::Register(register), _)) = place(operand) {
            return (register, None);
        }
        let copy = self.get(operand);
        (copy.0, Some(copy))
    }

    fn raise(&mut self, register: u8, to: Place) {
        self.ops.alu(Alu::Cmp, Size::Qword, register, to);
        self.ops.move_if(Condition::BELOW, Size::Qword, register, to);
    }

    fn operate(&mut self, op: Op, register: u8, other: Operand<Value>) {
        let own = Place::Register(register);
        let alu = match (op, immediate(other)) {
            (Op::Add, _) => Alu::Add,
            (Op::And, _) => Alu::And,
            (Op::Or, _) => Alu::Or,
            (Op::Xor, _) => Alu::Xor,
            (Op::Max, _) => {
                let (other, _copy) = self.whole(other);
                return self.raise(register, other);
            }
            (Op::Shl | Op::Shr, Some(count)) => {
                let shift = if op == Op::Shl { Shift::Shl } else { Shift::Shr };
                return self.ops.shift(shift, Size::Qword, own, count);
            }
            (Op::Shl | Op::Shr, None) => {
                let ((count, _copy), prefix) =
                    (self.in_register(other), if op == Op::Shl { 1 } else { 3 });
                return self.ops.bmi(Size::Qword, (prefix, 0xf7), [register, count], own);
            }
            (Op::RoundUp, step) => {
                return self.round_up(register, step.expect("the step is a small constant"));
            }
        };
        if let (Op::Or, Some((byte, Size::Byte))) = (op, place(other)) {
            return self.ops.encode(Size::Byte, &[0x0a], register, byte);
        } else if let Some(constant) = immediate(other) {
            return self.ops.alu_immediate(alu, Size::Qword, own, constant);
        }
        let (other, _copy) = self.whole(other);
        self.ops.alu(alu, Size::Qword, register, other);
    }

    fn round_up(&mut self, register: u8, step: i32) {
        let own = Place::Register(register);
        self.ops.alu_immediate(Alu::Add, Size::Qword, own, step - 1);
        if step.count_ones() == 1 {
            return self.ops.alu_immediate(Alu::And, Size::Qword, own, -step);
        }
        // This reciprocal divides any number below 2^63 exactly.
        let shift = step.ilog2();
        let reciprocal = (1u128 << (64 + shift)).div_ceil(step as u128) as i64;
        asm!(self.ops
            ; push rdx; mov rdx, QWORD reciprocal; mulx Rq(register), Rq(register), Rq(register); pop rdx
            ; shr Rq(register), shift as i8; imul Rq(register), Rq(register), step
        );
    }

    /// Emits `usual`, and then `rare` for the requirements that fail. That goes out of the way.
    fn fork<S, T>(
        &mut self,
        state: &mut S,
        usual: impl FnOnce(&mut Self, &mut S) -> T,
        rare: impl FnOnce(&mut Self, &mut S, T),
    ) {
        let outer = std::mem::take(&mut self.failures);
        let outcome = usual(self, state);
        let failures = std::mem::replace(&mut self.failures, outer);
        if self.is_cold {
            let over = self.leap(Transfer::Jump);
            self.aim(&failures, self.here());
            rare(self, state, outcome);
            return self.aim(&[over], self.here());
        }
        let (back, start) = (self.here(), self.cache.buffer.next(Part::Cold));
        self.aim(&failures, start);
        let hot = (std::mem::replace(self.ops, Assembler::new(0)), self.origin);
        (self.origin, self.is_cold) = (start, true);
        rare(self, state, outcome);
        self.ops.transfer(start, Transfer::Jump, back);
        let cold = std::mem::replace(self.ops, hot.0).finalize().expect("it has no labels");
        (self.origin, self.is_cold) = (hot.1, false);
        self.cache.buffer.append(Part::Cold, &cold);
    }

    /// The place of a queue's next vacancy, and so many entries on. With it, the index of the stores.
    fn vacancy(&mut self, line: Line, ahead: usize) -> (Place, Option<Value>) {
        if let Some(&(_, cursor)) = CURSORS.get(line as usize) {
            return (Place::At(cursor, 8 * ahead as i32), None);
        }
        let (queue, index) = (self.layout.queue(line), Value::fresh(self.registers));
        self.ops.mov(index.0, in_core(queue.next));
        let first = (queue.vacancies + 8 * ahead) as i32 - Layout::ORIGIN as i32;
        (Place::Indexed(CORE, index.0, 3, first), Some(index))
    }
}

impl Calculator for Generator<'_> {
    type Value = Value;
    const GENERATES: bool = true;

    fn constants(&self) -> &Constants {
        &self.layout.constants
    }

    fn get<'a>(&mut self, from: impl Source<'a, Value>) -> Value {
        let value = Value::fresh(self.registers);
        self.load(value.0, from.into());
        value
    }

    fn look_up(&mut self, field: Field, index: Value) -> Value {
        self.load(index.0, Operand::At(field, Some(&index)));
        index
    }

    fn sum(&mut self, value: &Value, addend: u64) -> Value {
        let sum = Value::fresh(self.registers);
        self.ops.lea(Size::Qword, sum.0, Place::At(value.0, addend as i32));
        sum
    }

    fn assign<'a>(&mut self, value: &mut Value, from: impl Source<'a, Value>) {
        self.load(value.0, from.into());
    }

    fn apply<'a>(&mut self, op: Op, value: &mut Value, other: impl Source<'a, Value>) {
        self.operate(op, value.0, other.into());
    }

    fn set<'a>(&mut self, field: impl Source<'a, Value>, to: impl Source<'a, Value>) {
        let ((place, size), to) = (place(field.into()).expect("it is a field"), to.into());
        if let Some(constant) = immediate(to) {
            return self.ops.store_immediate(size, place, constant);
        }
        let (register, _copy) = self.in_register(to);
        self.ops.store(size, place, register);
    }

    fn update<'a>(&mut self, op: Op, field: Field, other: impl Source<'a, Value>) {
        let other = other.into();
        match (place(field.into()), immediate(other)) {
            (Some((Place::Register(register), _)), _) => self.operate(op, register, other),
            (Some((place, size)), Some(addend)) if op == Op::Add => {
                self.ops.alu_immediate(Alu::Add, size, place, addend)
            }
            _ => {
                let value = self.get(field);
                self.operate(op, value.0, other);
                self.set(field, &value);
            }
        }
    }

    fn row<'a>(&mut self, table: Table, key: impl Source<'a, Value>, shift: u32) -> Value {
        let (key, mut row) = (key.into(), Value::fresh(self.registers));
        if let Operand::Constant(key) = key {
            self.ops.constant(row.0, (key >> shift) % table.rows as u64 * Self::step(table));
        } else {
            let (key, _copy) = self.in_register(key);
            match shift.wrapping_sub(table.row_bytes.ilog2()) % 64 {
                0 => self.ops.mov(row.0, Place::Register(key)),
                count => asm!(self.ops; rorx Rq(row.0), Rq(key), count as i8),
            }
            let mask = ((table.rows - 1) * table.row_bytes) as i32;
            self.ops.alu_immediate(Alu::And, Size::Dword, Place::Register(row.0), mask);
        }
        self.follow(table, &mut row);
        row
    }

    fn step(table: Table) -> u64 {
        table.row_bytes as u64
    }

    fn follow(&mut self, table: Table, offset: &mut Value) {
        table.address.into_iter().for_each(|address| self.apply(Op::Add, offset, address));
    }

    fn require<'a>(
        &mut self,
        left: impl Source<'a, Value>,
        test: Test,
        right: impl Source<'a, Value>,
    ) -> Option<()> {
        let (left, right) = (left.into(), right.into());
        match (place(left), immediate(right)) {
            (Some((place, size)), Some(constant)) => {
                self.ops.alu_immediate(Alu::Cmp, size, place, constant)
            }
            (Some((Place::Register(left), _)), _) => {
                let (right, _copy) = self.whole(right);
                self.ops.alu(Alu::Cmp, Size::Qword, left, right);
            }
            _ => {
                let ((left, _first), (right, _second)) =
                    (self.whole(left), self.in_register(right));
                self.ops.alu_into(Alu::Cmp, left, right);
            }
        }
        let fails = match test {
            Test::Equal => Condition::UNEQUAL,
            Test::Unequal => Condition::EQUAL,
            Test::NotBelow => Condition::BELOW,
        };
        let jump = self.leap(Transfer::If(fails));
        self.failures.push(jump);
        Some(())
    }

    fn provided(&mut self, work: impl FnOnce(&mut Self) -> Option<()>) {
        let outer = std::mem::take(&mut self.failures);
        work(self);
        let failures = std::mem::replace(&mut self.failures, outer);
        self.aim(&failures, self.here());
    }

    fn attempt<S>(
        &mut self,
        state: &mut S,
        usual: impl FnOnce(&mut Self, &mut S) -> Option<()>,
        rare: impl FnOnce(&mut Self, &mut S),
    ) {
        self.fork(state, usual, |c, state, _| rare(c, state));
    }

    fn choose(
        &mut self,
        usual: impl FnOnce(&mut Self) -> Option<Value>,
        rare: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let mut result = RAX;
        self.fork(
            &mut result,
            |c, result| *result = usual(c).expect("all ways are emitted").0,
            |c, &mut result, ()| {
                let own = rare(c);
                c.ops.mov(result, Place::Register(own.0));
            },
        );
        Value::adopt(result)
    }

    fn wait_for_room(&mut self, line: Line) {
        let (vacancy, _index) = self.vacancy(line, 0);
        self.raise(PINNED[0].1, vacancy);
    }

    fn push<'a>(&mut self, line: Line, leaves: impl Source<'a, Value>) {
        let (queue, (leaves, _copy)) = (self.layout.queue(line), self.in_register(leaves.into()));
        let (entry, _index) = self.vacancy(line, queue.size);
        self.ops.store(Size::Qword, entry, leaves);
        let cursor = CURSORS.get(line as usize).map(|&(_, cursor)| (Place::Register(cursor), 8));
        let (next, step) = cursor.unwrap_or((in_core(queue.next), 1));
        self.ops.alu_immediate(Alu::Add, Size::Qword, next, step);
    }

    fn latest_store(&mut self) -> Value {
        let (entry, index) = self.vacancy(Line::Stores, self.layout.queue(Line::Stores).size - 1);
        let latest = index.unwrap_or_else(|| Value::fresh(self.registers));
        self.ops.mov(latest.0, entry);
        latest
    }

    fn errand(&mut self, errand: Errand, arguments: [Operand<Value>; 2]) -> Value {
        for argument in arguments {
            let (place, _copy) = self.whole(argument);
            self.ops.encode(Size::Dword, &[0xff], 6, place);
        }
        let (thunk, result) = (self.cache.thunks.errand(errand), Value::fresh(self.registers));
        self.ops.transfer(self.origin, Transfer::Call, thunk);
        asm!(self.ops; pop Rq(result.0));
        result
    }

    fn routine(&mut self, routine: Routine, address: Value, others: [Operand<Value>; 3]) -> Value {
        self.ops.mov(ARGUMENTS[0], Place::Register(address.0));
        drop(address);
        assert_eq!(TAKEN.get(), 0, "a routine uses all registers");
        for (register, argument) in ARGUMENTS[1..].iter().zip(others).take(routine.arguments()) {
            self.load(*register, argument);
        }
        let index = Routine::ALL.iter().position(|&own| own == routine).expect("all are listed");
        self.ops.transfer(self.origin, Transfer::Call, self.cache.thunks.routines[index]);
        Value::adopt(ARGUMENTS[0])
    }
}

impl Cache {
    /// Inline copies of these are no faster, and several times as large.
    pub fn add_routines(&mut self, layout: &Layout) {
        self.thunks.routines = Routine::ALL.map(|routine| {
            self.buffer.align();
            let (mut ops, origin) = (Assembler::new(0), self.buffer.next(Part::Hot));
            let [address, others @ ..] = ARGUMENTS.map(Value::adopt);
            let result = routine.run(
                &mut Generator::new(&mut ops, origin, self, layout, &SCRATCH),
                address,
                others,
            );
            ops.mov(ARGUMENTS[0], Place::Register(result.0));
            asm!(ops; ret);
            self.buffer.append(Part::Hot, &ops.finalize().expect("it has no labels"))
        });
    }
}
