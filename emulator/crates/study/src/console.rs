//! Words and progress for whoever has started a study.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, Write};

use engine::system::Exit;
use indicatif::{ProgressBar, ProgressStyle};
use machine::error::Error;
use simulator::{Counts, Options};

const BAD_ARGUMENTS: u8 = 2;

pub const OWN_ERROR: u8 = 125;

pub fn fail(error: Error) -> u8 {
    // A reader such as `head` has seen enough, which is no news to the user.
    if matches!(&error, Error::Write { source, .. } if source.kind() == io::ErrorKind::BrokenPipe) {
        return Exit::signal(libc::SIGPIPE as u8).code;
    }
    say(&error);
    if matches!(error, Error::Options(_)) { BAD_ARGUMENTS } else { OWN_ERROR }
}

/// The first of several failures, once the others have been told.
pub fn first_failure(outcomes: impl IntoIterator<Item = Result<(), Error>>) -> Result<(), Error> {
    let mut failures = outcomes.into_iter().filter_map(Result::err);
    let first = failures.next();
    failures.for_each(|failure| _ = fail(failure));
    first.map_or(Ok(()), Err)
}

/// Tells how the guest ended, if there is anything to tell.
pub fn announce(exit: &Exit) {
    if let Some(message) = &exit.message {
        say(message);
    }
}

/// One line on standard error, even if a file's name holds a line break.
pub fn say(message: &dyn Display) {
    let line = message.to_string().replace(char::is_control, "?");
    // If standard error is closed, nobody is left to tell.
    let _ = writeln!(io::stderr(), "memento: {line}");
}

/// The instructions from which exact timing gets [`FASTER`] as advice.
pub const LONG_RUN: u64 = 1_000_000_000;
pub const FASTER: &str = "Exact timing of so long a run is slow: --sample estimates its cycles, \
                          and --fast-forward times only a region of interest.";

/// That, if one of these runs deserves it.
pub fn advice<'a>(mut runs: impl Iterator<Item = &'a Counts>) -> Option<&'static str> {
    runs.any(|run| run.sampling.is_none() && run.instructions >= LONG_RUN).then_some(FASTER)
}

pub fn progress_bar(count: usize, kind: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!(
        "{{wide_bar}} {{pos}}/{{len}} {kind}, {{elapsed}} gone, {{eta}} left"
    ));
    ProgressBar::new(count as u64).with_style(style.expect("the template is valid"))
}

pub fn print(text: &str) -> Result<(), Error> {
    io::stdout()
        .write_all(text.as_bytes())
        .map_err(|source| Error::write("standard output", source))
}

/// The guest's command line, as a report gives it.
pub fn command_line(program: &OsStr, options: &Options) -> Vec<String> {
    let words = [program].into_iter().chain(options.args.iter().map(AsRef::as_ref));
    words.map(|word| word.to_string_lossy().into_owned()).collect()
}
