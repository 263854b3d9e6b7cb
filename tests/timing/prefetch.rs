//! The prefetchers, on chases through the LLC with one miss in flight.

use super::Round;
use super::memory::{CHASE, KIB, ring};

/// Each step has 48 cycles of other work, in which a prefetched line arrives.
const WORK: f64 = 48.0;

fn step(stride: u64, setting: &str) -> Round {
    let body = format!("{CHASE}; .rept 16; mul a0, a0, s7; .endr");
    Round::of(&format!("li s7, 1; {}", ring(1024 * KIB, stride)), &body, &[setting])
}

/// `misses` of a page's `lines` come from the LLC, and the others take `hit` cycles.
fn mean(misses: f64, lines: f64, hit: f64) -> f64 {
    WORK + (misses * 40.0 + (lines - misses) * hit) / lines
}

#[test]
fn next_line_misses_only_the_first_line_of_a_page() {
    step(64, "l1d.prefetcher=none").takes(WORK + 40.0).has("timing.prefetches", 0.0);
    step(64, "l1d.prefetcher=next-line")
        .takes(mean(1.0, 64.0, 2.0))
        .has("timing.prefetches", 63.0 / 64.0);
    step(64, "l2.prefetcher=next-line").takes(mean(1.0, 64.0, 14.0)).has("timing.l1d.misses", 1.0);
}

#[test]
fn stride_needs_three_lines_of_a_page_and_fetches_no_others() {
    step(128, "l1d.prefetcher=stride")
        .takes(mean(3.0, 32.0, 2.0))
        .has("timing.prefetches", 29.0 / 32.0);
    step(128, "l2.prefetcher=stride").takes(mean(3.0, 32.0, 14.0)).has("timing.llc.accesses", 1.0);
    step(128, "l2.prefetcher=next-line").has("timing.llc.accesses", 2.0);
}
