//! Lines that several harts want. `cargo xtask test references` holds their cost to another simulator's.

use std::path::Path;

use super::number;
use crate::bare::assemble;
use crate::support::{Finish, Guest, run, run_with_stats, workload};

fn region_cycles(options: &[&str], program: &Path, arguments: &[&str]) -> f64 {
    let (outcome, stats) = run_with_stats(options, program, arguments);
    outcome.assert_code(0);
    number(&stats, "roi.cycles")
}

/// The same in each of several layouts, which differ in their environment.
fn in_layouts(options: &[&str], program: &Path, arguments: &[&str]) -> [f64; 8] {
    std::array::from_fn(|layout| {
        let padding = (0..layout).map(|name| format!("-EPADDING_{name}={}", "x".repeat(24)));
        let padding = Vec::from_iter(padding);
        let options = Vec::from_iter(padding.iter().map(String::as_str).chain(options.to_vec()));
        region_cycles(&options, program, arguments)
    })
}

/// Contending harts settle into one of a few rhythms, whose costs differ by several percent. Any
/// change of timing may choose another, so one pair of runs shows no trend.
fn mean(cycles: [f64; 8]) -> f64 {
    cycles.iter().sum::<f64>() / cycles.len() as f64
}

fn cycles(work: &str, harts: &str, turn: &str) -> [f64; 8] {
    let options = ["--harts", harts, &format!("--set=model.turn={turn}")];
    in_layouts(&options, &Guest::linux("timing/harts.c").build(), &[work, harts])
}

#[test]
fn a_line_that_another_hart_wrote_costs_a_transfer() {
    // Hart 0 caches the line, hart 1 writes it, and hart 0 exits with what its next load takes
    // beyond the one after. A width of 1 leaves no fractions of a cycle.
    let program = assemble(
        "li a0, 0x81000000; li t1, 1; csrr t0, mhartid; bnez t0, other
        ld t0, (a0); sd t1, 64(a0); 1: ld t0, 128(a0); beqz t0, 1b
        .balign 64; rdcycle s0; ld t0, (a0); rdcycle s1; ld t0, (a0); rdcycle s2
        sub s2, s2, s1; sub s1, s1, s0; sub a0, s1, s2; htif_exit a0
        other: ld t0, 64(a0); beqz t0, other; sd t1, (a0); sd t1, 128(a0); 1: wfi; j 1b",
    );
    for (setting, cycles) in [("--timing", 80), ("--set=coherence.transfer=200", 200)] {
        run(&["--harts=2", "--set=core.width=1", setting], &program)
            .finish()
            .assert_code(cycles - 2);
    }
}

#[test]
fn a_contended_line_costs_severalfold_at_any_turn() {
    // For atomic adds rvsim has 4.1, and a real core 8.9. For a loop of `lr` and `sc`, rvsim has 10.5.
    let (adds, swaps) = (4.1 / 1.5..8.9, 10.5 / 1.5..10.5 * 1.5);
    for (work, expected) in [("add", &adds), ("swap", &swaps), ("mutex", &adds)] {
        let [long, short] = ["2000", "20"].map(|turn| mean(cycles(work, "2", turn)));
        assert!((long / short - 1.0).abs() < 0.03, "{work}: {long} and {short}");
        let slowdown = long / mean(cycles(&format!("{work}-padded"), "2", "2000"));
        assert!(expected.contains(&slowdown), "{work}: {slowdown}");
    }
}

#[test]
fn a_contended_loop_of_lr_and_sc_costs_the_same_in_any_layout() {
    let cycles = cycles("swap", "2", "2000");
    assert!(cycles.iter().all(|own| (own / cycles[0] - 1.0).abs() < 0.03), "{cycles:?}");
}

#[test]
fn a_loop_of_lr_and_sc_gets_through_however_short_the_turns() {
    let program = Guest::linux("timing/harts.c").build();
    let [shared, padded] = ["swap", "swap-padded"]
        .map(|work| region_cycles(&["--harts=8", "--set=model.turn=1"], &program, &[work, "8"]));
    assert!(shared > padded);
}

#[test]
fn frees_across_threads_do_not_depend_on_the_turn() {
    for heap in ["system", "memento", "offload"] {
        let [long, short] = ["model.turn=2000", "model.turn=20"].map(|turn| {
            let options = ["--heap", heap, "--harts", "2", "--set", turn];
            mean(in_layouts(&options, &workload("cpp/cross_free"), &["small"]))
        });
        assert!((long / short - 1.0).abs() < 0.03, "{heap}: {long} and {short}");
    }
}
