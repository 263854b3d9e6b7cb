//! `memento sweep`.

mod local;
mod slurm;
mod store;
pub mod worker;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::num::NonZero;
use std::path::PathBuf;

use clap::Args;
use indicatif::ProgressBar;

use self::store::{RESULT, Store, TASK};
use super::folder::{Folder, parse_definition, print, progress_bar};
use super::{say, signals};
use crate::error::Error;
use crate::study::sweep::{Keys, Outcome, Plan, Sweep};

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
    /// Run only the programs or groups of these names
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
}

/// The jobs that have no result yet.
struct Batch {
    emulator: PathBuf,
    store: Store,
    keys: Vec<String>,
    progress: ProgressBar,
}

pub fn sweep(arguments: &Arguments) -> Result<u8, Error> {
    let folder = Folder::new(arguments.out.as_deref(), &arguments.plan)?;
    let emulator =
        std::env::current_exe().map_err(|error| Error::host("find this program", error))?;
    let (plan, keys) = check(arguments, Keys::new(emulator.clone(), folder.path.clone()))?;
    let store = Store(folder.path.join("jobs"));
    let is_done = |key: &str| store.outcome(key).is_some_and(|outcome| outcome.failure.is_none());
    if arguments.dry_run {
        let lines = plan.jobs.iter().zip(&keys).map(|(job, key)| {
            let line = format!(
                "{}  {} ({})",
                if is_done(key) { "done  " } else { "to run" },
                job.program,
                job.case()
            );
            line.replace(char::is_control, "?") + "\n"
        });
        return print(&lines.collect::<String>()).map(|()| 0);
    }

    let _lock = folder.lock("jobs")?;
    let (mut seen, mut missing) = (BTreeSet::new(), Vec::new());
    for (job, key) in
        plan.jobs.iter().zip(&keys).filter(|(_, key)| seen.insert(*key) && !is_done(key))
    {
        store.write(key, TASK, &job.task)?;
        if store.has_result(key) {
            fs::remove_file(store.path(key, RESULT)).map_err(|source| folder.error(source))?;
        }
        missing.push(key.clone());
    }
    say(&format!("{} jobs to run, and {} done before", missing.len(), seen.len() - missing.len()));
    let progress = progress_bar(missing.len(), "jobs");
    let batch = Batch { emulator, store, keys: missing, progress };
    signals::catch();
    let cores = arguments
        .jobs
        .or_else(|| std::thread::available_parallelism().ok())
        .map_or(1, NonZero::get);
    let ran = if arguments.slurm {
        slurm::run(&batch, &arguments.sbatch)
    } else {
        local::run(&batch, cores)
    };
    batch.progress.finish_and_clear();
    if signals::caught().is_some() {
        say(&"interrupted; the same command goes on from here");
        signals::pass_on();
    }
    ran?;

    let lost = || {
        Outcome::failed(format!(
            "it left no result; see the logs in {}",
            folder.named.join("jobs").display()
        ))
    };
    let outcomes = keys.iter().map(|key| batch.store.outcome(key).unwrap_or_else(lost)).collect();
    let sweep = Sweep::new(plan, keys, outcomes);
    let files = vec![("results.csv", sweep.to_csv()), ("results.json", sweep.to_json().into())];
    folder.publish(&sweep.report(), files).map(|()| sweep.has_failures().into())
}

/// Reads the plan, and loads each program once. Gives the key of each job.
fn check(arguments: &Arguments, mut keys: Keys) -> Result<(Plan, Vec<String>), Error> {
    // Each job will give its own warnings.
    let level = log::max_level();
    log::set_max_level(log::LevelFilter::Off);
    let plan = Plan::read(&arguments.plan, &arguments.define, &arguments.only)?;
    std::env::set_current_dir(&plan.jobs[0].task.directory)
        .map_err(|error| Error::host("enter the plan's folder", error))?;
    let keys = plan.jobs.iter().map(|job| keys.of(job)).collect::<Result<_, _>>()?;
    log::set_max_level(level);
    Ok((plan, keys))
}
