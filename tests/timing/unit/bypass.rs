//! Main-memory bypass: section 3.3 of the paper.

use super::{number, task};

/// As in `timing/bypass.c`. Each has a line to itself.
const OBJECTS: f64 = 200.0;

/// The lines that bypass DRAM when the objects are read back, and those that come from it.
fn read_back(history: &str) -> (f64, f64) {
    let stats = task("timing/bypass.c", &[], history, 64).1;
    (number(&stats, "roi.timing.bypassed_lines"), number(&stats, "roi.timing.dram.reads"))
}

#[test]
fn live_data_comes_from_dram_whatever_its_history() {
    for history in [
        "written",
        "reused",
        "neighbours",
        "listed",
        "recycled",
        "by_another_hart",
        "by_the_kernel",
        "inherited",
    ] {
        let (bypassed, read) = read_back(history);
        assert!(bypassed == 0.0 && read >= OBJECTS, "{history}: {bypassed} and {read}");
    }
}

#[test]
fn a_line_beyond_the_counter_is_made_in_the_llc() {
    assert_eq!(read_back("fresh").0, OBJECTS);
}

#[test]
fn a_free_lowers_the_counter_only_if_its_line_matches() {
    // Backwards every free matches, and forwards only the last.
    assert_eq!([read_back("dead_backwards").0, read_back("dead_forwards").0], [OBJECTS, 1.0]);
}
