//! The command line: arguments in, words and an exit status out.

mod arguments;
mod boot;
mod compare;
mod config;
mod demo;
mod disasm;
mod faas;
mod folder;
mod output;
mod profile;
mod run;
mod signals;
mod sweep;
mod terminal;
mod train;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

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
    let status = match Cli::parse().command {
        Command::Boot(arguments) => boot::boot(arguments),
        Command::Config(parameters) => config::config(parameters),
        Command::Compare(arguments) => compare::compare(&arguments),
        Command::Demo => demo::demo(),
        Command::Disasm { file, no_aliases } => disasm::disasm(&file, no_aliases),
        Command::Faas(arguments) => faas::faas(&arguments),
        Command::Completions { shell } => completions(shell),
        Command::Profile(arguments) => profile::profile(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments),
        Command::SweepJob(arguments) => sweep::worker::work(arguments),
        Command::Train(arguments) => train::train(&arguments),
        Command::Run(arguments) => run::run(&arguments),
    };
    ExitCode::from(status.unwrap_or_else(fail))
}

fn completions(shell: clap_complete::Shell) -> Result<u8, Error> {
    // The generator would offer hidden commands too, and would panic at a closed pipe.
    let (all, mut script) = (Cli::command(), Vec::new());
    let shown = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    let mut command =
        clap::Command::new("memento").version(env!("CARGO_PKG_VERSION")).subcommands(shown);
    clap_complete::generate(shell, &mut command, "memento", &mut script);
    folder::print(&String::from_utf8_lossy(&script)).map(|()| 0)
}

fn fail(error: Error) -> u8 {
    // A reader such as `head` has seen enough, which is no news to the user.
    if matches!(&error, Error::Write { source, .. } if source.kind() == io::ErrorKind::BrokenPipe) {
        return Exit::signal(libc::SIGPIPE as u8).code;
    }
    say(&error);
    if matches!(error, Error::Options(_)) { BAD_ARGUMENTS } else { OWN_ERROR }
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
