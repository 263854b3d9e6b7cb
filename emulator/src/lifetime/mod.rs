//! What predicts lifetimes for `--heap lifetime`, after "Learning-based Memory Allocation for C++
//! Server Workloads": a trained model, or the record of an earlier run.

mod model;
mod oracle;
mod sealed;
mod tokens;

use isa_ext::lifetime::CLASSES;

pub use self::model::{Model, Weights};
pub use self::oracle::{Key, Oracle, Slot};
pub use self::tokens::Vocabulary;
use crate::timing::parameters::Unit;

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

pub fn show_time(nanos: u64) -> String {
    Unit::Picoseconds.show(nanos.saturating_mul(1000))
}

/// From 1 microsecond to 10 seconds, in nanoseconds.
pub const BASES: std::ops::RangeInclusive<u64> = 1000..=10_000_000_000;

#[cfg(test)]
mod tests {
    #[test]
    fn classes_are_ten_times_apart() {
        let nanos = [0, 19, 20, 199, 200, 1_999_999, 2_000_000, u64::MAX];
        assert_eq!(nanos.map(|nanos| super::class_of(nanos, 20)), [0, 0, 1, 1, 2, 5, 6, 6]);
    }
}
