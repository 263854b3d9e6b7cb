//! Loads and stores, with the TLB probe inline.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;
use machine::memory::{Access, PAGE_SIZE, tlb_layout as tlb};

use super::emit::{Emitter, RAX, Site, asm};
use crate::interpreter::Op;

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is a load or a store.
    pub fn memory(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, rs2, .. } = site.op;
        let access = match opcode {
            Lb | Lh | Lw | Ld | Lbu | Lhu | Lwu | Flw | Fld => Access::Load,
            Sb | Sh | Sw | Sd | Fsw | Fsd => Access::Store,
            _ => return false,
        };
        if matches!(opcode, Flw | Fld | Fsw | Fsd) {
            let decline = self.decline(site);
            asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_STATE], hart::DIRTY; jne =>decline);
        }
        self.locate(site, access, 1 << (opcode.row().bits >> 12 & 3));
        let d = self.destination(rd);
        match opcode {
            Lb => asm!(self.ops; movsx Rq(d), BYTE [rax + rcx]),
            Lh => asm!(self.ops; movsx Rq(d), WORD [rax + rcx]),
            Lw => asm!(self.ops; movsxd Rq(d), DWORD [rax + rcx]),
            Ld => asm!(self.ops; mov Rq(d), [rax + rcx]),
            Lbu => asm!(self.ops; movzx Rd(d), BYTE [rax + rcx]),
            Lhu => asm!(self.ops; movzx Rd(d), WORD [rax + rcx]),
            Lwu => asm!(self.ops; mov Rd(d), [rax + rcx]),
            Flw => {
                asm!(self.ops; mov eax, [rax + rcx]; mov [rbp + hart::f(rd)], eax; mov DWORD [rbp + hart::f(rd) + 4], -1)
            }
            Fld => asm!(self.ops; mov rax, [rax + rcx]; mov [rbp + hart::f(rd)], rax),
            Fsw => asm!(self.ops; movd xmm0, [rbp + hart::f(rs2)]; movd [rax + rcx], xmm0),
            Fsd => asm!(self.ops; movsd xmm0, [rbp + hart::f(rs2)]; movsd [rax + rcx], xmm0),
            _ => self.store(site),
        }
        if matches!(opcode, Lb | Lh | Lw | Ld | Lbu | Lhu | Lwu) {
            self.write(rd, d);
        }
        true
    }

    /// Stores to `rax + rcx`. No scratch register is free, so a value from memory goes through `xmm0`.
    fn store(&mut self, site: Site) {
        let Some(value) = self.home(site.op.rs2) else {
            asm!(self.ops; movq xmm0, [rbp + hart::x(site.op.rs2)]);
            return match site.op.opcode {
                Sb => asm!(self.ops; pextrb [rax + rcx], xmm0, 0),
                Sh => asm!(self.ops; pextrw [rax + rcx], xmm0, 0),
                Sw => asm!(self.ops; movd [rax + rcx], xmm0),
                _ => asm!(self.ops; movq [rax + rcx], xmm0),
            };
        };
        match site.op.opcode {
            Sb => asm!(self.ops; mov [rax + rcx], Rb(value)),
            Sh => asm!(self.ops; mov [rax + rcx], Rw(value)),
            Sw => asm!(self.ops; mov [rax + rcx], Rd(value)),
            _ => asm!(self.ops; mov [rax + rcx], Rq(value)),
        }
    }

    /// Puts the guest address in `rax`, its page in `rdx`, and the way to the host's in `rcx`.
    fn locate(&mut self, site: Site<'a>, access: Access, bytes: i32) {
        let base = self.source(site.op.rs1, RAX);
        if (base, site.op.imm) != (RAX, 0) {
            asm!(self.ops; lea rax, [Rq(base) + site.op.imm]);
        }
        if self.layout.is_some() {
            asm!(self.ops; mov r8, rax);
        }
        if self.probed.replace((access, site.op.rs1)) != Some((access, site.op.rs1)) {
            return self.probe(site, access, bytes);
        }
        // Neighbouring fields of an object or a frame nearly always share a page.
        let located = self.ops.new_dynamic_label();
        let other_page = self.cold(move |e| {
            asm!(e.ops; add rax, rdx);
            e.probe(site, access, bytes);
            asm!(e.ops; jmp =>located);
        });
        asm!(self.ops; sub rax, rdx; cmp rax, PAGE_SIZE as i32 - bytes; ja =>other_page; add rax, rdx; =>located);
    }

    /// The look-up of `Tlb::host`.
    fn probe(&mut self, site: Site, access: Access, bytes: i32) {
        let (decline, entries) = (self.decline(site), tlb::entries(access));
        asm!(self.ops
            ; rorx rcx, rax, 12
            ; rorx rdx, rax, 24
            ; add ecx, edx
            ; and ecx, tlb::INDEX_MASK
            ; add ecx, ecx
            ; lea rdx, [rax + (bytes - 1)]
            ; and rdx, -(PAGE_SIZE as i32)
            ; cmp rdx, [r14 + rcx * 8 + entries]
            ; jne =>decline
            ; mov rcx, [r14 + rcx * 8 + (entries + 8)]
        );
    }
}
