//! The cache of threaded code.
//!
//! Code is keyed by physical page and holds no virtual address, so processes that share a frame
//! share its code, and a change of mapping invalidates nothing here. Every op is an entry point.

use std::cell::Cell;

use machine::hart::Hart;
use machine::isa::{self, Instruction, Opcode, Operands, Standard};
use machine::memory::{PAGE_SIZE, PhysAddr, Ram};
use rustc_hash::FxHashMap;

use super::CHAIN;
use super::handlers::{self, Handler};
use crate::Marker;

const PAGE: usize = PAGE_SIZE as usize;
/// The cache starts afresh past either bound. Together they come to 160 MiB.
const MAX_OPS: usize = 4 << 20;
const MAX_PAGES: usize = 8192;
/// How far to decode ahead. What follows a call that never returns may be data.
const MAX_RUN: usize = 64;

/// Where the count of an op's runs stops.
pub const MAX_RUNS: u8 = 0x3f;
/// The bits above it: a trace has been made that holds the op, and one that starts with it.
const IN_TRACE: u8 = 0x40;
const HAS_CODE: u8 = 0x80;

/// An index that no op has.
pub const NO_OP: u32 = (1 << HEAT) - 1;
/// The bits of an index.
const HEAT: u32 = 24;

/// One decoded instruction, or the link that ends a run of them.
#[derive(Clone)]
pub struct Op {
    pub run: Handler,
    pub imm: i32,
    /// Its link, and its heat above that. They share a word to keep an op at 24 bytes.
    notes: Cell<u32>,
    /// The offset in the page.
    pub offset: u16,
    pub rd: u8,
    pub rs1: u8,
    pub rs2: u8,
    pub length: u8,
    pub opcode: Opcode,
}

impl Op {
    fn new(run: Handler, offset: usize, instruction: Instruction) -> Self {
        let Instruction { opcode, operands: Operands { rd, rs1, rs2, imm }, length } = instruction;
        Self {
            run,
            imm,
            notes: Cell::new(NO_OP),
            offset: offset as u16,
            rd,
            rs1,
            rs2,
            length,
            opcode,
        }
    }

    /// Goes on at `offset`, in this page or at the start of the next, and retires nothing.
    fn fall_through(offset: usize) -> Self {
        let nothing = Instruction { opcode: Opcode::Jal, operands: Operands::default(), length: 0 };
        Self::new(handlers::fall_through, offset, nothing)
    }

    /// One that is in no run, and that no handler will be asked to run.
    pub(super) fn alone(instruction: Instruction) -> Self {
        Self::new(handlers::always_slow, PAGE - 2, instruction)
    }

    /// The op at the target of a branch within the page, once the branch has been taken.
    #[inline(always)]
    pub fn link(&self) -> u32 {
        self.notes.get() & NO_OP
    }

    pub fn set_link(&self, op: u32) {
        self.notes.set(self.notes.get() & !NO_OP | op);
    }

    /// For the JIT: a count of its runs, and two flags.
    #[inline]
    fn heat(&self) -> u8 {
        (self.notes.get() >> HEAT) as u8
    }

    #[inline]
    fn set_heat(&self, heat: u8) {
        self.notes.set(u32::from(heat) << HEAT | self.link());
    }

    /// How often it has been interpreted since it was last translated.
    #[inline]
    pub fn runs(&self) -> u8 {
        self.heat() & MAX_RUNS
    }

    #[inline]
    pub fn count_run(&self) {
        self.set_heat(self.heat() + u8::from(self.runs() < MAX_RUNS));
    }

    /// It also starts the count afresh.
    pub fn note_trace(&self, is_first: bool) {
        self.set_heat(self.heat() & HAS_CODE | IN_TRACE | if is_first { HAS_CODE } else { 0 });
    }

    /// Whether generated code may start here. It may be for another address of the frame.
    #[inline]
    pub fn has_code(&self) -> bool {
        self.heat() & HAS_CODE != 0
    }

    #[inline]
    pub fn is_within_trace(&self) -> bool {
        self.heat() & !MAX_RUNS == IN_TRACE
    }

    #[inline(always)]
    pub fn operands(&self) -> Operands {
        Operands { rd: self.rd, rs1: self.rs1, rs2: self.rs2, imm: self.imm }
    }

    pub fn instruction(&self) -> Instruction {
        Instruction { opcode: self.opcode, operands: self.operands(), length: self.length }
    }
}

pub struct Code {
    /// Runs of ops, then `CHAIN` ops of padding, so that a chain's slice fits from any entry.
    pub ops: Vec<Op>,
    /// For each page, the op of each halfword.
    entries: Vec<[u32; PAGE / 2]>,
    frames: Vec<PhysAddr>,
    pages: FxHashMap<PhysAddr, usize>,
}

impl Default for Code {
    fn default() -> Self {
        let ops = vec![Op::fall_through(0); CHAIN];
        Self { ops, entries: Vec::new(), frames: Vec::new(), pages: FxHashMap::default() }
    }
}

impl Code {
    /// The op for `pc`, if its page is in the hart's TLB and it has been decoded.
    #[inline(always)]
    pub fn find(&self, hart: &Hart, pc: u64) -> Option<usize> {
        let entry = self.entries.get(hart.tlb.fetch(pc)?)?[pc as usize % PAGE / 2];
        (entry != NO_OP).then_some(entry as usize)
    }

    pub fn is_full(&self) -> bool {
        self.ops.len() > MAX_OPS || self.frames.len() > MAX_PAGES
    }

    /// The number by which the TLB and this cache know `frame`.
    pub fn page_for(&mut self, frame: PhysAddr) -> usize {
        *self.pages.entry(frame).or_insert_with(|| {
            self.entries.push([NO_OP; PAGE / 2]);
            self.frames.push(frame);
            self.frames.len() - 1
        })
    }

    pub fn frame_of(&self, page: usize) -> PhysAddr {
        self.frames[page]
    }

    /// Makes the frame's ops unreachable, and returns its number. Links never leave a page, so none
    /// leads to them.
    pub fn forget(&mut self, frame: PhysAddr) -> Option<usize> {
        let page = *self.pages.get(&frame)?;
        self.entries[page].fill(NO_OP);
        Some(page)
    }

    pub fn op_at(&self, page: usize, offset: usize) -> Option<&Op> {
        self.ops.get(self.entries[page][offset / 2] as usize)
    }

    /// The op at `start`, decoded now with the run after it if need be. There is none for an
    /// illegal instruction, nor for one that crosses into the next page.
    pub fn decode(
        &mut self,
        ram: &mut Ram,
        standard: Standard,
        page: usize,
        start: usize,
    ) -> Option<usize> {
        let (frame, entries) = (self.frames[page], &mut self.entries[page]);
        if entries[start / 2] != NO_OP {
            return Some(entries[start / 2] as usize);
        }
        let bytes = ram.bytes(frame, PAGE)?;
        let first = self.ops.len() - CHAIN;
        let (mut offset, mut index) = (start, first);
        let mut place = |index: usize, op: Op| {
            self.ops.push(Op::fall_through(0));
            self.ops[index] = op;
        };
        while index - first < MAX_RUN
            && let Some(instruction) = instruction_at(bytes, offset, standard)
            && entries[offset / 2] == NO_OP
        {
            let target = offset.wrapping_add(instruction.operands.imm as usize);
            let run = match Marker::of(instruction) {
                Some(_) => handlers::always_slow,
                None => handlers::select(instruction.opcode, target < PAGE),
            };
            place(index, Op::new(run, offset, instruction));
            entries[offset / 2] = index as u32;
            (offset, index) = (offset + usize::from(instruction.length), index + 1);
            if matches!(
                instruction.opcode,
                Opcode::Jal | Opcode::Jalr | Opcode::Mret | Opcode::Sret
            ) {
                break;
            }
        }
        if index == first {
            return None;
        }
        place(index, Op::fall_through(offset));
        for at in first..index - 1 {
            if let Some(run) = handlers::select_pair(self.ops[at].opcode, self.ops[at + 1].opcode) {
                self.ops[at].run = run;
            }
        }
        ram.mark_code(frame + start as u64, offset - start);
        Some(first)
    }
}

fn instruction_at(page: &[u8], offset: usize, standard: Standard) -> Option<Instruction> {
    standard.decode(isa::bits_at(page.get(offset..)?)?)
}
