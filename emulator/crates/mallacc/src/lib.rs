//! `--heap mallacc`, after "Mallacc: Accelerating Memory Allocation": a *malloc cache* in each core holds
//! size classes and the first links of free lists for a software allocator, which is in `guest`.

#[path = "../guest/abi.rs"]
mod abi;
mod cache;
mod instructions;
mod parameters;
mod service;
#[cfg(feature = "studies")]
pub mod studies;
mod timer;

use engine::Hardware;
use linux::heap::Allocator;
use machine::extension::Additions;
use simulator::{Design, Storage};
use timing::Config;

use self::cache::Caches;
use self::parameters::{ENTRIES, Form, PARAMETERS};
use self::service::Starter;
use self::timer::CacheTimer;

pub const DESIGN: Design = Design { heap: Some(&HEAP), storage, ..Design::NONE };

/// Only a machine with this heap has the hardware.
const HEAP: Allocator = Allocator {
    name: "mallacc",
    image: include_bytes!("../mallacc.elf"),
    parameters: PARAMETERS,
    adjust: |_, options| options.hardware.push(&HARDWARE),
    service: |_, options| Ok(Some(Box::new(Starter(Form::of(options.timing.as_ref()))))),
    ..Allocator::NONE
};

const HARDWARE: Hardware = Hardware {
    additions: Additions {
        name: "malloc_cache",
        instructions: instructions::INSTRUCTIONS,
        ..Additions::NONE
    },
    state: |harts, config| {
        let entries = config.map_or(ENTRIES.default, |config| config.get(&ENTRIES)) as usize;
        Box::new(Caches::new(
            harts,
            if Form::of(config) == Form::Ideal { cache::CLASSES } else { entries },
        ))
    },
    timer: |harts, config| Box::new(CacheTimer::new(config, harts)),
    ..Hardware::NONE
};

/// An entry has a valid bit, two sizes up to 32 KiB, one of 72 classes, two virtual addresses with a
/// valid bit each, and its rank. The ideal form cannot be built, and so has no cost.
fn storage(config: &Config) -> Vec<Storage> {
    let entries = config.get(&ENTRIES);
    let bits =
        entries * (1 + 2 * 15 + 7 + 2 * (48 + 1) + u64::from(entries.next_power_of_two().ilog2()));
    let cache = Storage { name: "Mallacc's cache", bits, estimates: None };
    Vec::from_iter((Form::of(Some(config)) == Form::Real).then_some(cache))
}
