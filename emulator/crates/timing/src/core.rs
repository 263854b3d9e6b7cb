//! The out-of-order core, as an interval model.
//!
//! Instructions are dispatched in order, one a tick, until something ends the interval: a
//! misprediction, a fetch miss, or a full reorder buffer or load/store queue. Each finishes a latency
//! after its operands are ready, so misses overlap exactly as far as the window and the data flow allow.

use machine::hart::{Bus, Flow, Hart};
use machine::isa::Operands;

use super::cache::Cache;
use super::filter::Filter;
use super::modes::Modes;
use super::parameters::{Config, LINE};
use super::predictor::Predictor;
use super::probes::Probes;
use super::queue::Queue;
use super::shape::{Kind, Shape, is_link, is_return};
use super::{ACTIVITIES, Activity, Driver, Model};

pub const STORES: usize = 256;

/// The latest store to a word, which a load of that word has to wait for.
#[derive(Clone, Copy, Default)]
pub struct Store {
    pub word: u64,
    pub ready: u64,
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
    pub lsq: Queue,
    pub stores: [Store; STORES],
    /// When the latest taken branch was dispatched. Fetch follows only one in a cycle.
    pub last_taken: u64,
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
            lsq: Queue::new(config.lsq),
            stores: [Store::default(); STORES],
            last_taken: 0,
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
        }
    }

    pub fn cycles(&self) -> u64 {
        (self.dispatch / self.latencies.cycle).saturating_add(self.skipped)
    }

    /// Waits until every instruction in flight has finished.
    #[inline]
    pub fn drain(&mut self) {
        self.dispatch = self.dispatch.max(self.rob.drained());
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
            self.dispatch = self.dispatch.max(self.last_taken + self.latencies.cycle);
            self.last_taken = self.dispatch;
        }
        if !predicted {
            self.dispatch = self.dispatch.max(done + self.latencies.misprediction);
        }
        if kind != Kind::Branch {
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
    pub fn fetch(&mut self, hart: &Hart, bus: &Bus, pc: u64) {
        if self.core.fetch_line != pc / LINE {
            self.core.fetch_line = pc / LINE;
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
    fn lend(&mut self) -> Model<'_> {
        Model { core: self.core, shared: self.shared, hart: self.hart, bus: self.bus }
    }

    /// When the line of a data access that starts at `time` is there.
    #[inline(always)]
    fn access(&mut self, address: u64, bytes: u64, write: bool, time: u64) -> u64 {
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
        let mut dispatch = (core.dispatch + 1).max(core.rob.next_vacancy());
        if matches!(shape.kind, Kind::Load | Kind::Store | Kind::Atomic) {
            dispatch = dispatch.max(core.lsq.next_vacancy());
        }
        core.dispatch = dispatch;
        let after = |time: u64, source: Option<u8>| {
            source.map_or(time, |source| time.max(core.ready[usize::from(source)]))
        };
        let [rs1, rs2, rs3] = shape.sources(i);
        let (addressed, latencies) = (after(dispatch, rs1), &core.latencies);
        let start = after(after(addressed, rs2), rs3);
        let done = match shape.kind {
            Kind::Multiply => start + latencies.multiply,
            Kind::Divide => start + latencies.divide,
            Kind::Float => start + latencies.float,
            Kind::FloatDivide => start + latencies.float_divide,
            Kind::Load | Kind::Store | Kind::Atomic => {
                self.load_or_store(shape, base.wrapping_add(i.imm()), addressed, start)
            }
            Kind::Custom => {
                custom.map_or(start, |known| self.lend().finish_custom(known, base, start))
            }
            _ => start + latencies.cycle,
        };
        let core = &mut *self.core;
        if let Some(destination) = shape.destination(i) {
            core.ready[usize::from(destination)] = done;
        }
        core.rob.push(done);
        if matches!(shape.kind, Kind::Branch | Kind::Jal | Kind::Jalr) {
            core.steer(&retired, done, &self.shared.probes);
        }
    }

    /// When an access finishes whose address is known at `addressed`, and its data at `start`.
    #[inline(always)]
    fn load_or_store(&mut self, shape: Shape, address: u64, addressed: u64, start: u64) -> u64 {
        let arrival = self.access(address, shape.bytes, shape.kind != Kind::Load, addressed);
        let (core, word) = (&mut *self.core, address / 8);
        let store = &mut core.stores[word as usize % STORES];
        // A load waits for an earlier store to its word, and takes the value from that.
        let loaded = if store.word == word && store.ready > addressed {
            store.ready + core.latencies.l1d
        } else {
            arrival
        };
        let done = match shape.kind {
            Kind::Load => loaded,
            Kind::Store => start + core.latencies.cycle,
            _ => loaded.max(arrival).max(start) + core.latencies.atomic,
        };
        if shape.kind != Kind::Load {
            *store = Store { word, ready: done };
        }
        // A store retires without its line, but keeps its place in the queue until then.
        core.lsq.push(done.max(arrival));
        done
    }
}
