//! An instruction as text, in the syntax of GNU as.

use std::fmt;

use super::aliases::{self, Spelling};
use super::{Field, Instruction, Opcode, Operands, X0_SINK, compressed, decode, length_of};
use crate::extension::Isa;
use crate::hart::CONSTANTS;
use crate::hart::vector::{Type, VectorInstruction};

/// ABI names of `x0` to `x31`.
pub const INTEGER_NAMES: [&str; 32] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4",
    "a5", "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4",
    "t5", "t6",
];

/// ABI names of `f0` to `f31`.
pub const FLOAT_NAMES: [&str; 32] = [
    "ft0", "ft1", "ft2", "ft3", "ft4", "ft5", "ft6", "ft7", "fs0", "fs1", "fa0", "fa1", "fa2",
    "fa3", "fa4", "fa5", "fa6", "fa7", "fs2", "fs3", "fs4", "fs5", "fs6", "fs7", "fs8", "fs9",
    "fs10", "fs11", "ft8", "ft9", "ft10", "ft11",
];

const ROUNDING_NAMES: [&str; 7] = ["rne", "rtz", "rdn", "rup", "rmm", "unknown", "unknown"];

/// Which of an instruction's names to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// The table's, for a compressed instruction too.
    Expanded,
    /// Its own, as `objdump -M no-aliases` does.
    Exact,
    /// Pseudo-instructions, as `objdump` does.
    Aliases,
}

/// The instruction `bits` at address `pc`. It displays in the expanded style.
pub struct Disassembly<'a> {
    pub isa: &'a Isa,
    pub bits: u32,
    pub pc: u64,
}

/// A write to `cycle`, which assemblers use as an instruction that is sure to trap.
const UNIMP: u32 = 0xc000_1073;
const PAUSE: u32 = 0x0100_000f;
const FENCE_TSO: u32 = 0x8330_000f;

impl Disassembly<'_> {
    /// The mnemonic, and the operands with commas between them.
    pub fn parts(&self, style: Style) -> (String, String) {
        let is_short = length_of(self.bits) == 2;
        let bits = if is_short { self.bits & 0xffff } else { self.bits };
        let bare = |name: &str| (name.to_owned(), String::new());
        if let Some(known) = self.isa.find(bits) {
            let operands = known
                .custom
                .fields
                .iter()
                .filter_map(|&field| self.operand(field, known.operands(bits)));
            return (known.custom.name.into(), Vec::from_iter(operands).join(","));
        }
        let instruction = match (bits, decode(bits).filter(|found| found.opcode != Opcode::Custom))
        {
            (0, _) if style == Style::Exact => return bare("c.unimp"),
            (0 | UNIMP, _) => return bare("unimp"),
            (FENCE_TSO, _) => return bare("fence.tso"),
            (_, Some(instruction)) if instruction.opcode == Opcode::FenceI => {
                return bare("fence.i");
            }
            (PAUSE, _) => return bare("pause"),
            _ if is_short && compressed::is_mop(bits as u16) => {
                return bare(&format!("c.mop.{}", bits >> 7 & 15));
            }
            (_, Some(own)) if own.opcode == Opcode::Vector => {
                return VectorInstruction::of(own.operands).text(style == Style::Aliases);
            }
            (_, Some(Instruction { opcode: Opcode::Ori, operands: i, .. }))
                if i.rd == X0_SINK && matches!(i.imm & 31, 0 | 1 | 3) =>
            {
                let (kind, base) = (b"ir w"[i.imm as usize & 3], INTEGER_NAMES[usize::from(i.rs1)]);
                return (
                    format!("prefetch.{}", char::from(kind)),
                    format!("{}({base})", i.imm & !31),
                );
            }
            (_, Some(instruction)) => instruction,
            (_, None) => return (format!(".{}byte", length_of(bits)), format!("{bits:#x}")),
        };
        let (name, fields) = spelling(instruction.opcode, bits, style);
        let ordering = if fields.contains(&Field::AtomicAt) { bits >> 25 & 3 } else { 0 };
        // These conversions are exact, so assemblers give them rounding mode 0 unasked.
        let is_exact = matches!(
            instruction.opcode,
            Opcode::FcvtDS | Opcode::FcvtDW | Opcode::FcvtDWu | Opcode::FcvtSH | Opcode::FcvtDH
        );
        let hides_rm = is_exact && instruction.operands.rm() == 0;
        let shown = fields.iter().filter(|&&field| !(hides_rm && field == Field::Rm));
        let operands: Vec<_> =
            shown.filter_map(|&field| self.operand(field, instruction.operands)).collect();
        let suffix = match instruction.opcode {
            Opcode::MopR | Opcode::MopRr => &format!(".{}", instruction.operands.imm),
            _ => ["", ".rl", ".aq", ".aqrl"][ordering as usize],
        };
        (format!("{name}{suffix}"), operands.join(","))
    }

    /// Where a direct jump or branch leads.
    pub fn target(&self) -> Option<u64> {
        let instruction = decode(self.bits)?;
        let last = instruction.opcode.row().fields.last()?;
        matches!(last, Field::BranchTo | Field::JumpTo)
            .then(|| self.pc.wrapping_add(instruction.operands.imm()))
    }

    /// The text of one operand; none for one that assembly leaves out.
    fn operand(&self, field: Field, i: Operands) -> Option<String> {
        let x = |number: u8| INTEGER_NAMES[usize::from(number % 32)];
        let f = |number: u8| FLOAT_NAMES[usize::from(number % 32)];
        let set = |bits: i32| -> String {
            let letters = "iorw".chars().zip([8, 4, 2, 1]).filter(|(_, bit)| bits & bit != 0);
            if bits & 15 == 0 {
                "unknown".into()
            } else {
                letters.map(|(letter, _)| letter).collect()
            }
        };
        Some(match field {
            Field::Rd => x(i.rd).into(),
            Field::Rs1 => x(i.rs1).into(),
            Field::Rs2 => x(i.rs2).into(),
            Field::Fd => f(i.rd).into(),
            Field::Fs1 => f(i.rs1).into(),
            Field::Fs2 => f(i.rs2).into(),
            Field::Fs3 => f(i.rs3()).into(),
            Field::Rm => (*ROUNDING_NAMES.get(usize::from(i.rm()))?).into(),
            Field::Imm => i.imm.to_string(),
            Field::Upper => format!("{:#x}", i.imm as u32 >> 12),
            Field::Shamt | Field::ShamtW => format!("{:#x}", i.imm),
            Field::LoadAt | Field::StoreAt => format!("{}({})", i.imm, x(i.rs1)),
            Field::AtomicAt | Field::BlockAt => format!("({})", x(i.rs1)),
            Field::BranchTo | Field::JumpTo => format!("{:x}", self.pc.wrapping_add(i.imm())),
            Field::Csr => self.isa.csr_name(i.imm as u16).unwrap_or(format!("{:#x}", i.imm)),
            Field::Constant => constant(i.rs1),
            Field::Rtz => "rtz".into(),
            Field::MopR | Field::MopRr => return None,
            Field::Vtype | Field::ShortVtype => Type::text(i.imm as u32),
            Field::Uimm => i.rs1.to_string(),
            Field::Order => format!("{},{}", set(i.imm >> 4), set(i.imm)),
        })
    }
}

/// One of `fli`, in hexadecimal.
fn constant(index: u8) -> String {
    let value = CONSTANTS[usize::from(index)];
    let (exponent, digit) =
        ((value.to_bits() >> 23 & 0xff) as i32 - 127, value.to_bits() >> 19 & 15);
    match (index, digit) {
        (1, _) => "min".into(),
        (30, _) => "inf".into(),
        (31, _) => "nan".into(),
        (_, 0) => format!("{}0x1p{exponent:+}", if value < 0.0 { "-" } else { "" }),
        _ => format!("0x1.{digit:x}p{exponent:+}"),
    }
}

fn spelling(opcode: Opcode, bits: u32, style: Style) -> Spelling {
    let half = bits as u16;
    let expansion = if length_of(bits) == 2 { compressed::expand(half) } else { None };
    match (style, expansion) {
        (Style::Aliases, None) => aliases::pseudo(opcode, bits),
        (Style::Aliases, Some(word)) => aliases::compressed_pseudo(opcode, half, word),
        (Style::Exact, Some(_)) => aliases::compressed(opcode, half),
        _ => (opcode.row().name, opcode.row().fields),
    }
}

impl fmt::Display for Disassembly<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (name, operands) = self.parts(Style::Expanded);
        out.write_str(format!("{name} {operands}").trim_end())
    }
}
