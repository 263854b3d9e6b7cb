//! A line for each instruction that retires, as `spike --log-commits` writes it.

mod vector;

use std::io::{self, Write};

use machine::hart::vector::VectorInstruction;
use machine::hart::{Bus, Hart};
use machine::isa::Opcode::*;
use machine::isa::{self, Field, Instruction, X0_SINK, csr};
use machine::memory::VirtAddr;
use timing::{Kind, Shape};

use self::vector::VectorCommit;

/// The bytes that `cbo.zero` writes.
const BLOCK: u64 = 64;

/// A register or a CSR: its number, its kind in Spike's order, and what the log says of it.
type Written = (u16, u8, String);

/// What has to be known of the state before an instruction.
pub struct Commit {
    bits: u32,
    instruction: Instruction,
    pc: u64,
    mode: u8,
    retired: u64,
    address: u64,
    /// What a store would write.
    value: u64,
    mstatus: Option<u64>,
    /// Those that were set. They are cleared meanwhile, to show which the instruction raises.
    flags: Option<u8>,
    is_reserved: bool,
    vector: Option<VectorCommit>,
}

fn is_csr_access(instruction: Instruction) -> bool {
    matches!(instruction.opcode, Csrrw | Csrrs | Csrrc | Csrrwi | Csrrsi | Csrrci)
}

impl Commit {
    /// None for an instruction that cannot retire.
    pub fn begin(hart: &mut Hart, bus: &mut Bus) -> Option<Self> {
        let bits = hart.fetch(bus).ok()?;
        let instruction = isa::decode(bits)?;
        let (i, is_float) = (instruction.operands, matches!(instruction.opcode, Fsh | Fsw | Fsd));
        let address = Shape::of(instruction.opcode).address(hart.x(i.rs1.into()), i);
        Some(Self {
            bits,
            instruction,
            pc: hart.pc,
            mode: hart.privilege() as u8,
            retired: hart.retired(),
            address,
            value: if is_float { hart.f(i.rs2.into()) } else { hart.x(i.rs2.into()) },
            mstatus: hart.read_csr(bus, csr::MSTATUS),
            flags: (!is_csr_access(instruction)).then(|| hart.swap_float_flags(0)),
            is_reserved: hart.has_reserved(address),
            vector: VectorCommit::begin(hart, bus, instruction),
        })
    }

    pub fn end(mut self, hart: &mut Hart, bus: &Bus, out: &mut impl Write) -> io::Result<()> {
        let raised = self.flags.map_or(0, |old| {
            let raised = hart.swap_float_flags(0);
            hart.swap_float_flags(old | raised);
            raised
        });
        let has_retired = hart.retired() != self.retired;
        let vector = self.vector.take().and_then(|own| own.end(hart, bus, has_retired));
        if !has_retired && vector.is_none() {
            return Ok(());
        }
        let vector = vector.unwrap_or_default();
        let digits = 2 * usize::from(self.instruction.length);
        write!(
            out,
            "core{:4}: {} 0x{:016x} (0x{:0digits$x})",
            hart.id(),
            self.mode,
            self.pc,
            self.bits
        )?;
        let mut writes = vector.registers;
        writes.extend(self.register(hart, bus));
        for number in self.csrs(hart, bus, raised != 0).into_iter().chain(vector.csrs) {
            let (name, value) = (csr::name(number), hart.read_csr(bus, number).unwrap_or(0));
            writes.push((
                number,
                3,
                format!("c{number}_{} 0x{value:016x}", name.unwrap_or("unknown-csr".into())),
            ));
        }
        writes.sort();
        writes.dedup();
        write!(out, "{}", vector.setting)?;
        writes.iter().try_for_each(|(.., text)| write!(out, " {text}"))?;
        self.accesses(hart, bus, out)?;
        write!(out, "{}", vector.accesses)?;
        writeln!(out)
    }

    fn register(&self, hart: &Hart, bus: &Bus) -> Option<Written> {
        let Instruction { opcode, operands, .. } = self.instruction;
        let custom = bus.extensions.isa.find(self.bits).map(|known| known.custom.fields);
        let (rd, field) = (operands.rd, custom.unwrap_or(opcode.row().fields).first());
        let vector = (opcode == Vector)
            .then(|| VectorInstruction::of(operands).usage(hart.vector.element_type()));
        let is_float = match (field, vector) {
            (_, Some(usage)) => usage?.result?.1,
            (Some(Field::Rd), _) => false,
            (Some(Field::Fd), _) => true,
            _ => return None,
        };
        let (file, value) =
            if is_float { ('f', hart.f(rd.into())) } else { ('x', hart.x(rd.into())) };
        (is_float || rd % X0_SINK != 0)
            .then(|| (rd.into(), is_float.into(), format!("{file}{rd:<2} 0x{value:016x}")))
    }

    fn csrs(&self, hart: &Hart, bus: &Bus, has_raised: bool) -> Vec<u16> {
        let Instruction { opcode, operands, .. } = self.instruction;
        let writes = is_csr_access(self.instruction)
            && (operands.rs1 != 0 || matches!(opcode, Csrrw | Csrrwi));
        // Spike logs a view of a CSR as that CSR, but `sie` as both.
        let mut all = match writes.then_some(operands.imm as u16) {
            Some(csr::FCSR) => vec![csr::FFLAGS, csr::FRM],
            Some(csr::VCSR) => vec![csr::VXSAT, csr::VXRM],
            Some(csr::SSTATUS) => vec![csr::MSTATUS],
            Some(csr::SIE) => vec![csr::SIE, csr::MIE],
            Some(csr::SIP) => vec![csr::MIP],
            other => Vec::from_iter(other),
        };
        all.extend(has_raised.then_some(csr::FFLAGS));
        let has_changed =
            matches!(opcode, Mret | Sret) || hart.read_csr(bus, csr::MSTATUS) != self.mstatus;
        all.extend(has_changed.then_some(csr::MSTATUS));
        all
    }

    fn accesses(&self, hart: &Hart, bus: &Bus, out: &mut impl Write) -> io::Result<()> {
        let (Shape { kind, bytes, .. }, address) =
            (Shape::of(self.instruction.opcode), self.address);
        let is_conditional = matches!(self.instruction.opcode, ScW | ScD);
        let mut stored = self.value.to_le_bytes();
        let stored = &mut stored[..(bytes as usize).min(8)];
        if kind == Kind::Load || kind == Kind::Atomic && !is_conditional {
            write!(out, " mem 0x{address:016x}")?;
            hart.peek(bus, VirtAddr(address), stored);
        }
        if kind == Kind::Zero {
            let first = address - address % BLOCK;
            (0..BLOCK).try_for_each(|byte| write!(out, " mem 0x{:016x} 0x00", first + byte))?;
        }
        if matches!(kind, Kind::Store | Kind::Atomic) && (self.is_reserved || !is_conditional) {
            write!(out, " mem 0x{address:016x} 0x")?;
            stored.iter().rev().try_for_each(|byte| write!(out, "{byte:02x}"))?;
        }
        Ok(())
    }
}
