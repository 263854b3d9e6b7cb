//! The runs of a plan and their figures, in the shape of `results.json`.

use std::cell::RefCell;

use machine::error::Error;
use serde::Serialize;
use study::report::number::ratio;

use super::execution::Guest;
use super::instance::Instance;
use super::measuring::Measured;
use super::pages::Catalogue;
use super::plan::Setup;
use super::platform::{Platform, Settings, Tally};
use super::policy::{Policy, SECOND};
use super::replay::{Original, StandIn};
use super::single::Single;
use super::{Method, Plan, Survey};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;
/// How far a replay's memory is typically from that of execution.
pub const MEMORY_ERROR: f64 = 0.02;
/// A run of more invocations would take hours to execute, and is not replayed again for that error.
const FEW: u64 = 10_000;

/// One run of the platform.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub struct Case<'a> {
    #[serde(flatten)]
    pub setup: Setup<'a>,
    pub memory: u64,
    pub scale: f64,
    pub seed: u64,
    pub policy: Policy,
    pub mode: Method,
    #[serde(skip)]
    pub setup_index: usize,
}

/// Times are in nanoseconds, memory is in bytes, and a share is a fraction of 1.
#[derive(Serialize)]
pub struct Run<'a> {
    #[serde(flatten)]
    pub case: Case<'a>,
    pub requests: u64,
    pub invocations: u64,
    pub failed: u64,
    pub cold_starts: u64,
    /// Those of a short replay if its instances were smaller or larger by [`MEMORY_ERROR`].
    pub cold_starts_range: Option<[u64; 2]>,
    pub cold_start_rate: Option<f64>,
    pub throughput: Option<f64>,
    pub p50: Option<u64>,
    pub p50_interval: Option<[u64; 2]>,
    pub p90: Option<u64>,
    pub p95: Option<u64>,
    pub p99: Option<u64>,
    pub evictions: u64,
    pub reclaims: u64,
    pub reclaimed_bytes: u64,
    pub serving_nanos: u64,
    pub reclaiming_nanos: u64,
    /// Shares of the whole time of all cores.
    pub cpu_busy: Option<f64>,
    pub cpu_reclaiming: Option<f64>,
    /// Of an invocation.
    pub mean_queueing_nanos: Option<f64>,
    pub mean_running_nanos: Option<f64>,
    pub mean_instances: Option<f64>,
    pub mean_uss: Option<f64>,
    pub mean_pss: Option<f64>,
    pub mean_rss: Option<f64>,
    pub failures: Vec<String>,
    /// One for each function that was called.
    pub functions: Vec<Share>,
}

/// A function's part in a run. A chain's latencies stand with its last function.
#[derive(Serialize)]
pub struct Share {
    pub function: String,
    pub cold_starts: u64,
    pub p50: Option<u64>,
    pub p50_interval: Option<[u64; 2]>,
    pub p99: Option<u64>,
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

impl<'a> Case<'a> {
    pub fn all(plan: &'a Plan) -> Vec<Self> {
        let mut cases = Vec::new();
        for (setup_index, setup) in plan.setups().enumerate() {
            for &scale in &plan.scales {
                for &memory in &plan.memories {
                    for &seed in &plan.seeds {
                        for &(_, policy) in &plan.policies {
                            let case = |&mode| Self {
                                setup,
                                memory,
                                scale,
                                seed,
                                policy,
                                mode,
                                setup_index,
                            };
                            cases.extend(plan.methods.iter().map(case));
                        }
                    }
                }
            }
        }
        cases
    }

    /// `functions` are the plan's, in this case's set-up.
    pub fn run(self, plan: &Plan, functions: &[Measured]) -> Result<Run<'a>, Error> {
        let mut catalogue = Catalogue::default();
        let originals =
            Vec::from_iter(functions.iter().map(|own| Original::all(&own.paces, &mut catalogue)));
        let (catalogue, is_eager) = (RefCell::new(catalogue), self.policy == Policy::Eager);
        let spawn = |handler: usize| -> Result<Box<dyn Instance>, Error> {
            Ok(match self.mode {
                Method::Replay => Box::new(StandIn::new(&originals[handler], is_eager)),
                Method::Execute => Box::new(Guest::new(&functions[handler].launch, &catalogue)?),
            })
        };
        let serve = |memory_error| {
            let (memory, instance_memory) = (self.memory, self.setup.instance_memory);
            let settings = Settings { memory, instance_memory, memory_error, ..plan.platform };
            let requests = plan.traffic.requests(self.scale, self.seed)?;
            Platform::new(settings, self.policy, &plan.chains).serve(&spawn, requests)
        };
        let tally = serve(0.0)?;
        let mut run = self.figures(plan, &tally);
        if self.mode == Method::Replay && tally.invocations <= FEW {
            run.cold_starts_range =
                Some([serve(-MEMORY_ERROR)?.cold_starts, serve(MEMORY_ERROR)?.cold_starts]);
        }
        Ok(run)
    }

    fn figures(self, plan: &Plan, tally: &Tally) -> Run<'a> {
        let &Tally { requests, invocations, failed, cold_starts, elapsed, areas, .. } = tally;
        let of_cores = |nanos| ratio(nanos, elapsed).map(|busy| busy / plan.platform.cores as f64);
        let per_invocation = |sum: u128| (invocations > 0).then(|| sum as f64 / invocations as f64);
        let per_instance = |area: u128| (areas[0] > 0).then(|| area as f64 / areas[0] as f64);
        let failures = tally.failures.iter().map(|((handler, cause), &count)| {
            let often = if count == 1 { "once".into() } else { format!("{count} times") };
            format!("{} failed {often}: {cause}", plan.functions[*handler].name)
        });
        let functions = tally.by_handler.iter().map(|(&handler, (cold_starts, latencies))| Share {
            function: plan.functions[handler].name.clone(),
            cold_starts: *cold_starts,
            p50: latencies.percentile(50),
            p50_interval: latencies.median_interval(),
            p99: latencies.percentile(99),
        });
        Run {
            case: self,
            requests,
            invocations,
            failed,
            cold_starts,
            cold_starts_range: None,
            cold_start_rate: ratio(cold_starts, invocations),
            throughput: ratio(requests - failed, elapsed).map(|rate| rate * SECOND as f64),
            p50: tally.latencies.percentile(50),
            p50_interval: tally.latencies.median_interval(),
            p90: tally.latencies.percentile(90),
            p95: tally.latencies.percentile(95),
            p99: tally.latencies.percentile(99),
            evictions: tally.evictions,
            reclaims: tally.reclaims,
            reclaimed_bytes: tally.reclaimed_bytes,
            serving_nanos: tally.serving,
            reclaiming_nanos: tally.reclaiming,
            cpu_busy: of_cores(tally.serving + tally.reclaiming - tally.sleeping),
            cpu_reclaiming: of_cores(tally.reclaiming),
            mean_queueing_nanos: per_invocation(tally.queueing),
            mean_running_nanos: per_invocation(tally.running),
            mean_instances: (elapsed > 0).then(|| areas[0] as f64 / elapsed as f64),
            mean_uss: per_instance(areas[1]),
            mean_pss: per_instance(areas[2]),
            mean_rss: per_instance(areas[3]),
            failures: failures.collect(),
            functions: functions.collect(),
        }
    }
}

impl<'a> Study<'a> {
    /// `measured` is by set-up, then by function.
    pub fn new(
        plan: &'a Plan,
        traffic: Survey,
        measured: &'a [Vec<Measured>],
        runs: Vec<Run<'a>>,
    ) -> Self {
        let mut functions = Vec::new();
        for (setup, all) in plan.setups().zip(measured) {
            for (function, own) in plan.functions.iter().zip(all) {
                functions.push(Single::new(plan, function, setup, own.tracks()));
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
