//! The interpreter under the timing model: one loop over the same ops.
//!
//! The model calls out of line too often for handlers that jump to one another. Each is compiled
//! with its opcode's shape as a constant, so only that opcode's part of the model remains in it.

use machine::hart::execute::FUNCTIONS;
use machine::hart::{Bus, Cpu, Flow, Hart};
use machine::isa::{Instruction, Opcode, for_each_instruction};
use machine::memory::{PAGE_SIZE, VirtAddr};
use timing::pipeline::Fetched;
use timing::{Driver, Shape};

use super::Reach;
use super::code::{Code, NO_OP, Op};
use crate::Marker;

type Handler = fn(&mut Hart, &mut Bus, Driver, &Op, u64) -> Option<Flow>;

macro_rules! handlers {
    ($(@$needs:tt $($opcode:ident $name:literal $bits:literal $fields:tt $run:path;)*)*) => {
        const SHAPES: &[Shape] = &[$($(Shape::of(Opcode::$opcode),)*)*];
        /// Indexed by opcode.
        static HANDLERS: &[Handler] = &[$($(execute::<{ Opcode::$opcode as usize }>,)*)*];
    };
}
for_each_instruction!(handlers);

impl Op {
    pub fn shape(&self) -> Shape {
        SHAPES[self.opcode as usize]
    }

    #[inline(always)]
    pub fn fetched(&self, pc: u64) -> Fetched {
        Fetched { shape: self.shape(), operands: self.operands(), pc, length: self.length }
    }
}

/// Runs an op that has been fetched on the fast path, if it can.
#[inline(always)]
pub fn run_timed(
    hart: &mut Hart,
    bus: &mut Bus,
    timing: &mut Driver,
    op: &Op,
    pc: u64,
) -> Option<Flow> {
    HANDLERS[op.opcode as usize](hart, bus, timing.reborrow(), op, pc)
}

fn execute<const OPCODE: usize>(
    hart: &mut Hart,
    bus: &mut Bus,
    mut timing: Driver,
    op: &Op,
    pc: u64,
) -> Option<Flow> {
    if OPCODE == Opcode::Slti as usize && Marker::of(op.instruction()).is_some() {
        return None;
    }
    let (operands, length) = (op.operands(), op.length);
    let mut cpu = Cpu::new(hart, bus, pc, length, true);
    let base = cpu.x(operands.rs1);
    let flow = const { FUNCTIONS[OPCODE] }(&mut cpu, operands).ok()?;
    let instruction = Fetched { shape: const { SHAPES[OPCODE] }, operands, pc, length };
    timing.model(hart, bus).retire(instruction, base, flow);
    Some(flow)
}

/// The same in a skim.
#[inline(always)]
fn skim(hart: &mut Hart, bus: &mut Bus, timing: &mut Driver, op: &Op, pc: u64) -> Option<Flow> {
    if Marker::of(op.instruction()).is_some() {
        return None;
    }
    let (shape, operands) = (op.shape(), op.operands());
    shape.mark(hart, pc, operands);
    let mut cpu = Cpu::new(hart, bus, pc, op.length, true);
    let flow = FUNCTIONS[op.opcode as usize](&mut cpu, operands).ok()?;
    timing.skim(hart, bus, op.fetched(pc), flow);
    Some(flow)
}

/// Retires at most `budget` instructions from the op `entry` on. Returns the one that it stopped at,
/// if that needs the slow path.
#[inline(never)]
pub fn run<const SKIMS: bool>(
    code: &Code,
    mut entry: usize,
    hart: &mut Hart,
    bus: &mut Bus,
    mut timing: Driver,
    (budget, reach): (u64, Reach),
) -> Option<Instruction> {
    let (mut pc, mut retired, mut declined) = (hart.pc, 0, None);
    'run: loop {
        // Straight-line code has a loop of its own, which keeps the handler the only indirect jump.
        let mut ops = code.ops[entry..].iter();
        let (op, flow) = loop {
            let Some(op) = ops.next() else { break 'run };
            if op.length == 0 {
                break (op, Flow::Branch);
            }
            let outcome = if SKIMS {
                skim(hart, bus, &mut timing, op, pc)
            } else {
                timing.fetch(hart, bus, pc, op.length);
                run_timed(hart, bus, &mut timing, op, pc)
            };
            retired += 1;
            if outcome != Some(Flow::Next) {
                let Some(flow) = outcome else {
                    (retired, declined) = (retired - 1, Some(op.instruction()));
                    break 'run;
                };
                break (op, flow);
            }
            pc = pc.wrapping_add(op.length.into());
            if retired == budget || timing.is_due() {
                break 'run;
            }
        };
        let from = pc;
        pc = if let Flow::Jump(target) = flow { target } else { pc.wrapping_add(op.imm as u64) };
        if retired == budget || timing.is_due() || reach == Reach::FirstJump {
            break;
        }
        // Only a direct jump ever has a link.
        entry = op.link() as usize;
        if op.link() == NO_OP {
            let Some(target) = code.find(hart, pc) else { break };
            // The op that ends a run may stand for the first address of the next page.
            let stays =
                VirtAddr(pc).page() == VirtAddr(from).page() && u64::from(op.offset) < PAGE_SIZE;
            if flow == Flow::Branch && stays {
                op.set_link(target as u32);
            }
            entry = target;
        }
    }
    hart.pc = pc;
    hart.retire(retired);
    declined
}
