//! The JIT: hot code becomes x86-64, and cold code stays in the interpreter.
//!
//! Generated code does only what the interpreter's fast path does, and leaves for the same slow path
//! with exact state. So it never traps, and no mapping or code changes while it runs.

#![allow(clippy::useless_conversion, reason = "dynasm converts each register number")]

mod buffer;
mod control;
mod emit;
mod float;
mod integer;
mod memory;
mod native;
mod routines;
mod timed;
mod translate;

use std::io;

use machine::hart::{Bus, Hart};
use rustc_hash::FxHashMap;
use timing::{Driver, Layout};

use self::buffer::Buffer;
use self::native::{Call, Exit, Thunks};
use super::interpreter::{Interpreter, Reach};
use super::{Stop, step};

/// Where the code for one address stands.
enum Block {
    Ready(usize),
    /// Not translated yet. These jumps go to it once it is.
    Awaited(Vec<usize>),
}

pub struct Jit {
    buffer: Buffer,
    thunks: Thunks,
    /// The timing model's, if there is one.
    layout: Option<Layout>,
    /// By the interpreter's page number, then by virtual address, which the code has built in.
    blocks: Vec<FxHashMap<u64, Block>>,
    /// The instructions that generated code hands to their functions.
    calls: Vec<Call>,
    /// How often a jump lands on an instruction before that is translated.
    threshold: u8,
}

impl Jit {
    pub fn new(layout: Option<Layout>, threshold: u8) -> io::Result<Self> {
        if !(is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("fma")) {
            return Err(io::Error::other("it needs a processor with BMI2 and FMA"));
        }
        let mut buffer = Buffer::new()?;
        let thunks = Thunks::new(&mut buffer, layout.as_ref());
        Ok(Self { buffer, thunks, layout, blocks: Vec::new(), calls: Vec::new(), threshold })
    }

    /// Runs at most `budget` instructions, of which only the last may take the slow path.
    pub fn run(
        &mut self,
        interpreter: &mut Interpreter,
        (harts, id): (&mut [Hart], usize),
        bus: &mut Bus,
        budget: u64,
        mut timing: Option<&mut Driver>,
    ) -> Option<Stop> {
        while let Some(frame) = bus.ram.pop_stale_code() {
            let blocks = interpreter.code.forget(frame).and_then(|page| self.blocks.get_mut(page));
            if blocks.is_some_and(|blocks| !std::mem::take(blocks).is_empty()) {
                harts.iter_mut().for_each(|hart| hart.tlb.forget_jumps());
            }
        }
        let end = harts[id].retired() + budget;
        loop {
            if interpreter.code.is_full() || self.buffer.is_full() {
                let full = if self.buffer.is_full() { "code buffer" } else { "decode cache" };
                log::debug!("the {full} is full, so the JIT starts afresh");
                interpreter.reset(harts);
                self.buffer.clear();
                self.thunks = Thunks::new(&mut self.buffer, self.layout.as_ref());
                (self.blocks, self.calls) = (Vec::new(), Vec::new());
            }
            let fits = timing.as_ref().is_none_or(|timing| timing.fits_layout());
            // Generated code, or else the op to interpret from.
            let mut place = harts[id].tlb.jump(harts[id].pc).filter(|_| fits).ok_or(0);
            if place.is_err() {
                let entry = interpreter.entry(harts, id, bus);
                let hart = &mut harts[id];
                let Some(entry) = entry else { return step::step(hart, bus, timing) };
                let code = fits.then(|| self.block_for(interpreter, hart, entry));
                place = code.flatten().ok_or(entry);
            }
            let hart = &mut harts[id];
            let left = end - hart.retired();
            let declined = match place {
                Err(entry) => interpreter.run_from(
                    entry,
                    hart,
                    bus,
                    (left, Reach::FirstJump),
                    timing.as_deref_mut(),
                ),
                Ok(code) => match self.thunks.enter(
                    code,
                    hart,
                    bus,
                    left,
                    timing.as_deref_mut(),
                    &self.calls,
                ) {
                    Exit::Jump => None,
                    Exit::Fuel if hart.retired() == end => None,
                    exit => match interpreter.code.find(hart, hart.pc) {
                        None => return step::step(hart, bus, timing),
                        Some(op) if exit == Exit::Declined => {
                            Some(interpreter.code.ops[op].instruction())
                        }
                        Some(op) => {
                            let rest = (end - hart.retired(), Reach::Unlimited);
                            interpreter.run_from(op, hart, bus, rest, timing.as_deref_mut())
                        }
                    },
                },
            };
            if let Some(instruction) = declined {
                return step::execute(hart, bus, instruction, timing);
            }
            if hart.retired() == end || timing.as_ref().is_some_and(|timing| timing.is_due()) {
                return None;
            }
        }
    }

    /// The code for `pc`, whose op is `entry`, if that is hot.
    #[inline]
    fn block_for(
        &mut self,
        interpreter: &Interpreter,
        hart: &mut Hart,
        entry: usize,
    ) -> Option<usize> {
        let heat = &interpreter.code.ops[entry].heat;
        if heat.get() < self.threshold {
            heat.set(heat.get() + 1);
            return None;
        }
        let (pc, page) = (hart.pc, hart.tlb.fetch(hart.pc)?);
        let code =
            self.translated(page, pc).or_else(|| self.translate(&interpreter.code, page, pc))?;
        hart.tlb.fill_jump(pc, code);
        Some(code)
    }

    fn translated(&self, page: usize, pc: u64) -> Option<usize> {
        match self.blocks.get(page)?.get(&pc)? {
            Block::Ready(code) => Some(*code),
            Block::Awaited(_) => None,
        }
    }

    /// Records a block's code, and sends there the jumps that waited for it.
    fn publish(&mut self, page: usize, pc: u64, code: usize) {
        if let Some(Block::Awaited(jumps)) = self.blocks[page].insert(pc, Block::Ready(code)) {
            jumps.into_iter().for_each(|jump| self.buffer.aim(jump, code));
        }
    }

    /// Sends a jump straight to a block of the same page, now or once there is one. Both die with
    /// the page, so a link never has to be undone.
    fn link(&mut self, page: usize, target: u64, jump: usize) {
        match self.blocks[page].entry(target).or_insert(Block::Awaited(Vec::new())) {
            Block::Ready(code) => self.buffer.aim(jump, *code),
            Block::Awaited(jumps) => jumps.push(jump),
        }
    }
}
