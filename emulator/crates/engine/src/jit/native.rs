//! The border between Rust and generated code: entering, leaving, and calling back.
//!
//! In generated code `rbp` is the hart, `r14` its TLB and `r15` the instructions that may still run.
//! `rax`, `rcx` and `rdx` are scratch. The rest hold guest registers, or with timing the core's state.
//! The host's stack mirrors the guest's calls, as pairs of host and guest return address.

#![allow(unsafe_code)]

use dynasmrt::DynasmApi;
use machine::hart::execute::FUNCTIONS;
use machine::hart::{Bus, Cpu, Flow, Hart, layout as hart};
use timing::{Driver, Layout};

use super::buffer::Buffer;
use super::emit::{Assembler, HOME, asm};
use super::routines::Routines;
use super::timed::{LOADS, ROB};
use crate::interpreter::{Op, run_timed};

/// How many guest calls the host's stack mirrors before it starts afresh.
const MAX_CALL_DEPTH: i32 = 512;

/// Why generated code returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// There is no code for `pc`, or the timing model is due.
    Jump,
    /// The block at `pc` is longer than the budget.
    Fuel,
    /// The instruction at `pc` needs the slow path.
    Declined,
}

impl Exit {
    /// What generated code leaves in `rax`. `unspent` instructions were paid for and have not run.
    /// 0 stands for a jump to the address in `hart.pc`.
    pub fn encode(self, pc: u64, unspent: usize) -> i64 {
        (pc as i64) << 16 | (unspent as i64) << 8 | (self as i64 + 1)
    }
}

/// An instruction that runs through its function.
pub struct Call {
    pub op: Op,
    pub pc: u64,
}

struct Context<'a, 'b> {
    bus: &'a mut Bus,
    timing: Option<&'a mut Driver<'b>>,
    calls: &'a [Call],
    /// Whether the latest call retired an instruction that jumped.
    jumped: bool,
}

/// A function that generated code calls with the hart and up to three more arguments.
type Callback = extern "sysv64" fn(*mut Hart, u64, u64, u64) -> u64;

/// Runs `work` on the hart and the context of the running [`Thunks::enter`].
#[inline(always)]
fn in_context<T>(hart: *mut Hart, work: impl FnOnce(&mut Hart, &mut Context) -> T) -> T {
    // SAFETY: generated code passes the hart that `enter` lent it, where `enter` left the context's
    // address. Nothing else uses either until this returns.
    let (hart, context) = unsafe {
        (&mut *hart, &mut *std::ptr::with_exposed_provenance_mut((*hart).native.context))
    };
    work(hart, context)
}

/// Runs an instruction on the fast path, and returns 0 if the next one follows.
extern "sysv64" fn execute(hart: *mut Hart, index: u64, _: u64, _: u64) -> u64 {
    in_context(hart, |hart, context| {
        let (&Call { ref op, pc }, bus) = (&context.calls[index as usize], &mut *context.bus);
        let flow = match &mut context.timing {
            Some(timing) => run_timed(hart, bus, timing, op, pc),
            None => FUNCTIONS[op.opcode as usize](
                &mut Cpu::new(hart, bus, pc, op.length, true),
                op.operands(),
            )
            .ok(),
        };
        hart.note_float_state();
        context.jumped = flow.is_some_and(|flow| flow != Flow::Next);
        hart.pc = flow.map_or(pc, |flow| flow.destination(pc, op.length, op.operands()));
        u64::from(flow != Some(Flow::Next))
    })
}

extern "sysv64" fn fetch(hart: *mut Hart, pc: u64, _: u64, _: u64) -> u64 {
    in_context(hart, |hart, context| {
        context
            .timing
            .iter_mut()
            .for_each(|timing| timing.model(hart, context.bus).fetch_slowly(pc));
        0
    })
}

/// `kind` is the size, doubled, plus 1 for a store.
extern "sysv64" fn access(hart: *mut Hart, address: u64, kind: u64, time: u64) -> u64 {
    in_context(hart, |hart, context| {
        let timing = context.timing.as_mut();
        timing.map_or(time, |timing| {
            timing.model(hart, context.bus).access_slowly(address, kind / 2, kind % 2 == 1, time)
        })
    })
}

extern "sysv64" fn violate(hart: *mut Hart, load: u64, store: u64, time: u64) -> u64 {
    in_context(hart, |hart, context| {
        let timing = context.timing.as_mut().map(|timing| timing.model(hart, context.bus));
        timing.into_iter().for_each(|mut model| model.violate(load as usize, store as usize, time));
    });
    0
}

extern "sysv64" fn rewind(hart: *mut Hart, _: u64, _: u64, _: u64) -> u64 {
    in_context(hart, |_, context| {
        context.timing.iter_mut().for_each(|timing| timing.rewind_queues())
    });
    0
}

#[repr(C)]
struct Return {
    exit: i64,
    fuel: u64,
}

/// The addresses of the code that all blocks share.
#[derive(Clone, Copy)]
pub struct Thunks {
    enter: usize,
    /// Leaves with the value of [`Exit::encode`] in `rax`.
    pub exit: usize,
    /// Leaves for the guest address in `rax`.
    pub miss: usize,
    /// These call the functions of their names, with the arguments in `rax`, `rdx` and `rcx`.
    /// They keep guest registers, and with timing `r8` and `r9`.
    pub execute: usize,
    pub fetch: usize,
    pub access: usize,
    pub violate: usize,
    pub rewind: usize,
    pub routines: Routines,
}

/// Moves what generated code keeps in host registers to memory, or back.
fn transfer(ops: &mut Assembler, layout: Option<&Layout>, save: bool) {
    match layout {
        Some(core) if save => {
            asm!(ops; mov [r13 + core.dispatch], r12; mov [r13 + core.commit], r10);
            for (queue, next) in [(core.rob, ROB), (core.lsq.loads, LOADS)] {
                asm!(ops; lea rdi, [Rq(next) - queue.vacancies]; sub rdi, r13; shr edi, 3; mov [r13 + queue.next], rdi);
            }
        }
        Some(core) => {
            asm!(ops; mov r12, [r13 + core.dispatch]; mov r10, [r13 + core.commit]);
            for (queue, next) in [(core.rob, ROB), (core.lsq.loads, LOADS)] {
                asm!(ops; mov rdi, [r13 + queue.next]; lea Rq(next), [r13 + rdi * 8 + queue.vacancies]);
            }
        }
        None => {
            for (guest, host) in HOME {
                match save {
                    true => asm!(ops; mov [rbp + hart::x(guest)], Rq(host)),
                    false => asm!(ops; mov Rq(host), [rbp + hart::x(guest)]),
                }
            }
        }
    }
}

impl Thunks {
    pub fn new(buffer: &mut Buffer, layout: Option<&Layout>) -> Self {
        let (mut ops, start) = (Assembler::new(0), buffer.next());
        asm!(ops
            ; push rbx; push rbp; push r12; push r13; push r14; push r15; push rax
            ; mov rbp, rdi; mov r14, rsi; mov r15, rdx; mov r13, r8
            // No return matches this odd address, so none goes below it.
            ; push 1; push 0
            ; mov [rbp + hart::STACK_BASE], rsp
            ; lea rax, [rsp - 16 * MAX_CALL_DEPTH]
            ; mov [rbp + hart::STACK_LIMIT], rax
        );
        transfer(&mut ops, layout, false);
        asm!(ops; jmp rcx);

        let miss = start + ops.offset().0;
        asm!(ops; mov [rbp + hart::PC], rax; xor eax, eax);
        let exit = start + ops.offset().0;
        transfer(&mut ops, layout, true);
        asm!(ops
            ; mov rsp, [rbp + hart::STACK_BASE]; add rsp, 24; mov rdx, r15
            ; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx; ret
        );

        let [execute, fetch, access, violate, rewind] = [execute as Callback, fetch, access, violate, rewind].map(|callback| {
            let address = start + ops.offset().0;
            transfer(&mut ops, layout, true);
            match layout {
                // The third push only keeps the stack aligned for the call.
                Some(_) => asm!(ops; push r8; push r9; push r9),
                None => asm!(ops; push rax),
            }
            asm!(ops; mov rdi, rbp; mov rsi, rax; mov rax, QWORD callback as usize as i64; call rax);
            match layout {
                Some(_) => asm!(ops; pop r9; pop r9; pop r8),
                None => asm!(ops; pop rcx),
            }
            transfer(&mut ops, layout, false);
            asm!(ops; ret);
            address
        });
        buffer.append(&ops.finalize().expect("thunks have no labels"));
        let routines = Routines::default();
        let thunks =
            Self { enter: start, exit, miss, execute, fetch, access, violate, rewind, routines };
        Self {
            routines: layout.map_or(routines, |core| Routines::new(buffer, thunks, core)),
            ..thunks
        }
    }

    /// Runs generated code from `code` for at most `fuel` instructions, and leaves the hart exact.
    pub fn enter(
        &self,
        code: usize,
        hart: &mut Hart,
        bus: &mut Bus,
        fuel: u64,
        mut timing: Option<&mut Driver>,
        calls: &[Call],
    ) -> Exit {
        type Enter = extern "sysv64" fn(*mut Hart, usize, u64, usize, usize) -> Return;
        let core = timing.as_mut().map_or(0, |timing| timing.origin());
        hart.tlb.bind(&bus.ram);
        let mut context = Context { bus, timing, calls, jumped: false };
        hart.native.context = (&raw mut context).expose_provenance();
        hart.note_float_state();
        let tlb = hart.tlb.address();
        // SAFETY: `new` put code of this type there. It and the blocks touch only the hart, its TLB,
        // the timing model, and RAM through TLB entries, all of which are borrowed exclusively here.
        let enter = unsafe {
            std::mem::transmute::<*const (), Enter>(std::ptr::with_exposed_provenance(self.enter))
        };
        let Return { exit, fuel: left } = enter(hart, tlb, fuel, code, core);

        let mut retired = fuel.wrapping_sub(left).wrapping_sub(u64::from((exit >> 8) as u8));
        let kind = [Exit::Jump, Exit::Jump, Exit::Fuel, Exit::Declined][exit as usize % 4];
        let jumped = kind == Exit::Declined && context.jumped && exit & BY_CALL != 0;
        if jumped {
            retired += 1;
        } else if exit != 0 {
            hart.pc = (exit >> 16) as u64;
        }
        hart.retire(retired);
        if jumped { Exit::Jump } else { kind }
    }
}

/// Marks the exit that follows a call of `execute`, whose instruction may have jumped instead.
pub const BY_CALL: i64 = 4;
