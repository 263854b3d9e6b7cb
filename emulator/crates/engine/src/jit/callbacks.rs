//! The functions that generated code calls.

#![allow(unsafe_code)]

use machine::hart::execute::FUNCTIONS;
use machine::hart::{Bus, Cpu, Hart};
use machine::isa::Opcode;
use timing::Driver;
use timing::pipeline::Errand;

use crate::interpreter::{Op, run_timed};
use crate::{Stop, step};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    /// Run the instruction through its function.
    Execute,
    /// Tell the timing model where a jump of a skim is about to land.
    Land,
}

/// An instruction that generated code hands over.
pub struct Call {
    pub op: Op,
    pub pc: u64,
    /// As in an exit.
    pub unspent: u8,
    pub task: Task,
}

pub struct Context<'a, 'b> {
    pub bus: &'a mut Bus,
    pub timing: Option<&'a mut Driver<'b>>,
    pub calls: &'a [Call],
    /// The instructions that have been paid for, and have retired on the slow path meanwhile.
    pub retired: u64,
    /// One on the slow path has ended the run, with this.
    pub ending: Option<Option<Stop>>,
}

/// A function that generated code calls with the hart and up to two more arguments.
pub type Callback = extern "sysv64" fn(*mut Hart, u64, u64) -> u64;

/// Runs `work` on the hart and the context of the running `Cache::enter`.
#[inline(always)]
fn in_context<T>(hart: *mut Hart, work: impl FnOnce(&mut Hart, &mut Context) -> T) -> T {
    // SAFETY: generated code passes the hart that `enter` lent it, where `enter` left the context's
    // address. Nothing else uses either until this returns.
    let (hart, context) = unsafe {
        (&mut *hart, &mut *std::ptr::with_exposed_provenance_mut((*hart).native.context))
    };
    work(hart, context)
}

/// Runs an instruction on the fast path, and returns 1 if generated code must leave.
pub extern "sysv64" fn execute(hart: *mut Hart, index: u64, _: u64) -> u64 {
    in_context(hart, |hart, context| {
        let &Call { ref op, pc, task, .. } = &context.calls[index as usize];
        let bus = &mut *context.bus;
        let flow = match &mut context.timing {
            Some(timing) if task == Task::Land => return u64::from(!land(hart, timing, op, pc)),
            Some(timing) if !timing.is_skimming() => run_timed(hart, bus, timing, op, pc),
            _ => FUNCTIONS[op.opcode as usize](
                &mut Cpu::new(hart, bus, pc, op.length, true),
                op.operands(),
            )
            .ok(),
        };
        let skims = context.timing.as_ref().is_some_and(|timing| timing.is_skimming());
        if skims && op.opcode == Opcode::Vector && flow.is_some() {
            timing::mark_vector(hart, op.operands());
        }
        hart.note_float_state();
        hart.pc = flow.map_or(pc, |flow| flow.destination(pc, op.length, op.operands()));
        u64::from(flow.is_none() && !context.execute_slowly(hart, op))
    })
}

/// Tells whether the run can go on past the jump.
fn land(hart: &Hart, timing: &mut Driver, op: &Op, pc: u64) -> bool {
    let base = if op.opcode == Opcode::Jal { pc } else { hart.x(op.rs1.into()) };
    let (target, link) = (base.wrapping_add(op.imm as u64) & !1, pc.wrapping_add(op.length.into()));
    let goes_on = !timing.stops_at(target);
    if goes_on {
        timing.land(op.fetched(pc), target, |register| {
            if register == op.rd { link } else { hart.x(register.into()) }
        });
    }
    goes_on
}

impl Context<'_, '_> {
    /// Takes an extension's instruction through the slow path, if that needs no exact counts. Tells
    /// whether generated code can go on.
    #[inline(never)]
    fn execute_slowly(&mut self, hart: &mut Hart, op: &Op) -> bool {
        let bus = &mut *self.bus;
        let is_custom = op.opcode == Opcode::Custom
            && self.timing.as_ref().is_none_or(|timing| timing.is_skimming());
        if !is_custom || !bus.extensions.is_self_contained(op.imm as u32) {
            return false;
        }
        let (native, tlb) = (hart.native, hart.tlb.address());
        let stop = step::execute(hart, bus, op.instruction(), None);
        // The safety of generated code must not rest on an extension's word.
        hart.native = native;
        hart.tlb.bind(&bus.ram);
        let is_quiet =
            bus.unmapped.is_none() && !bus.ram.has_stale_code() && hart.tlb.address() == tlb;
        if stop.is_some() || !is_quiet {
            self.ending = Some(stop);
            return false;
        }
        self.retired += 1;
        true
    }
}

/// Each errand has a function of its own, which spares it a choice among them.
pub const ERRANDS: [(Errand, Callback); 12] = {
    macro_rules! all {
        ($($errand:expr),*) => {[$(($errand, {
            extern "sysv64" fn run(hart: *mut Hart, first: u64, second: u64) -> u64 {
                in_context(hart, |hart, context| {
                    let model = context.timing.as_mut().map(|timing| timing.model(hart, context.bus));
                    model.map_or(0, |mut model| model.run_errand(const { $errand }, first, second))
                })
            }
            run as Callback
        })),*]};
    }
    const fn access(bytes: u8, write: bool) -> Errand {
        Errand::Access { bytes, write }
    }
    all!(
        Errand::Fetch,
        Errand::Violate,
        Errand::Indirect,
        Errand::Probe,
        access(1, false),
        access(2, false),
        access(4, false),
        access(8, false),
        access(1, true),
        access(2, true),
        access(4, true),
        access(8, true)
    )
};

pub extern "sysv64" fn rewind(hart: *mut Hart, _: u64, _: u64) -> u64 {
    in_context(hart, |_, context| {
        context.timing.iter_mut().for_each(|timing| timing.rewind_queues())
    });
    0
}
