//! `memento demo`.

use clap::Args;

use super::compare::{Input, Study};
use crate::emulator::Emulator;
use crate::error::Error;
use crate::options::{Heap, Options};
use crate::study::interval::RUNS;

const GUEST: &[u8] = include_bytes!("../../guests/demo.elf");

#[derive(Args)]
pub struct Arguments {
    /// Print all tables, and not only the summary
    #[arg(long)]
    full: bool,
}

pub fn demo(arguments: &Arguments) -> Result<u8, Error> {
    let study = Study {
        name: "demo".as_ref(),
        load: &|options| Emulator::from_bytes("demo", GUEST, options),
        options: Options::default(),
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
