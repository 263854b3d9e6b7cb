//! Branches, jumps, calls and returns.
//!
//! A jump within a page is linked directly. Any other goes through the table of jumps in the TLB,
//! so that a change of mapping has no link to undo. A guest call is a host call, so that the
//! host predicts its return.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;
use machine::isa::X0_SINK;
use machine::memory::{VirtAddr, tlb_layout as tlb};
use timing::{is_link, is_return};

use super::emit::{Emitter, RAX, RDX, Site, asm};

fn share_page(a: u64, b: u64) -> bool {
    VirtAddr(a).page() == VirtAddr(b).page()
}

impl<'a> Emitter<'a> {
    /// Emits a transfer, ending in a 32-bit displacement, from the instruction at `pc` to `target`.
    fn transfer(&mut self, pc: u64, target: u64, emit: impl FnOnce(&mut Self, DynamicLabel)) {
        let is_near = share_page(pc, target);
        let label = self.cold(move |e| {
            e.constant(RAX, target);
            if is_near { e.jump_far(e.thunks.miss) } else { e.jump_indirect() }
        });
        emit(self, label);
        if is_near {
            self.links.push((target, self.here()));
        }
    }

    pub fn jump(&mut self, pc: u64, target: u64) {
        if share_page(pc, target) {
            return self.transfer(pc, target, |e, label| asm!(e.ops; jmp =>label));
        }
        self.constant(RAX, target);
        self.jump_indirect();
    }

    /// Leaves unless there is code for the address in `rax`, and puts its entry's offset in `rcx`.
    fn look_up(&mut self) {
        asm!(self.ops; mov ecx, eax; and ecx, tlb::JUMP_MASK; cmp rax, [r14 + rcx * 8 + tlb::JUMPS]);
        self.jump_far_unless_equal(self.thunks.miss);
    }

    pub fn jump_indirect(&mut self) {
        self.look_up();
        asm!(self.ops; jmp QWORD [r14 + rcx * 8 + (tlb::JUMPS + 8)]);
    }

    pub fn branch(&mut self, site: Site) {
        self.compare(site.op.rs1, site.op.rs2);
        self.transfer(site.pc, site.target(), |e, label| match site.op.opcode {
            Beq => asm!(e.ops; je =>label),
            Bne => asm!(e.ops; jne =>label),
            Blt => asm!(e.ops; jl =>label),
            Bge => asm!(e.ops; jge =>label),
            Bltu => asm!(e.ops; jb =>label),
            _ => asm!(e.ops; jae =>label),
        });
    }

    /// A `jal` or `jalr`. Tells whether the code after it runs, which is so when a call returns.
    pub fn jump_and_link(&mut self, site: Site) -> bool {
        let (op, is_direct) = (site.op, site.op.opcode == Jal);
        if !is_direct {
            let base = self.source(op.rs1, RAX);
            asm!(self.ops; lea rax, [Rq(base) + op.imm]; and rax, -2);
        }
        if op.rd != X0_SINK {
            self.constant(RDX, site.next_pc());
            self.write(op.rd, RDX);
        }
        if is_link(op.rd) {
            self.call(site, is_direct);
        } else if is_direct {
            self.jump(site.pc, site.target());
        } else if is_return(op.operands()) {
            let unmatched = self.cold(|e| {
                asm!(e.ops; mov rsp, [rbp + hart::STACK_BASE]);
                e.jump_indirect();
            });
            asm!(self.ops; cmp rax, [rsp + 8]; jne =>unmatched; ret 8);
        } else {
            self.jump_indirect();
        }
        is_link(op.rd)
    }

    /// With the return address in `rdx`, and an indirect target in `rax`.
    fn call(&mut self, site: Site, is_direct: bool) {
        let has_room = self.ops.new_dynamic_label();
        let too_deep =
            self.cold(move |e| asm!(e.ops; mov rsp, [rbp + hart::STACK_BASE]; jmp =>has_room));
        asm!(self.ops; cmp rsp, [rbp + hart::STACK_LIMIT]; jb =>too_deep; =>has_room);
        if is_direct && share_page(site.pc, site.target()) {
            asm!(self.ops; push rdx);
            return self.transfer(site.pc, site.target(), |e, label| asm!(e.ops; call =>label));
        }
        if is_direct {
            self.constant(RAX, site.target());
        }
        self.look_up();
        asm!(self.ops; push rdx; call QWORD [r14 + rcx * 8 + (tlb::JUMPS + 8)]);
    }
}
