//! The command line: arguments in, words and an exit status out.

mod arguments;
mod boot;
mod compare;
mod completions;
mod config;
mod disasm;
mod profile;
mod run;
mod signature;
mod sysroot;

use std::io::Write;
use std::process::ExitCode;

use clap::CommandFactory;
use machine::error::Error;
use study::Verb;
use study::sweep::runner as sweep;

use self::arguments::{Cli, Command};
use crate::papers::{PAPERS, VERBS};

/// The whole `memento` program. It is no part of the library's interface.
pub fn main() -> ExitCode {
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("MEMENTO_LOG", "warn"))
        .format(|out, record| match record.level() {
            log::Level::Warn => writeln!(out, "memento: warning: {}", record.args()),
            _ => writeln!(out, "memento: {}", record.args()),
        })
        .init();
    PAPERS.install();
    let matches = commands().get_matches();
    let chosen =
        |verb: &Verb| Some((verb.run)(matches.subcommand_matches((verb.command)().get_name())?));
    let own = || carry_out(Verb::arguments::<Cli>(&matches).command);
    let status = VERBS.iter().find_map(chosen).unwrap_or_else(own);
    ExitCode::from(status.unwrap_or_else(study::console::fail))
}

/// Our own, and those of the papers.
fn commands() -> clap::Command {
    Cli::command().subcommands(VERBS.iter().map(|verb| (verb.command)()))
}

fn carry_out(command: Command) -> Result<u8, Error> {
    match command {
        Command::Boot(arguments) => boot::boot(arguments),
        Command::Config(parameters) => config::config(&parameters),
        Command::Compare(arguments) => compare::compare(&arguments),
        Command::Disasm { file, no_aliases } => disasm::disasm(&file, no_aliases),
        Command::Completions { shell } => completions::completions(shell),
        Command::Profile(arguments) => profile::profile(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments),
        Command::SweepJob(arguments) => sweep::worker::work(arguments),
        Command::Sysroot(arguments) => sysroot::sysroot(&arguments),
        Command::Run(arguments) => run::run(&arguments),
    }
}
