//! The calls that have led to a crash, for its report.

use machine::hart::Registers;
use machine::isa::{self, Opcode};
use unwind::{Position, Rule};

use crate::ptrace::HEAP_PATH;
use crate::{AddressSpace, Kernel, Program, RA, SP, Tid};

const S0: usize = 8;
/// The report is one line. A static `abort` from `free` takes seven of these.
const MAX_CALLERS: usize = 10;
/// A stack that has overflowed takes too long to walk to its end.
const MAX_DEPTH: usize = 256;

/// A thread's code, with the heap's images apart from the program that holds them.
pub struct Code<'a> {
    kernel: &'a Kernel,
    tid: Tid,
    space: &'a AddressSpace,
    heaps: Vec<Program>,
}

impl<'a> Code<'a> {
    pub fn of(kernel: &'a Kernel, tid: Tid) -> Self {
        Self { kernel, tid, space: kernel.space(tid), heaps: kernel.heap_images(tid) }
    }

    fn heap_at(&self, address: u64) -> Option<&Program> {
        self.heaps.iter().find(|heap| heap.holds(address))
    }

    fn image_at(&self, address: u64) -> Option<Program> {
        self.heap_at(address).cloned().or_else(|| self.space.image_at(address))
    }

    /// An address as `main+0x1c`, or as `free+0x8 in heap.so`.
    pub fn describe(&self, address: u64) -> Option<String> {
        let Some(heap) = self.heap_at(address) else { return self.space.describe(address) };
        let file = HEAP_PATH.rsplit('/').next()?;
        Some(match heap.describe(address) {
            Some(symbol) => format!("{symbol} in {file}"),
            None => format!("{file}+{:#x}", heap.in_file(address)),
        })
    }

    /// The addresses of the calls that have led here, from the innermost up to that in `main`.
    pub fn calls(&self, registers: &Registers) -> Vec<u64> {
        let is_main = |address: u64| {
            let image = self.image_at(address.wrapping_sub(1));
            image.is_some_and(|own| own.caller(address).is_some_and(|c| c.symbol == Some("main")))
        };
        let step = |&at: &Position| {
            let rule = self.image_at(at.pc - 1)?.caller(at.pc).filter(|_| !is_main(at.pc))?.rule;
            rule.step(at, self.space.stack_end(at.sp), |address| self.word(address))
                .filter(|caller| self.follows_call(caller.pc).is_some())
        };
        let innermost = self.first_caller(registers);
        let innermost = innermost.filter(|_| !is_main(registers.pc.wrapping_add(1)));
        let callers = std::iter::successors(innermost, step).take(MAX_DEPTH);
        // A return address may lie past the end of its function, so the call itself is named.
        callers.filter_map(|at| self.follows_call(at.pc)).collect()
    }

    /// Their places, in short. Recursion is told once, and of the library that has crashed only the
    /// function that was called from outside.
    pub fn callers(&self, registers: &Registers) -> Vec<String> {
        let mut calls = self.calls(registers);
        calls.dedup();
        let name = |address| self.image_at(address).map(|image| image.name);
        let program = self.space.layout.program.as_ref().map(|program| &program.name);
        let library = name(registers.pc).filter(|name| Some(name) != program);
        let inside = calls.iter().take_while(|&&call| name(call) == library).count();
        let calls = calls[inside.saturating_sub(1)..].iter().take(MAX_CALLERS);
        calls.map_while(|&call| self.describe(call)).collect()
    }

    fn first_caller(&self, &Registers { pc, x, .. }: &Registers) -> Option<Position> {
        let (at, ra) = (Position { pc, sp: x[SP], s0: x[S0] }, x[RA]);
        let step = |rule: Rule| {
            rule.first_step(at, ra, self.space.stack_end(at.sp), |address| self.word(address))
        };
        let image = self.image_at(at.pc);
        let rule = image.as_ref().and_then(|image| {
            let own = image.caller(at.pc + 1)?;
            // A function with no frame has no prologue, so a guess finds its neighbour's. Its own
            // would have saved `ra`, or made the call that has changed `ra`.
            let is_own = !own.is_guess
                || step(own.rule).is_some_and(|caller| caller.pc == ra)
                || image.holds(ra) && image.caller(ra).is_some_and(|c| c.start == own.start);
            is_own.then_some(own.rule)
        });
        step(rule.unwrap_or_default()).filter(|caller| self.follows_call(caller.pc).is_some())
    }

    /// The call that returns to `address`. A damaged stack, or a wrong guess, leads to none.
    fn follows_call(&self, address: u64) -> Option<u64> {
        let image = self.image_at(address.checked_sub(4)?)?;
        [4, 2].into_iter().map(|length| address - length).find(|&start| {
            let call = image.bytes_at(start..address).and_then(isa::bits_at).and_then(isa::decode);
            call.is_some_and(|call| {
                matches!(call.opcode, Opcode::Jal | Opcode::Jalr)
                    && usize::from(call.operands.rd) == RA
                    && start + u64::from(call.length) == address
            })
        })
    }

    fn word(&self, address: u64) -> Option<u64> {
        self.kernel.inspect_word(self.tid, address)
    }
}
