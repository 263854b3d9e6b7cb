//! Measures the profiles that a plan needs and its folder lacks, several at once.

use std::fs;
use std::num::NonZero;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use machine::error::Error;
use machine::warning::diverted;
use simulator::digest::digest_of_file;
use study::console::{progress_bar, say};
use study::folder::Folder;

use crate::plan::MAX_EVENT;
use crate::profile::{Tracks, pauses};
use crate::{Launch, Plan, Script, Track};

/// One function in one set-up.
pub struct Measured {
    pub launch: Launch,
    /// With the pause that each was measured at.
    pub paces: Vec<(u64, Tracks)>,
}

impl Measured {
    /// Those of the usual pace.
    pub fn tracks(&self) -> &Tracks {
        &self.paces[0].1
    }
}

/// A track to find or to measure, by its place among all.
struct Job {
    setup: usize,
    function: usize,
    pace: usize,
    script: Script,
    file: String,
}

/// By set-up, then by function.
pub fn measure(
    plan: &Plan,
    folder: &Folder,
    threads: Option<NonZero<usize>>,
) -> Result<Vec<Vec<Measured>>, Error> {
    let mut all = Vec::from_iter(plan.setups().map(|_| Vec::new()));
    for function in &plan.functions {
        for (own, launch) in all.iter_mut().zip(Launch::all(plan, function, &folder.path)?) {
            let paces =
                pauses(plan, function.runtime).iter().map(|&pause| (pause, Tracks::default()));
            own.push(Measured { launch, paces: paces.collect() });
        }
    }
    let emulator = digest_of_file("/proc/self/exe".as_ref())
        .map_err(|error| Error::host("find this program", error))?;
    let (chains, count) = (Vec::from_iter(plan.chains.all()), plan.profile_invocations);
    // A later function of a chain has no event until the one before it has answered.
    for depth in 0..chains.iter().map(Vec::len).max().unwrap_or(0) {
        let mut jobs = Vec::new();
        for (setup, functions) in all.iter_mut().enumerate() {
            for chain in chains.iter().filter(|chain| depth < chain.len()) {
                if let Some(&before) = chain[..depth].last() {
                    functions[chain[depth]].launch.event = answer(plan, before, functions)?;
                }
                let Measured { launch, paces } = &functions[chain[depth]];
                for (pace, &(pause, _)) in paces.iter().enumerate() {
                    jobs.extend(Script::ALL.into_iter().filter(|own| own.is_needed(plan)).map(
                        |script| {
                            let file = format!(
                                "profiles/{}.json",
                                script.key(launch, count, pause, &emulator)
                            );
                            Job { setup, function: chain[depth], pace, script, file }
                        },
                    ));
                }
            }
        }
        let missing = jobs.iter().filter(|job| !folder.path.join(&job.file).exists()).count();
        say(&format!(
            "{missing} profiles to measure, and {} measured before",
            jobs.len() - missing
        ));
        let tracks = side_by_side(&jobs, "profiles", threads, |job| {
            if let Some(track) = stored(&folder.path.join(&job.file)) {
                return Ok(track);
            }
            let Measured { launch, paces } = &all[job.setup][job.function];
            let track = Track::measure(launch, job.script, count, paces[job.pace].0)?;
            folder.write(&job.file, &serde_json::to_vec(&track).expect("every key is a string"))?;
            Ok(track)
        })?;
        for (job, track) in jobs.into_iter().zip(tracks) {
            all[job.setup][job.function].paces[job.pace].1[job.script as usize] = track;
        }
    }
    Ok(all)
}

/// What a function hands to the next in its chain.
fn answer(plan: &Plan, function: usize, measured: &[Measured]) -> Result<String, Error> {
    match &measured[function].tracks()[Script::Vanilla as usize].whole_answer {
        Some(answer) if answer.len() > MAX_EVENT => Err(Error::Options(format!(
            "{}its answer is the next function's event, which can have at most 32 KiB",
            plan.functions[function].place
        ))),
        // Java would take a carriage return for the end of the request.
        Some(answer) => Ok(answer.replace('\r', " ")),
        None => Ok("null".into()),
    }
}

/// Every instance would give the same warnings.
fn warn_once(warning: String) {
    static GIVEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    if let Some(mut given) = GIVEN.lock().ok().filter(|given| !given.contains(&warning)) {
        machine::warn!("{warning}");
        given.push(warning);
    }
}

/// A damaged one is measured again.
fn stored(path: &Path) -> Option<Track> {
    let track: Track = serde_json::from_slice(&fs::read(path).ok()?).ok()?;
    (!track.steps.is_empty()).then_some(track)
}

/// The results in the order of the jobs. After an error no job starts.
pub fn side_by_side<J: Sync, T: Send + Sync>(
    jobs: &[J],
    kind: &str,
    threads: Option<NonZero<usize>>,
    work: impl Fn(&J) -> Result<T, Error> + Sync,
) -> Result<Vec<T>, Error> {
    let threads =
        threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
    let (progress, next) = (progress_bar(jobs.len(), kind), AtomicUsize::new(0));
    let results = Vec::from_iter(jobs.iter().map(|_| OnceLock::new()));
    let take_jobs = || {
        while let index = next.fetch_add(1, Relaxed)
            && let Some(job) = jobs.get(index)
        {
            results[index]
                .get_or_init(|| work(job).inspect_err(|_| next.store(jobs.len(), Relaxed)));
            progress.inc(1);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..threads.min(jobs.len()) {
            scope.spawn(|| diverted(warn_once, take_jobs));
        }
    });
    progress.finish_and_clear();
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}
