//! DRAM: rows, refresh, the limits of a channel, and writes.

use super::memory::{CHASE, KIB, chase, ring};
use super::{Round, number};
use crate::support::{Guest, run_with_stats};

/// At 3 GHz: the LLC's 40 cycles, then the controller, the column access and the burst.
pub const ROW_HIT: f64 = 40.0 + 3.0 * (20.0 + 13.75 + 2.5);
/// Closing one row and opening another.
const ROW_CHANGE: f64 = 3.0 * (13.75 + 13.75);
pub const NO_REFRESH: &str = "dram.rfc=0ns";
const START: &str = "li a0, 0x81000000";
const READ: &str = "ld t0, (a0); addi a0, a0, 64";
const UPDATE: &str = "sd zero, (a0); addi a0, a0, 64";

#[test]
fn dram_is_quicker_from_an_open_row() {
    // A row has 128 lines.
    chase(2560 * KIB, &[NO_REFRESH])
        .takes(ROW_HIT + ROW_CHANGE / 128.0)
        .has("timing.dram.row_hits", 127.0 / 128.0)
        .has("timing.dram.bytes", 64.0);
    // These lines share a set of each cache, and two of their rows take turns in each bank.
    Round::of(&ring(4096 * KIB, 128 * KIB), CHASE, &[NO_REFRESH])
        .takes(ROW_HIT + ROW_CHANGE)
        .has("timing.dram.reads", 1.0)
        .has("timing.dram.row_hits", 0.0);
}

#[test]
fn a_stream_is_bound_by_the_data_bus_which_a_refresh_stops() {
    Round::of(START, READ, &["dram.burst=20ns", NO_REFRESH]).takes(60.0);
    Round::of(START, READ, &["dram.burst=20ns"]).takes(60.0 * 7800.0 / (7800.0 - 350.0));
    Round::of(START, READ, &["dram.burst=40ns", "dram.channels=2", NO_REFRESH]).takes(60.0);
}

#[test]
fn writes_go_in_batches_that_each_turn_the_bus_around() {
    for queue in [8.0, 32.0] {
        let batch = format!("dram.write_queue={queue}");
        // A line that is written is also read first.
        Round::of(START, UPDATE, &["dram.burst=20ns", "dram.turnaround=80ns", &batch, NO_REFRESH])
            .has("timing.dram.reads", 1.0)
            .has("timing.dram.writes", 1.0)
            .has("timing.dram.row_hits", 2.0 * 127.0 / 128.0)
            .takes(120.0 + 240.0 / queue);
    }
}

#[test]
fn one_bank_group_and_the_opening_of_rows_have_limits_of_their_own() {
    Round::of(START, READ, &["dram.bank_groups=1", "dram.ccd=20ns", NO_REFRESH]).takes(60.0);
    Round::of(START, READ, &["dram.row_size=64", "dram.faw=120ns", NO_REFRESH]).takes(90.0);
}

#[test]
fn no_number_of_harts_passes_the_peak() {
    let program = Guest::linux("timing/harts.c").build();
    for (harts, work, channels) in
        [(1, "update", 1), (2, "read", 1), (16, "read", 1), (8, "update", 1), (16, "read", 2)]
    {
        let (harts, setting) = (harts.to_string(), format!("--set=dram.channels={channels}"));
        let (outcome, stats) =
            run_with_stats(&["--harts", &harts, &setting], &program, &[work, &harts]);
        outcome.assert_code(0);
        let rate = number(&stats, "roi.timing.dram.bytes") / number(&stats, "roi.timing.seconds");
        // Many readers come near it: 64 bytes in 2.5 ns.
        let (peak, least) = (25.6e9 * f64::from(channels), if harts == "16" { 0.75 } else { 0.3 });
        assert!(
            (least * peak..=peak).contains(&rate),
            "{harts} harts, {work}: {rate:e} bytes a second"
        );
    }
}
