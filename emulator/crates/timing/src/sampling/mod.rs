//! Sampling and fast-forward. `docs/guides/sampling.md` has the method.
//!
//! A *skim* runs instructions without the model, and takes their time and their counts from the
//! latest *window*, which is timed. It marks the lines that it uses, so that the caches can be warmed
//! before the next, and may train the branch predictor. The work of the emulator's kernel is always timed.

mod counters;
mod skim;
mod stats;
mod track;
mod warm;

use machine::hart::{Bus, Hart};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::SeedableRng;

use self::counters::Counters;
pub use self::stats::{SamplingStats, student};
use self::track::{Phase, Track};
pub(crate) use self::warm::Recent;
use self::warm::Usual;
use crate::{Config, Timing};

/// After harts were busy together, so many more instructions are timed. They may be again at once.
const LINGER: u64 = 200_000;
/// Marks are collected after at most so many instructions, which gives their lines a rough order.
const EPOCH: u64 = 1 << 21;
/// Epochs grow shorter towards the end of a skim, for the smaller caches.
const LAST_EPOCHS: [u64; 3] = [400_000, 120_000, 30_000];

/// What a run may leave untimed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shortcuts {
    pub sample: bool,
    pub fast_forward: bool,
    /// The run is one side of a speedup, which needs a smaller error than a count of cycles does.
    pub is_compared: bool,
}

impl Shortcuts {
    pub fn any(self) -> bool {
        self.sample || self.fast_forward
    }

    /// `sample.error`, or what its 0 stands for.
    fn error(self, config: &Config) -> u64 {
        match (config.sample_error, self.is_compared) {
            (0, false) => 5,
            (0, true) => 2,
            (chosen, _) => chosen,
        }
    }
}

/// Where a run is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Situation {
    pub is_in_region: bool,
    /// Other harts are busy too.
    pub is_contested: bool,
}

pub struct Sampler {
    shortcuts: Shortcuts,
    /// Outside the region of interest and inside it, since their code has little in common.
    tracks: [Track; 2],
    situation: Situation,
    /// Whether that keeps the track waiting, and for how many instructions after the contest.
    is_held: bool,
    linger: u64,
    /// The hart that ran last, and its retired instructions as far as they are accounted for.
    hart: usize,
    retired: u64,
    /// That hart's counters when they last began to count for a window.
    open: Option<Counters>,
    epoch: u32,
    left_in_epoch: u64,
    usual: Usual,
    random: ChaCha8Rng,
    stats: SamplingStats,
}

impl Sampler {
    fn track(&mut self) -> &mut Track {
        &mut self.tracks[usize::from(self.situation.is_in_region)]
    }

    fn phase(&self) -> Phase {
        let track = &self.tracks[usize::from(self.situation.is_in_region)];
        if self.is_held { Phase::Exact } else { track.phase }
    }

    /// Whether `situation` has to be timed, whatever its track would do.
    fn holds(&self, situation: Situation) -> bool {
        let is_sampled = !self.shortcuts.fast_forward || situation.is_in_region;
        self.shortcuts.sample && is_sampled && (situation.is_contested || self.linger > 0)
    }

    /// The instructions until something changes.
    fn left(&mut self) -> u64 {
        match self.phase() {
            _ if self.is_held && self.situation.is_contested => u64::MAX,
            _ if self.is_held => self.linger,
            Phase::Skim => self.left_in_epoch,
            _ => self.track().left,
        }
    }

    fn move_on(&mut self, situation: Situation, config: &Config) {
        (self.is_held, self.situation) = (self.holds(situation), situation);
        let track = &mut self.tracks[usize::from(situation.is_in_region)];
        while track.left == 0 && !self.is_held {
            self.stats.windows += u64::from(track.phase == Phase::Window);
            track.advance(config, self.shortcuts.error(config), &mut self.random);
        }
        let rest = LAST_EPOCHS.into_iter().find(|&rest| rest < track.left).unwrap_or(0);
        (self.epoch, self.left_in_epoch) =
            (self.epoch.wrapping_add(1), EPOCH.min(track.left - rest));
    }
}

impl Timing {
    /// `seed` and `stream` place the windows.
    pub fn take_shortcuts(&mut self, shortcuts: Shortcuts, seed: u64, stream: u64) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(stream);
        // Fast-forward alone can do without: a predictor soon learns, if it gets longer than a window.
        self.shared.trains = shortcuts.sample;
        let exact = if shortcuts.sample { self.shared.config.sample_exact } else { u64::MAX };
        let outside = if shortcuts.fast_forward { Track::sparse() } else { Track::dense(exact) };
        self.shared.sampler = Some(Box::new(Sampler {
            shortcuts,
            tracks: [outside, Track::dense(exact)],
            situation: Situation::default(),
            is_held: false,
            linger: 0,
            hart: 0,
            retired: 0,
            open: None,
            epoch: 0,
            left_in_epoch: 0,
            usual: Usual::default(),
            random,
            stats: SamplingStats::default(),
        }));
    }

    #[inline]
    pub fn takes_shortcuts(&self) -> bool {
        self.shared.sampler.is_some()
    }

    /// Whether its skims train the branch predictor.
    pub fn trains(&self) -> bool {
        self.shared.trains
    }

    #[inline]
    pub fn is_skimming(&self) -> bool {
        self.shared.is_skimming
    }

    /// Prepares a run of one hart, and returns the most instructions that it may retire. That is 0
    /// after a change of phase, which may change the length of its turn.
    pub fn begin_span(
        &mut self,
        (harts, id): (&mut [Hart], usize),
        bus: &Bus,
        situation: Situation,
    ) -> u64 {
        let Some(sampler) = self.shared.sampler.as_deref_mut() else { return u64::MAX };
        let changes_track = situation.is_in_region != sampler.situation.is_in_region
            || sampler.holds(situation) != sampler.is_held;
        sampler.situation.is_contested = situation.is_contested;
        let (left, last) = (sampler.left(), sampler.hart);
        if changes_track || left == 0 || last != id {
            self.interrupt_span(&mut harts[last], bus);
        }
        if changes_track || left == 0 {
            self.change_phase(harts, bus, situation, changes_track);
            return 0;
        }
        let (shared, core) = (&mut self.shared, &mut self.cores[id]);
        let Some(sampler) = shared.sampler.as_deref_mut() else { return u64::MAX };
        (sampler.hart, sampler.retired) = (id, harts[id].retired());
        if sampler.phase() == Phase::Window && sampler.open.is_none() {
            sampler.open = Some(Counters::read(core, &mut shared.memory));
        }
        core.recent.has_marks |= shared.is_skimming;
        left
    }

    fn change_phase(&mut self, harts: &mut [Hart], bus: &Bus, to: Situation, is_sudden: bool) {
        harts.iter_mut().for_each(|hart| self.collect_marks(hart));
        let Some(sampler) = self.shared.sampler.as_deref_mut() else { return };
        sampler.move_on(to, &self.shared.config);
        let is_skimming = sampler.phase() == Phase::Skim;
        if self.shared.is_skimming && !is_skimming {
            sampler.stats.resumptions += u64::from(is_sudden);
            harts.iter_mut().for_each(|hart| self.warm(hart, bus));
        }
        self.shared.is_skimming = is_skimming;
    }

    /// Accounts for the run since [`Self::begin_span`].
    pub fn end_span(&mut self, hart: &Hart) {
        let is_skimming = self.shared.is_skimming;
        let Some(sampler) = self.shared.sampler.as_deref_mut().filter(|_| !is_skimming) else {
            return;
        };
        let retired = hart.retired() - sampler.retired;
        if !sampler.is_held {
            return sampler.track().pass(retired);
        }
        sampler.stats.contested_instructions += retired;
        sampler.linger =
            if sampler.situation.is_contested { LINGER } else { sampler.linger - retired };
    }

    /// Keeps what comes next out of any window, and has timers hear of a skim's work so far.
    fn interrupt_span(&mut self, last: &mut Hart, bus: &Bus) {
        if self.shared.is_skimming {
            self.drive(last, bus).model(last, bus).settle_skim();
        }
        let (shared, core) = (&mut self.shared, &mut self.cores[last.id()]);
        if let Some(sampler) = shared.sampler.as_deref_mut()
            && let Some(start) = sampler.open.take()
        {
            sampler
                .track()
                .window
                .add_difference(&Counters::read(core, &mut shared.memory), &start);
        }
    }

    /// Call it before the emulator's kernel spends time on a hart.
    #[inline]
    pub fn expect_kernel(&mut self, harts: &mut [Hart], id: usize, bus: &Bus) {
        if let Some(last) = self.shared.sampler.as_ref().map(|sampler| sampler.hart) {
            // A skim has nothing in flight, so the wait for that belongs to the window.
            self.drive(&mut harts[id], bus).drain();
            self.interrupt_span(&mut harts[last], bus);
        }
    }

    /// The statistics of its shortcuts, if it takes any.
    pub fn sampling_stats(&self) -> Option<SamplingStats> {
        let sampler = self.shared.sampler.as_deref()?;
        let cycle = self.shared.config.ticks(1);
        let stats = SamplingStats {
            sample: sampler.shortcuts.sample,
            fast_forward: sampler.shortcuts.fast_forward,
            skimmed_cycles: sampler.tracks.iter().map(|track| track.ticks).sum::<u64>() / cycle,
            kernel_wait_cycles: sampler.tracks.iter().map(|own| own.kernel_waits).sum::<u64>()
                / cycle,
            variance: sampler.tracks.iter().map(Track::variance).sum::<f64>() / cycle.pow(2) as f64,
            ..sampler.stats
        };
        Some(stats.around(self.elapsed()))
    }
}
