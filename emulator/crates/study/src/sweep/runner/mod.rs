//! `memento sweep`.

mod earlier;
mod local;
mod slurm;
mod store;
pub mod worker;

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::num::NonZero;
use std::path::PathBuf;

use clap::Args;
use engine::host_memory;
use indicatif::ProgressBar;
use machine::error::Error;
use machine::warning::quietly;

use self::earlier::Earlier;
use self::store::{OVERLAYS, RESULT, Store, TASK};
use crate::console::{print, progress_bar, say};
use crate::folder::{Folder, parse_definition};
use crate::signals;
use crate::sweep::{Job, Keys, Order, Outcome, Plan, Sweep};

#[derive(Args)]
pub struct Arguments {
    /// A TOML file that crosses programs, heaps and parameters
    plan: PathBuf,
    /// The folder for the results, from which a sweep resumes [default: the plan's name with
    /// "-results", in the current folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace a value of the plan's [define] table
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_definition)]
    define: Vec<(String, String)>,
    /// Run only the programs or groups of these names. The others keep the results that they have
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    only: Vec<String>,
    /// The most jobs at once [default: one for each of the host's cores]
    #[arg(long, value_name = "N", conflicts_with = "slurm")]
    jobs: Option<NonZero<usize>>,
    /// Submit the jobs as a Slurm array, and wait for them
    #[arg(long)]
    slurm: bool,
    /// Pass this option to sbatch, as in --sbatch=--time=30
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    sbatch: Vec<OsString>,
    /// Check the plan and list its jobs, but run none
    #[arg(long)]
    dry_run: bool,
    /// Write the reports from the results that the folder has, whatever build made them, and run nothing
    #[arg(long, conflicts_with_all = ["dry_run", "slurm", "jobs"])]
    render: bool,
    /// Run this command in the host's shell, in the plan's folder, before each run. The jobs then take turns
    #[arg(long, value_name = "COMMAND", conflicts_with = "slurm")]
    prepare: Option<String>,
}

/// The jobs that have no result yet.
struct Batch {
    emulator: PathBuf,
    store: Store,
    keys: Vec<String>,
    progress: ProgressBar,
}

/// A job that is chosen to run, with its key.
struct Chosen<'a> {
    job: &'a Job,
    key: String,
    order: Order,
}

pub fn sweep(arguments: &Arguments) -> Result<u8, Error> {
    let folder = Folder::new(arguments.out.as_deref(), &arguments.plan)?;
    let emulator =
        std::env::current_exe().map_err(|error| Error::host("find this program", error))?;
    let (store, mut keys) =
        (Store(folder.path.join("jobs")), Keys::new(emulator.clone(), folder.path.clone()));
    let plan = quietly(|| read(arguments))?;
    let chosen = plan.jobs.iter().filter(|job| job.is_chosen && !arguments.render);
    let chosen = chosen.map(|job| keys.of(job).map(|(key, order)| Chosen { job, key, order }));
    let chosen = quietly(|| chosen.collect::<Result<Vec<_>, _>>())?;
    let mut seen = BTreeSet::new();
    let missing: Vec<_> =
        chosen.iter().filter(|c| seen.insert(&c.key) && !store.is_done(&c.key)).collect();
    if arguments.dry_run {
        let lines = chosen.iter().map(|Chosen { job, key, .. }| {
            let state = if store.is_done(key) { "done  " } else { "to run" };
            format!("{state}  {} ({})", job.program, job.case()).replace(char::is_control, "?")
                + "\n"
        });
        print(&lines.collect::<String>())?;
        explain(&store, &missing);
        return Ok(0);
    }
    let nothing =
        || Error::Options(format!("{} has no result of this plan", folder.named.display()));
    if arguments.render && !store.0.is_dir() {
        return Err(nothing());
    }

    let _lock = folder.lock("jobs")?;
    if !arguments.render {
        let (left, done) = (missing.len(), seen.len() - missing.len());
        say(&format!("{left} jobs to run, and {done} done before"));
        explain(&store, &missing);
        run(arguments, &folder, emulator, &missing)?;
    }
    let lost = || {
        let logs = folder.named.join("jobs");
        Outcome::failed(format!("it left no result; see the logs in {}", logs.display()))
    };
    let mut fresh =
        chosen.iter().map(|c| (c.key.clone(), store.outcome(&c.key).unwrap_or_else(lost)));
    let results = plan.jobs.iter().map(|job| job.is_chosen.then(|| fresh.next()).flatten());
    let mut sweep = Sweep { results: results.collect(), plan, warnings: Vec::new() };
    sweep.warnings = quietly(|| fill_in(&mut sweep, &store, &mut keys))?;
    if sweep.rows().next().is_none() {
        return Err(nothing());
    }
    let mut files = vec![("results.csv", sweep.to_csv()), ("results.json", sweep.to_json().into())];
    let report = sweep.report();
    let scatter = report.sections.iter().find_map(|section| section.scatter.as_ref());
    files.extend(scatter.map(|scatter| ("pareto.svg", scatter.to_svg().into())));
    let plots = Vec::from_iter(report.sections.iter().flat_map(|section| &section.whiskers));
    let names = Vec::from_iter(plots.iter().map(|plot| format!("{}.svg", plot.name)));
    files.extend(names.iter().zip(plots).map(|(name, plot)| (&**name, plot.to_svg().into())));
    let has_failures = sweep.rows().any(|row| row.job.is_chosen && row.own.failure.is_some());
    folder.publish(&report, files).map(|()| has_failures.into())
}

/// Reads the plan, and enters its folder.
fn read(arguments: &Arguments) -> Result<Plan, Error> {
    let mut plan =
        Plan::read(&arguments.plan, &arguments.define, &arguments.only, !arguments.render)?;
    plan.jobs.iter_mut().for_each(|job| job.task.prepare.clone_from(&arguments.prepare));
    std::env::set_current_dir(&plan.jobs[0].task.directory)
        .map_err(|error| Error::host("enter the plan's folder", error))?;
    Ok(plan)
}

/// Says why jobs that have run before will run again.
fn explain(store: &Store, missing: &[&Chosen]) {
    /// The other reasons are each for fewer jobs.
    const MAX_REASONS: usize = 10;
    let earlier = (!missing.is_empty()).then(|| Earlier::read(store));
    let mut reasons = BTreeMap::new();
    let changed = |key| Some(format!("{} has changed", store.outcome(key)?.outdated_by()?));
    for Chosen { key, order, .. } in missing {
        if let Some(reason) = changed(key).or_else(|| earlier.as_ref()?.reason(key, order)) {
            *reasons.entry(reason).or_insert(0) += 1;
        }
    }
    let mut reasons = Vec::from_iter(reasons);
    reasons.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    for (reason, count) in reasons.into_iter().take(MAX_REASONS) {
        say(&format!("{count} will run again because {reason}"));
    }
}

fn run(
    arguments: &Arguments,
    folder: &Folder,
    emulator: PathBuf,
    missing: &[&Chosen],
) -> Result<(), Error> {
    let (store, mut largest) = (Store(folder.path.join("jobs")), 0);
    for Chosen { key, order, .. } in missing {
        largest = largest.max(quietly(|| order.task.options())?.machine().model_bytes());
        store.write(key, TASK, order)?;
        if store.has_result(key) {
            fs::remove_file(store.path(key, RESULT)).map_err(|source| folder.error(source))?;
        }
    }
    let keys = missing.iter().map(|chosen| chosen.key.clone()).collect();
    let batch = Batch { emulator, store, keys, progress: progress_bar(missing.len(), "jobs") };
    signals::catch();
    let cores = arguments.jobs.or_else(|| std::thread::available_parallelism().ok());
    let cores = cores.filter(|_| arguments.prepare.is_none()).map_or(1, NonZero::get);
    let ran = if arguments.slurm {
        slurm::run(&batch, &arguments.sbatch)
    } else {
        local::run(&batch, cores.min(host_memory::room_for(largest)))
    };
    batch.progress.finish_and_clear();
    // Only a job that was ended from outside leaves anything there.
    let _ = overlay::remove_tree(&batch.store.0.join(OVERLAYS));
    if signals::caught().is_some() {
        say(&"interrupted; the same command goes on from here");
        signals::pass_on();
    }
    ran
}

/// Gives the jobs that did not run the results that the folder has, and warns of those that are out of date.
fn fill_in(sweep: &mut Sweep, store: &Store, keys: &mut Keys) -> Result<Vec<String>, Error> {
    let Sweep { plan, results, .. } = sweep;
    if results.iter().all(Option::is_some) {
        return Ok(Vec::new());
    }
    let (earlier, build) = (Earlier::read(store), keys.build()?);
    let (mut of_other_builds, mut of_other_inputs) = (0, 0);
    for (index, job) in plan.jobs.iter().enumerate() {
        if results[index].is_some() || earlier.of(&job.task).is_empty() {
            continue;
        }
        // A job whose program is not on this host has no key.
        let key = keys.of(job).ok().map(|(key, _)| key);
        let baseline = results[job.baseline].as_ref().map(|(_, outcome)| outcome);
        let current = key.as_ref().and_then(|key| Some((key.clone(), store.outcome(key)?)));
        results[index] = current.or_else(|| earlier.best(store, &job.task, baseline));
        let Some((found, outcome @ Outcome { failure: None, .. })) = &results[index] else {
            continue;
        };
        if outcome.origin.build != build {
            of_other_builds += 1;
        } else if key.is_some_and(|key| key != *found || outcome.outdated_by().is_some()) {
            of_other_inputs += 1;
        }
    }
    let without = results.iter().filter(|result| result.is_none()).count();
    let counts = [
        (of_other_builds, "results are from another build of memento"),
        (of_other_inputs, "results are from before their inputs or their settings changed"),
        (without, "jobs have no result, and are left out"),
    ];
    let warnings = counts.into_iter().filter(|&(count, _)| count > 0);
    Ok(warnings.map(|(count, what)| format!("{count} {what}")).collect())
}
