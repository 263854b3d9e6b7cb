//! The timing model. It observes instructions as they retire, and never changes what they compute.
//! `docs/trust/timing-model.md` says what it covers.

mod cache;
mod calibrated;
mod coherence;
mod contention;
mod core;
pub mod costs;
mod dram;
mod filter;
pub mod hierarchy;
mod kernel;
mod layout;
mod lsq;
mod modes;
pub mod parameters;
pub mod pipeline;
mod predictor;
mod prefetch;
mod probes;
mod queue;
mod sampling;
mod settings;
mod shape;
mod stats;
mod timer;
pub mod toml_file;
mod translation;
mod vector;

use machine::hart::{Bus, Event, Hart};

use self::contention::Contention;
pub use self::core::Constants;
use self::core::Core;
use self::hierarchy::{Hierarchy, Private};
pub use self::kernel::SCATTER;
pub use self::layout::{Layout, QueueLayout};
pub use self::parameters::Config;
pub use self::probes::{Allocators, HINTS, Probes};
pub use self::queue::MAX_BATCH;
use self::sampling::Sampler;
pub use self::sampling::{SamplingStats, Shortcuts, Situation, student};
pub use self::settings::Setting;
pub use self::shape::{Kind, Shape, is_link, is_return, last_parcel};
pub use self::stats::{Cycles, HartStats, LargeObjects, TimingStats};
pub use self::timer::{Issued, Timer};
pub use self::vector::mark_vector;
pub use self::{cache::CacheStats, dram::DramStats, hierarchy::Fill, predictor::BranchStats};

/// What a cycle was spent on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    Application,
    Alloc,
    Free,
    /// The same two for objects of over 512 bytes.
    AllocLarge,
    FreeLarge,
    PageManagement,
    Kernel,
    Idle,
}

const ACTIVITIES: usize = Activity::Idle as usize + 1;
/// A guest can sleep for years. Ticks stop here, which leaves room for any real work.
const MAX_IDLE_TICKS: u64 = 1 << 61;

/// What all cores share.
pub struct Shared {
    config: Config,
    memory: Hierarchy,
    /// In the order of the extensions.
    timers: Vec<Box<dyn Timer>>,
    /// Whether they are asked about each line that is not a plain hit.
    watches_lines: bool,
    probes: Probes,
    contention: Contention,
    /// The guest brings a kernel, so all that runs above U mode is that activity.
    has_guest_kernel: bool,
    sampler: Option<Box<Sampler>>,
    is_skimming: bool,
    trains: bool,
}

pub struct Timing {
    cores: Vec<Core>,
    shared: Shared,
}

/// The model as one hart's instructions drive it, with a view of the machine.
pub struct Model<'a> {
    core: &'a mut Core,
    shared: &'a mut Shared,
    pub hart: &'a Hart,
    pub bus: &'a Bus,
}

/// The same without the view, which an engine lends only between instructions.
pub struct Driver<'a> {
    core: &'a mut Core,
    shared: &'a mut Shared,
}

impl Timing {
    pub fn new(config: &Config, harts: usize, timers: Vec<Box<dyn Timer>>) -> Self {
        let memory = Hierarchy::new(config, harts);
        let cores = (0..harts).map(|id| Core::new(config, id)).collect();
        Self {
            cores,
            shared: Shared {
                config: config.clone(),
                memory,
                timers,
                watches_lines: false,
                probes: Probes::default(),
                contention: Contention::default(),
                has_guest_kernel: false,
                sampler: None,
                is_skimming: false,
                trains: false,
            },
        }
    }

    pub fn config(&self) -> &Config {
        &self.shared.config
    }

    /// Gives a hart that has not run a small core near memory, with two caches of `bytes`.
    pub fn make_small(&mut self, hart: usize, bytes: u64) {
        let config = self.shared.config.with_small_core(bytes);
        self.cores[hart] = Core::new(&config, hart);
        self.cores[hart].is_small = true;
        self.shared.memory.private[hart] = Private::new(&config, true);
    }

    pub fn busy_cycles(&self, hart: usize) -> u64 {
        let core = &self.cores[hart];
        (core.dispatch - core.ticks[Activity::Idle as usize]) / core.constants.cycle
    }

    pub fn expect_guest_kernel(&mut self) {
        self.shared.has_guest_kernel = true;
    }

    /// Says what the hart's own instructions do from now on.
    pub fn set_activity(&mut self, hart: usize, activity: Activity) {
        let core = &mut self.cores[hart];
        core.account(core.activity);
        core.activity = activity;
    }

    #[inline]
    pub fn probes(&mut self) -> &mut Probes {
        &mut self.shared.probes
    }

    /// Brings a core up to date with what the host has done to its hart.
    #[inline]
    pub fn drive(&mut self, hart: &mut Hart, bus: &Bus) -> Driver<'_> {
        let core = &mut self.cores[hart.id()];
        let idle = hart.take_idle_cycles();
        if idle > 0 {
            let counted =
                idle.min(MAX_IDLE_TICKS.saturating_sub(core.dispatch) / core.constants.cycle);
            core.stall(Activity::Idle, core.dispatch + counted * core.constants.cycle);
            core.skipped = core.skipped.saturating_add(idle - counted);
        }
        let mut driver = Driver { core, shared: &mut self.shared };
        driver.follow(hart, bus);
        driver
    }
}

impl Driver<'_> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Driver<'_> {
        Driver { core: self.core, shared: self.shared }
    }

    #[inline(always)]
    pub fn model<'a>(&'a mut self, hart: &'a Hart, bus: &'a Bus) -> Model<'a> {
        Model { core: self.core, shared: self.shared, hart, bus }
    }

    /// Takes in fences, a change of mode or address space, and the extensions' work, and sets the hart's clock.
    #[inline]
    pub fn follow(&mut self, hart: &mut Hart, bus: &Bus) {
        hart.take_fences().for_each(|fence| self.core.fence(fence));
        if std::mem::replace(&mut self.core.context, hart.translation_context())
            != self.core.context
        {
            self.core.clear_filters();
        }
        if !self.is_skimming() {
            self.model(hart, bus).settle();
        }
        self.enter_mode(hart.privilege(), hart);
        self.set_clock(hart);
    }

    #[inline]
    pub fn set_clock(&self, hart: &mut Hart) {
        hart.set_cycles(self.core.cycles());
    }

    #[inline]
    pub fn drain(&mut self) {
        self.core.drain();
    }

    /// Brings the hart's event counters up to date.
    pub fn show_events(&self, hart: &mut Hart) {
        let (core, caches) = (&*self.core, &self.shared.memory.private[self.core.id]);
        let hits = self.shared.timers.iter().map(|timer| timer.hits(core.id));
        let [allocs, frees] = hits.fold([0; 2], |all, own| [all[0] + own[0], all[1] + own[1]]);
        for (event, total) in [
            (Event::L1iMiss, caches.l1i.stats.misses),
            (Event::L1dMiss, caches.l1d.stats.misses),
            (Event::L2Miss, caches.l2.stats.misses),
            (Event::LlcMiss, caches.llc_misses),
            (Event::L2tlbMiss, core.l2tlb.stats.misses),
            (Event::Misprediction, core.predictor.stats.mispredictions),
            (Event::AllocHit, allocs),
            (Event::FreeHit, frees),
        ] {
            hart.events.set_total(event, total);
        }
    }

    /// Whether the run has reached its deadline or a probe.
    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.core.dispatch >= self.core.deadline
    }

    /// Whether code that was generated for the [`Layout`] can drive this core.
    pub fn fits_layout(&self) -> bool {
        !self.core.is_small
    }

    pub fn take_probed(&mut self) -> bool {
        std::mem::take(&mut self.core.probed)
    }
}
