//! Integer arithmetic. Most of it uses only `rax`, so that a TLB probe stays in `rcx` and `rdx`.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;

use super::emit::{Emitter, RAX, RCX, RDX, Site, asm};
use crate::interpreter::Op;

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is one of these.
    pub fn integer(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, mut rs1, mut rs2, imm, .. } = site.op;
        if matches!(opcode, Add | Addw | And | Or | Xor | Mul | Mulw) && (rd == rs2 || rs1 == 0) {
            (rs1, rs2) = (rs2, rs1);
        }
        // Two-operand code must not overwrite rs2 before it has read it.
        let mut d = if rd == rs2 && rs1 != rs2 { RAX } else { self.destination(rd) };
        macro_rules! registers {
            ($operation:ident) => {{
                self.read(d, rs1);
                match self.home(rs2) {
                    Some(b) => asm!(self.ops; $operation Rq(d), Rq(b)),
                    None => asm!(self.ops; $operation Rq(d), [rbp + hart::x(rs2)]),
                }
            }};
        }
        macro_rules! immediate {
            ($($code:tt)*) => {{
                self.read(d, rs1);
                asm!(self.ops; $($code)*);
            }};
        }
        macro_rules! shift {
            ($operation:ident $size:ident) => {{
                self.probed = self.probed.filter(|_| self.home(rs2).is_some());
                let (a, b) = (self.source(rs1, RAX), self.source(rs2, RCX));
                asm!(self.ops; $operation $size(d), $size(a), $size(b));
            }};
        }
        match opcode {
            Lui => self.constant(d, imm as u64),
            Auipc => self.constant(d, site.target()),
            Addi | Addiw if rs1 == 0 => self.constant(d, imm as u64),
            Addi if imm == 0 => d = self.source(rs1, d),
            Add if rs2 == 0 => d = self.source(rs1, d),
            Addi | Addiw => {
                let a = self.source(rs1, d);
                asm!(self.ops; lea Rq(d), [Rq(a) + imm]);
            }
            Add | Addw => registers!(add),
            Sub | Subw => registers!(sub),
            And => registers!(and),
            Or => registers!(or),
            Xor => registers!(xor),
            Mul | Mulw => registers!(imul),
            Andi => immediate!(and Rq(d), imm),
            Ori => immediate!(or Rq(d), imm),
            Xori => immediate!(xor Rq(d), imm),
            Slli | Slliw => immediate!(shl Rq(d), imm as i8),
            Srli => immediate!(shr Rq(d), imm as i8),
            Srai => immediate!(sar Rq(d), imm as i8),
            Srliw => immediate!(shr Rd(d), imm as i8),
            Sraiw => immediate!(sar Rd(d), imm as i8),
            Rori => immediate!(ror Rq(d), imm as i8),
            Roriw => immediate!(ror Rd(d), imm as i8),
            SextB => immediate!(movsx Rq(d), Rb(d)),
            SextH => immediate!(movsx Rq(d), Rw(d)),
            ZextH => immediate!(movzx Rd(d), Rw(d)),
            SlliUw => immediate!(mov Rd(d), Rd(d); shl Rq(d), imm as i8),
            Sll => shift!(shlx Rq),
            Srl => shift!(shrx Rq),
            Sra => shift!(sarx Rq),
            Sllw => shift!(shlx Rd),
            Srlw => shift!(shrx Rd),
            Sraw => shift!(sarx Rd),
            Sh1add | Sh2add | Sh3add | AddUw | Sh1addUw | Sh2addUw | Sh3addUw => {
                let bits = opcode.row().bits;
                self.read(RAX, rs1);
                if bits & 8 != 0 {
                    asm!(self.ops; mov eax, eax);
                }
                asm!(self.ops; shl rax, (bits >> 13 & 3) as i8);
                match self.home(rs2) {
                    Some(b) => asm!(self.ops; add rax, Rq(b)),
                    None => asm!(self.ops; add rax, [rbp + hart::x(rs2)]),
                }
                d = RAX;
            }
            Slt | Sltu | Slti | Sltiu => {
                if matches!(opcode, Slt | Sltu) {
                    self.compare(rs1, rs2);
                } else {
                    let a = self.source(rs1, RAX);
                    asm!(self.ops; cmp Rq(a), imm);
                }
                match opcode {
                    Slt | Slti => asm!(self.ops; setl al),
                    _ => asm!(self.ops; setb al),
                }
                asm!(self.ops; movzx Rd(d), al);
            }
            Mulh | Mulhu | Div | Divu | Rem | Remu | Divw | Divuw | Remw | Remuw => {
                d = self.wide(site)
            }
            _ => return false,
        }
        if matches!(
            opcode,
            Addiw
                | Addw
                | Subw
                | Mulw
                | Slliw
                | Srliw
                | Sraiw
                | Roriw
                | Sllw
                | Srlw
                | Sraw
                | Divw
                | Divuw
                | Remw
                | Remuw
        ) {
            asm!(self.ops; movsxd Rq(d), Rd(d));
        }
        self.write(rd, d);
        true
    }

    /// An operation on `rdx:rax`. Returns the register with the result.
    fn wide(&mut self, site: Site<'a>) -> u8 {
        let opcode = site.op.opcode;
        self.probed = None;
        self.read(RCX, site.op.rs2);
        if !matches!(opcode, Mulh | Mulhu) {
            // The host would trap on a divisor of 0, and may on one of -1.
            let fallback = self.fallback(site);
            asm!(self.ops; lea eax, [rcx + 1]; cmp eax, 1; jbe =>fallback);
        }
        self.read(RAX, site.op.rs1);
        match opcode {
            Mulh => asm!(self.ops; imul rcx),
            Mulhu => asm!(self.ops; mul rcx),
            Div | Rem => asm!(self.ops; cqo; idiv rcx),
            Divu | Remu => asm!(self.ops; xor edx, edx; div rcx),
            Divw | Remw => asm!(self.ops; cdq; idiv ecx),
            _ => asm!(self.ops; xor edx, edx; div ecx),
        }
        if matches!(opcode, Div | Divu | Divw | Divuw) { RAX } else { RDX }
    }
}
