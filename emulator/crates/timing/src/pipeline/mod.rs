//! The out-of-order core, as an interval model. Both engines run this one definition.
//!
//! Instructions are dispatched in order, one a tick, until something ends the interval: a
//! misprediction, a fetch miss, or a full queue. Each finishes a latency after its operands are ready,
//! so misses overlap exactly as far as the window and the data flow allow.

mod calculator;
mod direct;

use machine::hart::{Bus, Flow, Hart};
use machine::isa::{Operands, X0_SINK};

pub use self::calculator::{Calculator, Field, Line, Op, Operand, Source, Table, Test};
pub(crate) use self::calculator::{Number, field, outside};
pub(crate) use self::direct::Direct;
use crate::core::Unit;
use crate::filter::{self, FETCHES};
use crate::parameters::LINE;
use crate::predictor::Index;
use crate::shape::{Kind, Shape, is_link, is_return, last_parcel};
use crate::{Driver, Model, lsq, predictor, probes};

pub const DISPATCH: Field = field!(u64: dispatch);
pub const COMMIT: Field = field!(u64: commit);
pub const DEADLINE: Field = field!(u64: deadline);
const READY: Field = field!(u64: ready[]);
const UNITS: Field = field!(u64: units[]);
const FETCH_LINE: Field = field!(u64: fetch_line);

/// An instruction, without the values that it works on.
#[derive(Clone, Copy)]
pub struct Fetched {
    pub shape: Shape,
    pub operands: Operands,
    pub pc: u64,
    pub length: u8,
}

impl Fetched {
    /// Whether it is a `jalr` and no return.
    #[inline(always)]
    pub fn is_indirect(&self) -> bool {
        self.shape.kind == Kind::Jalr && !is_return(self.operands)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Routine {
    /// Of a new line.
    Fetch,
    /// Of so many bytes. The others are the slot, and when the base and a store's data are ready.
    Load(u8),
    Store(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Errand {
    /// These two are for an address that the filter does not answer. An access has a time too.
    Fetch,
    Access {
        bytes: u8,
        write: bool,
    },
    /// For the slot of a store that the latest load went ahead of, and the time of its address.
    Violate,
    /// For a jump's address and its target. The result is 0 unless it was predicted.
    Indirect,
    /// For a target that may have a probe.
    Probe,
}

impl Routine {
    #[rustfmt::skip]
    pub const ALL: [Self; 9] = [
        Self::Fetch,
        Self::Load(1), Self::Load(2), Self::Load(4), Self::Load(8),
        Self::Store(1), Self::Store(2), Self::Store(4), Self::Store(8),
    ];

    /// How many of the other arguments it reads.
    pub fn arguments(self) -> usize {
        match self {
            Self::Fetch => 0,
            Self::Load(_) => 2,
            Self::Store(_) => 3,
        }
    }

    /// Only a load has a result.
    #[inline(always)]
    pub fn run<C: Calculator>(
        self,
        c: &mut C,
        address: C::Value,
        others: [C::Value; 3],
    ) -> C::Value {
        let [slot, base, data] = others;
        match self {
            Self::Fetch => {
                drop((slot, base, data));
                new_line(c, &address);
                address
            }
            Self::Load(bytes) => {
                drop(data);
                lsq::load(c, bytes, address, slot, base)
            }
            Self::Store(bytes) => lsq::store(c, bytes, address, [slot, base, data]),
        }
    }
}

/// The instructions of one cycle come from one line, and end with a taken branch.
#[inline(always)]
fn end_group<C: Calculator>(c: &mut C) {
    c.update(Op::RoundUp, DISPATCH, c.constants().cycle);
}

/// Accounts for fetching the parcel at `pc`. Doing so twice changes nothing.
#[inline(always)]
pub fn fetch<C: Calculator>(c: &mut C, pc: u64) {
    c.provided(
        #[inline(always)]
        |c| {
            c.require(FETCH_LINE, Test::Unequal, pc / LINE)?;
            fetch_anew(c, pc);
            Some(())
        },
    );
}

/// The same, if the last one is known to have been in another line.
#[inline(always)]
pub fn fetch_anew<C: Calculator>(c: &mut C, pc: u64) {
    let address = c.get(pc);
    c.routine(Routine::Fetch, address, [0.into(), 0.into(), 0.into()]);
}

#[inline(always)]
fn new_line<C: Calculator>(c: &mut C, pc: &C::Value) {
    let mut line = c.get(pc);
    c.apply(Op::Shr, &mut line, u64::from(LINE.ilog2()));
    c.set(FETCH_LINE, &line);
    drop(line);
    end_group(c);
    c.attempt(
        &mut (),
        #[inline(always)]
        |c, ()| filter::hit(c, &FETCHES, pc, 1, false).map(drop),
        #[inline(always)]
        |c, ()| _ = c.errand(Errand::Fetch, [pc.into(), 0.into()]),
    );
}

/// When the unit has room for the latest instruction. Units are handed out at dispatch, so one that
/// still waits for its operands holds up no other.
#[inline(always)]
pub(crate) fn take_unit<C: Calculator>(c: &mut C, unit: Unit) -> C::Value {
    let (free, mut issue) = (UNITS.nth(unit as usize), c.get(DISPATCH));
    c.apply(Op::Max, &mut issue, free);
    let next = c.sum(&issue, c.constants().intervals[unit as usize]);
    c.set(free, &next);
    issue
}

#[inline(always)]
fn dispatch<C: Calculator>(c: &mut C) {
    c.update(Op::Add, DISPATCH, 1);
    c.wait_for_room(Line::Instructions);
}

/// Dispatches an instruction that is no load or store, and tells when it can start.
#[inline(always)]
fn start<C: Calculator>(c: &mut C, Fetched { shape, operands, .. }: Fetched) -> C::Value {
    dispatch(c);
    let mut start = match Unit::of(shape.kind) {
        Some(unit) => take_unit(c, unit),
        None => c.get(DISPATCH),
    };
    for source in shape.sources(operands) {
        // `x0` is always ready.
        if let Some(source) = source.filter(|&source| !C::GENERATES || source != 0) {
            c.apply(Op::Max, &mut start, READY.nth(source.into()));
        }
    }
    start
}

/// Enters an instruction into the reorder buffer, once `commit` has taken it in.
#[inline(always)]
fn finish<C: Calculator>(c: &mut C, Fetched { shape, operands, .. }: Fetched, done: &C::Value) {
    let destination = shape.destination(operands);
    if let Some(destination) = destination.filter(|&own| !C::GENERATES || own != X0_SINK) {
        c.set(READY.nth(destination.into()), done);
    }
    c.push(Line::Instructions, COMMIT);
}

/// Accounts for an instruction that reaches no memory, and tells when it is done.
#[inline(always)]
pub fn compute<C: Calculator>(c: &mut C, instruction: Fetched) -> C::Value {
    let mut done = start(c, instruction);
    c.apply(Op::Add, &mut done, c.constants().latency(instruction.shape.kind));
    c.update(Op::Max, COMMIT, &done);
    finish(c, instruction, &done);
    done
}

/// Accounts for a load or a store.
#[inline(always)]
pub fn transfer<C: Calculator>(c: &mut C, instruction: Fetched, address: C::Value) {
    let Fetched { shape, operands, pc, .. } = instruction;
    let [base, data, _] = shape.sources(operands);
    let (base, data) = (READY.nth(base.unwrap_or(0).into()), READY.nth(data.unwrap_or(0).into()));
    let routine = if shape.kind == Kind::Load { Routine::Load } else { Routine::Store };
    dispatch(c);
    let others = [lsq::slot_of(pc).into(), base.into(), data.into()];
    let done = c.routine(routine(shape.bytes as u8), address, others);
    finish(c, instruction, &done);
}

/// Holds dispatch for a branch that finishes at `done`, unless `predict` meets its requirements.
#[inline(always)]
fn redirect<C: Calculator>(
    c: &mut C,
    mut done: C::Value,
    predict: impl FnOnce(&mut C) -> Option<()>,
) {
    c.update(Op::Add, predictor::BRANCHES, 1);
    c.attempt(
        &mut done,
        #[inline(always)]
        |c, _| predict(c),
        #[inline(always)]
        |c, done| {
            c.update(Op::Add, predictor::MISPREDICTIONS, 1);
            c.apply(Op::Add, done, c.constants().misprediction);
            c.update(Op::Max, DISPATCH, &*done);
        },
    );
}

/// Steers fetch after a conditional branch that has been computed.
#[inline(always)]
pub fn branch<C: Calculator>(c: &mut C, pc: u64, taken: bool, done: C::Value) {
    if taken {
        end_group(c);
    }
    redirect(
        c,
        done,
        #[inline(always)]
        |c| {
            let wrong = predictor::branch(c, Index::Known(c.constants().local_index(pc)), taken);
            c.require(&wrong, Test::Equal, 0)
        },
    );
}

/// Accounts for a `jal` or `jalr`. Direct jumps are always predicted.
#[inline(always)]
pub fn jump<C: Calculator>(c: &mut C, instruction: Fetched, target: Operand<C::Value>) {
    let Fetched { shape, operands, pc, length } = instruction;
    let done = compute(c, instruction);
    end_group(c);
    match shape.kind {
        Kind::Jal => drop(done),
        _ if is_return(operands) => redirect(
            c,
            done,
            #[inline(always)]
            |c| predictor::ret(c, target),
        ),
        _ => redirect(
            c,
            done,
            #[inline(always)]
            |c| {
                let right = c.errand(Errand::Indirect, [pc.into(), target]);
                c.require(&right, Test::Unequal, 0)
            },
        ),
    }
    predictor::jump(c);
    if is_link(operands.rd) {
        predictor::call(c, pc.wrapping_add(length.into()));
    }
    probes::look(c, target);
}

/// What a skim teaches the predictor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lesson {
    NotTaken,
    Taken,
    Jump,
}

impl Lesson {
    pub const ALL: [Self; 3] = [Self::NotTaken, Self::Taken, Self::Jump];

    /// It takes three values at most, with a branch's local index among them.
    #[inline(always)]
    pub fn teach<C: Calculator>(self, c: &mut C, index: C::Value) {
        if self == Self::Jump {
            drop(index);
            predictor::jump(c);
        } else {
            predictor::branch(c, Index::Computed(index), self == Self::Taken);
        }
    }
}

impl Driver<'_> {
    /// Accounts for fetching the instruction at `pc`. Doing so twice changes nothing.
    #[inline(always)]
    pub fn fetch(&mut self, hart: &Hart, bus: &Bus, pc: u64, length: u8) {
        fetch(&mut Direct(self.model(hart, bus)), last_parcel(pc, length));
    }
}

impl Model<'_> {
    /// A copy for a call out of line. The original can then stay in registers on the fast path.
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> Model<'_> {
        Model { core: self.core, shared: self.shared, hart: self.hart, bus: self.bus }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn run_errand(&mut self, errand: Errand, first: u64, second: u64) -> u64 {
        match errand {
            Errand::Fetch => self.fetch_slowly(first),
            Errand::Access { bytes, write } => {
                return self.access_slowly(first, bytes.into(), write, second);
            }
            Errand::Violate => self.violate(first as usize, second),
            Errand::Indirect => return self.core.predictor.indirect(first, second).into(),
            Errand::Probe if self.shared.probes.contains(first) => {
                (self.core.probed, self.core.deadline) = (true, 0)
            }
            Errand::Probe => {}
        }
        0
    }

    /// Accounts for an instruction that has been fetched and has run. `base` is what `rs1` held before.
    #[doc(hidden)]
    #[inline(always)]
    pub fn retire(&mut self, mut instruction: Fetched, base: u64, flow: Flow) {
        let Fetched { shape, operands, pc, length } = instruction;
        let (c, address) = (&mut Direct(self.lend()), shape.address(base, operands));
        let done = match shape.kind {
            Kind::Load | Kind::Store => return transfer(c, instruction, address),
            Kind::Jal | Kind::Jalr => {
                return jump(c, instruction, flow.destination(pc, length, operands).into());
            }
            Kind::Branch => {
                let done = compute(c, instruction);
                return branch(c, pc, flow != Flow::Next, done);
            }
            Kind::Atomic => {
                let start = start(c, instruction);
                c.0.lend().atomic(instruction, address, start)
            }
            Kind::Vector => {
                dispatch(c);
                c.0.lend().vector(operands, pc)
            }
            Kind::Zero => {
                let start = start(c, instruction);
                c.0.lend().zero(address, start)
            }
            Kind::Custom => {
                let known = c.0.bus.extensions.isa.find(operands.imm as u32);
                instruction.operands =
                    known.map_or(operands, |own| own.operands(operands.imm as u32));
                let start = start(c, instruction);
                known.map_or(start, |known| c.0.lend().finish_custom(known, base, start))
            }
            _ => {
                compute(c, instruction);
                return;
            }
        };
        c.update(Op::Max, COMMIT, done);
        finish(c, instruction, &done);
    }
}
