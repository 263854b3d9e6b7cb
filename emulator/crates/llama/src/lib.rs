//! `--heap lifetime`, after "Learning-based Memory Allocation for C++
//! Server Workloads": it places objects by the lifetimes that a model or an oracle predicts.

mod model;
mod oracle;
mod parameters;
mod sealed;
mod service;
#[cfg(feature = "studies")]
pub mod studies;
mod tokens;

use linux::heap::Allocator;
use llama_abi::CLASSES;
use simulator::Design;
use timing::parameters::show_time;

pub use self::model::{Model, Weights};
pub use self::oracle::Oracle;
pub use self::tokens::Vocabulary;

pub const DESIGN: Design = Design { heap: Some(&HEAP), ..Design::NONE };

const HEAP: Allocator = Allocator {
    name: "lifetime",
    image: include_bytes!("../lifetime.elf"),
    parameters: parameters::PARAMETERS,
    takes_predictions: true,
    adjust: |files, options| {
        options.takes_census |= options.timing.is_some();
        options.walks_stacks = files.oracle.is_some();
    },
    service: |files, options| Ok(Some(Box::new(service::Lifetime::new(files, options)?))),
    ..Allocator::NONE
};

/// The class of what is never freed, or outlives all the others.
pub const FOREVER: u8 = CLASSES as u8 - 1;

/// The first class whose bound, `base` times a power of ten, is over `nanos`.
pub fn class_of(nanos: u64, base: u64) -> u8 {
    (nanos / base).checked_ilog10().map_or(0, |power| power as u8 + 1).min(FOREVER)
}

pub fn class_name(class: u8, base: u64) -> String {
    match class {
        FOREVER => "longer".into(),
        _ => format!("under {}", show_time(base * 10u64.pow(class.into()))),
    }
}

/// From 1 microsecond to 10 seconds, in nanoseconds.
pub const BASES: std::ops::RangeInclusive<u64> = 1000..=10_000_000_000;
/// Where no profile can choose. The paper has 10 ms, for runs a thousand times as long.
pub const USUAL_BASE: u64 = 10_000;

#[cfg(test)]
mod tests {
    #[test]
    fn classes_are_ten_times_apart() {
        let nanos = [0, 19, 20, 199, 200, 1_999_999, 2_000_000, u64::MAX];
        assert_eq!(nanos.map(|nanos| super::class_of(nanos, 20)), [0, 0, 1, 1, 2, 5, 6, 6]);
    }
}
