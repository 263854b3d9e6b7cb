//! `memento faas`.

use std::num::NonZero;
use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use machine::error::Error;
use study::Verb;
use study::folder::{Folder, parse_definition};

use crate::measuring::{measure, side_by_side};
use crate::{Case, Plan, Study};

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
    let measured = measure(&plan, &folder, arguments.jobs)?;
    let runs = side_by_side(&Case::all(&plan), "runs", arguments.jobs, |&case| {
        case.run(&plan, &measured[case.setup_index])
    })?;
    let study = Study::new(&plan, survey, &measured, runs);
    let (report, curves) = (study.report(), study.curves());
    let name = |number: usize| format!("cold-starts-{number}.svg");
    let names = Vec::from_iter((1..=curves.len()).map(name));
    let mut files = vec![("results.json", study.to_json()?.into())];
    files.extend(names.iter().zip(curves).map(|(name, plot)| (&**name, plot.to_svg().into())));
    folder.publish(&report, files)?;
    // The curves of an earlier plan would pass for this one's.
    let mut stale = (names.len() + 1..).map(name).map(|name| folder.path.join(name));
    stale.all(|path| std::fs::remove_file(path).is_ok());
    Ok(study.has_failures().into())
}
