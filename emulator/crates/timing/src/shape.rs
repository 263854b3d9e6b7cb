//! What the model needs to know of an opcode: its kind, and which registers it reads and writes.

use machine::isa::{Field, Opcode, Operands, X0_SINK};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One cycle. So is any instruction that this file does not know.
    Simple,
    Multiply,
    Divide,
    Float,
    FloatDivide,
    Load,
    Store,
    /// An AMO or `sc`.
    Atomic,
    Branch,
    Jal,
    Jalr,
    /// `cbo.zero`.
    Zero,
    /// One of the vector unit, but for those that configure it.
    Vector,
    /// Of an extension, whose timer knows how long it takes.
    Custom,
    System,
}

/// Where floating-point registers start in the scoreboard.
pub(crate) const FLOATS: u8 = 64;

#[derive(Clone, Copy)]
pub struct Shape {
    pub kind: Kind,
    /// The size of a memory access.
    pub bytes: u64,
    /// For `rd`, `rs1`, `rs2` and `rs3`: where that register file starts, if the opcode uses it.
    files: [Option<u8>; 4],
    has_offset: bool,
}

impl Shape {
    pub const fn of(opcode: Opcode) -> Self {
        let row = opcode.row();
        let (major, funct3, funct7) = (row.bits & 0x7f, row.bits >> 12 & 7, row.bits >> 25);
        let kind = match (opcode, major) {
            (Opcode::Custom, _) => Kind::Custom,
            (Opcode::Vector, _) => Kind::Vector,
            (Opcode::CboZero, _) => Kind::Zero,
            (Opcode::MopR | Opcode::MopRr | Opcode::WrsNto | Opcode::WrsSto, _) => Kind::Simple,
            (Opcode::Clmul | Opcode::Clmulh | Opcode::Clmulr, _) => Kind::Multiply,
            (Opcode::LrW | Opcode::LrD, _) | (_, 0x03 | 0x07) => Kind::Load,
            (_, 0x23 | 0x27) => Kind::Store,
            (_, 0x2f) => Kind::Atomic,
            (_, 0x33 | 0x3b) if funct7 == 1 && funct3 < 4 => Kind::Multiply,
            (_, 0x33 | 0x3b) if funct7 == 1 => Kind::Divide,
            (_, 0x53) if matches!(funct7 >> 2, 0x03 | 0x0b) => Kind::FloatDivide,
            // Sign injection is how floats are moved.
            (_, 0x53) if funct7 >> 2 == 0x04 => Kind::Simple,
            (_, 0x43 | 0x47 | 0x4b | 0x4f | 0x53) => Kind::Float,
            (_, 0x63) => Kind::Branch,
            (_, 0x6f) => Kind::Jal,
            (_, 0x67) => Kind::Jalr,
            (_, 0x73) => Kind::System,
            _ => Kind::Simple,
        };
        let (mut files, mut fields) = ([None; 4], row.fields);
        while let [field, rest @ ..] = fields {
            match field {
                Field::Rd => files[0] = Some(0),
                Field::Fd => files[0] = Some(FLOATS),
                Field::Rs1 | Field::LoadAt | Field::StoreAt | Field::AtomicAt | Field::BlockAt => {
                    files[1] = Some(0)
                }
                Field::Fs1 => files[1] = Some(FLOATS),
                Field::Rs2 => files[2] = Some(0),
                Field::Fs2 => files[2] = Some(FLOATS),
                Field::Fs3 => files[3] = Some(FLOATS),
                _ => {}
            }
            fields = rest;
        }
        Self { kind, bytes: 1 << (funct3 & 3), files, has_offset: major != 0x2f }
    }

    /// The address of a memory access, if `rs1` holds `base`.
    #[inline(always)]
    pub fn address(&self, base: u64, i: Operands) -> u64 {
        if self.has_offset { base.wrapping_add(i.imm()) } else { base }
    }

    /// The scoreboard's index of the result.
    #[inline(always)]
    pub fn destination(&self, i: Operands) -> Option<u8> {
        self.files[0].map(|file| file | i.rd)
    }

    /// The scoreboard's indices of `rs1`, `rs2` and `rs3`.
    #[inline(always)]
    pub fn sources(&self, i: Operands) -> [Option<u8>; 3] {
        let index = |slot: usize, register: u8| self.files[slot].map(|file| file | register);
        [index(1, i.rs1), index(2, i.rs2), index(3, i.rs3())]
    }
}

/// Whether the register is one of the two that the calling convention keeps return addresses in.
#[inline(always)]
pub fn is_link(register: u8) -> bool {
    register == 1 || register == 5
}

/// Whether a `jalr` is a return.
#[inline(always)]
pub fn is_return(i: Operands) -> bool {
    i.rd == X0_SINK && is_link(i.rs1)
}

/// The address that fetch must reach for an instruction. One that lies in two lines comes with the second.
#[inline(always)]
pub fn last_parcel(pc: u64, length: u8) -> u64 {
    pc.wrapping_add(u64::from(length) - 2)
}
