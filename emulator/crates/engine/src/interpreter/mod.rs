//! The fast interpreter: instructions are decoded once into threaded code, which runs until one of
//! them needs the slow path.

mod code;
mod handlers;
mod timed;

use machine::hart::{Bus, Hart};
use machine::isa::{self, Instruction};
use machine::memory::{PAGE_SIZE, PhysAddr, VirtAddr};
use timing::Driver;

pub use self::code::{Code, MAX_RUNS, Op};
use self::handlers::Env;
pub use self::timed::run_timed;
use super::{Stop, step};

/// The most instructions in one chain of handlers. Each calls the next, so this bounds the stack
/// in a build that does not turn those calls into jumps.
const CHAIN: usize = if cfg!(debug_assertions) { 256 } else { 4096 };

/// How far to run, budget permitting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// So that the JIT sees where each jump lands.
    FirstJump,
    Unlimited,
}

#[derive(Default)]
pub struct Interpreter {
    pub code: Code,
}

impl Interpreter {
    /// Runs at most `budget` instructions, of which only the last may take the slow path.
    #[inline]
    pub fn run(
        &mut self,
        harts: &mut [Hart],
        id: usize,
        bus: &mut Bus,
        budget: u64,
        mut timing: Option<&mut Driver>,
    ) -> Option<Stop> {
        while let Some(frame) = bus.ram.pop_stale_code() {
            self.code.forget(frame);
        }
        if self.code.is_full() {
            self.reset(harts);
        }
        let entry = self.entry(harts, id, bus);
        let hart = &mut harts[id];
        let Some(entry) = entry else { return step::step(hart, bus, timing) };
        let declined =
            self.run_from(entry, hart, bus, (budget, Reach::Unlimited), timing.as_deref_mut())?;
        step::execute(hart, bus, declined, timing)
    }

    /// Drops all decoded code.
    #[cold]
    pub fn reset(&mut self, harts: &mut [Hart]) {
        self.code = Code::default();
        harts.iter_mut().for_each(|hart| hart.tlb.flush());
    }

    /// The op for the hart's `pc`, unless only the slow path can run what is there.
    #[inline]
    pub fn entry(&mut self, harts: &mut [Hart], id: usize, bus: &mut Bus) -> Option<usize> {
        self.code.find(&harts[id], harts[id].pc).or_else(|| self.prepare(harts, id, bus))
    }

    /// Runs on the fast path. Returns the instruction that it stopped at, if that needs the slow one.
    #[inline]
    pub fn run_from(
        &self,
        entry: usize,
        hart: &mut Hart,
        bus: &mut Bus,
        (budget, reach): (u64, Reach),
        timing: Option<&mut Driver>,
    ) -> Option<Instruction> {
        if let Some(timing) = timing {
            let run = if timing.is_skimming() { timed::run::<true> } else { timed::run::<false> };
            return run(&self.code, entry, hart, bus, timing.reborrow(), (budget, reach));
        }
        let fuel = budget.min(CHAIN as u64) as usize;
        let ops = &self.code.ops[entry..=entry + fuel];
        // With no ops to go on in, a jump ends the chain.
        let targets = if reach == Reach::Unlimited { &self.code.ops[..] } else { &[] };
        hart.tlb.bind(&bus.ram);
        let mut env = Env { bus, code: &self.code, ops: targets, declined: None };
        let left = (ops[0].run)(hart, ops, &mut env);
        hart.retire((fuel - left) as u64);
        env.declined.map(Op::instruction)
    }

    /// Translates `pc` and decodes from there.
    #[cold]
    fn prepare(&mut self, harts: &mut [Hart], id: usize, bus: &mut Bus) -> Option<usize> {
        let hart = &mut harts[id];
        let pc = VirtAddr(hart.pc);
        if !pc.0.is_multiple_of(2) {
            return None;
        }
        let page = match hart.tlb.fetch(pc.0) {
            Some(page) => page,
            None => {
                let (frame, level) = hart.executable_page(bus, pc)?;
                let page = self.code.page_for(frame);
                hart.tlb.fill_fetch(pc, level, page);
                page
            }
        };
        guard(harts, bus, self.code.frame_of(page));
        self.code.decode(&mut bus.ram, harts[id].standard(), page, pc.offset() as usize)
    }

    /// The pages, the bits and the op of the instruction at `pc`, if it lies in two pages that the
    /// TLB has. From now on, a write to either half makes that half's page stale.
    pub fn straddler(
        &self,
        harts: &mut [Hart],
        id: usize,
        bus: &mut Bus,
    ) -> Option<([usize; 2], u32, Op)> {
        let (pc, tlb) = (harts[id].pc, &harts[id].tlb);
        let first = tlb.fetch(pc).filter(|_| pc % PAGE_SIZE == PAGE_SIZE - 2)?;
        let pages = [first, tlb.fetch(pc.wrapping_add(2))?];
        let halves = [self.code.frame_of(pages[0]) + (PAGE_SIZE - 2), self.code.frame_of(pages[1])];
        let half = |at| Some(u32::from(u16::from_le_bytes(*bus.ram.bytes(at, 2)?.first_chunk()?)));
        let bits =
            half(halves[0]).filter(|&low| isa::length_of(low) == 4)? | half(halves[1])? << 16;
        let op = Op::alone(harts[id].standard().decode(bits)?);
        for at in halves {
            guard(harts, bus, at.page());
            bus.ram.mark_code(at, 2);
        }
        Some((pages, bits, op))
    }
}

/// Sends all stores to a frame through RAM, before it comes to hold code.
fn guard(harts: &mut [Hart], bus: &Bus, frame: PhysAddr) {
    if !bus.ram.holds_code(frame) {
        harts.iter_mut().for_each(|hart| hart.tlb.guard_frame(&bus.ram, frame));
    }
}
