//! `Driver::fetch` and `Model::retire` as generated code. They must agree with those to the tick.
//!
//! `r13` is the core, `r12` its `dispatch` and `r10` its `commit`. `rbx` and `r11` point at the next
//! vacancies of its reorder buffer and its load queue.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;
use machine::isa::X0_SINK;
use timing::{Kind, Layout, QueueLayout, Unit, is_link, is_return, slot_of};

use super::cache::Reason;
use super::emit::{Emitter, Site};
use super::x86::{Condition, Encode, R8, RAX, RCX, RDX, Transfer, asm};

pub const ROB: u8 = 3;
pub const LOADS: u8 = 11;
const RSI: u8 = 6;
const R9: u8 = 9;

impl<'a> Emitter<'a> {
    /// Raises `register` to the time at which the scoreboard's `source` is ready.
    fn wait_for(&mut self, core: &Layout, register: u8, source: Option<u8>) {
        let Some(source @ 1..) = source else { return };
        let offset = core.ready + 8 * i32::from(source);
        match i8::try_from(offset) {
            Ok(offset) => {
                asm!(self.ops; cmp Rq(register), [BYTE r13 + offset]; cmovb Rq(register), [BYTE r13 + offset])
            }
            Err(_) => {
                asm!(self.ops; cmp Rq(register), [r13 + offset]; cmovb Rq(register), [r13 + offset])
            }
        }
    }

    /// Loads the time at which it is ready.
    fn ready_time(&mut self, core: &Layout, register: u8, source: Option<u8>) {
        asm!(self.ops; mov Rq(register), [r13 + core.ready + 8 * i32::from(source.unwrap_or(0))]);
    }

    /// Makes room in the queues for all the instructions of a segment, which has some of these kinds.
    pub fn make_room(&mut self, core: &Layout, has: impl Fn(Kind) -> bool) {
        let has_room = self.ops.new_dynamic_label();
        let rewind = self.cold(move |e| {
            e.call_far(e.thunks.rewind);
            asm!(e.ops; jmp =>has_room);
        });
        let mut check = |queue: QueueLayout, next: u8| {
            asm!(self.ops; lea rax, [r13 + queue.end]; cmp Rq(next), rax; jae =>rewind);
        };
        check(core.rob, ROB);
        if has(Kind::Load) {
            check(core.lsq.loads, LOADS);
        }
        if has(Kind::Store) {
            asm!(self.ops; cmp DWORD [r13 + core.lsq.stores.next], Layout::SLIDE; jae =>rewind);
        }
        asm!(self.ops; =>has_room);
    }

    /// `Core::end_group`. It keeps `rax`, `rcx` and `rdx`.
    pub fn end_group(&mut self, core: &Layout) {
        let cycle = core.cycle;
        if cycle.count_ones() == 1 {
            return asm!(self.ops; add r12, BYTE cycle as i8 - 1; and r12, BYTE -cycle as i8);
        }
        // This reciprocal divides any number below 2^63 exactly.
        let shift = cycle.ilog2();
        let reciprocal = (1u128 << (64 + shift)).div_ceil(cycle as u128) as i64;
        asm!(self.ops
            ; mov rsi, rdx; lea rdx, [r12 + (cycle - 1)]; mov rdi, QWORD reciprocal
            ; mulx r12, r12, rdi; shr r12, shift as i8; imul r12, r12, cycle; mov rdx, rsi
        );
    }

    /// `Core::take_unit`, with the result in `rax`. It uses `rdi`.
    pub fn take_unit(&mut self, core: &Layout, unit: Unit) {
        let (free, interval) = core.unit(unit);
        asm!(self.ops
            ; mov rax, [r13 + free]; cmp rax, r12; cmovb rax, r12
            ; lea rdi, [rax + interval]; mov [r13 + free], rdi
        );
    }

    /// Only the first instruction of a segment can be in the line that the core has already.
    pub fn fetch(&mut self, core: &Layout, pc: u64, is_first: bool) {
        let fetched = self.ops.new_dynamic_label();
        self.facts.probes = [None; 2];
        if is_first {
            self.ops.constant(RAX, pc >> 6);
            asm!(self.ops; cmp rax, [r13 + core.fetch_line]; je BYTE =>fetched);
        }
        self.ops.constant(R8, pc);
        self.call_far(self.thunks.routines.fetch);
        asm!(self.ops; =>fetched);
    }

    /// Accounts for an instruction up to its steering, and leaves when it finishes in `rax`,
    /// unless it is a store. The address of a load or a store is in `r8`. It keeps `rcx` and `rdx`.
    pub fn retire(&mut self, core: &Layout, site: Site) {
        let (shape, i) = (site.op.shape(), site.op.operands());
        let [rs1, rs2, rs3] = shape.sources(i);
        asm!(self.ops; inc r12; cmp r12, [rbx]; cmovb r12, [rbx]);
        if let Kind::Load | Kind::Store = shape.kind {
            self.ready_time(core, R9, rs1);
            let mut routines = self.thunks.routines.loads;
            if shape.kind == Kind::Store {
                self.ready_time(core, RAX, rs2);
                routines = self.thunks.routines.stores;
            }
            self.ops.constant(RSI, slot_of(site.pc) as u64);
            self.call_far(routines[shape.bytes.ilog2() as usize]);
        } else {
            match Unit::of(shape.kind) {
                Some(unit) => self.take_unit(core, unit),
                None => asm!(self.ops; mov rax, r12),
            }
            [rs1, rs2, rs3].into_iter().for_each(|source| self.wait_for(core, RAX, source));
            match i8::try_from(core.latency(shape.kind)) {
                Ok(latency) => asm!(self.ops; add rax, BYTE latency),
                Err(_) => asm!(self.ops; add rax, core.latency(shape.kind)),
            }
            asm!(self.ops; cmp r10, rax; cmovb r10, rax);
        }
        if let Some(destination) = shape.destination(i).filter(|&index| index != X0_SINK) {
            let offset = core.ready + 8 * i32::from(destination);
            match i8::try_from(offset) {
                Ok(offset) => asm!(self.ops; mov [BYTE r13 + offset], rax),
                Err(_) => asm!(self.ops; mov [r13 + offset], rax),
            }
        }
        asm!(self.ops; mov [rbx + core.rob.size], r10; add rbx, 8);
    }

    /// Holds dispatch for a misprediction that is found at `rax`.
    fn mispredict(&mut self, core: &Layout) {
        asm!(self.ops; inc QWORD [r13 + core.mispredictions]; add rax, core.misprediction; cmp r12, rax; cmovb r12, rax);
    }

    /// Leaves for `pc`, with `unspent` instructions not run, if the deadline has come.
    pub fn leave_if_due(&mut self, core: &Layout, pc: u64, unspent: u8) {
        asm!(self.ops; cmp r12, [r13 + core.deadline]);
        self.leave(Transfer::If(Condition::NOT_BELOW), Reason::Pause, pc, unspent);
    }

    fn jump_unless_due(&mut self, core: &Layout, site: Site) {
        self.leave_if_due(core, site.target(), 0);
        self.jump(site.target());
    }

    /// `Predictor::branch` and `Core::steer` for one outcome.
    fn predict(&mut self, core: &'a Layout, site: Site, taken: bool) {
        let own = core.local_histories + 2 * ((site.pc >> 1) as i32 & core.local_mask);
        let steered = self.ops.new_dynamic_label();
        let wrong = self.cold(move |e| {
            e.mispredict(core);
            asm!(e.ops; jmp =>steered);
        });
        if taken {
            self.end_group(core);
        }
        asm!(self.ops
            ; lea rdx, [rcx + rcx + i32::from(taken)]; mov [r13 + core.history], rdx
            ; and ecx, core.global_mask; add rcx, r13; movzx edi, WORD [r13 + own]
            ; lea edx, [rdi + rdi + i32::from(taken)]; and edx, core.local_mask; mov [r13 + own], dx
            ; movzx edx, BYTE [r13 + rdi + core.local]; movzx esi, BYTE [rcx + core.global]; or edx, esi
            ; mov edx, [r13 + rdx * 4 + (core.outcomes + 4 * i32::from(taken))]
            ; mov [r13 + rdi + core.local], dl; mov [rcx + core.global], dh
            ; test edx, 1 << 16; jnz =>wrong; =>steered
        );
    }

    /// `Predictor::jump`. It keeps `rax`, `rcx` and `rdx`.
    fn note_jump(&mut self, core: &Layout) {
        asm!(self.ops
            ; mov rdi, [r13 + core.history]; lea rsi, [rdi + rdi + 1]; mov [r13 + core.history], rsi
            ; and edi, core.global_mask; movzx esi, BYTE [r13 + rdi + core.global]
            ; movzx esi, BYTE [r13 + rsi * 4 + (core.outcomes + 3)]; mov [r13 + rdi + core.global], sil
        );
    }

    pub fn timed_branch(&mut self, core: &'a Layout, site: Site) {
        let not_taken = self.ops.new_dynamic_label();
        self.retire(core, site);
        asm!(self.ops; inc QWORD [r13 + core.branches]; mov rcx, [r13 + core.history]);
        self.read(RDX, site.op.rs1);
        asm!(self.ops; cmp rdx, [rbp + hart::x(site.op.rs2)]);
        match site.op.opcode {
            Beq => asm!(self.ops; jne =>not_taken),
            Bne => asm!(self.ops; je =>not_taken),
            Blt => asm!(self.ops; jge =>not_taken),
            Bge => asm!(self.ops; jl =>not_taken),
            Bltu => asm!(self.ops; jae =>not_taken),
            _ => asm!(self.ops; jb =>not_taken),
        }
        self.predict(core, site, true);
        self.jump_unless_due(core, site);
        asm!(self.ops; =>not_taken);
        self.predict(core, site, false);
    }

    /// A `jal` or `jalr`.
    pub fn timed_jump(&mut self, core: &'a Layout, site: Site<'a>) {
        let op = site.op;
        if op.opcode == Jalr && !is_return(op.operands()) {
            return self.jump_by_function(core, site);
        }
        let maybe_probe = self.cold(move |e| e.jump_by_function(core, site));
        asm!(self.ops; mov rax, [r13 + core.hints]);
        if op.opcode == Jal {
            asm!(self.ops; cmp BYTE [rax + ((site.target() / 2) as i32 & Layout::HINT_MASK)], 0);
        } else {
            self.read(RCX, op.rs1);
            asm!(self.ops; add rcx, op.imm; and rcx, -2);
            asm!(self.ops; rorx rdx, rcx, 1; and edx, Layout::HINT_MASK; cmp BYTE [rax + rdx], 0);
        }
        asm!(self.ops; jne =>maybe_probe);
        self.retire(core, site);
        self.end_group(core);
        self.note_jump(core);
        if op.opcode == Jalr {
            return self.timed_return(core);
        }
        if op.rd != X0_SINK {
            self.ops.constant(RDX, site.next_pc());
            self.write(op.rd, RDX);
        }
        if is_link(op.rd) {
            asm!(self.ops
                ; mov rax, [r13 + core.depth]; inc rax; mov [r13 + core.depth], rax
                ; and eax, Layout::RETURN_MASK; mov [r13 + rax * 8 + core.returns], rdx
            );
        }
        self.jump_unless_due(core, site);
    }

    /// `Predictor::ret`, and the jump to `rcx`.
    fn timed_return(&mut self, core: &'a Layout) {
        let steered = self.ops.new_dynamic_label();
        let wrong = self.cold(move |e| {
            e.mispredict(core);
            asm!(e.ops; jmp =>steered);
        });
        asm!(self.ops
            ; mov rdx, [r13 + core.depth]; dec QWORD [r13 + core.depth]; and edx, Layout::RETURN_MASK
            ; inc QWORD [r13 + core.branches]
            ; cmp rcx, [r13 + rdx * 8 + core.returns]; jne =>wrong; =>steered
            ; mov rax, rcx
        );
        self.jump_indirect_unless_due(core);
    }

    /// The function also looks for probes, which bring the deadline forward.
    fn jump_by_function(&mut self, core: &Layout, site: Site) {
        self.generic(site);
        asm!(self.ops; mov rax, [rbp + hart::PC]);
        self.jump_indirect_unless_due(core);
    }

    fn jump_indirect_unless_due(&mut self, core: &Layout) {
        asm!(self.ops; cmp r12, [r13 + core.deadline]);
        self.transfer(Transfer::If(Condition::NOT_BELOW), self.thunks.miss);
        self.jump_indirect();
    }
}
