//! `memento demo`.

use clap::{CommandFactory, Parser};
use linux::heap::Heap;
use machine::error::Error;
use simulator::Emulator;
use study::Verb;
use study::compare::runner::{Input, Study};
use study::interval::RUNS;

const GUEST: &[u8] = include_bytes!("../../demo.elf");

pub const VERB: Verb =
    Verb { command: Arguments::command, run: |matches| demo(&Verb::arguments(matches)) };

/// Compare the heaps on the built-in example
#[derive(Parser)]
#[command(name = "demo", display_order = 0)]
struct Arguments {
    /// Print all tables, and not only the summary
    #[arg(long)]
    full: bool,
}

fn demo(arguments: &Arguments) -> Result<u8, Error> {
    let study = Study {
        name: "demo".as_ref(),
        load: &|options| Emulator::from_bytes("demo", GUEST, options),
        options: study::options(),
        // The guest turns the unit on itself.
        heaps: vec![("system".into(), Heap::System), ("memento".into(), Heap::Unchanged)],
        jobs: None,
        runs: RUNS,
        varies_parameters: false,
        prepare: None,
        prints_all: arguments.full,
    };
    study.run(Input::empty, None, None)
}
