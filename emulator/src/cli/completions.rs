//! `memento completions`.

use clap::builder::PossibleValuesParser;
use clap::{Arg, Command};
use machine::error::Error;
use study::console::print;

pub fn completions(shell: clap_complete::Shell) -> Result<u8, Error> {
    // The generator would offer hidden commands too, and would panic at a closed pipe.
    let (all, mut script) = (super::commands(), Vec::new());
    let shown = all.get_subcommands().filter(|command| !command.is_hide_set());
    let shown = shown.map(|command| command.clone().mut_args(with_values));
    let mut command = Command::new("memento").version(env!("CARGO_PKG_VERSION")).subcommands(shown);
    clap_complete::generate(shell, &mut command, "memento", &mut script);
    print(&String::from_utf8_lossy(&script)).map(|()| 0)
}

/// These options take more than a list could hold, so only the script's copy of them has one.
fn with_values(argument: Arg) -> Arg {
    let heaps = study::designs().heap_names().into_iter();
    let values: Vec<_> = match argument.get_long() {
        Some("heap") => heaps.collect(),
        Some("heaps") => heaps.chain(["unchanged"]).collect(),
        Some("set") => study::config().parameters().map(|parameter| parameter.key).collect(),
        _ => return argument,
    };
    argument.value_parser(PossibleValuesParser::new(values))
}
