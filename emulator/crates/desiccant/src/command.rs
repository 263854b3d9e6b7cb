//! `memento faas`.

use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use clap::{CommandFactory, Parser};
use machine::error::Error;
use machine::warning::diverted;
use simulator::digest::digest_of_file;
use study::Verb;
use study::console::{progress_bar, say};
use study::folder::{Folder, parse_definition};

use crate::{Case, Launch, Plan, Script, Study, Track};

/// Every instance would give the same warnings.
fn warn_once(warning: String) {
    static GIVEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    if let Some(mut given) = GIVEN.lock().ok().filter(|given| !given.contains(&warning)) {
        machine::warn!("{warning}");
        given.push(warning);
    }
}

pub const VERB: Verb =
    Verb { command: Arguments::command, run: |matches| faas(&Verb::arguments(matches)) };

/// Simulate a function platform that freezes instances and reclaims their garbage
#[derive(Parser)]
#[command(
    name = "faas",
    after_help = "Exit status: 0; 1 if an instance failed; 2 for a mistake in the plan or the trace; 125 for our own error."
)]
struct Arguments {
    /// A TOML file with the functions, the platform and the traffic
    plan: PathBuf,
    /// The folder for the results and the functions' profiles [default: the plan's name with
    /// "-results", in the current folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace a value of the plan's [define] table
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_definition)]
    define: Vec<(String, String)>,
    /// The most profiles or runs at once [default: one for each of the host's cores]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
}

fn faas(arguments: &Arguments) -> Result<u8, Error> {
    let plan = Plan::read(&arguments.plan, &arguments.define)?;
    let survey = plan.traffic.survey()?;
    let folder = Folder::new(arguments.out.as_deref(), &arguments.plan)?;
    let _lock = folder.lock("profiles")?;
    let mut launches = vec![Vec::new(); plan.heaps.len()];
    for function in &plan.functions {
        for (all, launch) in launches.iter_mut().zip(Launch::all(&plan, function, &folder.path)?) {
            all.push(launch);
        }
    }
    let emulator = digest_of_file("/proc/self/exe".as_ref())
        .map_err(|error| Error::host("find this program", error))?;

    let count = plan.profile_invocations;
    let mut jobs = Vec::new();
    for launch in launches.iter().flatten() {
        for script in Script::ALL.into_iter().filter(|script| script.is_needed(&plan)) {
            let name = format!("profiles/{}.json", script.key(launch, count, &emulator));
            jobs.push((launch, script, name));
        }
    }
    let missing = jobs.iter().filter(|(.., name)| !folder.path.join(name).exists()).count();
    say(&format!("{missing} profiles to measure, and {} measured before", jobs.len() - missing));
    let tracks = side_by_side(&jobs, "profiles", arguments.jobs, |(launch, script, name)| {
        if let Some(track) = stored(&folder.path.join(name)) {
            return Ok(track);
        }
        let track = Track::measure(launch, *script, count)?;
        folder.write(name, &serde_json::to_vec(&track).expect("every key is a string"))?;
        Ok(track)
    })?;
    let mut tracks = tracks.into_iter();
    let mut next = |script: Script| script.is_needed(&plan).then(|| tracks.next()).flatten();
    let mut of_launch = |_| Script::ALL.map(|script| next(script).unwrap_or_default());
    let tracks: Vec<Vec<_>> =
        launches.iter().map(|all| all.iter().map(&mut of_launch).collect()).collect();

    let runs = side_by_side(&Case::all(&plan), "runs", arguments.jobs, |&case| {
        case.run(&plan, &launches[case.heap_index], &tracks[case.heap_index])
    })?;
    let study = Study::new(&plan, survey, &tracks, runs);
    folder.publish(&study.report(), vec![("results.json", study.to_json()?.into())])?;
    Ok(study.has_failures().into())
}

/// A damaged one is measured again.
fn stored(path: &Path) -> Option<Track> {
    let track: Track = serde_json::from_slice(&fs::read(path).ok()?).ok()?;
    (!track.steps.is_empty()).then_some(track)
}

/// The results in the order of the jobs. After an error no job starts.
fn side_by_side<J: Sync, T: Send + Sync>(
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
