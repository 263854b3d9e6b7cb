//! The Memento unit: the HOT's latency and the three switches here, and each mechanism below.

mod bypass;
mod pages;
mod remote;

use serde_json::Value;

use super::dram::NO_REFRESH;
use super::{Round, forever, number};
use crate::support::{Guest, run_with_stats};

/// As in `timing/objects.c`.
const ARENAS: f64 = 40.0;
const OBJECTS: f64 = ARENAS * 256.0;

/// Runs a task of a guest that includes `timing/unit.h`. Gives the numbers that it prints, and the statistics.
fn task(source: &str, settings: &[&str], name: &str, argument: u64) -> (Vec<f64>, Value) {
    let mut options = vec!["--timing", "--harts", "2"];
    options.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    let program = Guest::linux(source).build();
    let (outcome, stats) = run_with_stats(&options, &program, &[name, &argument.to_string()]);
    let printed = outcome.assert_code(0).stdout.split_whitespace();
    (printed.map(|number| number.parse().unwrap()).collect(), stats)
}

#[test]
fn a_hit_in_the_hot_takes_its_latency() {
    // Each size waits for the object before, through two instructions of one cycle.
    let body = ".insn r 0x0b, 0, 0, a0, a1, zero; free a0; andi a1, a0, 0; addi a1, a1, 8";
    let text = format!("#include \"bare/unit.h\"\nlend 4; li a1, 8; {}\n", forever(body));
    let program = Guest::bare(Guest::source("S", &text)).build();
    Round::of_program(&program, &[])
        .takes(2.0 + 2.0)
        .has("memento.hot_alloc_hits", 1.0)
        .has("memento.hot_free_hits", 1.0)
        .has("timing.l1d.accesses", 0.0);
    Round::of_program(&program, &["hot.latency=9"]).takes(9.0 + 2.0);
}

/// The cycles that a phase of the guest took, and the statistics, with a switch on and then off.
fn on_and_off(switch: &str, phase: &str) -> [(f64, Value); 2] {
    let program = Guest::linux("timing/objects.c").build();
    [true, false].map(|value| {
        let setting = format!("memento.{switch}={value}");
        // One refresh more or less would outweigh ten arenas.
        let (outcome, stats) =
            run_with_stats(&["--set", &setting, "--set", NO_REFRESH], &program, &[phase]);
        (outcome.assert_code(0).stdout.trim().parse().unwrap(), stats)
    })
}

#[test]
fn bypass_saves_one_dram_read_for_each_new_line() {
    let [(quick, on), (slow, off)] = on_and_off("bypass", "touch");
    assert_eq!([&on, &off].map(|stats| number(stats, "timing.bypassed_lines")), [OBJECTS, 0.0]);
    let saved = number(&off, "timing.dram.reads") - number(&on, "timing.dram.reads");
    assert!((saved / OBJECTS - 1.0).abs() < 0.01, "{saved}");
    assert!(quick < slow, "{quick} against {slow}");
}

#[test]
fn an_eager_arena_hides_the_wait_for_the_next_one() {
    let [(quick, on), (slow, off)] = on_and_off("eager_arena", "allocate");
    // A new arena is a trip to the page allocator, of 100 cycles.
    assert!(slow - quick > (ARENAS - 1.0) * 100.0, "{quick} against {slow}");
    assert_eq!(on["memento"], off["memento"]);
}

#[test]
fn a_background_free_hides_the_wait_for_the_header() {
    let [(quick, on), (slow, off)] = on_and_off("background_free", "free");
    let misses = number(&on, "memento.frees") - number(&on, "memento.hot_free_hits");
    assert_eq!(misses, OBJECTS - 256.0);
    // The header is at best in the L1D.
    assert!(slow - quick >= misses * 2.0, "{quick} against {slow}");
    assert_eq!(on["memento"], off["memento"]);
}
