//! The runs of a plan and their figures, in the shape of `results.json`.

use std::cell::RefCell;

use machine::error::Error;
use serde::Serialize;
use study::report::number::ratio;

use super::execution::Guest;
use super::instance::{Instance, Step};
use super::pages::Catalogue;
use super::platform::{Platform, Tally};
use super::policy::{Policy, SECOND};
use super::profile::{Profile, WINDOW};
use super::replay::Original;
use super::runtime::Runtime;
use super::{Launch, Method, Plan, Survey, Track};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// One run of the platform.
#[derive(Clone, Copy, Serialize)]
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
                    cases.extend(plan.methods.iter().map(|&mode| Self {
                        heap,
                        scale,
                        policy,
                        mode,
                        heap_index,
                    }));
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
        let catalogue = RefCell::new(Catalogue::default());
        let profiles: Vec<_> = tracks.iter().map(Profile::new).collect();
        let originals: Vec<_> = profiles
            .iter()
            .map(|profile| Original::new(profile, &mut catalogue.borrow_mut()))
            .collect();
        let spawn = |handler: usize| -> Result<Box<dyn Instance>, Error> {
            Ok(match self.mode {
                Method::Replay => {
                    Box::new(originals[handler].stand_in(self.policy == Policy::Eager))
                }
                Method::Execute => Box::new(Guest::new(&launches[handler], &catalogue)?),
            })
        };
        let tally = Platform::new(plan.platform, self.policy, &spawn)
            .serve(plan.traffic.requests(self.scale)?)?;
        Ok(self.figures(plan, &tally))
    }

    fn figures(self, plan: &Plan, tally: &Tally) -> Run<'a> {
        let &Tally {
            requests,
            failed,
            cold_starts,
            evictions,
            reclaims,
            reclaimed_bytes,
            elapsed,
            areas,
            ..
        } = tally;
        let [p50, p90, p95, p99] =
            [50, 90, 95, 99].map(|percent| tally.latencies.percentile(percent));
        let [_, mean_uss, mean_pss, mean_rss] =
            areas.map(|area| (areas[0] > 0).then(|| area as f64 / areas[0] as f64));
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
            p50,
            p90,
            p95,
            p99,
            evictions,
            reclaims,
            reclaimed_bytes,
            serving_nanos: tally.serving,
            reclaiming_nanos: tally.reclaiming,
            mean_instances: (elapsed > 0).then(|| areas[0] as f64 / elapsed as f64),
            mean_uss,
            mean_pss,
            mean_rss,
            failures: failures.collect(),
        }
    }
}

impl<'a> Single<'a> {
    fn new(plan: &'a Plan, index: usize, heap: &'a str, tracks: &'a [Track; 3]) -> Self {
        let (profile, count) = (Profile::new(tracks), plan.profile_invocations);
        let is_good = |step: &&Step| step.failure.is_none();
        let last = |steps: &[&'a Step]| steps.get(count - 1).copied().filter(is_good);
        let curve = |steps: &[&Step]| {
            (1..)
                .zip(steps)
                .filter(|(_, step)| is_good(step))
                .map(|(n, step)| (n, step.private))
                .collect()
        };
        let reclaims = || profile.segments.iter().filter(|segment| is_good(&segment.reclaim));
        let end = reclaims().find(|segment| segment.served == count);
        let ratios: Vec<_> = (1..)
            .zip(&profile.vanilla)
            .filter(|_| end.is_some())
            .filter_map(|(served, step)| {
                ratio(
                    step.private,
                    profile.segments
                        [profile.nearest(served, |segment| is_good(&segment.reclaim))?]
                    .reclaim
                    .private,
                )
            })
            .collect();
        let pace = |steps: &[&Step]| {
            mean(steps.iter().map(|step| step.nanos as f64)).filter(|_| steps.iter().all(is_good))
        };
        let warm = pace(&profile.vanilla[profile.vanilla.len().saturating_sub(WINDOW)..]);
        Self {
            function: &plan.functions[index].name,
            runtime: plan.functions[index].runtime,
            heap,
            answer: &tracks[0].first_answer,
            changed_answers: profile.changed_answers(),
            failure: tracks
                .iter()
                .flat_map(|track| &track.steps)
                .find_map(|(_, step)| step.failure.as_deref()),
            cold_nanos: profile
                .vanilla
                .first()
                .copied()
                .filter(is_good)
                .map(|first| profile.start.nanos + first.nanos),
            warm_nanos: warm,
            vanilla_uss: last(&profile.vanilla).map(|step| step.private),
            vanilla_rss: last(&profile.vanilla).map(|step| step.private + step.files),
            eager_uss: last(&profile.collections).map(|step| step.private),
            reclaimed_uss: end.map(|end| end.reclaim.private),
            live: end.map(|end| end.reclaim.live),
            mean_ratio: mean(ratios.iter().copied()),
            max_ratio: ratios.into_iter().reduce(f64::max),
            reclaim_nanos: end.map(|end| end.reclaim.nanos),
            slowdown: end.and_then(|end| Some(pace(&end.after)? / warm? - 1.0)),
            arenas_released_serving: mean(profile.vanilla.iter().map(|step| step.released as f64)),
            arenas_released_reclaiming: end.map(|end| end.reclaim.released),
            vanilla_curve: curve(&profile.vanilla),
            eager_curve: curve(&profile.collections),
            reclaimed_curve: reclaims()
                .map(|segment| (segment.served, segment.reclaim.private))
                .collect(),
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
        let on_heap = |((heap, _), all): (&'a (String, _), &'a Vec<_>)| {
            all.iter()
                .enumerate()
                .map(move |(index, tracks)| Single::new(plan, index, heap, tracks))
        };
        let functions = plan.heaps.iter().zip(tracks).flat_map(on_heap).collect();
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
