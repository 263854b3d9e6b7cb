//! Requests, instances and memory in simulated time.
//!
//! Requests are served in their order, so those that wait are simply not read yet.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use machine::error::Error;
use serde::Serialize;

use super::chain::Chains;
use super::instance::{Action, Instance, Step};
use super::latency::Latencies;
use super::pages::{PageSet, Sharing};
use super::policy::{self, Desiccant, History, Policy};
use super::traffic::Request;

const MAX_CAUSES: usize = 20;
/// Shares of a core are whole thousandths.
const CORE: u64 = 1000;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Settings {
    pub memory: u64,
    pub instance_memory: u64,
    /// Whether a running instance takes that out of `memory`. If not, `memory` is the paper's
    /// instance cache, which holds only the frozen.
    pub reserve: bool,
    pub cores: usize,
    /// The share of a core that a running instance gets.
    pub instance_cpu: f64,
    /// The nanoseconds at the start that no figure counts.
    pub warm_up: u64,
    pub desiccant: policy::Settings,
    /// The share by which instances are taken to be larger, to see how much turns on that.
    #[serde(skip)]
    pub memory_error: f64,
}

/// What happened after the warm-up. Times are in nanoseconds.
#[derive(Default)]
pub struct Tally {
    pub requests: u64,
    /// A request makes one for each function of its chain.
    pub invocations: u64,
    pub failed: u64,
    pub cold_starts: u64,
    pub evictions: u64,
    pub reclaims: u64,
    pub reclaimed_bytes: u64,
    pub latencies: Latencies,
    pub elapsed: u64,
    pub serving: u64,
    /// What instances slept, of `serving` and of eager collections.
    pub sleeping: u64,
    /// What instances spent running, at their share of a core.
    pub running: u128,
    /// What requests spent in the queue, for a core or for memory.
    pub queueing: u128,
    /// In reclaims, or in eager collections.
    pub reclaiming: u64,
    /// Integrals over time of the instances, and of the sums of their USS, PSS and RSS.
    pub areas: [u128; 4],
    /// The cold starts of each handler, and the latencies of the requests that end in it.
    pub by_handler: BTreeMap<usize, (u64, Latencies)>,
    /// By the handler and the cause, warm-up included.
    pub failures: BTreeMap<(usize, String), u64>,
}

/// When something began or will end, and the number of its instance.
type Key = (u64, u64);

struct Slot<'a> {
    number: u64,
    stage: usize,
    instance: Box<dyn Instance + 'a>,
    /// The time that its own clock has reached.
    clock: u64,
    last: Step,
    pages: Rc<PageSet>,
    history: History,
}

impl Slot<'_> {
    fn perform(&mut self, action: Action, at: u64) -> Step {
        let step = self.instance.perform(action, at.saturating_sub(self.clock));
        self.clock = at + step.nanos;
        step
    }
}

/// An invocation that waits for its turn.
#[derive(Clone, Copy)]
struct Call {
    /// When its request arrived, and when it became ready itself.
    arrival: u64,
    ready: u64,
    stage: usize,
}

/// The one reclaim that is under way. It uses only what no request wants, and at most one core.
struct Reclaim {
    key: Key,
    step: Step,
    left: u64,
}

/// It gets the number of a handler.
pub type Spawn<'a> = dyn Fn(usize) -> Result<Box<dyn Instance + 'a>, Error> + 'a;

pub struct Platform<'a> {
    settings: Settings,
    policy: Policy,
    chains: &'a Chains,
    /// The later calls of chains, by when they are ready and by the instance that made them.
    handed_on: BTreeMap<(u64, u64), Call>,
    now: u64,
    started: u64,
    running: BTreeMap<Key, Slot<'a>>,
    frozen: BTreeMap<Key, Slot<'a>>,
    by_stage: BTreeSet<(usize, Key)>,
    /// The frozen ones that have run since their last reclaim.
    unreclaimed: BTreeSet<Key>,
    /// Their private bytes.
    frozen_bytes: u64,
    sharing: Sharing,
    desiccant: Desiccant,
    reclaim: Option<Reclaim>,
    tally: Tally,
}

impl<'a> Platform<'a> {
    pub fn new(settings: Settings, policy: Policy, chains: &'a Chains) -> Self {
        let (handed_on, running, frozen, by_stage, unreclaimed, sharing, tally) =
            Default::default();
        Self {
            settings,
            policy,
            chains,
            handed_on,
            now: 0,
            started: 0,
            running,
            frozen,
            by_stage,
            unreclaimed,
            frozen_bytes: 0,
            sharing,
            desiccant: Desiccant::new(settings.desiccant),
            reclaim: None,
            tally,
        }
    }

    pub fn serve(
        mut self,
        spawn: &Spawn<'a>,
        requests: impl Iterator<Item = Result<Request, Error>>,
    ) -> Result<Tally, Error> {
        let (Settings { memory, cores, .. }, chains) = (self.settings, self.chains);
        let call = |Request { at, function }| Call {
            arrival: at,
            ready: at,
            stage: chains.first_stage(function),
        };
        let mut requests = requests.map(|request| request.map(call));
        let (mut next, capacity) = (requests.next().transpose()?, cores as u64 * CORE);
        let at_once =
            memory.checked_div(self.reservation()).unwrap_or(u64::MAX).min(capacity / self.share())
                as usize;
        loop {
            while self.running.len() < at_once
                && let Some(first) = self.earliest(next).filter(|&first| first <= self.now)
            {
                if let Some(entry) = self.handed_on.first_entry().filter(|own| own.key().0 == first)
                {
                    let call = entry.remove();
                    self.start(call, spawn)?;
                } else if let Some(call) = next {
                    self.tally.requests += u64::from(call.arrival >= self.settings.warm_up);
                    self.start(call, spawn)?;
                    next = requests.next().transpose()?;
                }
            }
            let waiting = self.earliest(next);
            if waiting.is_none() && self.running.is_empty() {
                return Ok(self.tally);
            }
            let idle = (capacity - self.running.len() as u64 * self.share()).min(CORE);
            let look_again = if idle > 0 { self.begin_reclaim() } else { None };
            let reclaim = self.reclaim.as_ref().filter(|_| idle > 0);
            let reclaimed = reclaim.map(|reclaim| self.now + (reclaim.left * CORE).div_ceil(idle));
            let end = self.running.keys().next().map(|&(end, _)| end);
            let events = [look_again, reclaimed, waiting.filter(|&at| at > self.now), end];
            let then = events.into_iter().flatten().min();
            self.pass_time(then.expect("something is running, or will arrive"), idle);
            if self.reclaim.as_ref().is_some_and(|reclaim| reclaim.left == 0) {
                self.end_reclaim();
            }
            while let Some(entry) =
                self.running.first_entry().filter(|entry| entry.key().0 <= self.now)
            {
                let slot = entry.remove();
                let key = (self.now, slot.number);
                if self.freeze(key, slot) && self.policy == Policy::Desiccant {
                    self.unreclaimed.insert(key);
                }
                if !self.settings.reserve {
                    self.make_room();
                }
            }
        }
    }

    /// When the first of the waiting calls is ready, among those of chains and the `next` request's.
    fn earliest(&self, next: Option<Call>) -> Option<u64> {
        self.handed_on.values().next().into_iter().chain(&next).map(|call| call.ready).min()
    }

    /// 1 once the warm-up is over.
    fn weight(&self) -> u64 {
        u64::from(self.now >= self.settings.warm_up)
    }

    fn reservation(&self) -> u64 {
        if self.settings.reserve { self.settings.instance_memory } else { 0 }
    }

    /// An instance's, in thousandths of a core.
    fn share(&self) -> u64 {
        (self.settings.instance_cpu * CORE as f64).round() as u64
    }

    /// What an instance waits, beyond so many nanoseconds of work, for having only its share.
    fn throttled(&self, cpu_nanos: u64) -> u64 {
        cpu_nanos * CORE / self.share() - cpu_nanos
    }

    /// Meanwhile `idle` thousandths of a core are left for a reclaim.
    fn pass_time(&mut self, then: u64, idle: u64) {
        let counted = then.saturating_sub(self.now.max(self.settings.warm_up));
        if let Some(reclaim) = &mut self.reclaim {
            let work =
                |nanos: u64| (u128::from(nanos) * u128::from(idle) / u128::from(CORE)) as u64;
            self.tally.reclaiming += work(counted).min(reclaim.left);
            reclaim.left = reclaim.left.saturating_sub(work(then - self.now));
        }
        let private =
            self.frozen_bytes + self.running.values().map(|slot| slot.last.private).sum::<u64>();
        let (files, instances) =
            (self.sharing.totals(), (self.running.len() + self.frozen.len()) as u64);
        let levels =
            [instances, private + files.unique, private + files.distinct, private + files.mapped];
        for (area, level) in self.tally.areas.iter_mut().zip(levels) {
            *area += u128::from(level) * u128::from(counted);
        }
        self.tally.elapsed += counted;
        self.now = then;
    }

    /// What the frozen instances hold, and all pages of files.
    fn cached_bytes(&mut self) -> u64 {
        let bytes = self.frozen_bytes + self.sharing.totals().distinct;
        (bytes as f64 * (1.0 + self.settings.memory_error)) as u64
    }

    fn start(&mut self, call: Call, spawn: &Spawn<'a>) -> Result<(), Error> {
        let Call { arrival, ready, stage } = call;
        let handler = self.chains.handler(stage);
        let (weight, mut nanos) = (u64::from(arrival >= self.settings.warm_up), 0);
        // The latest, unless it is being reclaimed and there is another.
        let is_reclaiming =
            |key: &Key| self.reclaim.as_ref().is_some_and(|reclaim| reclaim.key == *key);
        let warm = self.by_stage.range((stage, (0, 0))..(stage + 1, (0, 0))).rev().take(2);
        let key = warm.map(|&(_, key)| key).min_by_key(is_reclaiming);
        if let Some(reclaim) = self.reclaim.as_ref().filter(|reclaim| Some(reclaim.key) == key) {
            nanos = reclaim.left;
            self.tally.reclaiming += weight * nanos;
            nanos += self.end_reclaim();
            nanos += self.throttled(nanos);
        }
        let warm = key.and_then(|key| self.thaw(key));
        self.make_room();
        let mut slot = match warm {
            Some(warm) => warm,
            None => {
                self.started += 1;
                self.tally.cold_starts += weight;
                self.tally.by_handler.entry(handler).or_default().0 += weight;
                let instance = spawn(handler)?;
                let (last, pages, history) = Default::default();
                let (number, clock) = (self.started, self.now);
                let mut slot = Slot { number, stage, instance, clock, last, pages, history };
                self.sharing.change(None, Some(&slot.pages));
                nanos += self.perform(&mut slot, Action::Start, nanos, weight);
                slot
            }
        };
        if !slot.last.is_fatal {
            nanos += self.perform(&mut slot, Action::Invoke, nanos, weight);
        }
        self.tally.invocations += weight;
        self.tally.queueing += u128::from(weight * (self.now - ready));
        let answered = self.now + nanos;
        if slot.last.failure.is_some() {
            self.tally.failed += weight;
        } else if let Some(stage) = self.chains.next_stage(stage) {
            self.handed_on
                .insert((answered, slot.number), Call { arrival, ready: answered, stage });
        } else if weight == 1 {
            self.tally.latencies.add(answered - arrival);
            self.tally.by_handler.entry(handler).or_default().1.add(answered - arrival);
        }
        if self.policy == Policy::Eager && !slot.last.is_fatal {
            nanos += self.perform(&mut slot, Action::Collect, nanos, weight);
        }
        self.tally.running += u128::from(weight * nanos);
        self.running.insert((self.now + nanos, slot.number), slot);
        Ok(())
    }

    /// Begins it `after` nanoseconds from now, and gives those that it takes at the instance's share of a core.
    fn perform(&mut self, slot: &mut Slot, action: Action, after: u64, weight: u64) -> u64 {
        slot.last = slot.perform(action, self.now + after);
        self.note(slot);
        let Tally { serving, reclaiming, .. } = &mut self.tally;
        *if action == Action::Collect { reclaiming } else { serving } += weight * slot.last.nanos;
        self.tally.sleeping += weight * slot.last.idle_nanos.min(slot.last.nanos);
        slot.last.nanos + self.throttled(slot.last.nanos.saturating_sub(slot.last.idle_nanos))
    }

    /// Takes in the outcome of a slot's last step.
    fn note(&mut self, slot: &mut Slot) {
        let pages = slot.instance.pages();
        self.sharing.change(Some(&slot.pages), Some(&pages));
        slot.pages = pages;
        if let Some(cause) = &slot.last.failure {
            let failures = &mut self.tally.failures;
            let own = (self.chains.handler(slot.stage), cause.clone());
            if failures.len() < MAX_CAUSES || failures.contains_key(&own) {
                *failures.entry(own).or_default() += 1;
            }
        }
    }

    /// Evicts the longest frozen, until the rest fit, and one more instance can have its reservation.
    fn make_room(&mut self) {
        let reserved = (self.running.len() as u64 + 1) * self.reservation();
        while self.cached_bytes() + reserved > self.settings.memory
            && let Some(&key) = self.frozen.keys().next()
        {
            self.reclaim.take_if(|reclaim| reclaim.key == key);
            self.thaw(key).into_iter().for_each(|slot| self.destroy(slot));
            self.desiccant.note_eviction(self.now);
            self.tally.evictions += self.weight();
        }
    }

    fn destroy(&mut self, slot: Slot) {
        self.sharing.change(Some(&slot.pages), None);
        self.desiccant.forget(slot.stage, &slot.history);
    }

    fn thaw(&mut self, key: Key) -> Option<Slot<'a>> {
        let slot = self.frozen.remove(&key)?;
        self.by_stage.remove(&(slot.stage, key));
        self.unreclaimed.remove(&key);
        self.frozen_bytes -= slot.last.private;
        Some(slot)
    }

    /// False for an instance that is lost.
    fn freeze(&mut self, key: Key, slot: Slot<'a>) -> bool {
        if slot.last.is_fatal {
            self.destroy(slot);
            return false;
        }
        self.by_stage.insert((slot.stage, key));
        self.frozen_bytes += slot.last.private;
        self.frozen.insert(key, slot);
        true
    }

    /// Starts one if Desiccant is active. If only the timeout stands in the way, gives its end.
    fn begin_reclaim(&mut self) -> Option<u64> {
        let timeout = self.settings.desiccant.timeout;
        let &(oldest, _) = self.unreclaimed.first().filter(|_| self.reclaim.is_none())?;
        let allowed = self.desiccant.threshold(self.now) * self.settings.memory as f64;
        if self.cached_bytes() as f64 <= allowed {
            return None;
        }
        let ripe = self.unreclaimed.iter().take_while(|(since, _)| self.now - since >= timeout);
        let estimate = |key: &&Key| {
            let slot = &self.frozen[*key];
            std::cmp::Reverse(self.desiccant.estimate(slot.stage, &slot.history, slot.last.heap))
        };
        let Some(&key) = ripe.min_by_key(estimate) else { return Some(oldest + timeout) };
        let step = self.frozen.get_mut(&key)?.perform(Action::Reclaim, self.now);
        self.reclaim = Some(Reclaim { key, left: step.nanos, step });
        None
    }

    /// Gives the nanoseconds of the unmapping that ends it.
    fn end_reclaim(&mut self) -> u64 {
        let Some(Reclaim { key, step, .. }) = self.reclaim.take() else { return 0 };
        let before = self.cached_bytes();
        let mut slot = self.thaw(key).expect("an instance stays frozen while it is reclaimed");
        let heap = slot.last.heap;
        self.desiccant.record(slot.stage, &mut slot.history, heap, step.live, step.nanos);
        slot.last = step;
        self.note(&mut slot);
        let (unique, mut nanos) = (self.sharing.unique_in(&slot.pages), 0);
        if self.settings.desiccant.unmap && slot.last.failure.is_none() && unique.count() > 0 {
            nanos = slot.instance.unmap(&unique);
            self.note(&mut slot);
        }
        self.freeze(key, slot);
        let (weight, freed) = (self.weight(), before.saturating_sub(self.cached_bytes()));
        self.tally.reclaims += weight;
        self.tally.reclaiming += weight * nanos;
        self.tally.reclaimed_bytes += weight * freed;
        nanos
    }
}
