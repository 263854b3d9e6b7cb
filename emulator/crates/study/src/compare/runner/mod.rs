//! Carries a comparison out, with each run in a process of its own.

mod descriptors;
mod input;
mod pool;
mod worker;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;

use linux::heap::Heap;
use machine::Mode;
use machine::error::Error;
use machine::warning::quietly;
use simulator::{Emulator, Options};

pub use self::input::Input;
use super::{Comparison, Plan, Purpose, Run, Runs, Transcript};
use crate::console::{first_failure, say};
use crate::output::Output;
use crate::signals;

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

impl Study<'_> {
    /// Runs every heap. `ready` is called once the program has been checked, and gives its input.
    pub fn measure(&self, ready: impl FnOnce() -> io::Result<Input>) -> Result<Comparison, Error> {
        let config = self.options.clone().timed().clone();
        let mut plans = Plan::main(&self.heaps, &self.options, &config);
        // A bare-metal program lies where it was linked.
        let layouts = if self.check(&plans)? == Mode::Bare { 1 } else { self.runs };
        plans.extend(Plan::further(&plans, layouts, self.varies_parameters));
        let mut input = ready().map_err(|error| {
            Error::host("keep standard input in the temporary folder, which TMPDIR names", error)
        })?;
        let mut runs = Runs::default();
        pool::run_all(self, &plans, &mut input, &mut runs)?;
        if runs.owes_a_real_run() {
            pool::run_all(self, &[plans[0].like(Purpose::ForReal)], &mut input, &mut runs)?;
        }
        Ok(Comparison::new(self, &config, runs))
    }

    /// Measures, prints the baseline's output and the tables, and gives the exit status.
    pub fn run(
        &self,
        input: fn() -> io::Result<Input>,
        json: Option<Output>,
        html: Option<Output>,
    ) -> Result<u8, Error> {
        let comparison = self.measure(|| input().inspect(|_| signals::catch()));
        signals::pass_on();
        let comparison = comparison?;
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
        report.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
        first_failure(written)?;
        printed.map_err(|source| Error::write("standard output", source))?;
        Ok(comparison.status())
    }

    /// Refuses a heap that the program cannot have, before any run has had an effect.
    fn check(&self, plans: &[Plan]) -> Result<Mode, Error> {
        let load = |_, plan: &Plan| (self.load)(&plan.options).map(|emulator| emulator.mode());
        let mut checked = quietly(|| plans.iter().try_fold(Mode::Auto, load));
        if let Err(Error::Program { reason, .. }) = &mut checked {
            *reason = reason.replace("leave --heap out", "use --heaps system,unchanged");
        }
        checked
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
pub fn named_heaps(words: &[OsString]) -> Result<Vec<(String, Heap)>, Error> {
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
        let Some(heap) = crate::designs().heap(word) else {
            let names = crate::designs().heap_names().join(", ");
            let expected = format!("{names}, the path of a malloc library, or unchanged");
            return Err(refuse(format!("expected {expected}, not {text:?}")));
        };
        let is_unique = words.iter().filter(|other| short(other) == short(word)).count() == 1;
        let name = text.rsplit('/').next().filter(|_| is_unique).unwrap_or(&text);
        Ok((name.to_owned(), heap))
    });
    heaps.collect()
}

const MAX_HEAPS: usize = 32;
