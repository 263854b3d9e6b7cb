//! Requests, instances and memory in simulated time.
//!
//! Requests are served in their order, so those that wait are simply not read yet.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use machine::error::Error;
use serde::Serialize;

use super::instance::{Action, Instance, Step};
use super::latency::Latencies;
use super::pages::{PageSet, Sharing};
use super::policy::{self, Desiccant, History, Policy};
use super::traffic::Request;

const MAX_CAUSES: usize = 20;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Settings {
    pub memory: u64,
    pub instance_memory: u64,
    pub cores: usize,
    /// The nanoseconds at the start that no figure counts.
    pub warm_up: u64,
    pub desiccant: policy::Settings,
    /// The functions take so many handlers in turn.
    #[serde(skip)]
    pub handlers: usize,
}

/// What happened after the warm-up. Times are in nanoseconds.
#[derive(Default)]
pub struct Tally {
    pub requests: u64,
    pub failed: u64,
    pub cold_starts: u64,
    pub evictions: u64,
    pub reclaims: u64,
    pub reclaimed_bytes: u64,
    pub latencies: Latencies,
    pub elapsed: u64,
    pub serving: u64,
    /// What requests spent in the queue, for a core or for memory.
    pub queueing: u128,
    /// In reclaims, or in eager collections.
    pub reclaiming: u64,
    /// Integrals over time of the instances, and of the sums of their USS, PSS and RSS.
    pub areas: [u128; 4],
    /// By the handler and the cause, warm-up included.
    pub failures: BTreeMap<(usize, String), u64>,
}

/// When something began or will end, and the number of its instance.
type Key = (u64, u64);

struct Slot<'a> {
    number: u64,
    function: usize,
    instance: Box<dyn Instance + 'a>,
    last: Step,
    pages: Rc<PageSet>,
    history: History,
}

/// The one reclaim that is under way. It uses only a core that no request wants.
struct Reclaim {
    key: Key,
    step: Step,
    left: u64,
}

/// It gets the number of a handler.
pub type Spawn<'a> = dyn Fn(usize) -> Result<Box<dyn Instance + 'a>, Error> + 'a;

#[derive(Default)]
pub struct Platform<'a> {
    settings: Settings,
    policy: Policy,
    now: u64,
    started: u64,
    running: BTreeMap<Key, Slot<'a>>,
    frozen: BTreeMap<Key, Slot<'a>>,
    by_function: BTreeSet<(usize, Key)>,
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
    pub fn new(settings: Settings, policy: Policy) -> Self {
        Self { settings, policy, desiccant: Desiccant::new(settings.desiccant), ..Self::default() }
    }

    pub fn serve(
        mut self,
        spawn: &Spawn<'a>,
        mut requests: impl Iterator<Item = Result<Request, Error>>,
    ) -> Result<Tally, Error> {
        let Settings { memory, instance_memory, cores, .. } = self.settings;
        let (mut next, at_once) =
            (requests.next().transpose()?, cores.min((memory / instance_memory) as usize));
        loop {
            while let Some(request) =
                next.take_if(|request| request.at <= self.now && self.running.len() < at_once)
            {
                self.start(request, spawn)?;
                next = requests.next().transpose()?;
            }
            if next.is_none() && self.running.is_empty() {
                return Ok(self.tally);
            }
            let has_idle_core = self.running.len() < cores;
            let look_again = if has_idle_core { self.begin_reclaim() } else { None };
            let reclaim = self.reclaim.as_ref().filter(|_| has_idle_core);
            let reclaimed = reclaim.map(|reclaim| self.now + reclaim.left);
            let arrival = next.as_ref().map(|request| request.at).filter(|&at| at > self.now);
            let end = self.running.keys().next().map(|&(end, _)| end);
            let then = [look_again, reclaimed, arrival, end].into_iter().flatten().min();
            self.pass_time(then.expect("something is running, or will arrive"), has_idle_core);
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
            }
        }
    }

    /// 1 once the warm-up is over.
    fn weight(&self) -> u64 {
        u64::from(self.now >= self.settings.warm_up)
    }

    fn pass_time(&mut self, then: u64, has_idle_core: bool) {
        let counted = then.saturating_sub(self.now.max(self.settings.warm_up));
        if let Some(reclaim) = self.reclaim.as_mut().filter(|_| has_idle_core) {
            reclaim.left -= then - self.now;
            self.tally.reclaiming += counted;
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
        self.frozen_bytes + self.sharing.totals().distinct
    }

    fn start(&mut self, Request { at, function }: Request, spawn: &Spawn<'a>) -> Result<(), Error> {
        let (weight, mut nanos) = (u64::from(at >= self.settings.warm_up), 0);
        // The latest, unless it is being reclaimed and there is another.
        let is_reclaiming =
            |key: &Key| self.reclaim.as_ref().is_some_and(|reclaim| reclaim.key == *key);
        let warm = self.by_function.range((function, (0, 0))..(function + 1, (0, 0))).rev().take(2);
        let key = warm.map(|&(_, key)| key).min_by_key(is_reclaiming);
        if let Some(reclaim) = self.reclaim.as_ref().filter(|reclaim| Some(reclaim.key) == key) {
            nanos = reclaim.left;
            self.tally.reclaiming += weight * nanos;
            nanos += self.end_reclaim();
        }
        let (waited, warm) = (nanos, key.and_then(|key| Some((self.thaw(key)?, self.now - key.0))));
        self.make_room();
        let (mut slot, frozen) = match warm {
            Some(warm) => warm,
            None => {
                self.started += 1;
                self.tally.cold_starts += weight;
                let instance = spawn(function % self.settings.handlers)?;
                let (last, pages, history) = Default::default();
                let mut slot =
                    Slot { number: self.started, function, instance, last, pages, history };
                self.sharing.change(None, Some(&slot.pages));
                nanos += self.perform(&mut slot, Action::Start, 0);
                (slot, 0)
            }
        };
        if !slot.last.is_fatal {
            nanos += self.perform(&mut slot, Action::Invoke, frozen);
        }
        self.tally.requests += weight;
        self.tally.queueing += u128::from(weight * (self.now - at));
        self.tally.serving += weight * (nanos - waited);
        if slot.last.failure.is_some() {
            self.tally.failed += weight;
        } else if weight == 1 {
            self.tally.latencies.add(self.now + nanos - at);
        }
        if self.policy == Policy::Eager && !slot.last.is_fatal {
            let collecting = self.perform(&mut slot, Action::Collect, 0);
            self.tally.reclaiming += weight * collecting;
            nanos += collecting;
        }
        self.running.insert((self.now + nanos, slot.number), slot);
        Ok(())
    }

    fn perform(&mut self, slot: &mut Slot, action: Action, frozen: u64) -> u64 {
        slot.last = slot.instance.perform(action, frozen);
        self.note(slot);
        slot.last.nanos
    }

    /// Takes in the outcome of a slot's last step.
    fn note(&mut self, slot: &mut Slot) {
        let pages = slot.instance.pages();
        self.sharing.change(Some(&slot.pages), Some(&pages));
        slot.pages = pages;
        if let Some(cause) = &slot.last.failure {
            let failures = &mut self.tally.failures;
            let own = (slot.function % self.settings.handlers, cause.clone());
            if failures.len() < MAX_CAUSES || failures.contains_key(&own) {
                *failures.entry(own).or_default() += 1;
            }
        }
    }

    /// Evicts the longest frozen, until one more instance can have all of its memory.
    fn make_room(&mut self) {
        let reserved = (self.running.len() as u64 + 1) * self.settings.instance_memory;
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
        self.desiccant.forget(slot.function, &slot.history);
    }

    fn thaw(&mut self, key: Key) -> Option<Slot<'a>> {
        let slot = self.frozen.remove(&key)?;
        self.by_function.remove(&(slot.function, key));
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
        self.by_function.insert((slot.function, key));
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
            std::cmp::Reverse(self.desiccant.estimate(slot.function, &slot.history, slot.last.heap))
        };
        let Some(&key) = ripe.min_by_key(estimate) else { return Some(oldest + timeout) };
        let step = self.frozen.get_mut(&key)?.instance.perform(Action::Reclaim, self.now - key.0);
        self.reclaim = Some(Reclaim { key, left: step.nanos, step });
        None
    }

    /// Gives the nanoseconds of the unmapping that ends it.
    fn end_reclaim(&mut self) -> u64 {
        let Some(Reclaim { key, step, .. }) = self.reclaim.take() else { return 0 };
        let before = self.cached_bytes();
        let mut slot = self.thaw(key).expect("an instance stays frozen while it is reclaimed");
        let heap = slot.last.heap;
        self.desiccant.record(slot.function, &mut slot.history, heap, step.live, step.nanos);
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
