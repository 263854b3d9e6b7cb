//! The state of one core. The module `pipeline` moves it on.

use super::cache::Cache;
use super::filter::Filter;
use super::lsq::Lsq;
use super::modes::Modes;
use super::parameters::Config;
use super::predictor::Predictor;
use super::queue::Queue;
use super::sampling::Recent;
use super::shape::Kind;
use super::{ACTIVITIES, Activity};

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

/// What the parameters come to. Times are in ticks.
#[derive(Clone)]
pub struct Constants {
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
    /// The size of a global table of the predictor, less 1.
    pub history_mask: u64,
}

impl Constants {
    /// That of an instruction which reaches no memory.
    #[inline(always)]
    pub fn latency(&self, kind: Kind) -> u64 {
        match kind {
            Kind::Multiply => self.multiply,
            Kind::Divide => self.divide,
            Kind::Float => self.float,
            Kind::FloatDivide => self.float_divide,
            _ => self.cycle,
        }
    }
}

pub struct Core {
    pub id: usize,
    pub is_small: bool,
    /// When the latest instruction was dispatched. This is the core's clock.
    pub dispatch: u64,
    /// When each register's value is ready, by [`Shape`](crate::Shape)'s numbering.
    pub ready: [u64; 256],
    pub rob: Queue,
    /// When the latest instruction retires.
    pub commit: u64,
    /// When each [`Unit`] can take the next instruction.
    pub units: [u64; 4],
    pub vector_unit: u64,
    pub lsq: Lsq,
    /// The virtual line that instructions are coming from.
    pub fetch_line: u64,
    /// A run stops when `dispatch` reaches this.
    pub deadline: u64,
    pub constants: Constants,
    pub predictor: Predictor,
    pub fetches: Filter,
    pub data: Filter,
    pub l2tlb: Cache,
    /// What the filters' virtual addresses mean: `satp` and the modes.
    pub context: (u64, u8),
    /// The latest jump landed on a probe.
    pub probed: bool,
    /// The address of the probes' hints, for generated code.
    pub hints: u64,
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
            vector_unit: 0,
            lsq: Lsq::new(config),
            fetch_line: u64::MAX,
            deadline: u64::MAX,
            constants: Constants {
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
                history_mask: config.branch_entries - 1,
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
        (self.dispatch / self.constants.cycle).saturating_add(self.skipped)
    }

    /// What `dispatch` is when [`Self::cycles`] comes to this.
    #[inline]
    pub fn tick_at(&self, cycles: u64) -> u64 {
        cycles.saturating_sub(self.skipped).saturating_mul(self.constants.cycle)
    }

    /// Waits until every instruction in flight has finished.
    #[inline]
    pub fn drain(&mut self) {
        self.dispatch = self.dispatch.max(self.commit);
    }

    /// Generated code relies on the other two being rewound whenever the reorder buffer is.
    #[cold]
    pub fn rewind_queues(&mut self) {
        self.rob.rewind();
        self.lsq.loads.rewind();
        self.lsq.stores.rewind();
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
}
