//! `memento profile`.

use std::path::PathBuf;

use clap::Args;
use linux::census::{Census, SAMPLING_PERIOD, Stacks};
use machine::error::Error;
use simulator::Emulator;
use study::console::{OWN_ERROR, command_line, first_failure, print};
use study::output::Output;
use study::{Predicting, Profile, signals};

use super::arguments::Guest;
use super::run;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    guest: Guest,
    /// Write the profile and the run's statistics as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the profile as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Log every allocation and free
    #[arg(long, value_name = "FILE")]
    alloc_trace: Option<PathBuf>,
    /// Sample the stack of one allocation in N, after the first 64 of each context
    #[arg(long, value_name = "N", default_value_t = SAMPLING_PERIOD, value_parser = clap::value_parser!(u32).range(1..))]
    sample: u32,
    /// Write the lifetime class of every object, for --oracle
    #[arg(long, value_name = "FILE")]
    save_oracle: Option<PathBuf>,
}

pub fn profile(arguments: &Arguments) -> Result<u8, Error> {
    let (program, mut options) = (arguments.guest.program(), arguments.guest.options("profile")?);
    let config = options.timed().clone();
    options.takes_census = true;
    let mut emulator = Emulator::load(program, &options)?;
    // A dynamic program's `malloc` comes with its libraries, later.
    if emulator.system().program().interpreter.is_none() {
        check_malloc(&mut emulator)?;
    }
    let outputs =
        [&arguments.json, &arguments.html, &arguments.alloc_trace, &arguments.save_oracle];
    let [json, html, trace, oracle] = Output::prepare(outputs, &arguments.guest.inputs())?;
    census(&mut emulator)?.stacks = Some(Stacks::new(arguments.sample, options.seed));
    let predicting = oracle.as_ref().map(|_| <dyn Predicting>::find()).transpose()?;
    census(&mut emulator)?.recorder = predicting.map(|predicting| predicting.recorder(&config));
    emulator.system_mut().expect_signals();
    signals::catch();
    if let Some(trace) = &trace {
        census(&mut emulator)?.start_trace(Box::new(trace.stream()?));
    }

    let mut forwarder = signals::Forwarder::default();
    let exit = run::to_the_end(&mut emulator, &mut forwarder, trace.as_ref(), run::progress())?;
    let traced = census(&mut emulator)?.finish_trace();
    let traced = trace.map_or(Ok(()), |trace| traced.map_err(|error| trace.error(error)));
    let Some(exit) = exit else { return traced.map(|()| OWN_ERROR) };
    // A run that was cut short may not have loaded its libraries yet.
    if exit.code == 0 {
        check_malloc(&mut emulator)?;
    }

    let (command, stats) = (command_line(program.as_os_str(), &options), emulator.stats());
    let profile = Profile::new(command, census(&mut emulator)?, stats);
    let report = profile.report(&options.heap);
    report.warnings.iter().for_each(|warning| machine::warn!("{warning}"));
    let recorded = predicting.zip(census(&mut emulator)?.recorder.take());
    let written = [
        json.map_or(Ok(()), |json| json.write_whole(profile.to_json().as_bytes())),
        html.map_or(Ok(()), |html| html.write_whole(report.to_html().as_bytes())),
        oracle.zip(recorded).map_or(Ok(()), |(file, (predicting, recorder))| {
            file.write_whole(&predicting.oracle(&*recorder)?)
        }),
        print(&report.to_string()),
        traced,
    ];
    first_failure(written)?;
    drop(emulator);
    forwarder.finish(Some(&exit));
    Ok(exit.code)
}

fn census(emulator: &mut Emulator) -> Result<&mut Census, Error> {
    let reason = "is a bare-metal program, and profile watches only Linux programs";
    let refusal = emulator.system().program().error(reason);
    emulator.census().ok_or(refusal)
}

fn check_malloc(emulator: &mut Emulator) -> Result<(), Error> {
    if census(emulator)?.found_malloc {
        return Ok(());
    }
    Err(emulator.system().program().error(
        "has no malloc symbol to watch, nor a library with one. If it is static and stripped, \
         keep its symbols or link it dynamically",
    ))
}
