//! What a skim adds to untimed code: marks, a look at the jumps that may land on a probe, and
//! lessons for the branch predictor.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::memory::marks::{FACTOR, LINE_BITS, Mark};
use machine::memory::{Access, Edition, tlb_layout as tlb};
use timing::pipeline::Lesson;
use timing::{HINTS, Layout};

use super::buffer::Part;
use super::cache::Cache;
use super::callbacks::Task;
use super::emit::{Emitter, Site};
use super::generator::{CORE, Generator, Value};
use super::probe::RESULTS;
use super::x86::{Assembler, Encode, Place, R14, RAX, RCX, RDX, Size, asm};

pub fn share_a_line(first: u64, second: u64) -> bool {
    first >> LINE_BITS == second >> LINE_BITS
}

/// The routines with which a skim trains the predictor. A branch's local index comes in `rax`.
pub struct Teacher {
    layout: Layout,
    routines: [usize; Lesson::ALL.len()],
}

impl Cache {
    pub fn add_teacher(&mut self, layout: Layout) {
        let routines = Lesson::ALL.map(|lesson| {
            self.buffer.align();
            let (mut ops, origin) = (Assembler::new(0), self.buffer.next(Part::Hot));
            asm!(ops; push Rq(CORE); mov Rq(CORE), [rbp + hart::CORE]);
            let free = &[RAX, RCX, RDX];
            lesson.teach(
                &mut Generator::new(&mut ops, origin, self, &layout, free),
                Value::adopt(RAX),
            );
            asm!(ops; pop Rq(CORE); ret);
            self.buffer.append(Part::Hot, &ops.finalize().expect("it has no labels"))
        });
        self.teacher = Some(Teacher { layout, routines });
    }

    /// The same again, after the buffer has been cleared.
    pub fn renew_teacher(&mut self) {
        self.teacher.take().into_iter().for_each(|teacher| self.add_teacher(teacher.layout));
    }
}

impl<'a> Emitter<'a> {
    pub fn teach(&mut self, lesson: Lesson, pc: u64) {
        let Some(Teacher { layout, routines }) = &self.cache.teacher else { return };
        let routine = routines[lesson as usize];
        if lesson != Lesson::Jump {
            self.ops.constant(RAX, layout.constants.local_index(pc));
        }
        self.facts.probes = [None; 2];
        self.call_far(routine);
    }

    pub fn skims(&self) -> bool {
        self.cache.edition == Edition::Skim
    }

    fn mark(&mut self, mark: Mark) {
        let place = Place::At(R14, tlb::MARKS + mark.offset() as i32);
        self.ops.store_immediate(Size::Dword, place, mark.line as i32);
    }

    pub fn mark_code(&mut self, pc: u64) {
        if self.skims() && !self.facts.line.replace(pc).is_some_and(|last| share_a_line(last, pc)) {
            self.mark(Mark::new(Access::Fetch, pc));
        }
    }

    pub fn mark_data(&mut self, site: Site) {
        let (shape, i) = (site.op.shape(), site.op.operands());
        let Some(access) = shape.marks(i).filter(|_| self.skims()) else { return };
        if let Some(base) = self.facts.constant(i.rs1) {
            return self.mark(Mark::new(access, shape.address(base, i)));
        }
        let mut address = self.source(i.rs1, RAX);
        if let offset @ 1.. = shape.address(0, i) {
            self.ops.lea(Size::Qword, RAX, Place::At(address, offset as i32));
            address = RAX;
        }
        asm!(self.ops; rorx rax, Rq(address), LINE_BITS as i8);
        let first = tlb::MARKS + Mark::new(access, 0).offset() as i32;
        let is_spent = |slot: &usize| {
            self.facts.probes[*slot].is_none_or(|probe| probe.last_use > site.ahead.len())
        };
        if let Some(slot) = (0..RESULTS.len()).find(is_spent) {
            self.facts.probes[slot] = None;
            asm!(self.ops; imul Rd(RESULTS[slot]), eax, FACTOR as i32; shr Rd(RESULTS[slot]), 16);
            self.ops.store(Size::Dword, Place::Indexed(R14, RESULTS[slot], 3, first), RAX);
        } else {
            asm!(self.ops
                ; vmovd xmm0, eax; imul eax, eax, FACTOR as i32; shr eax, 16
                ; vmovd [r14 + rax * 8 + first], xmm0
            );
        }
    }

    /// Comes before a `jal` or `jalr`, which is left to the slow path if it has to stop the run.
    pub fn look_at_jump(&mut self, site: Site<'a>) {
        if !self.skims() {
            return;
        } else if self.cache.teacher.is_some() && site.op.fetched(site.pc).is_indirect() {
            return self.call(site, Task::Land);
        }
        let (op, looked) = (site.op, self.ops.new_dynamic_label());
        let look = self.cold(move |e| {
            e.call(site, Task::Land);
            asm!(e.ops; jmp =>looked);
        });
        if let Some(target) = self.known_target(site) {
            let hint = (target as usize / 2 % HINTS) as i32;
            asm!(self.ops; mov rax, [rbp + hart::HINTS]; cmp BYTE [rax + hint], 0);
        } else {
            let base = self.source(op.rs1, RAX);
            self.ops.lea(Size::Dword, RAX, Place::At(base, op.imm));
            const { assert!(2 * HINTS == 1 << u16::BITS) };
            asm!(self.ops; movzx eax, ax; shr eax, 1; add rax, [rbp + hart::HINTS]; cmp BYTE [rax], 0);
        }
        asm!(self.ops; jne =>look; =>looked);
    }
}
