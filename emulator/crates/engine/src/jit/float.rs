//! Floating point on the host's FPU, under the argument of `hart::float`: when rounding is to
//! nearest-even and inexact is set already, a result well inside the normal range is right and raises
//! no new flag. Every other case goes to the instruction's function.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;

use super::emit::{Emitter, RAX, Site, asm};
use crate::interpreter::Op;

const NEAREST_EVEN: u8 = 0;
const TOWARD_ZERO: u8 = 1;
const DYNAMIC: u8 = 7;

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is one of these.
    pub fn float(&mut self, site: Site<'a>) -> bool {
        let (&Op { opcode, rd, rs1, rs2, .. }, i) = (site.op, site.op.operands());
        let [d, a, b, c] = [rd, rs1, rs2, i.rs3()].map(hart::f);
        let is_nearest = matches!(i.rm(), NEAREST_EVEN | DYNAMIC);
        // The code is emitted after the check, and given the label of the fallback.
        macro_rules! with {
            ($check:ident, $fallback:ident: $($code:tt)*) => {{
                let $fallback = self.$check(site);
                asm!(self.ops; $($code)*);
            }};
        }
        macro_rules! double {
            ($($code:tt)*) => {
                with!(when_ready, fallback: $($code)*
                    ; movq rax, xmm0; add rax, rax; shr rax, 53; sub eax, 2; cmp eax, 2044; ja =>fallback
                    ; movsd [rbp + d], xmm0)
            };
        }
        macro_rules! single {
            ($third:expr; $($code:tt)*) => {
                with!(when_ready, fallback:
                    mov eax, [rbp + a + 4]; and eax, [rbp + b + 4]; and eax, [rbp + $third + 4]; inc eax; jnz =>fallback
                    ; $($code)*
                    ; movd eax, xmm0; add eax, eax; shr eax, 24; sub eax, 2; cmp eax, 252; ja =>fallback
                    ; movss [rbp + d], xmm0; mov DWORD [rbp + d + 4], -1)
            };
        }
        macro_rules! compare {
            ($condition:ident) => {
                with!(when_dirty, fallback: movsd xmm0, [rbp + a]; ucomisd xmm0, [rbp + b]; jp =>fallback; $condition al; movzx eax, al)
            };
        }
        match opcode {
            FaddD if is_nearest => double!(movsd xmm0, [rbp + a]; addsd xmm0, [rbp + b]),
            FsubD if is_nearest => double!(movsd xmm0, [rbp + a]; subsd xmm0, [rbp + b]),
            FmulD if is_nearest => double!(movsd xmm0, [rbp + a]; mulsd xmm0, [rbp + b]),
            FdivD if is_nearest => double!(movsd xmm0, [rbp + a]; divsd xmm0, [rbp + b]),
            FsqrtD if is_nearest => double!(movsd xmm0, [rbp + a]; sqrtsd xmm0, xmm0),
            FmaddD if is_nearest => {
                double!(movsd xmm0, [rbp + c]; movsd xmm1, [rbp + a]; vfmadd231sd xmm0, xmm1, [rbp + b])
            }
            FmsubD if is_nearest => {
                double!(movsd xmm0, [rbp + c]; movsd xmm1, [rbp + a]; vfmsub231sd xmm0, xmm1, [rbp + b])
            }
            // The two instruction sets swap the names of the negated forms.
            FnmsubD if is_nearest => {
                double!(movsd xmm0, [rbp + c]; movsd xmm1, [rbp + a]; vfnmadd231sd xmm0, xmm1, [rbp + b])
            }
            FaddS if is_nearest => single!(b; movss xmm0, [rbp + a]; addss xmm0, [rbp + b]),
            FsubS if is_nearest => single!(b; movss xmm0, [rbp + a]; subss xmm0, [rbp + b]),
            FmulS if is_nearest => single!(b; movss xmm0, [rbp + a]; mulss xmm0, [rbp + b]),
            FdivS if is_nearest => single!(b; movss xmm0, [rbp + a]; divss xmm0, [rbp + b]),
            FmaddS if is_nearest => {
                single!(c; movss xmm0, [rbp + c]; movss xmm1, [rbp + a]; vfmadd231ss xmm0, xmm1, [rbp + b])
            }
            FeqD => compare!(sete),
            FltD => compare!(setb),
            FleD => compare!(setbe),
            FsgnjD if rs1 == rs2 => {
                with!(when_dirty, _unused: mov rax, [rbp + a]; mov [rbp + d], rax)
            }
            FsgnjnD if rs1 == rs2 => {
                with!(when_dirty, _unused: mov rax, [rbp + a]; btc rax, 63; mov [rbp + d], rax)
            }
            FsgnjxD if rs1 == rs2 => {
                with!(when_dirty, _unused: mov rax, [rbp + a]; btr rax, 63; mov [rbp + d], rax)
            }
            FmvXD => with!(when_dirty, _unused: mov rax, [rbp + a]),
            // The host's answer for what is out of range is the least integer, which overflows here.
            FcvtWD if i.rm() == TOWARD_ZERO => {
                with!(when_ready, fallback: cvttsd2si eax, [rbp + a]; cmp eax, 1; jo =>fallback; cdqe)
            }
            FcvtLD if i.rm() == TOWARD_ZERO => {
                with!(when_ready, fallback: cvttsd2si rax, [rbp + a]; cmp rax, 1; jo =>fallback)
            }
            FmvDX => {
                self.when_dirty(site);
                let value = self.source(rs1, RAX);
                asm!(self.ops; mov [rbp + d], Rq(value));
            }
            FcvtDW | FcvtDL if is_nearest => {
                self.when_ready(site);
                self.read(RAX, rs1);
                if opcode == FcvtDW {
                    asm!(self.ops; cdqe);
                }
                asm!(self.ops; xorps xmm0, xmm0; cvtsi2sd xmm0, rax; movsd [rbp + d], xmm0);
            }
            _ => return false,
        }
        if matches!(opcode, FeqD | FltD | FleD | FmvXD | FcvtWD | FcvtLD) {
            self.write(rd, RAX);
        }
        true
    }

    fn when_dirty(&mut self, site: Site<'a>) -> DynamicLabel {
        let fallback = self.fallback(site);
        asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_STATE], hart::DIRTY; jne =>fallback);
        fallback
    }

    fn when_ready(&mut self, site: Site<'a>) -> DynamicLabel {
        let fallback = self.fallback(site);
        asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_READY], 0; je =>fallback);
        fallback
    }
}
