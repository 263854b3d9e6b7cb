//! What an instruction's function sees of the machine.
//!
//! Each function is compiled twice. On the fast path it must fail, before it changes anything,
//! whenever it needs more than registers and TLB hits; the engine then runs it again on the slow
//! path, where a failure is a real trap.

#![allow(unsafe_code)]

use super::{Bus, Hart, Trap};
use crate::isa::Operands;
use crate::memory::{Scalar, VirtAddr};

/// Where execution goes after an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    /// To the instruction's own address plus its immediate.
    Branch,
    Jump(u64),
    /// To the next instruction, once an interrupt is pending.
    Wait,
}

impl Flow {
    /// The address of the instruction that follows the one at `pc`.
    #[inline(always)]
    pub fn destination(self, pc: u64, length: u8, operands: Operands) -> u64 {
        match self {
            Self::Next | Self::Wait => pc.wrapping_add(length.into()),
            Self::Branch => pc.wrapping_add(operands.imm()),
            Self::Jump(target) => target,
        }
    }
}

pub type Outcome = Result<Flow, Trap>;

pub struct Cpu<'a> {
    pub hart: &'a mut Hart,
    pub bus: &'a mut Bus,
    /// The instruction's address. On the fast path `hart.pc` and the counters lag behind.
    pub pc: u64,
    /// The instruction's length.
    pub length: u8,
    /// A constant wherever it is true, so that the slow path compiles to nothing there.
    pub fast: bool,
    /// Whether the hart's TLB is known to belong to the bus's RAM.
    is_bound: bool,
}

impl<'a> Cpu<'a> {
    #[doc(hidden)]
    #[inline(always)]
    pub fn new(hart: &'a mut Hart, bus: &'a mut Bus, pc: u64, length: u8, fast: bool) -> Self {
        Self { hart, bus, pc, length, fast, is_bound: false }
    }

    /// One on the fast path, whose accesses need not check whose RAM the TLB has.
    ///
    /// # Safety
    ///
    /// The hart's TLB was last bound to this bus's RAM, and neither is replaced while it lives.
    #[doc(hidden)]
    #[inline(always)]
    pub unsafe fn bound(hart: &'a mut Hart, bus: &'a mut Bus, pc: u64, length: u8) -> Self {
        Self { is_bound: true, ..Self::new(hart, bus, pc, length, true) }
    }

    /// Leaves the fast path.
    #[inline(always)]
    pub fn slow_path(&self) -> Result<(), Trap> {
        if self.fast { Err(Trap::ILLEGAL) } else { Ok(()) }
    }

    #[inline(always)]
    pub fn x(&self, register: u8) -> u64 {
        self.hart.x[usize::from(register)]
    }

    /// Writes a destination register.
    #[inline(always)]
    pub fn set(&mut self, register: u8, value: u64) {
        self.hart.set_x(register.into(), value);
    }

    /// Completes an instruction that has an integer result.
    #[inline(always)]
    pub fn result(&mut self, i: Operands, value: u64) -> Outcome {
        self.hart.x[usize::from(i.rd)] = value;
        Ok(Flow::Next)
    }

    #[inline(always)]
    pub fn load<T: Scalar>(&mut self, address: u64) -> Result<T, Trap> {
        // SAFETY: only `Self::bound` sets `is_bound`.
        if let Some(value) = unsafe { self.hart.tlb.load(&self.bus.ram, self.is_bound, address) } {
            return Ok(value);
        }
        self.slow_path()?;
        self.hart.load_slowly(self.bus, VirtAddr(address), size_of::<T>()).map(T::truncate)
    }

    #[inline(always)]
    pub fn store<T: Scalar>(&mut self, address: u64, value: T) -> Result<(), Trap> {
        // SAFETY: only `Self::bound` sets `is_bound`.
        if unsafe { self.hart.tlb.store(&mut self.bus.ram, self.is_bound, address, value) }
            .is_some()
        {
            return Ok(());
        }
        self.slow_path()?;
        let bits = value.widen() & u64::MAX >> (64 - 8 * T::BYTES);
        self.hart.store_slowly(self.bus, VirtAddr(address), size_of::<T>(), bits)
    }
}
