//! The command line: arguments in, words and an exit status out.

mod arguments;
mod boot;
mod compare;
mod completions;
mod config;
mod demo;
mod disasm;
mod faas;
mod folder;
mod output;
mod prepare;
mod profile;
mod run;
mod signals;
mod sweep;
mod sysroot;
mod terminal;
mod train;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use self::arguments::{Cli, Command};
use crate::error::Error;
use crate::system::Exit;

const BAD_ARGUMENTS: u8 = 2;
const OWN_ERROR: u8 = 125;

/// The whole `memento` program. It is no part of the library's interface.
pub fn main() -> ExitCode {
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("MEMENTO_LOG", "warn"))
        .format(|out, record| match record.level() {
            _ if compare::relay(record)
                || sweep::worker::keep(record)
                || faas::is_repeat(record) =>
            {
                Ok(())
            }
            log::Level::Warn => writeln!(out, "memento: warning: {}", record.args()),
            _ => writeln!(out, "memento: {}", record.args()),
        })
        .init();
    let command = Cli::parse().command;
    command.misplaced_option().inspect(|hint| log::warn!("{hint}"));
    let status = match command {
        Command::Boot(arguments) => boot::boot(arguments),
        Command::Config(parameters) => config::config(parameters),
        Command::Compare(arguments) => compare::compare(&arguments),
        Command::Demo(arguments) => demo::demo(&arguments),
        Command::Disasm { file, no_aliases } => disasm::disasm(&file, no_aliases),
        Command::Faas(arguments) => faas::faas(&arguments),
        Command::Completions { shell } => completions::completions(shell),
        Command::Profile(arguments) => profile::profile(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments),
        Command::SweepJob(arguments) => sweep::worker::work(arguments),
        Command::Sysroot(arguments) => sysroot::sysroot(&arguments),
        Command::Train(arguments) => train::train(&arguments),
        Command::Run(arguments) => run::run(&arguments),
    };
    ExitCode::from(status.unwrap_or_else(fail))
}

fn fail(error: Error) -> u8 {
    // A reader such as `head` has seen enough, which is no news to the user.
    if matches!(&error, Error::Write { source, .. } if source.kind() == io::ErrorKind::BrokenPipe) {
        return Exit::signal(libc::SIGPIPE as u8).code;
    }
    say(&error);
    if matches!(error, Error::Options(_)) { BAD_ARGUMENTS } else { OWN_ERROR }
}

/// The first of several failures, once the others have been told.
fn first_failure(outcomes: impl IntoIterator<Item = Result<(), Error>>) -> Result<(), Error> {
    let mut failures = outcomes.into_iter().filter_map(Result::err);
    let first = failures.next();
    failures.for_each(|failure| _ = fail(failure));
    first.map_or(Ok(()), Err)
}

/// Tells how the guest ended, if there is anything to tell.
fn announce(exit: &Exit) {
    if let Some(message) = &exit.message {
        say(message);
    }
}

/// One line on standard error, even if a file's name holds a line break.
fn say(message: &dyn Display) {
    let line = message.to_string().replace(char::is_control, "?");
    // If standard error is closed, nobody is left to tell.
    let _ = writeln!(io::stderr(), "memento: {line}");
}
