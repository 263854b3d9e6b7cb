//! The other names of instructions, as GNU objdump 2.40 prints them.

use super::Field::{self, *};
use super::Opcode::{self, *};
use super::csr;

/// A mnemonic and the operands that it shows.
pub type Spelling = (&'static str, &'static [Field]);

const RA: u32 = 1;

const fn imm(value: u16) -> u32 {
    (value as u32) << 20
}

/// Pseudo-instructions, in order of preference. One applies if the operands that it leaves out
/// have the given bits.
#[rustfmt::skip]
const PSEUDO: &[(Opcode, u32, Spelling)] = &[
    (Addi, 0, ("nop", &[])), (Addi, 0, ("li", &[Rd, Imm])), (Addi, 0, ("mv", &[Rd, Rs1])),
    (Addiw, 0, ("sext.w", &[Rd, Rs1])), (Andi, imm(255), ("zext.b", &[Rd, Rs1])),
    (AddUw, 0, ("zext.w", &[Rd, Rs1])), (Xori, imm(0xfff), ("not", &[Rd, Rs1])),
    (Sub, 0, ("neg", &[Rd, Rs2])), (Subw, 0, ("negw", &[Rd, Rs2])),
    (Sltiu, imm(1), ("seqz", &[Rd, Rs1])), (Sltu, 0, ("snez", &[Rd, Rs2])),
    (Slt, 0, ("sltz", &[Rd, Rs1])), (Slt, 0, ("sgtz", &[Rd, Rs2])),
    (Beq, 0, ("beqz", &[Rs1, BranchTo])), (Bne, 0, ("bnez", &[Rs1, BranchTo])),
    (Bge, 0, ("blez", &[Rs2, BranchTo])), (Bge, 0, ("bgez", &[Rs1, BranchTo])),
    (Blt, 0, ("bltz", &[Rs1, BranchTo])), (Blt, 0, ("bgtz", &[Rs2, BranchTo])),
    (Jal, 0, ("j", &[JumpTo])), (Jal, RA << 7, ("jal", &[JumpTo])),
    (Jalr, RA << 15, ("ret", &[])), (Jalr, 0, ("jr", &[Rs1])), (Jalr, 0, ("jr", &[LoadAt])),
    (Jalr, RA << 7, ("jalr", &[Rs1])), (Jalr, RA << 7, ("jalr", &[LoadAt])),
    (Jalr, 0, ("jalr", &[Rd, Rs1])),
    (Fence, imm(0xff), ("fence", &[])),
    (SfenceVma, 0, ("sfence.vma", &[])), (SfenceVma, 0, ("sfence.vma", &[Rs1])),
    (Csrrs, imm(csr::CYCLE), ("rdcycle", &[Rd])), (Csrrs, imm(csr::TIME), ("rdtime", &[Rd])),
    (Csrrs, imm(csr::INSTRET), ("rdinstret", &[Rd])),
    (Csrrs, imm(csr::FCSR), ("frcsr", &[Rd])), (Csrrs, imm(csr::FRM), ("frrm", &[Rd])),
    (Csrrs, imm(csr::FFLAGS), ("frflags", &[Rd])),
    (Csrrw, imm(csr::FCSR), ("fscsr", &[Rs1])), (Csrrw, imm(csr::FCSR), ("fscsr", &[Rd, Rs1])),
    (Csrrw, imm(csr::FRM), ("fsrm", &[Rs1])), (Csrrw, imm(csr::FRM), ("fsrm", &[Rd, Rs1])),
    (Csrrw, imm(csr::FFLAGS), ("fsflags", &[Rs1])), (Csrrw, imm(csr::FFLAGS), ("fsflags", &[Rd, Rs1])),
    (Csrrwi, imm(csr::FRM), ("fsrmi", &[Rd, Uimm])), (Csrrwi, imm(csr::FFLAGS), ("fsflagsi", &[Rd, Uimm])),
    (Csrrs, 0, ("csrr", &[Rd, Csr])),
    (Csrrw, 0, ("csrw", &[Csr, Rs1])), (Csrrwi, 0, ("csrw", &[Csr, Uimm])),
    (Csrrs, 0, ("csrs", &[Csr, Rs1])), (Csrrsi, 0, ("csrs", &[Csr, Uimm])),
    (Csrrc, 0, ("csrc", &[Csr, Rs1])), (Csrrci, 0, ("csrc", &[Csr, Uimm])),
];

/// These go by the name of their register form.
#[rustfmt::skip]
const IMMEDIATE_FORMS: &[(Opcode, Opcode)] = &[
    (Addi, Add), (Andi, And), (Ori, Or), (Xori, Xor), (Slli, Sll), (Srli, Srl), (Srai, Sra),
    (Addiw, Addw), (Slliw, Sllw), (Srliw, Srlw), (Sraiw, Sraw), (Rori, Ror), (Roriw, Rorw),
    (Bclri, Bclr), (Bexti, Bext), (Binvi, Binv), (Bseti, Bset),
    (Csrrwi, Csrrw), (Csrrsi, Csrrs), (Csrrci, Csrrc),
];

/// The spelling that hides the most of the 32-bit instruction `word`.
pub fn pseudo(opcode: Opcode, word: u32) -> Spelling {
    let row = opcode.row();
    let applies = |&&(of, hidden, (_, fields)): &&(Opcode, u32, Spelling)| {
        let shown = fields.iter().fold(0, |mask, field| mask | field.mask());
        of == opcode && word & !shown == row.bits | hidden
    };
    if let Some(&(.., spelling)) = PSEUDO.iter().find(applies) {
        return spelling;
    }
    let same_sources = word >> 15 & 31 == word >> 20 & 31;
    let name = match opcode {
        FsgnjH => "fmv.h",
        FsgnjnH => "fneg.h",
        FsgnjxH => "fabs.h",
        FsgnjS => "fmv.s",
        FsgnjD => "fmv.d",
        FsgnjnS => "fneg.s",
        FsgnjnD => "fneg.d",
        FsgnjxS => "fabs.s",
        FsgnjxD => "fabs.d",
        _ => return register_form(opcode),
    };
    if same_sources { (name, &[Fd, Fs1]) } else { (row.name, row.fields) }
}

pub fn register_form(opcode: Opcode) -> Spelling {
    let form =
        IMMEDIATE_FORMS.iter().find(|forms| forms.0 == opcode).map_or(opcode, |forms| forms.1);
    (form.row().name, opcode.row().fields)
}

/// The spelling of the compressed instruction `half` itself, in the operands of its expansion.
pub fn compressed(opcode: Opcode, half: u16) -> Spelling {
    let (quadrant, funct3, bit_12) = (half & 3, half >> 13, half >> 12 & 1);
    let (on_stack, shifts_by_0) = (quadrant == 2, half & 0x107c == 0);
    let memory = |plain, stack| (if on_stack { stack } else { plain }, opcode.row().fields);
    let shift = |plain, by_0| -> Spelling {
        if shifts_by_0 { (by_0, &[Rd]) } else { (plain, &[Rd, Shamt]) }
    };
    match opcode {
        Andi if half & 0xfc7f == 0x9c61 => ("c.zext.b", &[Rd]),
        SextB => ("c.sext.b", &[Rd]),
        ZextH => ("c.zext.h", &[Rd]),
        SextH => ("c.sext.h", &[Rd]),
        AddUw => ("c.zext.w", &[Rd]),
        Xori => ("c.not", &[Rd]),
        Mul => ("c.mul", &[Rd, Rs2]),
        Lbu => memory("c.lbu", ""),
        Lhu => memory("c.lhu", ""),
        Lh => memory("c.lh", ""),
        Sb => memory("c.sb", ""),
        Sh => memory("c.sh", ""),
        Addi if quadrant == 0 => ("c.addi4spn", &[Rd, Rs1, Imm]),
        Addi if funct3 == 0 => ("c.addi", &[Rd, Imm]),
        Addi if funct3 == 2 => ("c.li", &[Rd, Imm]),
        Addi => ("c.addi16sp", &[Rd, Imm]),
        Addiw => ("c.addiw", &[Rd, Imm]),
        Andi => ("c.andi", &[Rd, Imm]),
        Lui => ("c.lui", &[Rd, Upper]),
        Lw => memory("c.lw", "c.lwsp"),
        Ld => memory("c.ld", "c.ldsp"),
        Fld => memory("c.fld", "c.fldsp"),
        Sw => memory("c.sw", "c.swsp"),
        Sd => memory("c.sd", "c.sdsp"),
        Fsd => memory("c.fsd", "c.fsdsp"),
        Slli => shift("c.slli", "c.slli64"),
        Srli => shift("c.srli", "c.srli64"),
        Srai => shift("c.srai", "c.srai64"),
        Add => (if bit_12 == 0 { "c.mv" } else { "c.add" }, &[Rd, Rs2]),
        Sub => ("c.sub", &[Rd, Rs2]),
        Xor => ("c.xor", &[Rd, Rs2]),
        Or => ("c.or", &[Rd, Rs2]),
        And => ("c.and", &[Rd, Rs2]),
        Subw => ("c.subw", &[Rd, Rs2]),
        Addw => ("c.addw", &[Rd, Rs2]),
        Jal => ("c.j", &[JumpTo]),
        Jalr => (if bit_12 == 0 { "c.jr" } else { "c.jalr" }, &[Rs1]),
        Beq => ("c.beqz", &[Rs1, BranchTo]),
        Bne => ("c.bnez", &[Rs1, BranchTo]),
        _ => ("c.ebreak", &[]),
    }
}

/// The pseudo-instruction for `half`, which expands to `word`. Hints keep their own names.
pub fn compressed_pseudo(opcode: Opcode, half: u16, word: u32) -> Spelling {
    let own = compressed(opcode, half);
    let writes_x0 = word >> 7 & 31 == 0;
    match own.0 {
        "c.addi" if half == 1 => ("nop", &[]),
        "c.addi" if writes_x0 => ("c.nop", &[Imm]),
        "c.addi" => register_form(opcode),
        "c.li" | "c.lui" | "c.slli" | "c.mv" | "c.add" if writes_x0 => own,
        "c.slli64" | "c.srli64" | "c.srai64" => own,
        "c.mv" => ("mv", &[Rd, Rs2]),
        _ => pseudo(opcode, word),
    }
}
