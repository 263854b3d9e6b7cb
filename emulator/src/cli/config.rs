//! `--config` and `--set`, and `memento config`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use machine::error::Error;
use timing::Config;

#[derive(Args)]
struct Flags {
    /// Turn the timing model on, with the parameters in this TOML file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The same with one parameter, such as l1d.size=64KiB. `memento config` lists the keys
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Flags {
    fn read(&self) -> Result<Option<Config>, Error> {
        let config = match &self.config {
            Some(path) => study::config().with_file(path)?,
            None if self.set.is_empty() => return Ok(None),
            None => study::config(),
        };
        config.with(&self.set.iter().map(String::as_str).collect::<Vec<_>>()).map(Some)
    }
}

/// What the two flags give, if either is there. It is read along with the arguments, and so just
/// once however many runs follow: the file may be a pipe.
pub struct Parameters(pub Option<Config>);

impl FromArgMatches for Parameters {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        // As for clap's own errors, the program ends here, but with one line and no usage.
        let config = Flags::from_arg_matches(matches)?.read();
        Ok(Self(
            config.unwrap_or_else(|error| std::process::exit(study::console::fail(error).into())),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parameters| *self = parameters)
    }
}

impl Args for Parameters {
    fn augment_args(command: Command) -> Command {
        Flags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Flags::augment_args_for_update(command)
    }
}

pub fn config(Parameters(config): Parameters) -> Result<u8, Error> {
    let written = io::stdout().write_all(config.unwrap_or_else(study::config).to_toml().as_bytes());
    written.map(|()| 0).map_err(|source| Error::write("standard output", source))
}
