//! The JIT: hot code becomes x86-64, and cold code stays in the interpreter.
//!
//! Generated code does only what the interpreter's fast path does, and leaves for the same slow path
//! with exact state. So it never traps, and no mapping or code changes while it runs.

#![allow(clippy::useless_conversion, reason = "dynasm converts each register number")]

mod buffer;
mod cache;
mod callbacks;
mod control;
mod emit;
mod facts;
mod float;
mod fuse;
mod generator;
mod homes;
mod integer;
mod memory;
mod native;
mod plan;
mod probe;
mod select;
mod skim;
mod timed;
mod translate;
mod vector;
mod x86;

use std::io;
use std::ops::ControlFlow::Continue;

use machine::hart::{Bus, Hart};
use machine::isa::Instruction;
use machine::memory::Edition;
use timing::{Driver, Layout, Timing};

use self::cache::{Cache, Entry, Exit, Reason, Visa};
use self::homes::Homes;
use self::native::Stack;
use self::plan::{Planner, Step, Trace};
use self::translate::Purpose;
use super::interpreter::{Code, Interpreter, MAX_RUNS, Reach};
use super::perf_map::Piece;
use super::{Stop, step};

pub struct Jit {
    cache: Cache,
    stack: Stack,
    /// The timing model's, if there is one.
    layout: Option<Layout>,
    /// With sampling, the same two for the edition that is not in use.
    parked: Option<(Cache, Option<Layout>)>,
    /// How often an instruction runs before a jump to it has it translated.
    threshold: u8,
}

/// How the hart has come to its `pc`.
#[derive(Clone, Copy)]
enum Arrival {
    /// By a jump in generated code that waits for a link.
    Unlinked(Exit),
    /// By an indirect one.
    Indirect,
    Otherwise,
}

impl Arrival {
    fn exit(self) -> Option<Exit> {
        if let Self::Unlinked(exit) = self { Some(exit) } else { None }
    }
}

impl Jit {
    pub fn new(timing: Option<&Timing>, threshold: u8) -> io::Result<Self> {
        use std::is_x86_feature_detected as has;
        if !(has!("bmi1")
            && has!("bmi2")
            && has!("lzcnt")
            && has!("popcnt")
            && has!("fma")
            && has!("avx2"))
        {
            return Err(io::Error::other("it needs a processor with AVX2, BMI2 and FMA"));
        }
        let (layout, skims) =
            (timing.map(Timing::layout), timing.is_some_and(Timing::takes_shortcuts));
        let (cache, stack) = (Cache::new(Edition::Main, layout.as_ref())?, Stack::new()?);
        let mut skim = skims.then(|| Cache::new(Edition::Skim, None)).transpose()?;
        if let Some((skim, timing)) = skim.as_mut().zip(timing.filter(|timing| timing.trains())) {
            skim.add_teacher(timing.layout());
        }
        let parked = skim.map(|skim| (skim, None));
        Ok(Self { cache, stack, layout, parked, threshold: threshold.min(MAX_RUNS) })
    }

    /// Runs at most `budget` instructions, and returns after any that may have changed mappings or code.
    pub fn run(
        &mut self,
        interpreter: &mut Interpreter,
        (harts, id): (&mut [Hart], usize),
        bus: &mut Bus,
        budget: u64,
        mut timing: Option<&mut Driver>,
    ) -> Option<Stop> {
        if let Some(((cache, layout), timing)) = self.parked.as_mut().zip(timing.as_ref())
            && timing.is_skimming() == (cache.edition == Edition::Skim)
        {
            std::mem::swap(&mut self.cache, cache);
            std::mem::swap(&mut self.layout, layout);
        }
        while let Some(frame) = bus.ram.pop_stale_code() {
            if interpreter.code.forget(frame).is_some_and(|page| self.forget(page)) {
                harts.iter_mut().for_each(|hart| hart.tlb.forget_jumps());
            }
        }
        let end = harts[id].retired() + budget;
        let mut arrival = Arrival::Otherwise;
        loop {
            if interpreter.code.is_full() || self.cache.is_full() {
                let full = if self.cache.is_full() { "code buffer" } else { "decode cache" };
                log::debug!("the {full} is full, so the JIT starts afresh");
                interpreter.reset(harts);
                self.cache.clear(self.layout.as_ref());
                self.parked.iter_mut().for_each(|(cache, layout)| cache.clear(layout.as_ref()));
                arrival = Arrival::Otherwise;
            }
            let fits =
                timing.as_ref().is_none_or(|timing| timing.is_skimming() || timing.fits_layout());
            let from = std::mem::replace(&mut arrival, Arrival::Otherwise);
            let op = interpreter.entry(harts, id, bus);
            let code = match op {
                _ if !fits => None,
                Some(op) => self.code_for(&interpreter.code, op, &mut harts[id], from),
                None => self.straddler(interpreter, (harts, id), bus, from.exit()),
            };
            let (hart, driver) = (&mut harts[id], timing.as_deref_mut());
            let left = end - hart.retired();
            let declined = match (code, op) {
                (None, None) => return step::step(hart, bus, timing),
                (None, Some(op)) => interpret(interpreter, op, hart, bus, left, driver),
                (Some(code), _) => {
                    let outcome =
                        self.cache.enter((code, &mut self.stack), hart, bus, left, driver);
                    let Continue((reason, exit)) = outcome else { return outcome.break_value()? };
                    let (left, driver) = (end - hart.retired(), timing.as_deref_mut());
                    arrival = match reason {
                        Reason::Link => Arrival::Unlinked(self.cache.exits[exit]),
                        Reason::Pause => Arrival::Indirect,
                        _ => Arrival::Otherwise,
                    };
                    let is_stuck = left > 0 && matches!(arrival, Arrival::Otherwise);
                    match is_stuck.then(|| interpreter.code.find(hart, hart.pc)) {
                        None => None,
                        Some(None) => return step::step(hart, bus, timing),
                        Some(Some(op)) if reason == Reason::Declined => {
                            Some(interpreter.code.ops[op].instruction())
                        }
                        Some(Some(op)) => {
                            if reason == Reason::Spread {
                                self.note_spread(&interpreter.code, hart, exit);
                            }
                            interpret(interpreter, op, hart, bus, left, driver)
                        }
                    }
                }
            };
            if let Some(instruction) = declined {
                return step::execute(hart, bus, instruction, timing);
            }
            if hart.retired() == end || timing.as_ref().is_some_and(|timing| timing.is_due()) {
                return None;
            }
        }
    }

    /// Gives up the code of a page in each edition, and tells whether it may have had any.
    fn forget(&mut self, page: usize) -> bool {
        self.cache.forget(page) | self.parked.as_mut().is_some_and(|(cache, _)| cache.forget(page))
    }

    #[inline]
    pub fn take_pieces(&mut self) -> Option<Vec<Piece>> {
        self.cache.pieces.as_mut().filter(|pieces| !pieces.is_empty()).map(std::mem::take)
    }

    /// The code for `pc`, whose op has the index `op`, if that is hot.
    #[inline]
    fn code_for(
        &mut self,
        code: &Code,
        op: usize,
        hart: &mut Hart,
        arrival: Arrival,
    ) -> Option<usize> {
        let (op, pc, from) = (&code.ops[op], hart.pc, arrival.exit());
        // A turn may end anywhere. Code for each such place would copy every trace many times over.
        let is_resumed = op.is_within_trace() && matches!(arrival, Arrival::Otherwise);
        let is_hot = op.runs() >= self.threshold && !is_resumed;
        if !is_hot && !op.has_code() {
            return None;
        }
        if let Some(code) = hart.tlb.jump(self.cache.edition, pc).filter(|_| from.is_none()) {
            return Some(code);
        }
        let page = hart.tlb.fetch(pc)?;
        let visa = self.cache.visa(page, pc);
        let entry = self.cache.entry(visa, pc).or_else(|| {
            let purpose = if from.is_some_and(|exit| exit.visa != visa) {
                Purpose::Far
            } else {
                Purpose::Near
            };
            self.cache.vector = vector::Guess::of(hart);
            is_hot.then(|| self.translate(code, (page, visa), pc, purpose))?
        })?;
        Some(self.admit(hart, visa, entry, from))
    }

    /// Lets the hart reach the code for its `pc` from now on without help, and returns that code.
    fn admit(&mut self, hart: &mut Hart, visa: Visa, entry: Entry, from: Option<Exit>) -> usize {
        let door = self.cache.door(visa, hart.pc, entry);
        hart.tlb.fill_jump(self.cache.edition, hart.pc, door, visa);
        // The door may have given the entry a gate.
        if let Some((exit, entry)) = from.zip(self.cache.entry(visa, hart.pc)) {
            self.cache.link(exit, visa, entry);
        }
        door
    }

    #[cold]
    fn translate(
        &mut self,
        code: &Code,
        (page, visa): (usize, Visa),
        start: u64,
        purpose: Purpose,
    ) -> Option<Entry> {
        let existing = |pc| self.cache.entry(visa, pc).map(|entry| self.cache.homes(entry.ties));
        let (is_timed, skims) = (self.layout.is_some(), self.cache.edition == Edition::Skim);
        let selects = !is_timed && self.cache.teacher.is_none();
        let planner = Planner { code, page, start, existing, is_timed, selects, skims };
        let traces = planner.plan(purpose == Purpose::Careful)?;
        let entry = self.cache.translate(&traces, visa, purpose, self.layout.as_ref());
        for (index, step) in traces.iter().flat_map(|trace| trace.steps.iter().enumerate()) {
            step.op.note_trace(index == 0 && purpose != Purpose::Careful);
        }
        Some(entry)
    }

    /// Gives an exit whose probe keeps failing code that probes for each access alone.
    fn note_spread(&mut self, code: &Code, hart: &Hart, index: usize) {
        let exit = &mut self.cache.exits[index];
        exit.heat = exit.heat.saturating_add(1);
        let exit = *exit;
        self.cache.vector = vector::Guess::of(hart);
        if exit.heat > self.threshold
            && let Some(page) = hart.tlb.fetch(exit.pc)
            && let Some(entry) = self.translate(code, (page, exit.visa), exit.pc, Purpose::Careful)
        {
            self.cache.link(exit, exit.visa, entry);
        }
    }

    /// The code for the instruction at `pc`, if that lies in two pages.
    #[cold]
    fn straddler(
        &mut self,
        interpreter: &Interpreter,
        (harts, id): (&mut [Hart], usize),
        bus: &mut Bus,
        from: Option<Exit>,
    ) -> Option<usize> {
        let ((pages, bits, op), pc) = (interpreter.straddler(harts, id, bus)?, harts[id].pc);
        let visa = self.cache.straddlers_visa(pages, pc, bits);
        let entry = self.cache.entry(visa, pc).unwrap_or_else(|| {
            let step = Step::new(&op, pc);
            let trace = Trace { steps: vec![step], sequel: step.sequel(), homes: Homes::STANDARD };
            self.cache.translate(&[trace], visa, Purpose::Straddler, self.layout.as_ref())
        });
        Some(self.admit(&mut harts[id], visa, entry, from))
    }
}

/// Interprets up to the first jump or the next trace, and counts the runs of the ops on the way.
#[inline]
fn interpret(
    interpreter: &Interpreter,
    op: usize,
    hart: &mut Hart,
    bus: &mut Bus,
    budget: u64,
    timing: Option<&mut Driver>,
) -> Option<Instruction> {
    let (before, ops) = (hart.retired(), &interpreter.code.ops[op..]);
    // A loop may be entered at its head only by falling into it.
    let in_trace = ops.iter().take_while(|op| op.is_within_trace()).count();
    let budget =
        if in_trace > 0 && ops[in_trace].has_code() { budget.min(in_trace as u64) } else { budget };
    let declined = interpreter.run_from(op, hart, bus, (budget, Reach::FirstJump), timing);
    let count = (hart.retired() - before) as usize + usize::from(declined.is_some());
    ops[..count].iter().for_each(|op| op.count_run());
    declined
}
