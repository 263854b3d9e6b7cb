//! Encodes the commonest x86-64 instructions in their shortest forms.
//!
//! dynasm fixes an instruction's length when the emulator is compiled, so every offset and immediate
//! takes four bytes. Large guests are bound by the host's instruction cache, and feel each of them.

use dynasmrt::x64::X64Relocation;
use dynasmrt::{DynasmApi, VecAssembler};

pub type Assembler = VecAssembler<X64Relocation>;

macro_rules! asm {
    ($ops:expr; $($code:tt)*) => { dynasmrt::dynasm!($ops; .arch x64; $($code)*) };
}
pub(super) use asm;

pub const RAX: u8 = 0;
pub const RCX: u8 = 1;
pub const RDX: u8 = 2;
pub const RSP: u8 = 4;
pub const RBP: u8 = 5;
pub const R8: u8 = 8;
pub const R14: u8 = 14;
pub const R15: u8 = 15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Register(u8),
    /// A base and an offset.
    At(u8, i32),
    /// A base, an index, the logarithm of its scale, and an offset.
    Indexed(u8, u8, u8, i32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Byte,
    Word,
    Dword,
    Qword,
}

impl Size {
    pub fn of(bytes: i32) -> Self {
        [Self::Byte, Self::Word, Self::Dword, Self::Qword][bytes.ilog2() as usize]
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Alu {
    Add = 0,
    Or = 1,
    And = 4,
    Sub = 5,
    Xor = 6,
    Cmp = 7,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shift {
    Ror = 1,
    Shl = 4,
    Shr = 5,
    Sar = 7,
}

/// A condition code. With its lowest bit flipped, it is the opposite one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Condition(pub u8);

impl Condition {
    pub const BELOW: Self = Self(2);
    pub const NOT_BELOW: Self = Self(3);
    pub const EQUAL: Self = Self(4);
    pub const UNEQUAL: Self = Self(5);
    pub const ABOVE: Self = Self(7);
    pub const LESS: Self = Self(12);
    pub const NOT_LESS: Self = Self(13);
    pub const GREATER: Self = Self(15);

    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The same test of operands in the other order.
    pub fn mirrored(self) -> Self {
        match self.0 {
            2 | 3 | 6 | 7 => Self(self.0 ^ 5),
            12.. => Self(self.0 ^ 3),
            _ => self,
        }
    }
}

/// The ways to transfer control to a known address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transfer {
    Jump,
    Call,
    If(Condition),
}

impl Place {
    /// The X and B bits of a prefix.
    pub fn extensions(self) -> u8 {
        match self {
            Self::Register(base) | Self::At(base, _) => base >> 3,
            Self::Indexed(base, index, ..) => index >> 3 << 1 | base >> 3,
        }
    }
}

pub trait Encode: DynasmApi + Sized {
    /// The bytes from ModRM on.
    #[inline]
    fn operands(&mut self, register: u8, place: Place) {
        let (base, index, offset) = match place {
            Place::Register(other) => return self.push(0xc0 | (register & 7) << 3 | other & 7),
            Place::At(base, offset) => (base, (base & 7 == RSP).then_some(RSP << 3), offset),
            Place::Indexed(base, index, scale, offset) => {
                (base, Some(scale << 6 | (index & 7) << 3), offset)
            }
        };
        let mode = match offset {
            0 if base & 7 != RBP => 0,
            -128..128 => 1,
            _ => 2,
        };
        self.push(mode << 6 | (register & 7) << 3 | index.map_or(base & 7, |_| RSP));
        index.into_iter().for_each(|index| self.push(index | base & 7));
        match mode {
            0 => {}
            1 => self.push(offset as u8),
            _ => self.push_i32(offset),
        }
    }

    #[inline]
    fn encode(&mut self, size: Size, opcode: &[u8], register: u8, place: Place) {
        if size == Size::Word {
            self.push(0x66);
        }
        let rex = u8::from(size == Size::Qword) << 3 | register >> 3 << 2 | place.extensions();
        if rex != 0 || size == Size::Byte {
            self.push(0x40 | rex);
        }
        opcode.iter().for_each(|&byte| self.push(byte));
        self.operands(register, place);
    }

    /// An instruction of BMI, by its implied prefix and its opcode in the map `0F38`.
    fn bmi(&mut self, size: Size, (prefix, opcode): (u8, u8), registers: [u8; 2], place: Place) {
        let [register, second] = registers;
        self.push(0xc4);
        self.push(!(register >> 3 << 2 | place.extensions()) << 5 | 2);
        self.push(u8::from(size == Size::Qword) << 7 | (!second & 15) << 3 | prefix);
        self.push(opcode);
        self.operands(register, place);
    }

    fn mov(&mut self, register: u8, place: Place) {
        if place != Place::Register(register) {
            self.encode(Size::Qword, &[0x8b], register, place);
        }
    }

    fn zero_extend(&mut self, size: Size, register: u8, place: Place) {
        match size {
            Size::Byte => self.encode(size, &[0x0f, 0xb6], register, place),
            Size::Word => self.encode(Size::Dword, &[0x0f, 0xb7], register, place),
            _ => self.encode(size, &[0x8b], register, place),
        }
    }

    fn sign_extend(&mut self, size: Size, register: u8, place: Place) {
        let opcode: &[u8] = [&[0x0f, 0xbe][..], &[0x0f, 0xbf], &[0x63], &[0x8b]][size as usize];
        self.encode(Size::Qword, opcode, register, place);
    }

    fn store(&mut self, size: Size, place: Place, register: u8) {
        self.encode(size, &[0x88 | u8::from(size != Size::Byte)], register, place);
    }

    fn store_immediate(&mut self, size: Size, place: Place, value: i32) {
        self.encode(size, &[0xc6 | u8::from(size != Size::Byte)], 0, place);
        self.extend(&value.to_le_bytes()[..(1 << size as usize).min(4)]);
    }

    /// It leaves the flags alone.
    fn constant(&mut self, register: u8, value: u64) {
        if let Ok(value) = u32::try_from(value) {
            self.extend((register > 7).then_some(0x41u8));
            self.push(0xb8 | register & 7);
            self.push_u32(value);
        } else if let Ok(value) = i32::try_from(value as i64) {
            self.store_immediate(Size::Qword, Place::Register(register), value);
        } else {
            self.extend([0x48 | register >> 3, 0xb8 | register & 7]);
            self.push_u64(value);
        }
    }

    fn lea(&mut self, size: Size, register: u8, place: Place) {
        self.encode(size, &[0x8d], register, place);
    }

    fn alu(&mut self, operation: Alu, size: Size, register: u8, place: Place) {
        self.encode(size, &[(operation as u8) << 3 | 3], register, place);
    }

    /// The same with the operands in the other order.
    fn alu_into(&mut self, operation: Alu, place: Place, register: u8) {
        self.encode(Size::Qword, &[(operation as u8) << 3 | 1], register, place);
    }

    fn alu_immediate(&mut self, operation: Alu, size: Size, place: Place, value: i32) {
        if let Ok(value) = i8::try_from(value) {
            self.encode(
                size,
                &[if size == Size::Byte { 0x80 } else { 0x83 }],
                operation as u8,
                place,
            );
            self.push_i8(value);
        } else {
            self.encode(size, &[0x81], operation as u8, place);
            self.push_i32(value);
        }
    }

    fn shift(&mut self, operation: Shift, size: Size, place: Place, count: i32) {
        self.encode(size, &[0xc1], operation as u8, place);
        self.push(count as u8);
    }

    fn move_if(&mut self, condition: Condition, size: Size, register: u8, place: Place) {
        self.encode(size, &[0x0f, 0x40 | condition.0], register, place);
    }

    /// Sets a register to 1 or 0. It uses `rax`.
    fn set_if(&mut self, condition: Condition, register: u8) {
        self.encode(Size::Dword, &[0x0f, 0x90 | condition.0], 0, Place::Register(RAX));
        self.encode(Size::Dword, &[0x0f, 0xb6], register, Place::Register(RAX));
    }

    /// It ends in a 32-bit displacement. `origin` is the address of this assembler's first byte.
    fn transfer(&mut self, origin: usize, transfer: Transfer, target: usize) {
        match transfer {
            Transfer::Jump => self.push(0xe9),
            Transfer::Call => self.push(0xe8),
            Transfer::If(condition) => self.extend([0x0f, 0x80 | condition.0]),
        }
        self.push_u32(target.wrapping_sub(origin + self.offset().0 + 4) as u32);
    }
}

impl Encode for Assembler {}
