//! Where the region of interest begins and ends: at markers, or at the calls of one function.

use machine::hart::Hart;
use machine::isa::{Instruction, Opcode, X0_SINK};

/// The immediates of the markers.
const ROI_BEGIN: i32 = 0x4d0;
const ROI_END: i32 = 0x4d1;
const RA: usize = 1;
const SP: usize = 2;

/// The HINT `slti x0, x0, IMM` with one of our two immediates. Only the slow path runs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    Begin,
    End,
}

impl Marker {
    #[inline]
    pub fn of(Instruction { opcode, operands, .. }: Instruction) -> Option<Self> {
        match (opcode, operands.rd, operands.rs1, operands.imm) {
            (Opcode::Slti, X0_SINK, 0, ROI_BEGIN) => Some(Self::Begin),
            (Opcode::Slti, X0_SINK, 0, ROI_END) => Some(Self::End),
            _ => None,
        }
    }
}

/// The region is one for the whole machine, and is open while anything is inside it.
#[derive(Default)]
pub struct Region {
    /// A function bounds the region, so markers do not.
    pub follows_symbol: bool,
    /// Whether any image has had that function.
    pub symbol_found: bool,
    depth: u64,
    was_open: bool,
}

impl Region {
    pub fn mark(&mut self, marker: Marker) {
        match marker {
            _ if self.follows_symbol => {}
            Marker::Begin => self.depth += 1,
            Marker::End => self.depth = self.depth.saturating_sub(1),
        }
    }

    /// Says how many threads are in the function.
    pub fn set_callers(&mut self, callers: usize) {
        self.depth = callers as u64;
    }

    pub fn is_open(&self) -> bool {
        self.depth > 0
    }

    /// Whether it has just opened or closed. A system then returns, to have its statistics read.
    pub fn is_at_edge(&self) -> bool {
        self.was_open != self.is_open()
    }

    pub fn take_edge(&mut self) -> bool {
        let is_at_edge = self.is_at_edge();
        self.was_open = self.is_open();
        is_at_edge
    }
}

/// A call in progress, as the calling convention shows it at the function's entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Frame {
    pub return_address: u64,
    pub stack_pointer: u64,
}

impl Frame {
    pub fn of(hart: &Hart) -> Self {
        Self { return_address: hart.x(RA), stack_pointer: hart.x(SP) }
    }

    pub fn has_returned(self, hart: &Hart) -> bool {
        (hart.pc, hart.x(SP)) == (self.return_address, self.stack_pointer)
    }

    /// Whether the hart is back in a caller, if it is on the same stack. A tail call is not: it
    /// keeps both registers.
    pub fn is_unwound(self, hart: &Hart) -> bool {
        hart.x(SP) >= self.stack_pointer && Self::of(hart) != self
    }
}
