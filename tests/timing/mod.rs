//! The timing model: answers known on paper, an independent cache simulator, and what must not matter.

mod config;
mod dram;
mod invariance;
mod memory;
mod modes;
mod objects;
mod peer;
mod pipeline;
mod prefetch;
pub mod sampling;
mod sharing;
mod unit;

use std::path::Path;

use memento::{Emulator, Options, TimingConfig};
use serde_json::Value;

use crate::bare::assemble;
use crate::support::default_options;

/// Instructions that leave every guest here in its steady state, and those measured after them.
const WARM_UP: u64 = 1_000_000;
const MEASURED: u64 = 600_000;

fn timed(settings: &[&str]) -> Options {
    let mut options = default_options();
    options.timing = Some(TimingConfig::default().with(settings).unwrap());
    options
}

fn stats_of(emulator: &Emulator) -> Value {
    serde_json::to_value(emulator.stats()).unwrap()
}

/// The number at a key such as `timing.l1d.misses`.
fn number(stats: &Value, key: &str) -> f64 {
    let value = key.split('.').fold(stats, |value, name| &value[name]);
    value.as_f64().unwrap_or_else(|| panic!("no number at {key} in {stats}"))
}

/// Repeats `body` for ever. It adds two instructions to each round, which count it in `s8`.
fn forever(body: &str) -> String {
    format!(".balign 64; round: {body}; addi s8, s8, 1; j round")
}

/// The averages over a guest's rounds, once it is warm.
struct Round {
    before: Value,
    after: Value,
    rounds: f64,
}

impl Round {
    fn of(setup: &str, body: &str, settings: &[&str]) -> Self {
        Self::of_program(&assemble(&format!("{setup}\n{}", forever(body))), settings)
    }

    fn of_program(program: &Path, settings: &[&str]) -> Self {
        let mut emulator = Emulator::load(program, &timed(settings)).unwrap();
        let [(before, first), (after, last)] = [WARM_UP, MEASURED].map(|instructions| {
            assert_eq!(emulator.run_for(instructions).unwrap(), None);
            (stats_of(&emulator), emulator.registers()[24])
        });
        Self { before, after, rounds: (last - first) as f64 }
    }

    fn get(&self, key: &str) -> f64 {
        (number(&self.after, key) - number(&self.before, key)) / self.rounds
    }

    /// The slack of 0.2% is for the part of a round at either end.
    #[track_caller]
    fn has(&self, key: &str, expected: f64) -> &Self {
        let measured = self.get(key);
        assert!(
            (measured - expected).abs() <= expected * 0.002,
            "{key}: {measured}, not {expected}"
        );
        self
    }

    #[track_caller]
    fn takes(&self, cycles: f64) -> &Self {
        self.has("cycles", cycles)
    }
}
