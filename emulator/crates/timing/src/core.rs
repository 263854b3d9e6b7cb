//! The out-of-order core, as an interval model.
//!
//! Instructions are dispatched in order, one a tick, until something ends the interval: a
//! misprediction, a fetch miss, or a full queue. Each finishes a latency after its operands are ready,
//! so misses overlap exactly as far as the window and the data flow allow.

use machine::hart::{Bus, Flow, Hart};
use machine::isa::Operands;

use super::cache::Cache;
use super::filter::Filter;
use super::lsq::{Lsq, Operation, slot_of};
use super::modes::Modes;
use super::parameters::{Config, LINE};
use super::predictor::Predictor;
use super::probes::Probes;
use super::queue::Queue;
use super::sampling::Recent;
use super::shape::{Kind, Shape, is_link, is_return, last_parcel};
use super::{ACTIVITIES, Activity, Driver, Model};

/// What an instruction may have to queue for. The other units keep up with dispatch.
#[derive(Clone, Copy)]
pub enum Unit {
    Load,
    Multiply,
    Divide,
    FloatDivide,
}

impl Unit {
    #[inline(always)]
    pub fn of(kind: Kind) -> Option<Self> {
        match kind {
            Kind::Load => Some(Self::Load),
            Kind::Multiply => Some(Self::Multiply),
            Kind::Divide => Some(Self::Divide),
            Kind::FloatDivide => Some(Self::FloatDivide),
            _ => None,
        }
    }
}

/// The core's latencies, in ticks.
pub struct Latencies {
    pub cycle: u64,
    pub multiply: u64,
    pub divide: u64,
    pub float: u64,
    pub float_divide: u64,
    pub atomic: u64,
    pub misprediction: u64,
    pub l1i: u64,
    pub l1d: u64,
    pub l2tlb: u64,
    /// From one instruction to the next in each [`Unit`], and from one store to the next.
    pub intervals: [u64; 4],
    pub store_interval: u64,
}

/// An instruction that has just run.
#[derive(Clone, Copy)]
pub struct Retired {
    pub shape: Shape,
    pub operands: Operands,
    pub pc: u64,
    pub length: u8,
    /// What `rs1` held before.
    pub base: u64,
    pub flow: Flow,
}

pub struct Core {
    pub id: usize,
    pub is_small: bool,
    /// When the latest instruction was dispatched. This is the core's clock.
    pub dispatch: u64,
    /// When each register's value is ready, by [`Shape`]'s numbering.
    pub ready: [u64; 256],
    pub rob: Queue,
    /// When the latest instruction retires.
    pub commit: u64,
    /// When each [`Unit`] can take the next instruction.
    pub units: [u64; 4],
    pub lsq: Lsq,
    /// The virtual line that instructions are coming from.
    pub fetch_line: u64,
    /// A run stops when `dispatch` reaches this.
    pub deadline: u64,
    pub latencies: Latencies,
    pub predictor: Predictor,
    pub fetches: Filter,
    pub data: Filter,
    pub l2tlb: Cache,
    /// What the filters' virtual addresses mean: `satp` and the modes.
    pub context: (u64, u8),
    /// The latest jump landed on a probe.
    pub probed: bool,
    /// The address of the probes' hints, for generated code.
    pub hints: usize,
    pub modes: Modes,
    pub activity: Activity,
    /// Ticks by activity, up to `accounted`.
    pub ticks: [u64; ACTIVITIES],
    pub accounted: u64,
    /// Idle cycles that were too many to count in ticks.
    pub skipped: u64,
    pub recent: Recent,
}

impl Core {
    pub fn new(config: &Config, id: usize) -> Self {
        let filter =
            || Filter::new(Cache::new(config.l1tlb_entries, config.l1tlb_ways), config.filter != 0);
        Self {
            id,
            is_small: false,
            dispatch: 0,
            ready: [0; 256],
            rob: Queue::new(config.rob),
            commit: 0,
            units: [0; 4],
            lsq: Lsq::new(config),
            fetch_line: u64::MAX,
            deadline: u64::MAX,
            latencies: Latencies {
                cycle: config.ticks(1),
                multiply: config.ticks(config.multiply_latency),
                divide: config.ticks(config.divide_latency),
                float: config.ticks(config.float_latency),
                float_divide: config.ticks(config.float_divide_latency),
                atomic: config.ticks(config.atomic_latency),
                misprediction: config.ticks(config.branch_penalty),
                l1i: config.ticks(config.l1i_latency),
                l1d: config.ticks(config.l1d_latency),
                l2tlb: config.ticks(config.l2tlb_latency),
                intervals: [
                    config.width.div_ceil(config.load_ports),
                    config.width.div_ceil(config.multipliers),
                    config.ticks(config.divide_latency),
                    config.ticks(config.float_divide_latency),
                ],
                store_interval: config.width.div_ceil(config.store_ports),
            },
            predictor: Predictor::new(config),
            fetches: filter(),
            data: filter(),
            l2tlb: Cache::new(config.l2tlb_entries, config.l2tlb_ways),
            context: (0, 0),
            probed: false,
            modes: Modes::default(),
            hints: 0,
            activity: Activity::Application,
            ticks: [0; ACTIVITIES],
            accounted: 0,
            skipped: 0,
            recent: Recent::default(),
        }
    }

    pub fn cycles(&self) -> u64 {
        (self.dispatch / self.latencies.cycle).saturating_add(self.skipped)
    }

    /// Waits until every instruction in flight has finished.
    #[inline]
    pub fn drain(&mut self) {
        self.dispatch = self.dispatch.max(self.commit);
    }

    /// When the unit has room for the latest instruction. Units are handed out at dispatch, so one
    /// that still waits for its operands holds up no other.
    #[inline(always)]
    pub fn take_unit(&mut self, unit: Unit) -> u64 {
        let issue = self.dispatch.max(self.units[unit as usize]);
        self.units[unit as usize] = issue + self.latencies.intervals[unit as usize];
        issue
    }

    /// The instructions of one cycle come from one line, and end with a taken branch.
    #[inline(always)]
    fn end_group(&mut self) {
        let cycle = self.latencies.cycle;
        self.dispatch = match cycle.is_power_of_two() {
            true => (self.dispatch + cycle - 1) & !(cycle - 1),
            false => self.dispatch.next_multiple_of(cycle),
        };
    }

    /// Gives the ticks since the last call to `activity`.
    pub fn account(&mut self, activity: Activity) {
        self.ticks[activity as usize] += self.dispatch - self.accounted;
        self.accounted = self.dispatch;
    }

    /// Holds dispatch until `time`, and gives the wait to `activity`.
    pub fn stall(&mut self, activity: Activity, time: u64) {
        self.account(self.activity);
        self.dispatch = self.dispatch.max(time);
        self.account(activity);
    }

    /// Steers fetch after a branch or a jump that finishes at `done`.
    #[inline(always)]
    fn steer(&mut self, retired: &Retired, done: u64, probes: &Probes) {
        let Retired { operands: i, pc, flow, .. } = *retired;
        let kind = retired.shape.kind;
        let target = if let Flow::Jump(target) = flow { target } else { pc.wrapping_add(i.imm()) };
        let predicted = match kind {
            Kind::Branch => self.predictor.branch(pc, flow != Flow::Next),
            Kind::Jalr if is_return(i) => self.predictor.ret(target),
            Kind::Jalr => self.predictor.indirect(pc, target),
            _ => true,
        };
        if flow != Flow::Next {
            self.end_group();
        }
        if !predicted {
            self.dispatch = self.dispatch.max(done + self.latencies.misprediction);
        }
        if kind != Kind::Branch {
            self.predictor.jump();
            if is_link(i.rd) {
                self.predictor.call(pc.wrapping_add(retired.length.into()));
            }
            if probes.contains(target) {
                (self.probed, self.deadline) = (true, 0);
            }
        }
    }
}

impl Driver<'_> {
    /// Accounts for fetching the instruction at `pc`. Doing so twice changes nothing.
    #[inline(always)]
    pub fn fetch(&mut self, hart: &Hart, bus: &Bus, pc: u64, length: u8) {
        let pc = last_parcel(pc, length);
        if self.core.fetch_line != pc / LINE {
            self.core.fetch_line = pc / LINE;
            self.core.end_group();
            let l1i = &mut self.shared.memory.private[self.core.id].l1i;
            if self.core.fetches.hit(l1i, pc, false).is_none() {
                self.model(hart, bus).fetch_slowly(pc);
            }
        }
    }
}

impl Model<'_> {
    /// A copy for a call out of line. The original can then stay in registers on the fast path.
    #[inline(always)]
    pub(super) fn lend(&mut self) -> Model<'_> {
        Model { core: self.core, shared: self.shared, hart: self.hart, bus: self.bus }
    }

    /// When the line of a data access that starts at `time` is there.
    #[inline(always)]
    pub(super) fn access(&mut self, address: u64, bytes: u64, write: bool, time: u64) -> u64 {
        let (filter, l1d) =
            (&mut self.core.data, &mut self.shared.memory.private[self.core.id].l1d);
        match address.is_multiple_of(bytes).then(|| filter.hit(l1d, address, write)).flatten() {
            Some(arrival) => arrival.max(time + self.core.latencies.l1d),
            None => self.lend().access_slowly(address, bytes, write, time),
        }
    }

    /// Accounts for an instruction that has been fetched and has run.
    #[inline(always)]
    pub fn retire(&mut self, retired: Retired) {
        let Retired { shape, operands: mut i, base, .. } = retired;
        let word = i.imm as u32;
        let custom =
            if shape.kind == Kind::Custom { self.bus.extensions.isa.find(word) } else { None };
        if let Some(known) = custom {
            i = known.operands(word);
        }
        let core = &mut *self.core;
        core.dispatch = (core.dispatch + 1).max(core.rob.next_vacancy());
        let [rs1, rs2, rs3] = shape
            .sources(i)
            .map(|source| source.map_or(0, |source| core.ready[usize::from(source)]));
        let unit = Unit::of(shape.kind).filter(|_| shape.kind != Kind::Load);
        let start =
            unit.map_or(core.dispatch, |unit| core.take_unit(unit)).max(rs1).max(rs2).max(rs3);
        let (address, latencies) = (shape.address(base, i), &core.latencies);
        let operation = Operation { slot: slot_of(retired.pc), address, bytes: shape.bytes };
        let done = match shape.kind {
            Kind::Multiply => start + latencies.multiply,
            Kind::Divide => start + latencies.divide,
            Kind::Float => start + latencies.float,
            Kind::FloatDivide => start + latencies.float_divide,
            Kind::Load => self.load(operation, rs1),
            Kind::Store => self.store(operation, rs1, rs2),
            Kind::Atomic => self.lend().atomic(operation, start, i.aq()),
            Kind::Custom => {
                custom.map_or(start, |known| self.lend().finish_custom(known, base, start))
            }
            _ => start + latencies.cycle,
        };
        let core = &mut *self.core;
        if let Some(destination) = shape.destination(i) {
            core.ready[usize::from(destination)] = done;
        }
        core.commit = core.commit.max(done);
        core.rob.push(core.commit);
        if matches!(shape.kind, Kind::Branch | Kind::Jal | Kind::Jalr) {
            core.steer(&retired, done, &self.shared.probes);
        }
    }
}
