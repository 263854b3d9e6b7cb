//! `memento train`.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use indicatif::{ProgressBar, ProgressStyle};
use machine::error::Error;
use study::Verb;
use study::console::{first_failure, say};
use study::output::Output;
use timing::parameters::Unit;

use super::train::{Corpus, Lesson};
use crate::BASES;

pub const VERB: Verb =
    Verb { command: Arguments::command, run: |matches| train(&Verb::arguments(matches)) };

/// Learn from profiles how long objects live, for --heap lifetime
#[derive(Parser)]
#[command(name = "train")]
struct Arguments {
    /// Files that `memento profile --json` wrote
    #[arg(value_name = "PROFILE", required = true)]
    profiles: Vec<PathBuf>,
    /// Write the model here
    #[arg(
        short,
        long,
        value_name = "FILE",
        default_value = "lifetime.model",
        visible_alias = "model"
    )]
    out: PathBuf,
    /// The shortest lifetime class. Each further one is ten times as long [default: the one that
    /// should hold the least memory, by the profiles]
    #[arg(long, value_name = "TIME", value_parser = parse_base)]
    base: Option<u64>,
    /// Learn from only one allocation in N, drawn at random, as from a sparser profile
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1_000_000_000))]
    thin: u64,
    /// Also score the model on this profile, such as one of another build. It may be repeated
    #[arg(long, value_name = "PROFILE")]
    test: Vec<PathBuf>,
    /// The steps of Adam [default: three for each stack, from 300 to 3000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    steps: Option<u64>,
    /// The seed of the first weights, of the held-out stacks and of the batches
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Write the accuracies, and the prediction for each stack, as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

/// A profile keeps one digit of a lifetime, so only such a base gives exact labels.
fn parse_base(text: &str) -> Result<u64, &'static str> {
    let picoseconds = Unit::Picoseconds
        .parse(text)
        .filter(|time| time.to_string().trim_end_matches('0').len() == 1);
    let nanos = picoseconds
        .and_then(|time| u64::try_from(time / 1000).ok())
        .filter(|nanos| BASES.contains(nanos));
    nanos.ok_or("expected a time from 1us to 10s with one digit that is not 0, such as 50us or 2ms")
}

fn train(arguments: &Arguments) -> Result<u8, Error> {
    let inputs: Vec<_> =
        arguments.profiles.iter().chain(&arguments.test).map(PathBuf::as_path).collect();
    let [out, json] = Output::prepare([&Some(arguments.out.clone()), &arguments.json], &inputs)?;
    let (mut corpus, mut test) = (Corpus::default(), Corpus::default());
    arguments.profiles.iter().try_for_each(|path| corpus.read(path))?;
    arguments.test.iter().try_for_each(|path| test.read(path))?;

    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} steps, {msg}, {eta} left");
    let bar = ProgressBar::no_length().with_style(style.expect("the template is valid"));
    let progress = |done: u64, steps: u64, loss: f32| {
        bar.set_length(steps);
        bar.set_message(format!("loss {loss:.3}"));
        bar.set_position(done);
        if !io::stderr().is_terminal() && done.is_multiple_of(steps.div_ceil(10)) {
            say(&format!("step {done} of {steps}, loss {loss:.3}"));
        }
    };
    let lesson = Lesson {
        base_nanos: arguments.base,
        thinning: arguments.thin,
        seed: arguments.seed,
        steps: arguments.steps,
    };
    let trained = lesson.train(corpus, test, &progress);
    bar.finish_and_clear();
    let (model, findings) = trained?;

    let [of_model, of_json] = [(&out, model.to_file()), (&json, findings.to_json().into())]
        .map(|(file, contents)| file.iter().try_for_each(|file| file.write_whole(&contents)));
    let report = findings.report();
    let is_taken = out.iter().chain(&json).any(Output::is_standard_output);
    let tables: &mut dyn Write = if is_taken { &mut io::stderr() } else { &mut io::stdout() };
    let printed =
        write!(tables, "{report}").map_err(|source| Error::write("standard output", source));
    report.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    first_failure([of_model, of_json, printed])?;
    say(&format!("wrote {}; give it to --model", arguments.out.display()));
    Ok(0)
}
