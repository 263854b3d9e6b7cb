//! F, D, Zfh and Zfa: operands, rounding modes and `mstatus.FS` around `hart::float`.

use super::memory::address;
use crate::hart::csrs::FloatState;
use crate::hart::float::{self, Format, Integer, Rounding};
use crate::hart::{Cpu, Flow, Outcome, Trap};
use crate::isa::Operands;
use crate::memory::Scalar;

/// The `rm` that stands for `frm`.
const DYNAMIC: u8 = 7;

impl Cpu<'_> {
    #[inline(always)]
    pub(in crate::hart) fn require_float(&self) -> Result<(), Trap> {
        if self.hart.csrs.float_state == FloatState::Off { Err(Trap::ILLEGAL) } else { Ok(()) }
    }

    #[inline(always)]
    fn rounding(&self, i: Operands) -> Result<Rounding, Trap> {
        self.require_float()?;
        let bits = if i.rm() == DYNAMIC { self.hart.csrs.frm } else { i.rm() };
        Rounding::from_bits(bits).ok_or(Trap::ILLEGAL)
    }

    #[inline(always)]
    pub(in crate::hart) fn f(&self, register: u8) -> u64 {
        self.hart.f[usize::from(register % 32)]
    }

    #[inline(always)]
    fn flags(&mut self) -> &mut u8 {
        self.hart.csrs.float_state = FloatState::Dirty;
        &mut self.hart.csrs.fflags
    }

    #[inline(always)]
    pub(in crate::hart) fn raise(&mut self, flags: u8) {
        if flags != self.hart.csrs.fflags {
            *self.flags() = flags;
        }
    }

    #[inline(always)]
    pub(in crate::hart) fn set_float(&mut self, register: u8, value: u64) {
        self.hart.csrs.float_state = FloatState::Dirty;
        self.hart.f[usize::from(register % 32)] = value;
    }

    #[inline(always)]
    fn float_result(&mut self, i: Operands, value: u64) -> Outcome {
        self.set_float(i.rd, value);
        Ok(Flow::Next)
    }
}

#[inline(always)]
pub fn load<F: Format, T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    let bits = cpu.load::<T>(address(cpu, i))?;
    cpu.float_result(i, F::boxed(bits.widen()))
}

#[inline(always)]
pub fn store<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    cpu.store(address(cpu, i), T::truncate(cpu.f(i.rs2)))?;
    Ok(Flow::Next)
}

macro_rules! rounded {
    ($($name:ident = $function:ident;)*) => {$(
        #[inline(always)]
        pub fn $name<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
            let value = float::$function::<F>(cpu.f(i.rs1), cpu.f(i.rs2), cpu.rounding(i)?, cpu.flags());
            cpu.float_result(i, value)
        }
    )*};
}
rounded! { fadd = add; fsub = sub; fmul = mul; fdiv = div; }

/// Each line gives the signs by which the product and the addend are multiplied.
macro_rules! fused {
    ($($name:ident = $product:literal, $addend:literal;)*) => {$(
        #[inline(always)]
        pub fn $name<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
            let flip = |sign: i8| if sign < 0 { F::SIGN } else { 0 };
            let (a, c) = (cpu.f(i.rs1) ^ flip($product), cpu.f(i.rs3()) ^ flip($addend));
            let value = float::mul_add::<F>(a, cpu.f(i.rs2), c, cpu.rounding(i)?, cpu.flags());
            cpu.float_result(i, value)
        }
    )*};
}
fused! { fmadd = 1, 1; fmsub = 1, -1; fnmsub = -1, 1; fnmadd = -1, -1; }

macro_rules! unrounded {
    ($($name:ident = $function:ident to $finish:ident;)*) => {$(
        #[inline(always)]
        pub fn $name<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
            cpu.require_float()?;
            let value = float::$function::<F>(cpu.f(i.rs1), cpu.f(i.rs2), cpu.flags());
            cpu.$finish(i, value.into())
        }
    )*};
}
unrounded! {
    fmin = min to float_result;
    fmax = max to float_result;
    feq = eq to result;
    flt = lt to result;
    fle = le to result;
    fminm = min_or_nan to float_result;
    fmaxm = max_or_nan to float_result;
    fltq = quiet_lt to result;
    fleq = quiet_le to result;
}

macro_rules! sign_injections {
    ($($name:ident = $sign:expr;)*) => {$(
        #[inline(always)]
        pub fn $name<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
            let sign: fn(u64, u64) -> u64 = $sign;
            cpu.require_float()?;
            let (a, b) = (F::unbox(cpu.f(i.rs1)), F::unbox(cpu.f(i.rs2)));
            cpu.float_result(i, F::boxed(a & !F::SIGN | sign(a, b) & F::SIGN))
        }
    )*};
}
sign_injections! { fsgnj = |_, b| b; fsgnjn = |_, b| !b; fsgnjx = |a, b| a ^ b; }

#[inline(always)]
pub fn fsqrt<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::sqrt::<F>(cpu.f(i.rs1), cpu.rounding(i)?, cpu.flags());
    cpu.float_result(i, value)
}

#[inline(always)]
pub fn fclass<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    cpu.result(i, float::classify::<F>(cpu.f(i.rs1)))
}

#[inline(always)]
pub fn convert<From: Format, To: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::convert::<From, To>(cpu.f(i.rs1), cpu.rounding(i)?, cpu.flags());
    cpu.float_result(i, value)
}

#[inline(always)]
pub fn to_int<F: Format, I: Integer>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::to_int::<F, I>(cpu.f(i.rs1), cpu.rounding(i)?, cpu.flags());
    cpu.result(i, value)
}

#[inline(always)]
pub fn from_int<F: Format, I: Integer>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::from_int::<F, I>(cpu.x(i.rs1), cpu.rounding(i)?, cpu.flags());
    cpu.float_result(i, value)
}

#[inline(always)]
pub fn move_to_int<T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    cpu.result(i, T::truncate(cpu.f(i.rs1)).widen())
}

#[inline(always)]
pub fn move_from_int<F: Format, T: Scalar>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    cpu.float_result(i, F::boxed(T::truncate(cpu.x(i.rs1)).widen()))
}

#[inline(always)]
pub fn fli<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    cpu.float_result(i, float::constant::<F>(i.rs1))
}

#[inline(always)]
pub fn fround<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::round::<F>(cpu.f(i.rs1), cpu.rounding(i)?, false, cpu.flags());
    cpu.float_result(i, value)
}

#[inline(always)]
pub fn froundnx<F: Format>(cpu: &mut Cpu, i: Operands) -> Outcome {
    let value = float::round::<F>(cpu.f(i.rs1), cpu.rounding(i)?, true, cpu.flags());
    cpu.float_result(i, value)
}

#[inline(always)]
pub fn fcvtmod(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_float()?;
    let value = float::to_wrapped_word(cpu.f(i.rs1), cpu.flags());
    cpu.result(i, value)
}
