//! `memento compare`.

mod descriptors;
mod input;
mod pool;
mod worker;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;

pub use self::input::Input;
pub use self::worker::relay;
use super::arguments::Guest;
use super::output::Output;
use super::signals;
use crate::emulator::Emulator;
use crate::error::Error;
use crate::options::{Heap, Mode, Options};
use crate::study::compare::{Comparison, Plan, Purpose, Request, Run, Runs, Transcript};
use crate::study::interval::{MAX_RUNS, RUNS};

const MAX_HEAPS: usize = 32;

#[derive(Args)]
#[command(mut_arg("heap", |arg| arg.hide(true)), mut_arg("strace", |arg| arg.hide(true)))]
pub struct Compare {
    /// The heaps, the baseline first: system, memento, offload, lifetime, the path of a malloc library, or unchanged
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
    pub guest: Guest,
}

/// What is to be compared.
pub struct Study<'a> {
    /// The program's name in the report.
    pub name: &'a OsStr,
    pub load: &'a dyn Fn(&Options) -> Result<Emulator, Error>,
    pub options: Options,
    pub heaps: Vec<(String, Heap)>,
    pub jobs: Option<NonZero<usize>>,
    pub runs: u64,
    pub varies_parameters: bool,
    pub prepare: Option<&'a OsStr>,
    pub prints_all: bool,
}

pub fn compare(arguments: &Compare) -> Result<u8, Error> {
    let (program, options) = (arguments.guest.program(), arguments.guest.options());
    if options.heap != Heap::Unchanged {
        return Err(Error::Options("compare takes --heaps A,B,... in place of --heap".into()));
    } else if options.strace {
        return Err(Error::Options("compare cannot log system calls: use run --strace".into()));
    }
    let study = Study {
        name: program.as_os_str(),
        load: &|options| Emulator::load(program, options),
        options,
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

impl Study<'_> {
    /// Runs every heap, prints the baseline's output and the tables, and gives the exit status.
    pub fn run(
        &self,
        input: fn() -> io::Result<Input>,
        json: Option<Output>,
        html: Option<Output>,
    ) -> Result<u8, Error> {
        let config = self.options.timing.clone().unwrap_or_default();
        let mut plans = Plan::main(&self.heaps, &self.options, &config);
        // A bare-metal program lies where it was linked.
        let layouts = if self.check(&plans)? == Mode::Bare { 1 } else { self.runs };
        plans.extend(Plan::further(&plans, layouts, self.varies_parameters));
        let mut input = input().map_err(|error| {
            Error::host("keep standard input in the temporary folder, which TMPDIR names", error)
        })?;
        signals::catch();
        let mut runs = Runs::default();
        let mut ran = pool::run_all(self, &plans, &mut input, &mut runs);
        if ran.is_ok() && runs.owes_a_real_run() {
            ran = pool::run_all(self, &[plans[0].like(Purpose::ForReal)], &mut input, &mut runs);
        }
        signals::pass_on();
        ran?;

        let words = std::iter::once(self.name).chain(self.options.args.iter().map(AsRef::as_ref));
        let text = |word: &OsStr| word.to_string_lossy().into_owned();
        let request = Request {
            command: words.map(text).collect(),
            runs: self.runs,
            prepare: self.prepare.map(text),
        };
        let comparison = Comparison::new(request, &self.options, &config, runs);
        let Run { stdout, stderr, .. } = comparison.shown();
        let report = comparison.report();

        // The files come first, and neither a failure of one nor a closed pipe loses the rest.
        let files = [(&json, comparison.to_json()), (&html, report.to_html())];
        let written = files.map(|(file, text)| {
            file.as_ref().map_or(Ok(()), |file| file.write_whole(text.as_bytes()))
        });
        signals::pass_on();
        // If standard error is closed, nobody is left to tell.
        let _ = replay(stderr, &mut io::stderr());
        let is_taken = json.iter().chain(&html).any(Output::is_standard_output);
        let out: &mut dyn Write = if is_taken { &mut io::stderr() } else { &mut io::stdout() };
        let report = if self.prints_all { report } else { comparison.summary() };
        let printed = replay(stdout, out).and_then(|gap| write!(out, "{gap}{report}"));
        for warning in &report.warnings {
            super::say(&format!("warning: {warning}"));
        }
        super::first_failure(written)?;
        printed.map_err(|source| Error::Write { path: "standard output".into(), source })?;
        Ok(comparison.status())
    }

    /// Refuses a heap that the program cannot have, before any run has had an effect.
    fn check(&self, plans: &[Plan]) -> Result<Mode, Error> {
        // Each run will give its own warnings.
        let level = log::max_level();
        log::set_max_level(log::LevelFilter::Off);
        let load = |_, plan: &Plan| (self.load)(&plan.options).map(|emulator| emulator.mode());
        let loaded = plans.iter().try_fold(Mode::Auto, load);
        log::set_max_level(level);
        loaded.map_err(|error| match error {
            Error::Program { name, reason } => {
                let reason = reason.replace("leave --heap out", "use --heaps system,unchanged");
                Error::Program { name, reason }
            }
            other => other,
        })
    }
}

/// Copies a guest's output, and gives what must follow it to leave an empty line.
fn replay(transcript: &Transcript, out: &mut dyn Write) -> io::Result<&'static str> {
    use std::os::unix::fs::FileExt;
    let Some(end) = io::copy(&mut transcript.read()?, out)?.checked_sub(1) else { return Ok("") };
    let mut last = [0];
    transcript.0.read_exact_at(&mut last, end)?;
    Ok(if last == *b"\n" { "\n" } else { "\n\n" })
}

/// A library goes by its file's name, unless another has the same.
fn named_heaps(words: &[OsString]) -> Result<Vec<(String, Heap)>, Error> {
    let refuse = |problem: String| Error::Options(format!("--heaps: {problem}"));
    if !(2..=MAX_HEAPS).contains(&words.len()) {
        return Err(refuse(format!("expected 2 to {MAX_HEAPS} heaps, such as system,memento")));
    }
    let short =
        |word: &OsString| word.as_bytes().rsplit(|&byte| byte == b'/').next().map(Vec::from);
    let heaps = words.iter().enumerate().map(|(index, word)| {
        let text = word.to_string_lossy();
        if words[..index].contains(word) {
            return Err(refuse(format!("{text} is given twice")));
        }
        let heap = Heap::named(word).ok_or_else(|| {
            refuse(format!(
                "expected {}, the path of a malloc library, or unchanged, not {text:?}",
                Heap::NAMES
            ))
        })?;
        let is_unique = words.iter().filter(|other| short(other) == short(word)).count() == 1;
        let name = text.rsplit('/').next().filter(|_| is_unique).unwrap_or(&text);
        Ok((name.to_owned(), heap))
    });
    heaps.collect()
}
