//! Threaded code: each handler runs its instruction's fast path and ends by calling the next.
//!
//! A handler gets a slice that starts at its own op and is one longer than the number of
//! instructions that may still run. So the bounds check that safe Rust needs anyway is also the
//! exact instruction counter. While a chain runs, `hart.pc` is right only in its page number.

#![allow(unsafe_code)]

use machine::hart::execute::FUNCTIONS;
use machine::hart::{Bus, Cpu, Flow, Hart};
use machine::isa::{Opcode, for_each_instruction};
use machine::memory::VirtAddr;

use super::code::{Code, Op};

pub struct Env<'a> {
    pub bus: &'a mut Bus,
    pub code: &'a Code,
    /// `code.ops`, one load closer.
    pub ops: &'a [Op],
    /// The op at which the chain ended, if that needs the slow path.
    pub declined: Option<&'a Op>,
}

/// Sets `hart.pc` to the first instruction not run, and returns how many more could have run.
pub type Handler = for<'a> fn(&mut Hart, &'a [Op], &mut Env<'a>) -> usize;

macro_rules! singles {
    ($(@$needs:tt $($opcode:ident $name:literal $bits:literal $fields:tt $run:path;)*)*) => {
        /// Indexed by opcode.
        static SINGLES: &[Handler] = &[$($(single::<{ Opcode::$opcode as usize }, false>,)*)*];
    };
}
for_each_instruction!(singles);

macro_rules! pairs {
    ($($opcode:ident)*) => {
        const COMMON: &[Opcode] = &[$(Opcode::$opcode),*];
        /// Indexed twice by the position in `COMMON`.
        static PAIRS: &[&[Handler]] = pairs!(@rows [$($opcode)*] $($opcode)*);
    };
    (@rows $all:tt $($first:ident)*) => { &[$(pairs!(@row $first $all)),*] };
    (@row $first:ident [$($second:ident)*]) => {
        &[$(pair::<{ Opcode::$first as usize }, { Opcode::$second as usize }>),*]
    };
}
// The jump between handlers costs more than most instructions, so any two of these share one.
pairs!(Addi Addiw Add Addw Andi And Xor Or Slli Srli Ld Lw Lbu Sd Sw Beq Bne Blt Bge Bltu);

/// The handler for an instruction. `near` tells whether a branch's target is in the same page.
pub fn select(opcode: Opcode, near: bool) -> Handler {
    match opcode {
        Opcode::Jal if !near => single::<{ Opcode::Jal as usize }, true>,
        _ => SINGLES[opcode as usize],
    }
}

/// A handler that runs an instruction and the one after it, if there is one for these two.
pub fn select_pair(first: Opcode, second: Opcode) -> Option<Handler> {
    let position = |opcode| COMMON.iter().position(|&common| common == opcode);
    Some(PAIRS[position(first)?][position(second)?])
}

fn single<'a, const OPCODE: usize, const FAR: bool>(
    hart: &mut Hart,
    ops: &'a [Op],
    env: &mut Env<'a>,
) -> usize {
    let [_, _, ..] = ops else { return out_of_fuel(hart, ops) };
    run::<OPCODE, FAR>(hart, ops, env, dispatch)
}

pub fn always_slow<'a>(hart: &mut Hart, ops: &'a [Op], env: &mut Env<'a>) -> usize {
    let [_, _, ..] = ops else { return out_of_fuel(hart, ops) };
    decline(hart, ops, env)
}

fn pair<'a, const FIRST: usize, const SECOND: usize>(
    hart: &mut Hart,
    ops: &'a [Op],
    env: &mut Env<'a>,
) -> usize {
    let [_, _, _, ..] = ops else { return run_alone(hart, ops, env) };
    run::<FIRST, false>(
        hart,
        ops,
        env,
        #[inline(always)]
        |hart, rest, env| run::<SECOND, false>(hart, rest, env, dispatch),
    )
}

#[cold]
#[inline(never)]
fn run_alone<'a>(hart: &mut Hart, ops: &'a [Op], env: &mut Env<'a>) -> usize {
    SINGLES[ops[0].opcode as usize](hart, ops, env)
}

#[inline(always)]
fn dispatch<'a>(hart: &mut Hart, ops: &'a [Op], env: &mut Env<'a>) -> usize {
    (ops[0].run)(hart, ops, env)
}

#[inline(always)]
fn address_of(hart: &Hart, op: &Op) -> u64 {
    (VirtAddr(hart.pc).page() + op.offset.into()).0
}

/// Runs the first of at least two ops, and then `next` unless it jumps.
#[inline(always)]
fn run<'a, const OPCODE: usize, const FAR: bool>(
    hart: &mut Hart,
    ops: &'a [Op],
    env: &mut Env<'a>,
    next: impl FnOnce(&mut Hart, &'a [Op], &mut Env<'a>) -> usize,
) -> usize {
    let (op, rest) = (&ops[0], &ops[1..]);
    let pc = address_of(hart, op);
    // SAFETY: a chain starts by binding the TLB, and nothing on the fast path can replace it or the RAM.
    let mut cpu = unsafe { Cpu::bound(hart, env.bus, pc, op.length) };
    match const { FUNCTIONS[OPCODE] }(&mut cpu, op.operands()) {
        Ok(Flow::Next) => next(hart, rest, env),
        Ok(Flow::Branch) if FAR => jump(hart, pc.wrapping_add(op.imm as u64), rest.len(), env),
        Ok(Flow::Branch) => branch(hart, op, rest.len(), env),
        Ok(Flow::Jump(target)) => jump(hart, target, rest.len(), env),
        Ok(Flow::Wait) | Err(_) => decline(hart, ops, env),
    }
}

pub fn fall_through<'a>(hart: &mut Hart, ops: &'a [Op], env: &mut Env<'a>) -> usize {
    let [op, _, ..] = ops else { return out_of_fuel(hart, ops) };
    branch(hart, op, ops.len(), env)
}

/// The slice of `length` ops from `entry`. It does not exist for `NO_OP`.
#[inline(always)]
fn chain_at<'a>(env: &Env<'a>, entry: usize, length: usize) -> Option<&'a [Op]> {
    env.ops.get(entry..entry + length)
}

#[inline(always)]
fn branch(hart: &mut Hart, op: &Op, length: usize, env: &mut Env) -> usize {
    match chain_at(env, op.link() as usize, length) {
        Some(ops @ [target, ..]) => (target.run)(hart, ops, env),
        _ => link(hart, op, length, env),
    }
}

/// Takes a branch that has no link, and gives it one if it can.
#[inline(never)]
fn link(hart: &mut Hart, op: &Op, length: usize, env: &mut Env) -> usize {
    let target = address_of(hart, op).wrapping_add(op.imm as u64);
    if VirtAddr(target).page() == VirtAddr(hart.pc).page()
        && let Some(entry) = env.code.find(hart, target)
    {
        op.set_link(entry as u32);
    }
    jump(hart, target, length, env)
}

#[inline(always)]
fn jump(hart: &mut Hart, target: u64, length: usize, env: &mut Env) -> usize {
    hart.pc = target;
    match env.code.find(hart, target).and_then(|entry| chain_at(env, entry, length)) {
        Some(ops @ [first, ..]) => (first.run)(hart, ops, env),
        _ => length - 1,
    }
}

#[cold]
#[inline(never)]
fn out_of_fuel(hart: &mut Hart, ops: &[Op]) -> usize {
    hart.pc = address_of(hart, &ops[0]);
    ops.len() - 1
}

#[cold]
#[inline(never)]
fn decline<'a>(hart: &mut Hart, ops: &'a [Op], env: &mut Env<'a>) -> usize {
    env.declined = ops.first();
    out_of_fuel(hart, ops)
}
