//! Encodes the 128-bit instructions of AVX.

use dynasmrt::DynasmApi;

use crate::jit::x86::{Assembler, Encode, Place, RAX, Size};

/// An opcode, with its map and its implied prefix.
#[derive(Clone, Copy)]
pub struct Avx {
    map: u8,
    prefix: u8,
    opcode: u8,
    is_wide: bool,
}

/// One with the prefix `66`. `code` has the map above the opcode.
pub const fn avx(code: u16) -> Avx {
    Avx { map: (code >> 8) as u8, prefix: 1, opcode: code as u8, is_wide: false }
}

impl Avx {
    pub const fn wide(self, is_wide: bool) -> Self {
        Self { is_wide, ..self }
    }

    /// The same for singles or for doubles.
    pub const fn float(self, is_double: bool) -> Self {
        Self { prefix: is_double as u8, ..self }
    }
}

/// By the logarithm of an element's bytes. It has 0 where the host has no instruction.
#[derive(Clone, Copy)]
pub struct Sizes([u16; 4]);

impl Sizes {
    pub fn at(self, width: i8) -> Option<Avx> {
        self.0.get(width as usize).filter(|&&code| code != 0).map(|&code| avx(code))
    }
}

pub const ADD: Sizes = Sizes([0x1fc, 0x1fd, 0x1fe, 0x1d4]);
pub const SUB: Sizes = Sizes([0x1f8, 0x1f9, 0x1fa, 0x1fb]);
pub const MUL: Sizes = Sizes([0, 0x1d5, 0x240, 0]);
pub const MIN: Sizes = Sizes([0x238, 0x1ea, 0x239, 0]);
pub const MAX: Sizes = Sizes([0x23c, 0x1ee, 0x23d, 0]);
pub const MINU: Sizes = Sizes([0x1da, 0x23a, 0x23b, 0]);
pub const MAXU: Sizes = Sizes([0x1de, 0x23e, 0x23f, 0]);
pub const EQUAL: Sizes = Sizes([0x174, 0x175, 0x176, 0x229]);
pub const GREATER: Sizes = Sizes([0x164, 0x165, 0x166, 0x237]);
/// These take one count for all elements.
pub const SLL: Sizes = Sizes([0, 0x1f1, 0x1f2, 0x1f3]);
pub const SRL: Sizes = Sizes([0, 0x1d1, 0x1d2, 0x1d3]);
pub const SRA: Sizes = Sizes([0, 0x1e1, 0x1e2, 0]);
pub const AND: Avx = avx(0x1db);
/// It inverts its first operand.
pub const AND_NOT: Avx = avx(0x1df);
pub const OR: Avx = avx(0x1eb);
pub const XOR: Avx = avx(0x1ef);
pub const PACK_WORDS: Avx = avx(0x163);
const TO_HOST_VECTOR: Avx = avx(0x16e);
const UNALIGNED: Avx = Avx { prefix: 2, ..avx(0x16f) };

/// All registers are `xmm`, unless a name says otherwise.
pub trait Simd {
    fn three(&mut self, op: Avx, to: u8, first: u8, second: Place);

    fn two(&mut self, op: Avx, to: u8, from: Place) {
        self.three(op, to, 0, from);
    }

    /// `to = to op other`.
    fn apply(&mut self, op: Avx, to: u8, other: u8) {
        self.three(op, to, to, Place::Register(other));
    }

    /// Of 4, 8 or 16 bytes.
    fn fill(&mut self, to: u8, from: Place, bytes: i32) {
        self.two(if bytes == 16 { UNALIGNED } else { TO_HOST_VECTOR.wide(bytes == 8) }, to, from);
    }

    fn spill(&mut self, to: Place, from: u8, bytes: i32) {
        let op = if bytes == 16 {
            Avx { opcode: 0x7f, ..UNALIGNED }
        } else {
            avx(0x17e).wide(bytes == 8)
        };
        self.two(op, from, to);
    }

    /// Copies the low bits of `rax` to each element.
    fn broadcast(&mut self, to: u8, width: i8) {
        self.fill(to, Place::Register(RAX), 8);
        self.two(avx([0x278, 0x279, 0x258, 0x259][width as usize]), to, Place::Register(to));
    }

    fn extend_lanes(&mut self, to: u8, from: Place, [narrow, wide]: [i8; 2], is_signed: bool) {
        let code = [0x21f, 0x221, 0x222][narrow as usize] + wide as u16;
        self.two(avx(code + if is_signed { 0 } else { 0x10 }), to, from);
    }

    /// The top bit of each element, into a general register. It may change `from`.
    fn signs(&mut self, general: u8, from: u8, width: i8);

    /// Keeps the low halves of the elements of `to` and then of `next`, which it changes.
    fn narrow(&mut self, to: u8, next: u8, width: i8);
}

impl Simd for Assembler {
    fn three(&mut self, op: Avx, to: u8, first: u8, second: Place) {
        self.push(0xc4);
        self.push(!(to >> 3 << 2 | second.extensions()) << 5 | op.map);
        self.push(u8::from(op.is_wide) << 7 | (!first & 15) << 3 | op.prefix);
        self.push(op.opcode);
        self.operands(to, second);
    }

    fn signs(&mut self, general: u8, from: u8, width: i8) {
        if width == 1 {
            self.apply(PACK_WORDS, from, from);
        }
        let op = if width < 2 { avx(0x1d7) } else { avx(0x150).float(width == 3) };
        self.two(op, general, Place::Register(from));
        if width == 1 {
            self.zero_extend(Size::Byte, general, Place::Register(general));
        }
    }

    fn narrow(&mut self, to: u8, next: u8, width: i8) {
        if width == 2 {
            self.apply(avx(0x1c6).float(false), to, next);
            return self.push(0x88);
        }
        // The packs saturate, so each half is sign-extended first: a shift left, and one right.
        for (register, kind) in [(to, 6), (to, 4), (next, 6), (next, 4)] {
            self.three(avx(0x171 + width as u16), kind, register, Place::Register(register));
            self.push(8 << width);
        }
        self.apply([PACK_WORDS, avx(0x16b)][width as usize], to, next);
    }
}
