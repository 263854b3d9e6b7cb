//! Timed code: each instruction's own code, and then the core model's for it.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use timing::pipeline::{self, Calculator, DEADLINE, Line, Op, Operand};
use timing::{Kind, Layout, last_parcel};

use super::cache::Reason;
use super::emit::{Emitter, Site};
use super::generator::{ARGUMENTS, CURSORS, Generator, PINNED, SCRATCH, Value, in_core};
use super::skim::share_a_line;
use super::x86::{Alu, Condition, Encode, Place, RAX, RDX, Size, Transfer, asm};

impl<'a> Emitter<'a> {
    fn model<'b>(&'b mut self, core: &'b Layout) -> Generator<'b> {
        Generator::new(&mut self.ops, self.origin, self.cache, core, &SCRATCH)
    }

    /// Makes room in the queues for all the instructions of a segment.
    pub fn make_room(&mut self, core: &Layout) {
        let (has_room, queue) = (self.ops.new_dynamic_label(), core.queue(Line::Instructions));
        let rewind = self.cold(move |e| {
            e.call_far(e.thunks.rewind);
            asm!(e.ops; jmp =>has_room);
        });
        self.ops.lea(Size::Qword, RAX, in_core(queue.vacancies + 8 * Layout::SLIDE));
        asm!(self.ops; cmp Rq(CURSORS[0].1), rax; jae =>rewind; =>has_room);
    }

    /// Sets the flags for `jae` if the deadline has come.
    fn check_deadline(&mut self) {
        self.ops.alu(Alu::Cmp, Size::Qword, PINNED[0].1, in_core(DEADLINE.offset));
    }

    /// Leaves for `pc`, with `unspent` instructions not run, if it has.
    fn leave_if_due(&mut self, pc: u64, unspent: u8) {
        self.check_deadline();
        self.leave(Transfer::If(Condition::NOT_BELOW), Reason::Pause, pc, unspent);
    }

    pub fn timed_instruction(&mut self, core: &'a Layout, site: Site<'a>) {
        let end = last_parcel(site.pc, site.op.length);
        match self.facts.line.replace(end) {
            None => pipeline::fetch(&mut self.model(core), end),
            Some(last) if !share_a_line(last, end) => {
                pipeline::fetch_anew(&mut self.model(core), end)
            }
            Some(_) => {}
        }
        let kind = site.op.shape().kind;
        match kind {
            _ if site.is_always_slow() => return self.instruction(site),
            Kind::Jal | Kind::Jalr => return self.timed_jump(core, site),
            Kind::Branch => return self.timed_branch(core, site),
            _ if !self.straight(site) => self.generic(site),
            Kind::Load | Kind::Store => {
                pipeline::transfer(
                    &mut self.model(core),
                    site.op.fetched(site.pc),
                    Value::adopt(ARGUMENTS[0]),
                );
            }
            _ => _ = pipeline::compute(&mut self.model(core), site.op.fetched(site.pc)),
        }
        self.end_instruction();
        self.leave_if_due(site.next_pc(), site.unspent - 1);
    }

    fn timed_branch(&mut self, core: &'a Layout, site: Site<'a>) {
        let done = pipeline::compute(&mut self.model(core), site.op.fetched(site.pc)).register();
        self.branch_with(site, move |e, taken| {
            pipeline::branch(&mut e.model(core), site.pc, taken, Value::adopt(done));
            e.leave_if_due(if taken { site.target() } else { site.next_pc() }, site.unspent - 1);
        });
    }

    fn timed_jump(&mut self, core: &'a Layout, site: Site<'a>) {
        let op = site.op;
        let known = self.known_target(site);
        let target = known.is_none().then(|| {
            let mut target = Value::fresh(&SCRATCH);
            self.read(target.register(), op.rs1);
            if op.imm != 0 {
                self.model(core).apply(Op::Add, &mut target, op.imm as u64);
            }
            self.model(core).apply(Op::And, &mut target, !1);
            target
        });
        let operand = target.as_ref().map_or(Operand::Constant(known.unwrap_or(0)), Operand::Value);
        pipeline::jump(&mut self.model(core), site.op.fetched(site.pc), operand);
        let target = target.map(|target| target.register());
        let due = self.cold(move |e| {
            e.ops.constant(RDX, site.next_pc());
            e.write(op.rd, RDX);
            match (known, target) {
                (Some(known), _) => e.leave(Transfer::Jump, Reason::Pause, known, site.unspent - 1),
                (_, target) => {
                    target.into_iter().for_each(|target| e.ops.mov(RAX, Place::Register(target)));
                    e.jump_far(e.thunks.miss);
                }
            }
        });
        self.check_deadline();
        self.jump_if(Condition::NOT_BELOW, due);
        self.jump_and_link(site);
    }
}
