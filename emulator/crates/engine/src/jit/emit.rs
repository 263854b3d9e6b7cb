//! The state of one translation, and what all instructions' code is built from.

use std::ops::Deref;

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use timing::Layout;

use super::buffer::Part;
use super::cache::{Cache, Exit, Reason, Visa};
use super::callbacks::{Call, Task};
use super::facts::Facts;
use super::homes::{Homes, in_hart};
use super::native::Thunks;
use super::plan::Step;
use super::x86::{Alu, Assembler, Condition, Encode, Place, RAX, Size, Transfer, asm};

/// Rarely run code, which goes after all the traces.
type Cold<'a> = Box<dyn FnOnce(&mut Emitter<'a>) + 'a>;

pub struct Emitter<'a> {
    pub ops: Assembler,
    /// The address that the code will have.
    pub origin: usize,
    pub cache: &'a mut Cache,
    pub thunks: Thunks,
    pub layout: Option<&'a Layout>,
    pub visa: Visa,
    /// The index of the ties for the present homes.
    pub ties: u16,
    hosts: [Option<u8>; 33],
    cold: Vec<(DynamicLabel, u16, Cold<'a>)>,
    pub facts: Facts,
    /// Each access gets a probe of its own.
    pub is_careful: bool,
    /// A guest register that is in `rax` too, and the offset in the code at which that holds.
    in_rax: (u8, usize),
    /// Where the instruction's code ends, if cold code goes back there.
    done: Option<DynamicLabel>,
}

/// The instruction being translated.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub step: Step<'a>,
    /// The rest of its trace.
    pub ahead: &'a [Step<'a>],
    /// The instructions from this one on that have been paid for.
    pub unspent: u8,
}

impl<'a> Deref for Site<'a> {
    type Target = Step<'a>;

    fn deref(&self) -> &Step<'a> {
        &self.step
    }
}

impl<'a> Emitter<'a> {
    pub fn new(cache: &'a mut Cache, layout: Option<&'a Layout>, visa: Visa) -> Self {
        cache.buffer.align();
        let mut emitter = Self {
            ops: Assembler::new_with_capacity(0, 2048, 0, 0, 0, 0, 0),
            origin: cache.buffer.next(Part::Hot),
            thunks: cache.thunks,
            cache,
            layout,
            visa,
            ties: 0,
            hosts: [None; 33],
            cold: Vec::new(),
            facts: Facts::default(),
            is_careful: false,
            in_rax: (0, usize::MAX),
            done: None,
        };
        emitter.assume(0);
        emitter
    }

    pub fn here(&self) -> usize {
        self.origin + self.ops.offset().0
    }

    /// Takes the registers to be in the homes of these ties. Timed code needs them all for the model.
    pub fn assume(&mut self, ties: u16) {
        self.ties = ties;
        if self.layout.is_none() {
            self.hosts = self.cache.homes(ties).hosts();
        }
    }

    /// Moves the registers to these homes.
    pub fn rehouse(&mut self, homes: Homes) {
        let present = self.cache.homes(self.ties);
        if present != homes {
            present.shuffle(&mut self.ops, homes);
            let ties = self.cache.tie(homes);
            self.assume(ties);
        }
    }

    /// A label for code that is placed out of the way.
    pub fn cold(&mut self, code: impl FnOnce(&mut Self) + 'a) -> DynamicLabel {
        let label = self.ops.new_dynamic_label();
        self.cold.push((label, self.ties, Box::new(code)));
        label
    }

    /// Puts the code into the cache.
    pub fn finish(mut self) {
        while let Some((label, ties, code)) = self.cold.pop() {
            asm!(self.ops; =>label);
            self.assume(ties);
            self.in_rax.1 = usize::MAX;
            code(&mut self);
        }
        self.cache.buffer.append(Part::Hot, &self.ops.finalize().expect("every label is defined"));
    }

    pub fn transfer(&mut self, transfer: Transfer, target: usize) {
        self.ops.transfer(self.origin, transfer, target);
    }

    pub fn jump_if(&mut self, condition: Condition, label: DynamicLabel) {
        let start = self.ops.offset();
        asm!(self.ops; jo =>label);
        let mut code = self.ops.alter();
        code.goto(start);
        code.extend([0x0f, 0x80 | condition.0]);
    }

    pub fn jump_far(&mut self, target: usize) {
        self.transfer(Transfer::Jump, target);
    }

    pub fn call_far(&mut self, target: usize) {
        self.transfer(Transfer::Call, target);
    }

    /// Leaves generated code for `pc`, with `unspent` instructions paid for and not run.
    pub fn leave(&mut self, transfer: Transfer, reason: Reason, pc: u64, unspent: u8) {
        let (index, ties, visa) = (self.cache.exits.len(), self.ties, self.visa);
        let stub = self.cache.stub(index as u64, self.cache.ties[usize::from(ties)].exit);
        self.transfer(transfer, stub);
        self.cache.exits.push(Exit { pc, jump: self.here(), ties, visa, unspent, reason, heat: 0 });
    }

    /// Leaves the instruction to the slow path.
    pub fn decline_if(&mut self, condition: Condition, site: Site) {
        self.leave(Transfer::If(condition), Reason::Declined, site.pc, site.unspent);
    }

    /// Runs the instruction through its function. That is the code of any that has none of its own.
    pub fn generic(&mut self, site: Site) {
        self.call(site, Task::Execute);
    }

    pub fn call(&mut self, site: Site, task: Task) {
        self.ops.constant(RAX, self.cache.calls.len() as u64);
        let (op, pc, unspent) = (site.op.clone(), site.pc, site.unspent);
        self.cache.calls.push(Call { op, pc, unspent, task });
        self.call_far(self.cache.ties[usize::from(self.ties)].execute);
    }

    /// The label at the end of the instruction's code.
    pub fn done(&mut self) -> DynamicLabel {
        *self.done.get_or_insert_with(|| self.ops.new_dynamic_label())
    }

    /// A label for the cases that an instruction's own code does not cover.
    pub fn fallback(&mut self, site: Site<'a>) -> DynamicLabel {
        let done = self.done();
        self.cold(move |e| {
            e.generic(site);
            asm!(e.ops; jmp =>done);
        })
    }

    pub fn end_instruction(&mut self) {
        if let Some(done) = self.done.take() {
            asm!(self.ops; =>done);
            self.in_rax.1 = usize::MAX;
        }
    }

    pub fn home(&self, guest: u8) -> Option<u8> {
        self.hosts[usize::from(guest)]
    }

    pub fn place(&self, guest: u8) -> Place {
        self.home(guest).map_or(in_hart(guest), Place::Register)
    }

    /// The best place to read a guest register from, for the very next host instruction.
    pub fn value(&self, guest: u8) -> Place {
        let is_fresh = self.in_rax == (guest, self.ops.offset().0);
        if is_fresh { Place::Register(RAX) } else { self.place(guest) }
    }

    /// A host register with the guest register's value: its own, or else `scratch`.
    pub fn source(&mut self, guest: u8, scratch: u8) -> u8 {
        self.home(guest).unwrap_or_else(|| {
            self.read(scratch, guest);
            scratch
        })
    }

    /// Copies a guest register, and leaves the flags alone.
    pub fn read(&mut self, host: u8, guest: u8) {
        self.ops.mov(host, self.value(guest));
    }

    /// The host register in which to compute a value for [`Self::write`].
    pub fn destination(&self, guest: u8) -> u8 {
        self.home(guest).unwrap_or(RAX)
    }

    pub fn write(&mut self, guest: u8, host: u8) {
        if let Some(home) = self.home(guest) {
            return self.ops.mov(home, Place::Register(host));
        }
        self.ops.store(Size::Qword, in_hart(guest), host);
        if host == RAX {
            self.in_rax = (guest, self.ops.offset().0);
        }
    }

    pub fn write_constant(&mut self, guest: u8, value: u64) {
        match i32::try_from(value as i64) {
            Ok(value) if self.home(guest).is_none() => {
                self.ops.store_immediate(Size::Qword, in_hart(guest), value)
            }
            _ => {
                self.ops.constant(self.destination(guest), value);
                self.write(guest, self.destination(guest));
            }
        }
    }

    /// Compares two registers, and returns what stands for `condition` on `rs1 - rs2` then.
    pub fn compare(&mut self, rs1: u8, rs2: u8, condition: Condition) -> Condition {
        match (self.value(rs1), self.value(rs2)) {
            _ if rs1 == 0 && rs2 != 0 => return self.compare(rs2, 0, condition.mirrored()),
            (a @ Place::Register(own), _) if rs2 == 0 => {
                self.ops.encode(Size::Qword, &[0x85], own, a)
            }
            (a, _) if rs2 == 0 => self.ops.alu_immediate(Alu::Cmp, Size::Qword, a, 0),
            (Place::Register(a), b) => self.ops.alu(Alu::Cmp, Size::Qword, a, b),
            (a, Place::Register(b)) => self.ops.alu_into(Alu::Cmp, a, b),
            (a, b) => {
                self.ops.mov(RAX, a);
                self.ops.alu(Alu::Cmp, Size::Qword, RAX, b);
            }
        }
        condition
    }
}
