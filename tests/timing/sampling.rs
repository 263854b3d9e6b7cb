//! `--sample` and `--fast-forward`, beside exact runs.

use std::path::{Path, PathBuf};

use memento::{Emulator, Engine, Heap, Options};
use serde_json::Value;

use super::{number, stats_of, timed};
use crate::bare::assemble;
use crate::support::{Guest, Outcome, run_with_stats};

/// The guests here are a hundredth of the runs that the defaults are for.
const SHORT: [&str; 5] = [
    "sample.exact=500000",
    "sample.skim=600000",
    "sample.error=1000",
    "sample.warm_up=10000",
    "sample.window=10000",
];
pub const SAMPLE: [&str; 11] = [
    "--sample", "--set", SHORT[0], "--set", SHORT[1], "--set", SHORT[2], "--set", SHORT[3],
    "--set", SHORT[4],
];

pub fn phases() -> PathBuf {
    Guest::linux("timing/phases.cpp").flag("-pthread").build()
}

/// The exact statistics, and the run with `shortcuts`.
fn both(shortcuts: &[&str], options: &[&str], task: &str) -> (Value, Outcome, Value) {
    let (_, exact) = run_with_stats(&[&["--timing"], options].concat(), &phases(), &[task]);
    let (outcome, quick) = run_with_stats(&[shortcuts, options].concat(), &phases(), &[task]);
    outcome.assert_code(0);
    (exact, outcome, quick)
}

#[track_caller]
fn assert_near(exact: &Value, quick: &Value, key: &str, tolerance: f64) {
    let (exact, quick) = (number(exact, key), number(quick, key));
    assert!((quick - exact).abs() <= tolerance * exact, "{key}: {quick}, not {exact}");
}

fn interval(counts: &Value) -> std::ops::RangeInclusive<f64> {
    let end = |index: usize| counts["sampling"]["cycles_interval"][index].as_f64().unwrap();
    end(0)..=end(1)
}

fn skimmed_share(counts: &Value) -> f64 {
    number(counts, "sampling.skimmed_instructions") / number(counts, "instructions")
}

#[test]
fn a_sampled_run_keeps_its_counts_and_covers_the_exact_cycles() {
    for heap in ["system", "memento"] {
        let (exact, outcome, quick) = both(&SAMPLE, &["--heap", heap], "");
        assert_eq!(outcome.stderr, "");
        assert!(skimmed_share(&quick) > 0.6 && exact.get("sampling").is_none());
        for key in ["instructions", "small_objects.allocs", "os.page_faults", "os.syscalls"] {
            assert_near(&exact, &quick, key, 0.0);
        }
        assert_eq!(exact["memento"], quick["memento"]);
        let interval = interval(&quick);
        assert!(interval.contains(&number(&exact, "cycles")), "{interval:?} {}", exact["cycles"]);
        assert!(interval.end() / interval.start() < 1.2);
        for key in ["timing.l1d.accesses", "timing.branches.count", "timing.cycles.alloc"] {
            assert_near(&exact, &quick, key, 0.15);
        }
        let parts = quick["timing"]["cycles"].as_object().unwrap().values();
        assert_eq!(parts.map(|part| part.as_f64().unwrap()).sum::<f64>(), number(&quick, "cycles"));
        // These would be wrong, so they are missing.
        assert!(quick["small_objects"]["fragmentation"].is_null());
        assert!(quick["timing"].get("large_objects").is_none());
    }
}

#[test]
fn a_smaller_error_takes_more_windows() {
    let windows = ["--set=sample.error=1000", "--set=sample.error=1"].map(|error| {
        let options = [&SAMPLE[..], &["--set=sample.skim=3000000", error]].concat();
        number(&run_with_stats(&options, &phases(), &[]).1, "sampling.windows")
    });
    assert!(windows[1] > 3.0 * windows[0], "{windows:?}");
}

#[test]
fn a_run_too_uneven_for_its_error_is_timed_exactly() {
    let options = [
        &SAMPLE[..],
        &["--set=sample.skim=2000000000", "--set=sample.error=1"],
        &["--set=sample.window=100", "--set=sample.warm_up=100000"],
    ]
    .concat();
    let (exact, _, quick) = both(&options, &[], "");
    assert!(skimmed_share(&quick) < 0.05);
    assert_near(&exact, &quick, "cycles", 0.005);
}

#[test]
fn one_long_system_call_is_not_lost_between_windows() {
    let (exact, _, quick) =
        both(&[&SAMPLE[..], &["--set=sample.skim=500000000"]].concat(), &[], "populate");
    assert!(number(&quick, "sampling.windows") < 5.0);
    assert!(number(&exact, "timing.cycles.page_management") > 0.3 * number(&exact, "cycles"));
    assert_near(&exact, &quick, "timing.cycles.page_management", 0.01);
}

#[test]
fn the_kernels_code_competes_for_the_caches_in_a_skim() {
    let (exact, _, quick) = both(&SAMPLE, &[], "remap");
    assert_near(&exact, &quick, "timing.cycles.page_management", 0.02);
    assert_near(&exact, &quick, "timing.l1i.misses", 0.05);
    assert!(interval(&quick).contains(&number(&exact, "cycles")));
}

#[test]
fn brief_regions_get_a_warning_and_an_interval_that_holds() {
    for shortcuts in [&SAMPLE[..], &["--fast-forward"]] {
        let (exact, outcome, quick) = both(shortcuts, &["--roi=brief"], "brief");
        outcome.assert_message(&["are so short", "use --timing"]);
        assert!(interval(&quick["roi"]).contains(&number(&exact, "roi.cycles")));
    }
}

#[test]
fn the_guests_clock_follows_the_estimate() {
    let (exact, _, quick) = both(&SAMPLE, &[], "clock");
    assert_near(&exact, &quick, "cycles", 0.05);
}

#[test]
fn a_short_run_and_busy_harts_are_timed_exactly_with_a_warning() {
    let (exact, outcome, quick) = both(&["--sample"], &[], "");
    outcome.assert_message(&["timed all of the run exactly", "too short"]);
    assert_eq!(exact["timing"], quick["timing"]);
    assert_eq!(interval(&quick), number(&exact, "cycles")..=number(&exact, "cycles"));

    let always = [&SAMPLE[..], &["--set=sample.exact=0"]].concat();
    let (exact, outcome, quick) = both(&always, &["--harts=2", "--roi=together"], "together");
    outcome.assert_message(&["of the region of interest exactly", "several harts"]);
    assert!(skimmed_share(&quick["roi"]) < 0.02);
    assert_near(&exact, &quick, "roi.timing.transfers", 0.1);
}

#[test]
fn fast_forward_times_the_region_on_warm_caches() {
    for heap in ["system", "memento"] {
        let (exact, outcome, quick) =
            both(&["--fast-forward"], &["--heap", heap, "--roi=handler"], "handler");
        assert_eq!(outcome.stderr, "");
        assert!(skimmed_share(&quick) > 0.5 && skimmed_share(&quick["roi"]) == 0.0);
        assert_near(&exact, &quick, "roi.instructions", 0.0);
        assert_near(&exact, &quick, "roi.small_objects.allocs", 0.0);
        assert_near(&exact, &quick, "roi.cycles", 0.02);
        assert!(interval(&quick["roi"]).contains(&number(&exact, "roi.cycles")));
        // Cold, it would miss for each of the table's 16,384 lines.
        assert!(
            number(&quick, "roi.timing.llc.misses")
                < number(&exact, "roi.timing.llc.misses") + 200.0
        );
    }
    let (exact, _, quick) = both(&["--fast-forward"], &["--harts=2", "--roi=together"], "together");
    assert_eq!(quick["roi"]["entries"], 1);
    assert_near(&exact, &quick, "roi.cycles", 0.05);
    both(&["--fast-forward"], &[], "").1.assert_message(&["no region of interest"]);
}

fn in_pieces(program: &Path, options: &Options, mut pieces: impl Iterator<Item = u64>) -> Value {
    let mut emulator = Emulator::load(program, options).unwrap();
    while emulator.run_for(pieces.next().unwrap_or(u64::MAX)).unwrap().is_none() {}
    let mut stats = stats_of(&emulator);
    stats["host"].take();
    stats
}

#[test]
fn neither_the_engine_nor_a_pause_changes_an_estimate_but_the_seed_does() {
    let bare = assemble(
        "again: li s0, 0x80100000; li s1, 30000
         sweep: ld t0, 0(s0); addi t0, t0, 1; sd t0, 8(s0); addi s0, s0, 72; addi s1, s1, -1; bnez s1, sweep
         rdcycle t1; andi t1, t1, 1; beqz t1, again; slti x0, x0, 0x4d0; call leaf; slti x0, x0, 0x4d1; j again
         leaf: ret",
    );
    for (program, heap, harts, sample, fast_forward) in [
        (phases(), Heap::Memento, 1, true, false),
        (phases(), Heap::System, 2, true, true),
        (phases(), Heap::Offload, 1, false, true),
        (phases(), Heap::Lifetime, 1, true, false),
        (bare, Heap::Unchanged, 1, true, false),
    ] {
        let mut options = timed(&SHORT);
        (options.sample, options.fast_forward, options.harts) = (sample, fast_forward, harts);
        options.args = vec!["together".into()];
        match harts {
            1 => options.max_instructions = Some(4_000_000),
            _ => options.roi = Some("together".into()),
        }
        options.heap = heap;
        let whole = in_pieces(&program, &options, [].into_iter());
        assert!(skimmed_share(&whole) > 0.3, "{:?}", options.heap);
        let pieces = (1u64..).map(|n| n.pow(3) % 10_007 + 1);
        assert_eq!(in_pieces(&program, &options, pieces), whole, "{:?}", options.heap);
        options.engine = Engine::Interpreter;
        assert_eq!(in_pieces(&program, &options, [].into_iter()), whole, "{:?}", options.heap);
        options.seed = 1;
        assert_ne!(in_pieces(&program, &options, [].into_iter())["sampling"], whole["sampling"]);
    }
}

#[test]
fn what_needs_exact_timing_is_refused() {
    let mut options = timed(&[]);
    options.sample = true;
    let mut emulator = Emulator::load(phases(), &options).unwrap();
    assert!(
        emulator.on_allocation(drop).unwrap_err().to_string().contains("would miss allocations")
    );
    options.timing = None;
    assert!(Emulator::load(phases(), &options).unwrap_err().to_string().contains("need timing"));
}
