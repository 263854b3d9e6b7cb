//! Branches, jumps, calls and returns.
//!
//! A guest call is a host call, so that the host predicts its return. An indirect jump goes through
//! the table of jumps in the TLB.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::isa::Opcode::*;
use machine::isa::X0_SINK;
use timing::pipeline::Lesson;
use timing::{is_link, is_return};

use super::cache::Reason;
use super::emit::{Emitter, Site};
use super::native::look_up;
use super::x86::{Condition, Encode, Place, RAX, RDX, Size, Transfer, asm};
use crate::interpreter::Op;

pub fn condition_of(branch: &Op) -> Condition {
    match branch.opcode {
        Beq => Condition::EQUAL,
        Bne => Condition::UNEQUAL,
        Blt => Condition::LESS,
        Bge => Condition::NOT_LESS,
        Bltu => Condition::BELOW,
        _ => Condition::NOT_BELOW,
    }
}

impl<'a> Emitter<'a> {
    pub fn jump(&mut self, target: u64) {
        self.leave(Transfer::Jump, Reason::Link, target, 0);
    }

    /// To the address in `rax`.
    pub fn jump_indirect(&mut self) {
        let code = look_up(&mut self.ops, self.origin, self.cache.edition, self.thunks.miss);
        asm!(self.ops; jmp QWORD [r14 + rcx * 8 + code]);
    }

    /// A branch with more code for each of its ways, which `outcome` emits when told whether it is taken.
    pub fn branch_with(&mut self, site: Site<'a>, outcome: impl Fn(&mut Self, bool) + Copy + 'a) {
        let taken = self.compare(site.op.rs1, site.op.rs2, condition_of(site.op));
        let stays = if site.is_taken { taken } else { taken.opposite() };
        let side_exit = move |e: &mut Self| {
            outcome(e, !site.is_taken);
            e.leave(Transfer::Jump, Reason::Link, site.side_exit(), site.unspent - 1);
        };
        if site.is_fork {
            let onward = self.ops.new_dynamic_label();
            self.jump_if(stays, onward);
            side_exit(self);
            asm!(self.ops; =>onward);
        } else {
            let away = self.cold(side_exit);
            self.jump_if(stays.opposite(), away);
        }
        outcome(self, site.is_taken);
    }

    pub fn branch(&mut self, site: Site<'a>) {
        if self.cache.teacher.is_some() {
            let lesson = |taken| if taken { Lesson::Taken } else { Lesson::NotTaken };
            return self.branch_with(site, move |e, taken| e.teach(lesson(taken), site.pc));
        }
        let taken = self.compare(site.op.rs1, site.op.rs2, condition_of(site.op));
        let leaves = Transfer::If(if site.is_taken { taken.opposite() } else { taken });
        self.leave(leaves, Reason::Link, site.side_exit(), site.unspent - 1);
    }

    pub fn known_target(&self, site: Site) -> Option<u64> {
        match site.op.opcode {
            Jal => Some(site.target()),
            _ => self
                .facts
                .constant(site.op.rs1)
                .map(|base| base.wrapping_add(site.op.imm as u64) & !1),
        }
    }

    /// A `jal` or `jalr`. What a `jal` without a call goes to is left to the trace.
    pub fn jump_and_link(&mut self, site: Site<'a>) {
        self.look_at_jump(site);
        self.teach(Lesson::Jump, site.pc);
        let (op, known) = (site.op, self.known_target(site));
        if known.is_none() {
            self.read(RAX, op.rs1);
            if op.imm != 0 {
                self.ops.lea(Size::Qword, RAX, Place::At(RAX, op.imm));
            }
        }
        if op.rd != X0_SINK {
            self.facts.probes[1] = None;
            self.ops.constant(RDX, site.next_pc());
            self.write(op.rd, RDX);
        }
        match known {
            Some(target) if is_link(op.rd) => {
                asm!(self.ops; push rdx);
                self.leave(Transfer::Call, Reason::Link, target, 0);
            }
            None if is_link(op.rd) => {
                let code =
                    look_up(&mut self.ops, self.origin, self.cache.edition, self.thunks.miss);
                asm!(self.ops; push rdx; call QWORD [r14 + rcx * 8 + code]);
            }
            Some(_) if op.opcode == Jal => {}
            Some(target) => self.jump(target),
            None if is_return(op.operands()) => {
                asm!(self.ops; cmp rax, [BYTE rsp + 8]);
                self.transfer(Transfer::If(Condition::UNEQUAL), self.thunks.unmatched);
                asm!(self.ops; ret 8);
            }
            None => self.jump_indirect(),
        }
    }
}
