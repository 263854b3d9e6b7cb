//! Frees of another hart's objects: section 4 of the paper.

use serde_json::Value;

use super::{number, task};
use crate::support::{Guest, run_with_stats};

const REMOTE: &str = "timing/remote.c";
const ROUNDS: u64 = 100;
const BATCHED: [&str; 2] = ["memento.remote_free=batched", "memento.batch_size=16"];

fn counts(stats: &Value) -> [f64; 5] {
    ["remote_frees", "hot_invalidations", "hot_alloc_hits", "batched_frees", "free_batches"]
        .map(|key| number(&stats["memento"], key))
}

#[test]
fn each_remote_free_invalidates_the_entry_and_the_owner_misses() {
    let expected = [100.0, 100.0, 0.0, 0.0, 0.0];
    assert_eq!(counts(&task(REMOTE, &[], "pass", ROUNDS).1), expected);
    let program = Guest::linux(REMOTE).build();
    assert_eq!(counts(&run_with_stats(&["--harts", "2"], &program, &["pass", "100"]).1), expected);
}

#[test]
fn the_header_moves_between_the_harts_at_the_cost_of_a_transfer() {
    let times = |settings: &[&str]| {
        task(REMOTE, &[settings, &["memento.background_free=false"]].concat(), "pass", ROUNDS).0
    };
    // Both are longer than anything else that the two instructions could wait for.
    let [near, far] = ["coherence.transfer=1000", "coherence.transfer=1500"].map(|s| times(&[s]));
    assert_eq!([far[0] - near[0], far[1] - near[1]], [500.0, 500.0]);
}

#[test]
fn batched_frees_disturb_the_owner_once_in_a_batch() {
    let stats = task(REMOTE, &BATCHED, "pass", ROUNDS).1;
    // The buffer fills six times, and the last four frees wait for the flush at the process's end.
    // The first allocation misses, and so does the one after each full batch.
    let [remote, invalidations, hits, batched, batches] = counts(&stats);
    assert_eq!([remote, hits, batched, batches], [100.0, 100.0 - 1.0 - 6.0, 100.0, 7.0]);
    // By the last batch the owner's HOT may have been flushed too.
    assert!((6.0..=7.0).contains(&invalidations), "{invalidations}");
}

#[test]
fn the_free_that_fills_the_buffer_waits_for_the_handler() {
    let slowest =
        |settings: &[&str]| task(REMOTE, &[&BATCHED, settings].concat(), "pass", ROUNDS).0[1];
    let plain = slowest(&["memento.batch_handler=1000"]);
    assert_eq!(slowest(&["memento.batch_handler=2000"]) - plain, 1000.0);
    let dearer = slowest(&["memento.batch_handler=1000", "core.atomic_latency=20"]);
    assert_eq!(dearer - plain, 16.0 * 10.0);
}
