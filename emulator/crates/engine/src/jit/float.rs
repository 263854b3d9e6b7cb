//! Floating point on the host's FPU, under the argument of `hart::float`: when rounding is to
//! nearest-even and inexact is set already, a result well inside the normal range is right and raises
//! no new flag. Neither does an exact zero. Every other case goes to the instruction's function.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;
use machine::isa::{X0_SINK, csr};

use super::emit::{Emitter, Site};
use super::x86::{Condition, Encode, Place, RAX, RBP, Size, asm};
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
            ($($code:tt)*) => {{
                let fallback = self.when_ready(site);
                asm!(self.ops; $($code)*);
                self.write_double(site, fallback);
            }};
        }
        macro_rules! single {
            ($third:expr; $($code:tt)*) => {
                with!(when_ready, fallback:
                    mov eax, [rbp + a + 4]; and eax, [rbp + b + 4]; and eax, [rbp + $third + 4]; inc eax; jnz =>fallback
                    ; $($code)*
                    ; movd eax, xmm0; add eax, eax; shr eax, 24; sub eax, BYTE 2; cmp eax, 252; ja =>fallback
                    ; movss [rbp + d], xmm0; mov DWORD [rbp + d + 4], -1)
            };
        }
        macro_rules! compare {
            ($condition:ident) => {
                with!(when_dirty, fallback: movsd xmm0, [rbp + a]; ucomisd xmm0, [rbp + b]; jp =>fallback; $condition al; movzx eax, al)
            };
        }
        macro_rules! plain {
            ($($code:tt)*) => {{
                self.require_dirty(site);
                asm!(self.ops; $($code)*);
            }};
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
            FsgnjD if rs1 == rs2 => plain!(mov rax, [rbp + a]; mov [rbp + d], rax),
            FsgnjnD if rs1 == rs2 => plain!(mov rax, [rbp + a]; btc rax, 63; mov [rbp + d], rax),
            FsgnjxD if rs1 == rs2 => plain!(mov rax, [rbp + a]; btr rax, 63; mov [rbp + d], rax),
            FmvXD => plain!(mov rax, [rbp + a]),
            FmvXW => plain!(movsxd rax, DWORD [rbp + a]),
            FcvtWD | FcvtLD if i.rm() == TOWARD_ZERO => {
                // The host's answer for what is out of range is the least integer, which overflows here.
                match opcode {
                    FcvtWD => {
                        with!(when_dirty, fallback: cvttsd2si eax, [rbp + a]; cmp eax, 1; jo =>fallback; cdqe)
                    }
                    _ => {
                        with!(when_dirty, fallback: cvttsd2si rax, [rbp + a]; cmp rax, 1; jo =>fallback)
                    }
                }
                self.unless_ready(site, move |e| asm!(e.ops; xorps xmm0, xmm0; cvtsi2sd xmm0, rax; ucomisd xmm0, [rbp + a]));
            }
            FmvDX | FmvWX => {
                self.require_dirty(site);
                self.read(RAX, rs1);
                self.write_float(rd, if opcode == FmvDX { Size::Qword } else { Size::Dword });
            }
            // Every word fits a double.
            FcvtDW | FcvtDWu if i.rm() == NEAREST_EVEN => {
                self.require_dirty(site);
                match opcode {
                    FcvtDW => self.ops.sign_extend(Size::Dword, RAX, self.value(rs1)),
                    _ => self.ops.zero_extend(Size::Dword, RAX, self.value(rs1)),
                }
                asm!(self.ops; xorps xmm0, xmm0; cvtsi2sd xmm0, rax; movsd [rbp + d], xmm0);
            }
            FcvtDL if is_nearest => {
                self.when_ready(site);
                self.read(RAX, rs1);
                asm!(self.ops; xorps xmm0, xmm0; cvtsi2sd xmm0, rax; movsd [rbp + d], xmm0);
            }
            _ => return false,
        }
        if matches!(opcode, FeqD | FltD | FleD | FmvXD | FmvXW | FcvtWD | FcvtLD) {
            self.write(rd, RAX);
        }
        true
    }

    /// Emits the instruction, and tells whether it is one of those by which C libraries save and
    /// restore the flags.
    pub fn float_csr(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, rs1, imm, .. } = site.op;
        let field = match (opcode, imm as u16) {
            (Csrrs, csr::FFLAGS) if rs1 == 0 => hart::FFLAGS,
            (Csrrs, csr::FRM) if rs1 == 0 => hart::FRM,
            (Csrrw, csr::FFLAGS) if rd == X0_SINK => {
                self.require_dirty(site);
                self.read(RAX, rs1);
                // It is ready again if inexact is set, and `frm` is below 1.
                asm!(self.ops
                    ; and eax, BYTE 31; mov [rbp + hart::FFLAGS], al; and eax, BYTE 1
                    ; cmp BYTE [rbp + hart::FRM], al; setb BYTE [rbp + hart::FLOAT_READY]
                );
                return true;
            }
            _ => return false,
        };
        self.require_dirty(site);
        self.ops.zero_extend(Size::Byte, RAX, Place::At(RBP, field));
        self.write(rd, RAX);
        true
    }

    /// Where inexact may still have to be set, goes on only if `is_exact` leaves the flags at equal.
    fn unless_ready(&mut self, site: Site<'a>, is_exact: impl FnOnce(&mut Self) + 'a) {
        let (fallback, checked) = (self.fallback(site), self.ops.new_dynamic_label());
        let check = self.cold(move |e| {
            is_exact(e);
            asm!(e.ops; jne =>fallback; jmp =>checked);
        });
        asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_READY], 0; je =>check; =>checked);
    }

    /// Writes the bits in `rax` to a floating-point register, boxed if they are a single's.
    pub fn write_float(&mut self, rd: u8, size: Size) {
        let d = hart::f(rd);
        match size {
            Size::Qword => asm!(self.ops; mov [rbp + d], rax),
            _ => asm!(self.ops; mov [rbp + d], eax; mov DWORD [rbp + d + 4], -1),
        }
    }

    /// Writes the result in `xmm0`, if that is known to be right.
    fn write_double(&mut self, site: Site<'a>, fallback: DynamicLabel) {
        let ([d, a, b], is_right) =
            ([site.op.rd, site.op.rs1, site.op.rs2].map(hart::f), self.ops.new_dynamic_label());
        let unusual = self.cold(move |e| {
            asm!(e.ops; movq rax, xmm0; add rax, rax; jnz =>fallback);
            // A sum never underflows, and neither does a product with a factor of zero.
            if !matches!(site.op.opcode, FaddD | FsubD) {
                asm!(e.ops; mov rax, [rbp + a]; add rax, rax; jz =>is_right; mov rax, [rbp + b]; add rax, rax; jnz =>fallback);
            }
            asm!(e.ops; jmp =>is_right);
        });
        asm!(self.ops
            ; movq rax, xmm0; add rax, rax; shr rax, 53; sub eax, BYTE 2; cmp eax, 2044; ja =>unusual
            ; =>is_right; movsd [rbp + d], xmm0
        );
    }

    pub fn require_dirty(&mut self, site: Site) {
        if !std::mem::replace(&mut self.facts.is_float_dirty, true) {
            asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_STATE], hart::DIRTY);
            self.decline_if(Condition::UNEQUAL, site);
        }
    }

    fn when_dirty(&mut self, site: Site<'a>) -> DynamicLabel {
        self.require_dirty(site);
        self.fallback(site)
    }

    fn when_ready(&mut self, site: Site<'a>) -> DynamicLabel {
        let fallback = self.fallback(site);
        asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_READY], 0; je =>fallback);
        fallback
    }
}
