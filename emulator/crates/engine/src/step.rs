//! One instruction on the slow path, with exact state before and after. This is the reference:
//! whatever a fast path cannot do ends up here.

use machine::hart::execute::FUNCTIONS;
use machine::hart::{Bus, Cause, Cpu, Flow, Hart, Trap};
use machine::isa::{self, Instruction};
use machine::memory::{Access, VirtAddr};
use timing::pipeline::Fetched;
use timing::{Driver, Kind, Shape};

use super::{Marker, Stop};

/// Fetches, decodes and executes the instruction at `pc`.
pub fn step(hart: &mut Hart, bus: &mut Bus, timing: Option<&mut Driver>) -> Option<Stop> {
    if let Some(hit) = hart.trigger(Access::Fetch, VirtAddr(hart.pc), 1) {
        return Some(Stop::Trigger(hit));
    }
    match hart.fetch(bus).map(|bits| (bits, hart.standard().decode(bits))) {
        Ok((_, Some(instruction))) => execute(hart, bus, instruction, timing),
        Ok((bits, None)) => Some(Stop::Trap(Trap { tval: bits.into(), ..Trap::ILLEGAL })),
        Err(trap) => Some(Stop::Trap(trap)),
    }
}

/// Executes `instruction`, which is the one at `pc`.
pub fn execute(
    hart: &mut Hart,
    bus: &mut Bus,
    instruction: Instruction,
    timing: Option<&mut Driver>,
) -> Option<Stop> {
    let flow = match timing {
        Some(timing) if timing.is_skimming() => skim(hart, bus, instruction, timing),
        Some(timing) => run_timed(hart, bus, instruction, timing),
        None => run(hart, bus, instruction),
    };
    match flow {
        Err(stop) => Some(stop),
        Ok(Flow::Wait) => Some(Stop::Wait),
        Ok(_) if std::mem::take(&mut bus.device_touched) => Some(Stop::Device),
        Ok(_) => Marker::of(instruction).map(Stop::Marker),
    }
}

fn run(hart: &mut Hart, bus: &mut Bus, instruction: Instruction) -> Result<Flow, Stop> {
    let Instruction { opcode, operands, length } = instruction;
    let pc = hart.pc;
    let outcome = FUNCTIONS[opcode as usize](&mut Cpu::new(hart, bus, pc, length, false), operands);
    let flow = outcome.map_err(|mut trap| {
        if trap.cause == Cause::ILLEGAL_INSTRUCTION {
            trap.tval = hart.fetch(bus).unwrap_or(0).into();
        }
        hart.hit.take().map_or(Stop::Trap(trap), Stop::Trigger)
    })?;
    hart.pc = flow.destination(pc, length, operands);
    hart.retire(1);
    Ok(flow)
}

fn skim(
    hart: &mut Hart,
    bus: &mut Bus,
    instruction: Instruction,
    timing: &mut Driver,
) -> Result<Flow, Stop> {
    let Instruction { opcode, operands, length } = instruction;
    let (shape, pc) = (Shape::of(opcode), hart.pc);
    shape.mark(hart, pc, operands);
    // It may read the time, from a CSR or from a device.
    timing.catch_up(hart);
    timing.show_events(hart);
    timing.set_clock(hart);
    let flow = run(hart, bus, instruction)?;
    timing.skim(hart, bus, Fetched { shape, operands, pc, length }, flow);
    Ok(flow)
}

/// What comes before the instruction may be repeated without effect, as a trap or a debugger asks.
fn run_timed(
    hart: &mut Hart,
    bus: &mut Bus,
    instruction: Instruction,
    timing: &mut Driver,
) -> Result<Flow, Stop> {
    let Instruction { opcode, operands, length } = instruction;
    let (shape, pc, base) = (Shape::of(opcode), hart.pc, hart.x(operands.rs1.into()));
    timing.fetch(hart, bus, pc, length);
    if shape.kind == Kind::System && !isa::csr::is_of_a_unit(operands.imm as u16) {
        timing.drain();
        timing.show_events(hart);
    }
    timing.set_clock(hart);
    let flow = run(hart, bus, instruction)?;
    let mut model = timing.model(hart, bus);
    if shape.kind != Kind::Custom {
        model.settle();
    }
    model.retire(Fetched { shape, operands, pc, length }, base, flow);
    Ok(flow)
}
