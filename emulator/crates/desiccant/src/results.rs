//! The runs of a plan and their figures, in the shape of `results.json`.

use std::cell::RefCell;

use machine::error::Error;
use serde::Serialize;
use study::report::number::ratio;

use super::execution::Guest;
use super::instance::{Instance, Step};
use super::pages::Catalogue;
use super::plan::Function;
use super::platform::{Platform, Tally};
use super::policy::{Policy, SECOND};
use super::profile::{Profile, WINDOW};
use super::replay::Original;
use super::runtime::Runtime;
use super::{Launch, Method, Plan, Survey, Track};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// One run of the platform.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub struct Case<'a> {
    pub heap: &'a str,
    pub scale: f64,
    pub policy: Policy,
    pub mode: Method,
    #[serde(skip)]
    pub heap_index: usize,
}

/// Times are in nanoseconds, memory is in bytes, and a share is a fraction of 1.
#[derive(Serialize)]
pub struct Run<'a> {
    #[serde(flatten)]
    pub case: Case<'a>,
    pub requests: u64,
    pub failed: u64,
    pub cold_starts: u64,
    pub cold_start_rate: Option<f64>,
    pub throughput: Option<f64>,
    pub p50: Option<u64>,
    pub p90: Option<u64>,
    pub p95: Option<u64>,
    pub p99: Option<u64>,
    pub evictions: u64,
    pub reclaims: u64,
    pub reclaimed_bytes: u64,
    pub serving_nanos: u64,
    pub reclaiming_nanos: u64,
    pub mean_queueing_nanos: Option<f64>,
    pub mean_instances: Option<f64>,
    pub mean_uss: Option<f64>,
    pub mean_pss: Option<f64>,
    pub mean_rss: Option<f64>,
    pub failures: Vec<String>,
}

/// One instance of a function, alone. A figure is missing if the instance did not come so far.
#[derive(Serialize)]
pub struct Single<'a> {
    pub function: &'a str,
    pub runtime: Runtime,
    pub heap: &'a str,
    pub answer: &'a str,
    pub changed_answers: usize,
    pub failure: Option<&'a str>,
    pub cold_nanos: Option<u64>,
    pub warm_nanos: Option<f64>,
    pub vanilla_uss: Option<u64>,
    pub vanilla_rss: Option<u64>,
    pub eager_uss: Option<u64>,
    pub reclaimed_uss: Option<u64>,
    pub live: Option<u64>,
    pub mean_ratio: Option<f64>,
    pub max_ratio: Option<f64>,
    pub reclaim_nanos: Option<u64>,
    pub slowdown: Option<f64>,
    pub arenas_released_serving: Option<f64>,
    pub arenas_released_reclaiming: Option<u64>,
    /// Each point is a number of invocations and the USS then.
    pub vanilla_curve: Vec<(usize, u64)>,
    pub eager_curve: Vec<(usize, u64)>,
    pub reclaimed_curve: Vec<(usize, u64)>,
}

#[derive(Serialize)]
pub struct Study<'a> {
    schema: u32,
    version: &'static str,
    pub plan: &'a Plan,
    pub traffic: Survey,
    pub functions: Vec<Single<'a>>,
    pub runs: Vec<Run<'a>>,
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

impl<'a> Case<'a> {
    pub fn all(plan: &'a Plan) -> Vec<Self> {
        let mut cases = Vec::new();
        for (heap_index, (heap, _)) in plan.heaps.iter().enumerate() {
            for &scale in &plan.scales {
                for &(_, policy) in &plan.policies {
                    for &mode in &plan.methods {
                        cases.push(Self { heap, scale, policy, mode, heap_index });
                    }
                }
            }
        }
        cases
    }

    /// Both lists have an entry for each of the plan's functions, on this case's heap.
    pub fn run(
        self,
        plan: &Plan,
        launches: &[Launch],
        tracks: &[[Track; 3]],
    ) -> Result<Run<'a>, Error> {
        let mut catalogue = Catalogue::default();
        let originals = Vec::from_iter(tracks.iter().map(|own| Original::new(own, &mut catalogue)));
        let (catalogue, is_eager) = (RefCell::new(catalogue), self.policy == Policy::Eager);
        let spawn = |handler: usize| -> Result<Box<dyn Instance>, Error> {
            Ok(match self.mode {
                Method::Replay => Box::new(originals[handler].stand_in(is_eager)),
                Method::Execute => Box::new(Guest::new(&launches[handler], &catalogue)?),
            })
        };
        let requests = plan.traffic.requests(self.scale)?;
        Ok(self.figures(plan, &Platform::new(plan.platform, self.policy).serve(&spawn, requests)?))
    }

    fn figures(self, plan: &Plan, tally: &Tally) -> Run<'a> {
        let &Tally { requests, failed, cold_starts, elapsed, areas, .. } = tally;
        let per_instance = |area: u128| (areas[0] > 0).then(|| area as f64 / areas[0] as f64);
        let failures = tally.failures.iter().map(|((handler, cause), &count)| {
            let often = if count == 1 { "once".into() } else { format!("{count} times") };
            format!("{} failed {often}: {cause}", plan.functions[*handler].name)
        });
        Run {
            case: self,
            requests,
            failed,
            cold_starts,
            cold_start_rate: ratio(cold_starts, requests),
            throughput: ratio(requests - failed, elapsed).map(|rate| rate * SECOND as f64),
            p50: tally.latencies.percentile(50),
            p90: tally.latencies.percentile(90),
            p95: tally.latencies.percentile(95),
            p99: tally.latencies.percentile(99),
            evictions: tally.evictions,
            reclaims: tally.reclaims,
            reclaimed_bytes: tally.reclaimed_bytes,
            serving_nanos: tally.serving,
            reclaiming_nanos: tally.reclaiming,
            mean_queueing_nanos: (requests > 0).then(|| tally.queueing as f64 / requests as f64),
            mean_instances: (elapsed > 0).then(|| areas[0] as f64 / elapsed as f64),
            mean_uss: per_instance(areas[1]),
            mean_pss: per_instance(areas[2]),
            mean_rss: per_instance(areas[3]),
            failures: failures.collect(),
        }
    }
}

impl<'a> Single<'a> {
    fn new(function: &'a Function, heap: &'a str, tracks: &'a [Track; 3], count: usize) -> Self {
        let profile = Profile::new(tracks);
        let is_good = |step: &&Step| step.failure.is_none();
        let good = |steps: &[&'a Step], index: usize| steps.get(index).copied().filter(is_good);
        let (first, last) = (good(&profile.vanilla, 0), good(&profile.vanilla, count - 1));
        let curve = |steps: &[&Step]| {
            let points = (1..).zip(steps).filter(|(_, step)| is_good(step));
            points.map(|(served, step)| (served, step.private)).collect()
        };
        let reclaims = || profile.segments.iter().filter(|segment| is_good(&segment.reclaim));
        let end = reclaims().find(|segment| segment.served == count);
        let garbage = |(served, step): (usize, &&Step)| {
            let nearest = profile.nearest(served, |segment| is_good(&segment.reclaim))?;
            ratio(step.private, profile.segments[nearest].reclaim.private)
        };
        let ratios = || (1..).zip(&profile.vanilla).filter(|_| end.is_some()).filter_map(garbage);
        let pace = |steps: &[&Step]| {
            mean(steps.iter().map(|step| step.nanos as f64)).filter(|_| steps.iter().all(is_good))
        };
        let warm = pace(&profile.vanilla[profile.vanilla.len().saturating_sub(WINDOW)..]);
        let mut steps = tracks.iter().flat_map(|track| &track.steps);
        Self {
            function: &function.name,
            runtime: function.runtime,
            heap,
            answer: &tracks[0].first_answer,
            changed_answers: profile.changed_answers(),
            failure: steps.find_map(|(_, step)| step.failure.as_deref()),
            cold_nanos: first.map(|first| profile.start.nanos + first.nanos),
            warm_nanos: warm,
            vanilla_uss: last.map(|step| step.private),
            vanilla_rss: last.map(|step| step.private + step.files),
            eager_uss: good(&profile.collections, count - 1).map(|step| step.private),
            reclaimed_uss: end.map(|end| end.reclaim.private),
            live: end.map(|end| end.reclaim.live),
            mean_ratio: mean(ratios()),
            max_ratio: ratios().reduce(f64::max),
            reclaim_nanos: end.map(|end| end.reclaim.nanos),
            slowdown: end.and_then(|end| Some(pace(&end.after)? / warm? - 1.0)),
            arenas_released_serving: mean(profile.vanilla.iter().map(|step| step.released as f64)),
            arenas_released_reclaiming: end.map(|end| end.reclaim.released),
            vanilla_curve: curve(&profile.vanilla),
            eager_curve: curve(&profile.collections),
            reclaimed_curve: reclaims().map(|own| (own.served, own.reclaim.private)).collect(),
        }
    }
}

impl<'a> Study<'a> {
    /// `tracks` are by heap, then by function.
    pub fn new(
        plan: &'a Plan,
        traffic: Survey,
        tracks: &'a [Vec<[Track; 3]>],
        runs: Vec<Run<'a>>,
    ) -> Self {
        let mut functions = Vec::new();
        for ((heap, _), tracks) in plan.heaps.iter().zip(tracks) {
            for (function, tracks) in plan.functions.iter().zip(tracks) {
                functions.push(Single::new(function, heap, tracks, plan.profile_invocations));
            }
        }
        Self { schema: SCHEMA, version: env!("CARGO_PKG_VERSION"), plan, traffic, functions, runs }
    }

    pub fn has_failures(&self) -> bool {
        self.functions.iter().any(|single| single.failure.is_some())
            || self.runs.iter().any(|run| !run.failures.is_empty())
    }

    pub fn to_json(&self) -> Result<String, Error> {
        let text = serde_json::to_string_pretty(self);
        text.map(|text| text + "\n")
            .map_err(|error| Error::host("write the results as JSON", error.into()))
    }
}
