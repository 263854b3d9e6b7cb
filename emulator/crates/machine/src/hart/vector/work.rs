//! A legal instruction at work: its operands, and the loops over their elements.

use super::layout::{Masking, Role};
use super::table::Family;
use super::{Form, VectorInstruction};
use crate::hart::float::{Double, Format, Rounding, Single};
use crate::hart::{Cpu, Trap};

pub type Done = Result<(), Trap>;

/// The bytes that [`Work::in_lanes`] handles at once.
const PIECE: usize = 16;

/// The operands of one element, zero-extended.
#[derive(Clone, Copy)]
pub struct Lane {
    /// From `vs2`, from `vs1` or the scalar, and from `vd`.
    pub a: u64,
    pub b: u64,
    pub d: u64,
    pub carry: bool,
    /// SEW.
    pub bits: u32,
}

#[inline(always)]
pub fn signed(value: u64, bits: u32) -> i64 {
    (value as i64) << (64 - bits) >> (64 - bits)
}

#[inline(always)]
pub fn read(bytes: &[u8], at: usize, size: usize) -> u64 {
    let from = &bytes[at..];
    match size {
        1 => from[0].into(),
        2 => u16::from_le_bytes([from[0], from[1]]).into(),
        4 => u32::from_le_bytes(*from.first_chunk().expect("it lies in the registers")).into(),
        _ => u64::from_le_bytes(*from.first_chunk().expect("it lies in the registers")),
    }
}

#[inline(always)]
pub fn write(bytes: &mut [u8], at: usize, size: usize, value: u64) {
    let value = value.to_le_bytes();
    match size {
        1 => bytes[at] = value[0],
        2 => bytes[at..at + 2].copy_from_slice(&value[..2]),
        4 => bytes[at..at + 4].copy_from_slice(&value[..4]),
        _ => bytes[at..at + 8].copy_from_slice(&value),
    }
}

pub struct Work<'a, 'b> {
    pub cpu: &'a mut Cpu<'b>,
    pub instruction: VectorInstruction,
    /// Where `vd`, `vs2` and `vs1` begin, and the bytes of their elements.
    pub places: [usize; 3],
    pub sizes: [usize; 3],
    /// The bytes of SEW.
    pub size: usize,
    pub length: usize,
    /// The operand in the place of `vs1`, not yet cut to SEW.
    pub scalar: Option<u64>,
    /// Whether `v0` says which elements are active.
    pub is_masked: bool,
    pub rounding: Rounding,
}

impl<'a, 'b> Work<'a, 'b> {
    #[inline(always)]
    pub fn new(cpu: &'a mut Cpu<'b>, instruction: VectorInstruction) -> Result<Self, Trap> {
        let (row, vector) = (instruction.row(), &cpu.hart.vector);
        let size = 1 << (vector.vtype >> 3 & 3);
        let numbers = [instruction.vd, instruction.vs2, instruction.vs1];
        let size_of = |role| match role {
            Role::Group(by) | Role::First(by) => size << 3 >> (3 - by.min(0)) << by.max(0),
            Role::Indices => 2,
            _ => size,
        };
        let (roles, bytes) = (row.layout.roles, vector.register_bytes);
        let mut work = Self {
            instruction,
            places: [
                usize::from(numbers[0]) * bytes,
                usize::from(numbers[1]) * bytes,
                usize::from(numbers[2]) * bytes,
            ],
            sizes: [size_of(roles[0]), size_of(roles[1]), size_of(roles[2])],
            size,
            length: vector.length as usize,
            scalar: None,
            is_masked: instruction.is_masked() && row.layout.masking == Masking::Optional,
            rounding: Rounding::NearestEven,
            cpu,
        };
        let cpu = &*work.cpu;
        match row.family {
            Family::Load | Family::Store => return Ok(work),
            _ if cpu.hart.vector.start != 0 => return Err(Trap::ILLEGAL),
            Family::Float => {
                cpu.require_float()?;
                work.rounding = Rounding::from_bits(cpu.hart.csrs.frm).ok_or(Trap::ILLEGAL)?;
            }
            _ => {}
        }
        work.scalar = match (instruction.form(), size) {
            (Form::Vector, _) => None,
            (Form::Integer, _) => Some(cpu.x(instruction.vs1)),
            (Form::Immediate, _) => Some(instruction.immediate()),
            (Form::Float, 4) => Some(Single::unbox(cpu.f(instruction.vs1))),
            (Form::Float, 8) => Some(Double::unbox(cpu.f(instruction.vs1))),
            (Form::Float, _) => return Err(Trap::ILLEGAL),
        };
        Ok(work)
    }

    #[inline(always)]
    pub fn bytes(&mut self) -> &mut [u8] {
        &mut self.cpu.hart.vector.bytes
    }

    #[inline(always)]
    pub fn bits(&self) -> u32 {
        8 * self.size as u32
    }

    /// An element of `vd`, `vs2` or `vs1`.
    #[inline(always)]
    pub fn element(&self, operand: usize, index: usize) -> u64 {
        let size = self.sizes[operand];
        read(&self.cpu.hart.vector.bytes, self.places[operand] + index * size, size)
    }

    #[inline(always)]
    pub fn a(&self, index: usize) -> u64 {
        self.element(1, index)
    }

    #[inline(always)]
    pub fn b(&self, index: usize) -> u64 {
        self.scalar
            .map_or_else(|| self.element(2, index), |own| own & u64::MAX >> (64 - self.bits()))
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, value: u64) {
        let (place, size) = (self.places[0], self.sizes[0]);
        write(self.bytes(), place + index * size, size, value);
    }

    /// A bit of the mask that begins at `place`.
    #[inline(always)]
    pub fn bit(&self, place: usize, index: usize) -> bool {
        self.cpu.hart.vector.bytes[place + index / 8] >> (index % 8) & 1 != 0
    }

    #[inline(always)]
    pub fn is_active(&self, index: usize) -> bool {
        !self.is_masked || self.bit(0, index)
    }

    /// `count` bits of that mask from `start` on, which is a multiple of `count`.
    #[inline(always)]
    pub fn some_bits(&self, place: usize, start: usize, count: usize) -> u64 {
        read(&self.cpu.hart.vector.bytes, place + start / 64 * 8, 8) >> (start % 64)
            & u64::MAX >> (64 - count)
    }

    /// The same of the active elements.
    #[inline(always)]
    pub fn active(&self, start: usize, count: usize) -> u64 {
        let body = u64::MAX >> (64 - count.min(self.length - start));
        if self.is_masked { body & self.some_bits(0, start, count) } else { body }
    }

    /// Writes those bits of a mask in `vd` that are `active`.
    #[inline(always)]
    pub fn set_bits(&mut self, start: usize, active: u64, bits: u64) {
        let at = self.places[0] + start / 64 * 8;
        let old = read(self.bytes(), at, 8);
        write(
            self.bytes(),
            at,
            8,
            old & !(active << (start % 64)) | (bits & active) << (start % 64),
        );
    }

    /// Gives each active element of `vd` its value, in order.
    #[inline(always)]
    pub fn each(&mut self, mut value: impl FnMut(&mut Self, usize) -> u64) -> Done {
        for index in 0..self.length {
            if self.is_active(index) {
                let value = value(self, index);
                self.set(index, value);
            }
        }
        Ok(())
    }

    /// The same for a mask.
    #[inline(always)]
    pub fn each_bit(&mut self, mut value: impl FnMut(&mut Self, usize) -> bool) -> Done {
        for index in 0..self.length {
            if self.is_active(index) {
                let value = value(self, index);
                self.set_bits(index, 1, value.into());
            }
        }
        Ok(())
    }

    /// Folds the active elements of `vs2` into the first of `vs1`.
    #[inline(always)]
    pub fn reduce(&mut self, mut step: impl FnMut(&mut Self, u64, u64) -> u64) -> Done {
        let mut sum = self.element(2, 0);
        for index in 0..self.length {
            if self.is_active(index) {
                sum = step(self, sum, self.a(index));
            }
        }
        if self.length > 0 {
            self.set(0, sum);
        }
        Ok(())
    }

    /// [`Self::each`] for a pure function, in a form that the compiler makes SIMD of. `widths` are the
    /// bytes of an element of `vd` and of `vs2` when SEW has 8, and 0 stands for a mask.
    #[inline(always)]
    pub fn in_lanes(&mut self, widths: [usize; 2], function: impl Fn(Lane) -> u64) -> Done {
        let sizes = |size: usize| [size, widths[0] * size / 8, widths[1] * size / 8];
        let is_legal = |size: usize| widths[0].max(widths[1]) * size <= 64 && widths[1] * size >= 8;
        match self.size {
            1 if is_legal(1) => self.in_pieces(sizes(1), function),
            2 if is_legal(2) => self.in_pieces(sizes(2), function),
            4 if is_legal(4) => self.in_pieces(sizes(4), function),
            8 if is_legal(8) => self.in_pieces(sizes(8), function),
            _ => return Err(Trap::ILLEGAL),
        }
        Ok(())
    }

    #[inline(always)]
    fn in_pieces(&mut self, [size, d_size, a_size]: [usize; 3], function: impl Fn(Lane) -> u64) {
        let (count, [d_place, a_place, b_place]) = (PIECE / size, self.places);
        let has_carry = self.instruction.is_masked() && !self.is_masked;
        let [mut a, mut b, mut d] = [[0; 2 * PIECE]; 3];
        (0..count).for_each(|index| write(&mut b, index * size, size, self.scalar.unwrap_or(0)));
        for start in (0..self.length).step_by(count) {
            let active = self.active(start, count);
            let carries = if has_carry { self.some_bits(0, start, count) } else { 0 };
            let (is_vector, bytes) = (self.scalar.is_none(), self.bytes());
            a[..count * a_size]
                .copy_from_slice(&bytes[a_place + start * a_size..][..count * a_size]);
            d[..count * d_size]
                .copy_from_slice(&bytes[d_place + start * d_size..][..count * d_size]);
            if is_vector {
                // A selector in the place of `vs1` may point past the last group, and is not used.
                let at = (b_place + start * size).min(bytes.len() - PIECE);
                b[..PIECE].copy_from_slice(&bytes[at..][..PIECE]);
            }
            let (mut new, mut bits) = (d, 0);
            for index in 0..count {
                let value = function(Lane {
                    a: read(&a, index * a_size, a_size),
                    b: read(&b, index * size, size),
                    d: if d_size == 0 { 0 } else { read(&d, index * d_size, d_size) },
                    carry: carries >> index & 1 != 0,
                    bits: 8 * size as u32,
                });
                match d_size {
                    0 => bits |= value << index,
                    _ => write(&mut new, index * d_size, d_size, value),
                }
            }
            if d_size == 0 {
                self.set_bits(start, active, bits);
            } else if active == (1 << count) - 1 {
                bytes[d_place + start * d_size..][..count * d_size]
                    .copy_from_slice(&new[..count * d_size]);
            } else {
                self.set_some(start, active, &new);
            }
        }
    }

    #[inline(never)]
    fn set_some(&mut self, start: usize, mut active: u64, new: &[u8]) {
        while active != 0 {
            let index = active.trailing_zeros() as usize;
            self.set(start + index, read(new, index * self.sizes[0], self.sizes[0]));
            active &= active - 1;
        }
    }
}
