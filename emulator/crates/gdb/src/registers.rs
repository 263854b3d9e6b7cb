//! Registers by gdb's numbers. The `g` packet holds `x0` to `x31` and `pc`; the rest go singly.

use std::num::NonZeroUsize;

use gdbstub::arch::{self, Arch, RegId};
use gdbstub::common::Tid;
use gdbstub::target::TargetResult;
use gdbstub::target::ext::base::single_register_access::SingleRegisterAccess;
use machine::Mode;
use machine::hart::{Privilege, Registers};
use machine::isa::csr::{FCSR, FFLAGS, FRM};

use super::target::{Guest, or_refuse};

pub const PC: usize = 32;
pub const FIRST_FLOAT: usize = 33;
pub const FIRST_CSR: usize = 65;
pub const PRIVILEGE: usize = FIRST_CSR + 4096;

pub enum Rv64 {}

impl Arch for Rv64 {
    type Usize = u64;
    type Registers = CoreRegisters;
    type BreakpointKind = usize;
    type RegId = Register;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoreRegisters {
    pub x: [u64; 32],
    pub pc: u64,
}

impl arch::Registers for CoreRegisters {
    type ProgramCounter = u64;

    fn pc(&self) -> u64 {
        self.pc
    }

    fn gdb_serialize(&self, write: impl FnMut(Option<u8>)) {
        let words = self.x.into_iter().chain([self.pc]);
        words.flat_map(u64::to_le_bytes).map(Some).for_each(write);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        let ([x @ .., pc], []) = bytes.as_chunks() else { return Err(()) };
        self.x = <[[u8; 8]; 32]>::try_from(x).map_err(drop)?.map(u64::from_le_bytes);
        self.pc = u64::from_le_bytes(*pc);
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Register {
    Integer(usize),
    Pc,
    Float(usize),
    /// `fcsr` or a part of it, which belongs to the thread rather than to the hart.
    FloatStatus {
        shift: u32,
        mask: u32,
    },
    Csr(u16),
    Privilege,
}

impl RegId for Register {
    fn from_raw_id(number: usize) -> Option<(Self, Option<NonZeroUsize>)> {
        let register = match number {
            0..PC => Self::Integer(number),
            PC => Self::Pc,
            FIRST_FLOAT..FIRST_CSR => Self::Float(number - FIRST_FLOAT),
            FIRST_CSR..PRIVILEGE => match (number - FIRST_CSR) as u16 {
                FFLAGS => Self::FloatStatus { shift: 0, mask: 0x1f },
                FRM => Self::FloatStatus { shift: 5, mask: 7 },
                FCSR => Self::FloatStatus { shift: 0, mask: 0xff },
                csr => Self::Csr(csr),
            },
            PRIVILEGE => Self::Privilege,
            _ => return None,
        };
        Some((register, NonZeroUsize::new(8)))
    }
}

impl Guest<'_> {
    pub fn edit_registers(&mut self, thread: Tid, edit: impl FnOnce(&mut Registers)) -> Option<()> {
        let system = self.emulator.system_mut();
        let mut registers = system.registers(thread)?;
        edit(&mut registers);
        registers.x[0] = 0;
        system.set_registers(thread, &registers)
    }

    fn register(&self, thread: Tid, register: Register) -> Option<u64> {
        let system = self.emulator.system();
        let (machine, all) = (system.machine(), system.registers(thread)?);
        let hart = system.hart_of(thread).map(|hart| &machine.harts[hart]);
        Some(match register {
            Register::Integer(number) => all.x[number],
            Register::Pc => all.pc,
            Register::Float(number) => all.f[number],
            Register::FloatStatus { shift, mask } => (all.fcsr >> shift & mask).into(),
            Register::Csr(number) => hart?.read_csr(&machine.bus, number)?,
            Register::Privilege => hart?.privilege() as u64,
        })
    }

    fn set_register(&mut self, thread: Tid, register: Register, value: u64) -> Option<()> {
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
}

impl SingleRegisterAccess<Tid> for Guest<'_> {
    /// No bytes at all show as "unavailable".
    fn read_register(
        &mut self,
        thread: Tid,
        register: Register,
        buffer: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let Some(value) = self.register(thread, register) else { return Ok(0) };
        *or_refuse(buffer.first_chunk_mut())? = value.to_le_bytes();
        Ok(8)
    }

    fn write_register(
        &mut self,
        thread: Tid,
        register: Register,
        bytes: &[u8],
    ) -> TargetResult<(), Self> {
        let value = u64::from_le_bytes(or_refuse(bytes.try_into().ok())?);
        or_refuse(self.set_register(thread, register, value))
    }
}
