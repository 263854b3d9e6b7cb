//! Integer arithmetic. Most of it uses only `rax`, so that TLB probes stay in `rcx` and `rdx`.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::isa::Opcode::*;

use super::emit::{Emitter, Site};
use super::x86::Place::Register;
use super::x86::Size::{Byte, Dword, Qword, Word};
use super::x86::{Alu, Condition, Encode, Place, RAX, RCX, RDX, Shift, Size, asm};
use crate::interpreter::Op;

const SHLX: (u8, u8) = (1, 0xf7);
const SARX: (u8, u8) = (2, 0xf7);
const SHRX: (u8, u8) = (3, 0xf7);
const ANDN: (u8, u8) = (0, 0xf2);

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is one of these.
    pub fn integer(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, rs1, rs2, imm, .. } = site.op;
        if let Some(value) = self.facts.result(&site) {
            self.write_constant(rd, value);
            return true;
        }
        match opcode {
            Addi if imm == 0 => self.copy(rd, rs1),
            Add if rs1 == 0 || rs2 == 0 => self.copy(rd, rs1 | rs2),
            Addiw if imm == 0 => self.extend(site.op, Dword, true),
            Andi if imm == 0xff => self.extend(site.op, Byte, false),
            SextB => self.extend(site.op, Byte, true),
            SextH => self.extend(site.op, Word, true),
            ZextH => self.extend(site.op, Word, false),
            Addi => self.immediate(site.op, Alu::Add, Qword),
            Addiw => self.immediate(site.op, Alu::Add, Dword),
            Andi => self.immediate(site.op, Alu::And, Qword),
            Ori => self.immediate(site.op, Alu::Or, Qword),
            Xori => self.immediate(site.op, Alu::Xor, Qword),
            Add => self.binary(site.op, Alu::Add, Qword),
            Addw => self.binary(site.op, Alu::Add, Dword),
            Sub => self.binary(site.op, Alu::Sub, Qword),
            Subw => self.binary(site.op, Alu::Sub, Dword),
            And => self.binary(site.op, Alu::And, Qword),
            Or => self.binary(site.op, Alu::Or, Qword),
            Xor => self.binary(site.op, Alu::Xor, Qword),
            CzeroEqz | CzeroNez => {
                self.read(RAX, rs1);
                self.ops.alu_immediate(Alu::Cmp, Qword, self.place(rs2), 0);
                let clears = if opcode == CzeroEqz { Condition::EQUAL } else { Condition::UNEQUAL };
                self.ops.move_if(clears, Qword, RAX, self.place(0));
                self.write(rd, RAX);
            }
            Mul | Mulw => {
                let size = if opcode == Mul { Qword } else { Dword };
                let (d, b) = self.prepare(site.op, true);
                self.ops.encode(size, &[0x0f, 0xaf], d, b);
                self.conclude(rd, d, size);
            }
            Slli => self.shift(site.op, Shift::Shl, Qword),
            Srli => self.shift(site.op, Shift::Shr, Qword),
            Srai => self.shift(site.op, Shift::Sar, Qword),
            Rori => self.shift(site.op, Shift::Ror, Qword),
            Slliw => self.shift(site.op, Shift::Shl, Dword),
            Srliw => self.shift(site.op, Shift::Shr, Dword),
            Sraiw => self.shift(site.op, Shift::Sar, Dword),
            Roriw => self.shift(site.op, Shift::Ror, Dword),
            Sll => self.with_rs2_in_a_register(site.op, SHLX, Qword),
            Srl => self.with_rs2_in_a_register(site.op, SHRX, Qword),
            Sra => self.with_rs2_in_a_register(site.op, SARX, Qword),
            Sllw => self.with_rs2_in_a_register(site.op, SHLX, Dword),
            Srlw => self.with_rs2_in_a_register(site.op, SHRX, Dword),
            Sraw => self.with_rs2_in_a_register(site.op, SARX, Dword),
            Andn => self.with_rs2_in_a_register(site.op, ANDN, Qword),
            SlliUw => self.extract(rd, rs1, Dword, imm),
            Sh1add | Sh2add | Sh3add | AddUw | Sh1addUw | Sh2addUw | Sh3addUw => {
                let bits = opcode.row().bits;
                let size = if bits & 8 != 0 { Dword } else { Qword };
                self.scaled_sum(rd, (rs1, size), (bits >> 13 & 3) as u8, rs2);
            }
            Slt | Sltu | Slti | Sltiu => {
                let is_signed = matches!(opcode, Slt | Slti);
                let mut condition = if is_signed { Condition::LESS } else { Condition::BELOW };
                match opcode {
                    Slt | Sltu => condition = self.compare(rs1, rs2, condition),
                    _ => self.ops.alu_immediate(Alu::Cmp, Qword, self.value(rs1), imm),
                }
                self.ops.set_if(condition, self.destination(rd));
                self.write(rd, self.destination(rd));
            }
            Min => self.choose(site.op, Condition::GREATER),
            Max => self.choose(site.op, Condition::LESS),
            Minu => self.choose(site.op, Condition::ABOVE),
            Maxu => self.choose(site.op, Condition::BELOW),
            Clz | Clzw | Ctz | Ctzw | Cpop | Cpopw | Rev8 => self.count(site.op),
            Mulh | Mulhu | Div | Divu | Rem | Remu => self.wide(site, Qword),
            Divw | Divuw | Remw | Remuw => self.wide(site, Dword),
            _ => return false,
        }
        true
    }

    /// Writes a result, of which only the low half counts if `size` says so.
    fn conclude(&mut self, rd: u8, host: u8, size: Size) {
        if size == Qword {
            return self.write(rd, host);
        }
        self.ops.sign_extend(Dword, self.destination(rd), Register(host));
        self.write(rd, self.destination(rd));
    }

    fn copy(&mut self, rd: u8, source: u8) {
        let host = self.source(source, self.destination(rd));
        self.write(rd, host);
    }

    fn extend(&mut self, op: &Op, size: Size, is_signed: bool) {
        let d = self.destination(op.rd);
        match is_signed {
            true => self.ops.sign_extend(size, d, self.value(op.rs1)),
            false => self.ops.zero_extend(size, d, self.value(op.rs1)),
        }
        self.write(op.rd, d);
    }

    /// The low part of a register, shifted left, or right if `shift` is negative.
    pub fn extract(&mut self, rd: u8, source: u8, size: Size, shift: i32) {
        let d = self.destination(rd);
        self.ops.zero_extend(size, d, self.value(source));
        match shift {
            0 => {}
            1.. => self.ops.shift(Shift::Shl, Qword, Register(d), shift),
            _ => self.ops.shift(Shift::Shr, Qword, Register(d), -shift),
        }
        self.write(rd, d);
    }

    /// `base` plus the low part of an index, shifted by at most 3.
    pub fn scaled_sum(&mut self, rd: u8, (index, size): (u8, Size), shift: u8, base: u8) {
        let index = self.home(index).filter(|_| size == Qword).unwrap_or_else(|| {
            self.ops.zero_extend(size, RAX, self.value(index));
            RAX
        });
        let d = self.destination(rd);
        if self.home(base).is_none() && index == RAX {
            self.ops.shift(Shift::Shl, Qword, Register(RAX), shift.into());
            self.ops.alu(Alu::Add, Qword, RAX, self.place(base));
            return self.write(rd, RAX);
        }
        let base = self.source(base, RAX);
        self.ops.lea(Qword, d, Place::Indexed(base, index, shift, 0));
        self.write(rd, d);
    }

    fn immediate(&mut self, op: &Op, operation: Alu, size: Size) {
        let (d, place) = (self.destination(op.rd), self.place(op.rd));
        if op.rd == op.rs1 && size == Qword && self.value(op.rs1) == place {
            return self.ops.alu_immediate(operation, size, place, op.imm);
        }
        if operation == Alu::Add {
            let a = self.source(op.rs1, d);
            self.ops.lea(size, d, Place::At(a, op.imm));
        } else {
            self.read(d, op.rs1);
            self.ops.alu_immediate(operation, size, Register(d), op.imm);
        }
        self.conclude(op.rd, d, size);
    }

    /// Puts one operand in the register for the result. Returns that, and the place of the other.
    fn prepare(&mut self, op: &Op, commutes: bool) -> (u8, Place) {
        let (mut first, mut second) = (op.rs1, op.rs2);
        let in_rax = self.home(op.rd).is_none() && self.value(second) == Register(RAX);
        if commutes && (in_rax || op.rd == second) {
            (first, second) = (second, first);
        }
        // Two-operand code must not overwrite the second before it has read it.
        let d = if op.rd == second && first != second { RAX } else { self.destination(op.rd) };
        self.read(d, first);
        (d, self.value(second))
    }

    fn binary(&mut self, op: &Op, operation: Alu, size: Size) {
        if let (Alu::Add, Some(a), Some(b)) = (operation, self.home(op.rs1), self.home(op.rs2))
            && op.rd != op.rs1
            && op.rd != op.rs2
        {
            self.ops.lea(size, self.destination(op.rd), Place::Indexed(a, b, 0, 0));
            return self.conclude(op.rd, self.destination(op.rd), size);
        }
        let (d, b) = self.prepare(op, operation != Alu::Sub);
        self.ops.alu(operation, size, d, b);
        self.conclude(op.rd, d, size);
    }

    /// Takes the second operand if `condition` holds of the first against it.
    fn choose(&mut self, op: &Op, condition: Condition) {
        let (d, b) = self.prepare(op, true);
        self.ops.alu(Alu::Cmp, Qword, d, b);
        self.ops.move_if(condition, Qword, d, b);
        self.write(op.rd, d);
    }

    fn shift(&mut self, op: &Op, operation: Shift, size: Size) {
        let d = self.destination(op.rd);
        if (operation, size) == (Shift::Sar, Dword) {
            self.ops.sign_extend(Dword, d, self.value(op.rs1));
            self.ops.shift(operation, Qword, Register(d), op.imm);
            return self.write(op.rd, d);
        }
        self.read(d, op.rs1);
        self.ops.shift(operation, size, Register(d), op.imm);
        let has_no_sign = operation == Shift::Shr && op.imm > 0;
        self.conclude(op.rd, d, if has_no_sign { Qword } else { size });
    }

    fn with_rs2_in_a_register(&mut self, op: &Op, instruction: (u8, u8), size: Size) {
        let (d, b) = (self.destination(op.rd), self.source(op.rs2, RAX));
        self.ops.bmi(size, instruction, [d, b], self.value(op.rs1));
        self.conclude(op.rd, d, size);
    }

    fn count(&mut self, op: &Op) {
        let d = self.destination(op.rd);
        let a = self.source(op.rs1, d);
        match op.opcode {
            Clz => asm!(self.ops; lzcnt Rq(d), Rq(a)),
            Clzw => asm!(self.ops; lzcnt Rd(d), Rd(a)),
            Ctz => asm!(self.ops; tzcnt Rq(d), Rq(a)),
            Ctzw => asm!(self.ops; tzcnt Rd(d), Rd(a)),
            Cpop => asm!(self.ops; popcnt Rq(d), Rq(a)),
            Cpopw => asm!(self.ops; popcnt Rd(d), Rd(a)),
            _ => asm!(self.ops; mov Rq(d), Rq(a); bswap Rq(d)),
        }
        self.write(op.rd, d);
    }

    /// An operation on `rdx:rax`.
    fn wide(&mut self, site: Site<'a>, size: Size) {
        let opcode = site.op.opcode;
        self.facts.probes = [None; 2];
        self.read(RCX, site.op.rs2);
        if !matches!(opcode, Mulh | Mulhu) {
            // The host would trap on a divisor of 0, and may on one of -1.
            let fallback = self.fallback(site);
            asm!(self.ops; lea eax, [BYTE rcx + 1]; cmp eax, BYTE 1; jbe =>fallback);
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
        let result = if matches!(opcode, Div | Divu | Divw | Divuw) { RAX } else { RDX };
        self.conclude(site.op.rd, result, size);
    }
}
