//! `memento compare`.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;

use clap::Args;
use linux::heap::Heap;
use machine::error::Error;
use simulator::Emulator;
use study::compare::runner::{Input, Study, named_heaps};
use study::interval::{MAX_RUNS, RUNS};
use study::output::Output;

use super::arguments::{Guest, Shortcuts};

#[derive(Args)]
#[command(mut_arg("heap", |arg| arg.hide(true)), mut_arg("strace", |arg| arg.hide(true)))]
pub struct Compare {
    /// The heaps, the baseline first: system, memento, offload, lifetime, mallacc, the path of a malloc library, or unchanged
    /// for a program that turns the unit on itself
    #[arg(long, value_name = "A,B,...", value_delimiter = ',', default_value = "system,memento")]
    heaps: Vec<OsString>,
    /// Write everything as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write one self-contained page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The most runs at once [default: two for each of the host's cores]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Repeat each heap in so many seeded layouts of memory, for the speedup's interval
    #[arg(long, value_name = "N", default_value_t = RUNS, value_parser = clap::value_parser!(u64).range(1..=MAX_RUNS))]
    runs: u64,
    /// Also halve and double each assumed parameter, which takes about 40 more runs of each heap
    #[arg(long)]
    sensitivity: bool,
    /// Run this command in the host's shell before each run. The runs then take turns
    #[arg(long, value_name = "COMMAND")]
    prepare: Option<OsString>,
    /// Print all tables, and not only the summary
    #[arg(long)]
    full: bool,
    #[command(flatten)]
    shortcuts: Shortcuts,
    #[command(flatten)]
    guest: Guest,
}

pub fn compare(arguments: &Compare) -> Result<u8, Error> {
    let (program, options) = (arguments.guest.program(), arguments.guest.options("compare")?);
    if options.heap != Heap::Unchanged {
        return Err(Error::Options("compare takes --heaps A,B,... in place of --heap".into()));
    } else if options.strace {
        return Err(Error::Options("compare cannot log system calls: use run --strace".into()));
    }
    let study = Study {
        name: program.as_os_str(),
        load: &|options| Emulator::load(program, options),
        options: arguments.shortcuts.apply(options),
        heaps: named_heaps(&arguments.heaps)?,
        jobs: arguments.jobs,
        runs: arguments.runs,
        varies_parameters: arguments.sensitivity,
        prepare: arguments.prepare.as_deref(),
        prints_all: arguments.full,
    };
    let [json, html] =
        Output::prepare([&arguments.json, &arguments.html], &arguments.guest.inputs())?;
    study.run(Input::standard, json, html)
}
