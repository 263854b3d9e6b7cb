//! Operand fields: where each lies in an instruction word, and its decoded form.

/// The register that takes writes to `x0`, so that no instruction has to test for them.
pub const X0_SINK: u8 = 32;

/// The decoded operands of an instruction. Those that it lacks are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Operands {
    /// An integer destination of `x0` is stored as [`X0_SINK`].
    pub rd: u8,
    pub rs1: u8,
    pub rs2: u8,
    /// The immediate or CSR number. Floating-point operations pack `rm` and `rs3` here, and atomic
    /// ones `aq` and `rl`.
    pub imm: i32,
}

impl Operands {
    #[inline(always)]
    pub fn imm(self) -> u64 {
        self.imm as u64
    }

    #[inline(always)]
    pub fn rm(self) -> u8 {
        self.imm as u8 & 7
    }

    #[inline(always)]
    pub fn rs3(self) -> u8 {
        (self.imm >> 3) as u8
    }

    #[inline(always)]
    pub fn aq(self) -> bool {
        self.imm & 2 != 0
    }
}

/// One operand as assembly spells it. An instruction's other bits are fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Rd,
    Rs1,
    Rs2,
    Fd,
    Fs1,
    Fs2,
    Fs3,
    /// The rounding mode.
    Rm,
    /// A signed 12-bit immediate.
    Imm,
    /// A 20-bit immediate for the upper bits.
    Upper,
    /// A shift amount below 64.
    Shamt,
    /// A shift amount below 32.
    ShamtW,
    /// `offset(rs1)` of a load or `jalr`.
    LoadAt,
    /// `offset(rs1)` of a store.
    StoreAt,
    /// `(rs1)` of an atomic operation, with the `aq` and `rl` bits.
    AtomicAt,
    BranchTo,
    JumpTo,
    Csr,
    /// A 5-bit immediate in the place of `rs1`.
    Uimm,
    /// The sets of a `fence`, and the fields that the specification tells harts to ignore.
    Order,
    /// `(rs1)` of a cache block.
    BlockAt,
    /// The index of a constant of `fli`, in the place of `rs1`.
    Constant,
    /// The one rounding mode of an instruction that has no choice.
    Rtz,
    /// The number of a may-be-operation with one source, and of one with two.
    MopR,
    MopRr,
    /// A `vtype` of 11 bits, and one of 10.
    Vtype,
    ShortVtype,
}

const RD: u32 = 31 << 7;
const RS1: u32 = 31 << 15;
const RS2: u32 = 31 << 20;

impl Field {
    /// The bits that the field occupies.
    pub const fn mask(self) -> u32 {
        match self {
            Self::Rd | Self::Fd => RD,
            Self::Rs1 | Self::Fs1 | Self::Uimm | Self::BlockAt | Self::Constant => RS1,
            Self::Rs2 | Self::Fs2 | Self::ShamtW => RS2,
            Self::Fs3 => 31 << 27,
            Self::Rm => 7 << 12,
            Self::Imm | Self::Csr => 0xfff << 20,
            Self::Upper | Self::JumpTo => 0xfffff << 12,
            Self::Shamt => 63 << 20,
            Self::LoadAt => 0xfff << 20 | RS1,
            Self::StoreAt => 0x7f << 25 | RD | RS1,
            Self::AtomicAt => 3 << 25 | RS1,
            Self::BranchTo => 0x7f << 25 | RD,
            Self::Order => 0xfff << 20 | RS1 | RD,
            Self::Rtz => 0,
            Self::MopR => Self::MopRr.mask() | 3 << 20,
            Self::MopRr => 1 << 30 | 3 << 26,
            Self::Vtype => 0x7ff << 20,
            Self::ShortVtype => 0x3ff << 20,
        }
    }

    /// Copies the field from `word` into `operands`.
    pub(super) fn extract(self, word: u32, operands: &mut Operands) {
        let bits = |low: u32, count: u32| (word >> low & ((1 << count) - 1)) as i32;
        let register = |low: u32| bits(low, 5) as u8;
        let sign = word as i32 >> 31;
        match self {
            Self::Rd if register(7) == 0 => operands.rd = X0_SINK,
            Self::Rd | Self::Fd => operands.rd = register(7),
            Self::Rs1 | Self::Fs1 | Self::Uimm | Self::BlockAt | Self::Constant => {
                operands.rs1 = register(15)
            }
            Self::Rs2 | Self::Fs2 => operands.rs2 = register(20),
            Self::Fs3 => operands.imm |= bits(27, 5) << 3,
            Self::Rm => operands.imm |= bits(12, 3),
            Self::Imm => operands.imm = word as i32 >> 20,
            Self::Upper => operands.imm = word as i32 & !0xfff,
            Self::Shamt | Self::ShamtW => operands.imm = bits(20, 6),
            Self::Csr | Self::Order => operands.imm = bits(20, 12),
            Self::LoadAt => (operands.rs1, operands.imm) = (register(15), word as i32 >> 20),
            Self::StoreAt => {
                operands.rs1 = register(15);
                operands.imm = sign << 11 | bits(25, 6) << 5 | bits(7, 5);
            }
            Self::AtomicAt => (operands.rs1, operands.imm) = (register(15), bits(25, 2)),
            Self::Rtz => {}
            Self::MopR => operands.imm = bits(30, 1) << 4 | bits(26, 2) << 2 | bits(20, 2),
            Self::MopRr => operands.imm = bits(30, 1) << 2 | bits(26, 2),
            Self::Vtype => operands.imm = bits(20, 11),
            Self::ShortVtype => operands.imm = bits(20, 10),
            Self::BranchTo => {
                operands.imm = sign << 12 | bits(7, 1) << 11 | bits(25, 6) << 5 | bits(8, 4) << 1;
            }
            Self::JumpTo => {
                operands.imm =
                    sign << 20 | bits(12, 8) << 12 | bits(20, 1) << 11 | bits(21, 10) << 1;
            }
        }
    }
}
