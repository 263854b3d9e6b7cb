//! The border between Rust and generated code: entering, leaving, and calling back.
//!
//! In generated code `rbp` points into the hart, `r14` is its TLB and `r15` the instructions that may
//! still run. `rax`, `rcx` and `rdx` are scratch. The rest hold guest registers, or with timing the
//! core's state. The stack mirrors the guest's calls, as pairs of host and guest return address.

#![allow(unsafe_code)]

use std::io;
use std::ops::ControlFlow;

use dynasmrt::DynasmApi;
use machine::hart::{Bus, Hart, layout as hart};
use machine::memory::{Edition, PAGE_SIZE, tlb_layout as tlb};
use memmap2::{MmapOptions, MmapRaw};
use rustix::mm::{MprotectFlags, mprotect};
use timing::pipeline::{Errand, Routine};
use timing::{Driver, Layout};

use super::buffer::{Buffer, Part};
use super::cache::{Cache, Reason};
use super::callbacks::{Callback, Context, ERRANDS, execute, rewind};
use super::generator::{CURSORS, PINNED, SCRATCH, in_core};
use super::homes::Homes;
use super::x86::{Assembler, Condition, Encode, Place, RCX, RDX, Size, Transfer, asm};
use crate::Stop;

/// The most instructions between entering and leaving. It bounds the depth of guest calls.
const MAX_FUEL: u64 = 1 << 18;

/// What generated code leaves in `rax` is the index of an exit, that of a call with this bit, or
/// else -1 for a jump to the address in `hart.pc`.
const BY_CALL: i32 = 1 << 30;

/// The stack of generated code, which has room for a call by each instruction.
pub struct Stack(MmapRaw);

impl Stack {
    pub fn new() -> io::Result<Self> {
        // The rest is for the functions that it calls.
        let bytes = 16 * MAX_FUEL as usize + (2 << 20);
        let memory = MmapRaw::from(MmapOptions::new().len(bytes).no_reserve_swap().map_anon()?);
        let _ = memory.advise(memmap2::Advice::NoHugePage);
        // SAFETY: the page is the first of a mapping that nothing uses yet.
        unsafe {
            mprotect(memory.as_mut_ptr().cast(), PAGE_SIZE as usize, MprotectFlags::empty())
        }?;
        Ok(Self(memory))
    }
}

#[repr(C)]
struct Return {
    exit: i32,
    fuel: u64,
}

/// The code that ties one choice of homes to Rust.
#[derive(Clone, Copy)]
pub struct Ties {
    pub homes: Homes,
    /// Leaves by the exit whose index is in `rax`.
    pub exit: usize,
    /// Runs the call whose index is in `rax`, or leaves if that declines. It keeps `rcx` and `rdx`.
    pub execute: usize,
}

/// The addresses of the code that all traces share.
#[derive(Clone, Copy)]
pub struct Thunks {
    enter: usize,
    /// Leaves with the registers saved already.
    leave: usize,
    pub standard: Ties,
    /// These go to the guest address in `rax`, from the standard homes: by leaving, by the table
    /// of jumps, and after a return that the stack has no call for.
    pub miss: usize,
    pub look_up: usize,
    pub unmatched: usize,
    /// For timed code. The first keeps all registers.
    pub rewind: usize,
    errands: [usize; ERRANDS.len()],
    pub routines: [usize; Routine::ALL.len()],
}

/// Moves what generated code keeps in host registers to memory.
fn save(ops: &mut Assembler, homes: Homes, layout: Option<&Layout>) {
    let Some(core) = layout else { return homes.save(ops) };
    PINNED.iter().for_each(|&(field, own)| ops.store(Size::Qword, in_core(field.offset), own));
    for (queue, cursor) in CURSORS.map(|(line, cursor)| (core.queue(line), cursor)) {
        ops.lea(
            Size::Qword,
            cursor,
            Place::At(cursor, Layout::ORIGIN as i32 - queue.vacancies as i32),
        );
        asm!(ops; sub Rq(cursor), r13; shr Rq(cursor), 3);
        ops.store(Size::Qword, in_core(queue.next), cursor);
    }
}

fn restore(ops: &mut Assembler, homes: Homes, layout: Option<&Layout>) {
    let Some(core) = layout else { return homes.restore(ops) };
    PINNED.iter().for_each(|&(field, own)| ops.mov(own, in_core(field.offset)));
    for (queue, cursor) in CURSORS.map(|(line, cursor)| (core.queue(line), cursor)) {
        ops.mov(cursor, in_core(queue.next));
        let first = queue.vacancies as i32 - Layout::ORIGIN as i32;
        asm!(ops; lea Rq(cursor), [r13 + Rq(cursor) * 8 + first]);
    }
}

/// Emits a function that takes two arguments on the stack, and leaves there the result of `callback`
/// for them. It keeps all registers.
fn wrap(ops: &mut Assembler, callback: Callback, layout: &Layout) {
    let kept = || SCRATCH.into_iter().chain([RCX, RDX]);
    let second = 8 * (kept().count() as i32 + 1);
    save(ops, Homes::STANDARD, Some(layout));
    kept().for_each(|register| asm!(ops; push Rq(register)));
    // `rbx` has been saved, and a routine may have left the stack unaligned.
    asm!(ops; mov rbx, rsp; and rsp, -16; mov rax, [rbx + second + 8]; mov rdx, [rbx + second]);
    call_back(ops, callback);
    asm!(ops; mov rsp, rbx; mov [rsp + second + 8], rax);
    kept().rev().for_each(|register| asm!(ops; pop Rq(register)));
    restore(ops, Homes::STANDARD, Some(layout));
    asm!(ops; ret 8);
}

fn call_back(ops: &mut Assembler, callback: Callback) {
    asm!(ops; lea rdi, [rbp - hart::ORIGIN]; mov rsi, rax; mov rax, QWORD callback as usize as i64; call rax);
}

/// Leaves by `miss` unless there is code for the address in `rax`, which is then found at `r14`,
/// 8 times `rcx` and the offset that this returns.
pub fn look_up(ops: &mut Assembler, origin: usize, edition: Edition, miss: usize) -> i32 {
    asm!(ops; mov ecx, eax; and ecx, tlb::JUMP_MASK; cmp rax, [r14 + rcx * 8 + tlb::jumps(edition)]);
    ops.transfer(origin, Transfer::If(Condition::UNEQUAL), miss);
    tlb::jumps(edition) + 8
}

impl Ties {
    fn new(
        ops: &mut Assembler,
        origin: usize,
        leave: usize,
        homes: Homes,
        layout: Option<&Layout>,
    ) -> Self {
        let exit = origin + ops.offset().0;
        save(ops, homes, layout);
        ops.transfer(origin, Transfer::Jump, leave);
        let declined = origin + ops.offset().0;
        asm!(ops; pop rax; or eax, BY_CALL);
        ops.transfer(origin, Transfer::Jump, leave);
        let ties = Self { homes, exit, execute: origin + ops.offset().0 };
        save(ops, homes, layout);
        asm!(ops; push rcx; push rdx; push rax);
        call_back(ops, execute);
        asm!(ops; test eax, eax);
        ops.transfer(origin, Transfer::If(Condition::UNEQUAL), declined);
        asm!(ops; pop rax; pop rdx; pop rcx);
        restore(ops, homes, layout);
        asm!(ops; ret);
        ties
    }
}

impl Thunks {
    pub fn new(buffer: &mut Buffer, edition: Edition, layout: Option<&Layout>) -> Self {
        let (mut ops, origin) = (Assembler::new(0), buffer.next(Part::Hot));
        let here = |ops: &Assembler| origin + ops.offset().0;
        let leave = here(&ops);
        asm!(ops
            ; mov rsp, [rbp + hart::HOST_STACK]; mov rdx, r15
            ; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx; ret
        );
        let standard = Ties::new(&mut ops, origin, leave, Homes::STANDARD, layout);

        // No entry of the table is odd, so only here does a `jalr` have to clear the lowest bit.
        let miss = here(&ops);
        asm!(ops; and rax, -2; mov [rbp + hart::PC], rax; mov eax, -1);
        ops.transfer(origin, Transfer::Jump, standard.exit);
        let unmatched = here(&ops);
        asm!(ops; mov rsp, [rbp + hart::STACK_BASE]);
        let by_table = here(&ops);
        let code = look_up(&mut ops, origin, edition, miss);
        asm!(ops; jmp QWORD [r14 + rcx * 8 + code]);

        let enter = here(&ops);
        asm!(ops
            ; push rbx; push rbp; push r12; push r13; push r14; push r15
            ; lea rbp, [rdi + hart::ORIGIN]; mov r14, rsi; mov r15, rdx; mov r13, r8
            ; mov [rbp + hart::HOST_STACK], rsp; mov rsp, r9
            // A return that happens to match this pair goes no further down.
            ; push 1; mov rax, QWORD unmatched as i64; push rax
            ; mov [rbp + hart::STACK_BASE], rsp
        );
        restore(&mut ops, Homes::STANDARD, layout);
        asm!(ops; jmp rcx);

        let mut wrapped = |callback| {
            let address = here(&ops);
            layout.into_iter().for_each(|layout| wrap(&mut ops, callback, layout));
            address
        };
        let (errands, inner) = (ERRANDS.map(|(_, callback)| wrapped(callback)), wrapped(rewind));
        let rewind = here(&ops);
        asm!(ops; push rax; push rax);
        ops.transfer(origin, Transfer::Call, inner);
        asm!(ops; pop rax; ret);
        buffer.append(Part::Hot, &ops.finalize().expect("thunks have no labels"));
        let (look_up, routines) = (by_table, Default::default());
        Self { enter, leave, standard, miss, look_up, unmatched, rewind, errands, routines }
    }

    /// The function that [`wrap`] has made for it.
    pub fn errand(&self, errand: Errand) -> usize {
        self.errands[ERRANDS.iter().position(|own| own.0 == errand).expect("all are listed")]
    }

    /// Makes the ties for other homes than the standard ones.
    pub fn tie(&self, buffer: &mut Buffer, homes: Homes) -> Ties {
        let mut ops = Assembler::new(0);
        let ties = Ties::new(&mut ops, buffer.next(Part::Cold), self.leave, homes, None);
        buffer.append(Part::Cold, &ops.finalize().expect("ties have no labels"));
        ties
    }
}

impl Cache {
    /// Runs generated code from `code` for at most `fuel` instructions, and leaves the hart exact.
    /// Returns why it left, and the index of the exit if there is one. It breaks if the last instruction took the slow path.
    #[inline]
    pub fn enter(
        &self,
        (code, stack): (usize, &mut Stack),
        hart: &mut Hart,
        bus: &mut Bus,
        fuel: u64,
        mut timing: Option<&mut Driver>,
    ) -> ControlFlow<Option<Stop>, (Reason, usize)> {
        type Enter = extern "sysv64" fn(*mut Hart, usize, u64, usize, usize, *mut u8) -> Return;
        let (core, fuel) =
            (timing.as_mut().map_or(0, |timing| timing.origin()), fuel.min(MAX_FUEL));
        hart.tlb.bind(&bus.ram);
        hart.native.core = core;
        hart.native.hints = timing.as_ref().map_or(0, |timing| timing.skim_hints());
        let mut context = Context { bus, timing, calls: &self.calls, retired: 0, ending: None };
        hart.native.context = (&raw mut context).expose_provenance();
        hart.note_float_state();
        let (tlb, top) = (hart.tlb.address(), stack.0.as_mut_ptr().wrapping_add(stack.0.len()));
        let address = std::ptr::with_exposed_provenance(self.thunks.enter);
        // SAFETY: `Thunks::new` put code of this type there. It and the traces touch only the stack, the
        // hart, its TLB, the timing model, and RAM through TLB entries. All are borrowed exclusively here.
        let enter = unsafe { std::mem::transmute::<*const (), Enter>(address) };
        let Return { exit, fuel: left } = enter(hart, tlb, fuel, code, core, top);

        let index = (exit & !BY_CALL) as usize;
        let (reason, pc, unspent) = match exit {
            ..0 => (Reason::Pause, hart.pc, 0),
            BY_CALL.. => (Reason::Declined, self.calls[index].pc, self.calls[index].unspent),
            _ => (self.exits[index].reason, self.exits[index].pc, self.exits[index].unspent),
        };
        hart.retire(fuel.wrapping_sub(left).wrapping_sub(unspent.into()) - context.retired);
        if let Some(stop) = context.ending {
            return ControlFlow::Break(stop);
        }
        hart.pc = pc;
        ControlFlow::Continue((reason, index))
    }
}
