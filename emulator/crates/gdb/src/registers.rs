//! Registers by gdb's numbers. The `g` packet holds `x0` to `x31` and `pc`; the rest go singly.

use engine::debuggee::ThreadId;
use machine::Mode;
use machine::hart::vector::VectorRegisters;
use machine::hart::{Privilege, Registers};
use machine::isa::csr::{FCSR, FFLAGS, FRM, VCSR, VL, VSTART, VTYPE, VXRM, VXSAT};

use super::packet::{Answer, Parsed, Refusal, hex, number, ok, or_refuse, split, unhex};
use super::target::Guest;

pub const PC: usize = 32;
pub const FIRST_FLOAT: usize = 33;
pub const FIRST_CSR: usize = 65;
pub const PRIVILEGE: usize = FIRST_CSR + 4096;
pub const FIRST_VECTOR: usize = PRIVILEGE + 1;
const END: usize = FIRST_VECTOR + 32;

#[derive(Clone, Copy, Debug)]
enum Register {
    Integer(usize),
    Pc,
    Float(usize),
    /// `fcsr` or a part of it, which belongs to the thread rather than to the hart.
    FloatStatus {
        shift: u32,
        mask: u32,
    },
    Vector(usize),
    /// So does this CSR of the vector unit.
    VectorStatus(u16),
    Csr(u16),
    Privilege,
}

impl Register {
    fn numbered(text: &str) -> Parsed<Self> {
        let number = number(text)? as usize;
        Ok(match number {
            0..PC => Self::Integer(number),
            PC => Self::Pc,
            FIRST_FLOAT..FIRST_CSR => Self::Float(number - FIRST_FLOAT),
            FIRST_CSR..PRIVILEGE => match (number - FIRST_CSR) as u16 {
                FFLAGS => Self::FloatStatus { shift: 0, mask: 0x1f },
                FRM => Self::FloatStatus { shift: 5, mask: 7 },
                FCSR => Self::FloatStatus { shift: 0, mask: 0xff },
                csr @ (VSTART..=VXRM | VCSR | VL | VTYPE) => Self::VectorStatus(csr),
                csr => Self::Csr(csr),
            },
            PRIVILEGE => Self::Privilege,
            FIRST_VECTOR..END => Self::Vector(number - FIRST_VECTOR),
            _ => return Err(Refusal::Impossible),
        })
    }
}

impl Guest<'_> {
    fn edit_registers(
        &mut self,
        thread: ThreadId,
        edit: impl FnOnce(&mut Registers),
    ) -> Option<()> {
        let system = self.emulator.system_mut();
        let mut registers = system.registers(thread)?;
        edit(&mut registers);
        registers.x[0] = 0;
        system.set_registers(thread, &registers)
    }

    /// Those of a thread that has not used the unit are blank.
    fn vectors(&self, thread: ThreadId) -> Option<Box<VectorRegisters>> {
        let system = self.emulator.system();
        Some(
            system
                .registers(thread)?
                .vector
                .unwrap_or_else(|| Box::new(system.machine().harts[0].vector.blank())),
        )
    }

    fn edit_vectors(
        &mut self,
        thread: ThreadId,
        edit: impl FnOnce(&mut VectorRegisters) -> Option<()>,
    ) -> Option<()> {
        let mut own = self.vectors(thread)?;
        edit(&mut own)?;
        self.edit_registers(thread, |all| all.vector = Some(own))
    }

    fn register(&self, thread: ThreadId, register: Register) -> Option<u64> {
        let system = self.emulator.system();
        let (machine, all) = (system.machine(), system.registers(thread)?);
        let hart = system.hart_of(thread).map(|hart| &machine.harts[hart]);
        Some(match register {
            Register::Integer(number) => all.x[number],
            Register::Pc => all.pc,
            Register::Float(number) => all.f[number],
            Register::FloatStatus { shift, mask } => (all.fcsr >> shift & mask).into(),
            Register::Vector(_) => return None,
            Register::VectorStatus(number) => {
                let mut own = self.vectors(thread)?;
                let (field, shift, mask) = vector_field(&mut own, number);
                *field >> shift & mask
            }
            Register::Csr(number) => hart?.read_csr(&machine.bus, number)?,
            Register::Privilege => hart?.privilege() as u64,
        })
    }

    fn set_register(&mut self, thread: ThreadId, register: Register, value: u64) -> Option<()> {
        // Under Linux the hart's own state is the kernel's, which relies on it.
        let hart = self.emulator.system().hart_of(thread);
        let hart = hart.filter(|_| self.emulator.mode() != Mode::Linux);
        match register {
            Register::Integer(number) => self.edit_registers(thread, |all| all.x[number] = value),
            Register::Pc => self.edit_registers(thread, |all| all.pc = value),
            Register::Float(number) => self.edit_registers(thread, |all| all.f[number] = value),
            Register::FloatStatus { shift, mask } => self.edit_registers(thread, |all| {
                all.fcsr = all.fcsr & !(mask << shift) | (value as u32 & mask) << shift;
            }),
            Register::Vector(_) => None,
            Register::VectorStatus(number) => self.edit_vectors(thread, |own| {
                let (field, shift, mask) = vector_field(own, number);
                *field = *field & !(mask << shift) | (value & mask) << shift;
                Some(())
            }),
            Register::Csr(number) => {
                let machine = self.emulator.system_mut().machine_mut();
                machine.harts[hart?].write_csr(&mut machine.bus, number, value)
            }
            Register::Privilege => {
                let machine = self.emulator.system_mut().machine_mut();
                machine.harts[hart?].set_privilege(Privilege::from_bits(value)?);
                Some(())
            }
        }
    }

    pub fn read_registers(&self) -> Answer {
        let all = or_refuse(self.emulator.system().registers(self.thread()?))?;
        let bytes = all.x.into_iter().chain([all.pc]).flat_map(u64::to_le_bytes);
        Ok(hex(&Vec::from_iter(bytes)).into())
    }

    pub fn write_registers(&mut self, text: &str) -> Answer {
        let [x @ .., pc] = words::<{ PC + 1 }>(text)?;
        or_refuse(self.edit_registers(self.thread()?, |all| (all.x, all.pc) = (x, pc))).and(ok())
    }

    pub fn read_register(&self, text: &str) -> Answer {
        if let Register::Vector(number) = Register::numbered(text)? {
            let bytes = or_refuse(self.vectors(self.thread()?))?.bytes;
            return Ok(hex(or_refuse(bytes.chunks(bytes.len() / 32).nth(number))?).into());
        }
        let value = self.register(self.thread()?, Register::numbered(text)?);
        // gdb shows the crosses as "unavailable".
        Ok(value.map_or("xx".repeat(8), |value| hex(&value.to_le_bytes())).into())
    }

    pub fn write_register(&mut self, text: &str) -> Answer {
        let (register, value) = split(text, '=')?;
        if let Register::Vector(number) = Register::numbered(register)? {
            let new = unhex(value)?;
            let edited = self.edit_vectors(self.thread()?, |own| {
                (own.bytes.len() == 32 * new.len())
                    .then(|| own.bytes[number * new.len()..][..new.len()].copy_from_slice(&new))
            });
            return or_refuse(edited).and(ok());
        }
        let (register, [value]) = (Register::numbered(register)?, words(value)?);
        or_refuse(self.set_register(self.thread()?, register, value)).and(ok())
    }
}

/// Where a CSR of the vector unit is kept, with its shift and its mask there.
fn vector_field(own: &mut VectorRegisters, number: u16) -> (&mut u64, u32, u64) {
    match number {
        VSTART => (&mut own.vstart, 0, u64::MAX),
        VL => (&mut own.vl, 0, u64::MAX),
        VTYPE => (&mut own.vtype, 0, u64::MAX),
        VXSAT => (&mut own.vcsr, 0, 1),
        VXRM => (&mut own.vcsr, 1, 3),
        _ => (&mut own.vcsr, 0, 7),
    }
}

fn words<const N: usize>(text: &str) -> Parsed<[u64; N]> {
    let bytes = unhex(text)?;
    let (words, []) = bytes.as_chunks() else { return Err(Refusal::Impossible) };
    Ok(or_refuse(<[[u8; 8]; N]>::try_from(words).ok())?.map(u64::from_le_bytes))
}
