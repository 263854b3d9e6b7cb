//! The figures of one instance of a function, alone, as in sections 5.2 and 5.6.

use serde::Serialize;
use study::report::number::ratio;

use super::Plan;
use super::instance::Step;
use super::plan::{Function, Setup};
use super::profile::{Profile, Tracks, WINDOW, swap_window};
use super::runtime::Runtime;

/// A figure is missing if the instance did not come so far.
#[derive(Serialize)]
pub struct Single<'a> {
    pub function: &'a str,
    pub runtime: Runtime,
    #[serde(flatten)]
    pub setup: Setup<'a>,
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
    /// The same if as much is swapped out instead, by the two orders of [`Reads`](super::swap::Reads).
    pub swap_slowdown_oldest: Option<f64>,
    pub swap_slowdown_least_recent: Option<f64>,
    pub arenas_released_serving: Option<f64>,
    pub arenas_released_reclaiming: Option<u64>,
    /// Each point is a number of invocations and the USS then.
    pub vanilla_curve: Vec<(usize, u64)>,
    pub eager_curve: Vec<(usize, u64)>,
    pub reclaimed_curve: Vec<(usize, u64)>,
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

impl<'a> Single<'a> {
    pub fn new(plan: &Plan, function: &'a Function, setup: Setup<'a>, tracks: &'a Tracks) -> Self {
        let (profile, count) = (Profile::new(tracks), plan.profile_invocations);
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
            ratio(step.private, nearest.reclaim.private)
        };
        let ratios =
            || (1..).zip(&profile.vanilla).filter(|_| last.and(end).is_some()).filter_map(garbage);
        let pace = |steps: &[&Step]| {
            mean(steps.iter().map(|step| step.nanos as f64)).filter(|_| steps.iter().all(is_good))
        };
        let warm = pace(&profile.vanilla[profile.vanilla.len().saturating_sub(WINDOW)..]);
        // A hardware allocator's pages are in a table of its own, which the kernel does not scan.
        let reads = tracks[0].swap.filter(|_| setup.heap == "system" && last.is_some());
        let swapped = |reads: u64| {
            let window = profile.vanilla.get(count - swap_window(count)..)?;
            let nanos = window.iter().map(|step| step.nanos).sum();
            ratio(plan.swap_latency, nanos).map(|each| each * reads as f64)
        };
        let mut steps = tracks.iter().flat_map(|track| &track.steps);
        Self {
            function: &function.name,
            runtime: function.runtime,
            setup,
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
            swap_slowdown_oldest: reads.and_then(|reads| swapped(reads.oldest)),
            swap_slowdown_least_recent: reads.and_then(|reads| swapped(reads.least_recent)),
            arenas_released_serving: mean(profile.vanilla.iter().map(|step| step.released as f64)),
            arenas_released_reclaiming: end.map(|end| end.reclaim.released),
            vanilla_curve: curve(&profile.vanilla),
            eager_curve: curve(&profile.collections),
            reclaimed_curve: reclaims().map(|own| (own.served, own.reclaim.private)).collect(),
        }
    }
}
