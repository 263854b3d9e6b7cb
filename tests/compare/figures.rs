//! The figures, held against separate runs, and the warnings that go with them.

use serde_json::Value;

use super::{assert_holds, command, compare, function};
use crate::support::{Finish, Guest, root, run_with_stats, sysroot};

fn number(value: &Value) -> i64 {
    value.as_i64().unwrap_or_else(|| panic!("{value} is no whole number"))
}

#[test]
fn the_gain_is_that_of_three_separate_runs() {
    let (outcome, json) = compare(&[], &function(), "");
    assert_eq!(outcome.assert_code(0).stderr, "");
    let [system, full, without] =
        [("system", true), ("memento", true), ("memento", false)].map(|(heap, bypass)| {
            let options = ["--heap", heap, "--set", &format!("memento.bypass={bypass}")];
            run_with_stats(&options, &function(), &[""]).1
        });
    let (entry, cycles) = (&json["heaps"][1], |stats: &Value| number(&stats["cycles"]));
    assert_eq!(entry["run"]["stats"]["timing"], full["timing"]);
    let speedup = cycles(&system) as f64 / cycles(&full) as f64;
    assert_holds(&outcome.stdout, &[&format!("Speedup of memento over system: {speedup:.2}x\n")]);

    let gain = &entry["gain"];
    for part in ["alloc", "free", "page_management"] {
        let [before, after] = [&system, &without].map(|run| number(&run["timing"]["cycles"][part]));
        assert_eq!(gain[part], before - after, "{part}");
    }
    assert_eq!(gain["bypass"], cycles(&without) - cycles(&full));
    let parts = ["alloc", "free", "page_management", "bypass", "remainder"];
    let sum: i64 = parts.iter().map(|part| number(&gain[part])).sum();
    assert_eq!(sum, cycles(&system) - cycles(&full));
    // On one hart that never waits, the activities explain every cycle.
    assert_eq!(gain["remainder_parts"]["idle_and_overlap"], 0);

    let activities = full["timing"]["cycles"].as_object().unwrap();
    assert!(entry["saved"].as_object().unwrap().keys().eq(activities.keys()));
    for (key, own) in activities {
        assert_eq!(entry["saved"][key], number(&system["timing"]["cycles"][key]) - number(own));
    }
    assert_eq!(activities.keys().map(|key| number(&entry["saved"][key])).sum::<i64>(), sum);
    assert_eq!(entry["bypass_cycles"], cycles(&without) - cycles(&full));
    let managed =
        ["alloc", "free", "page_management"].map(|key| number(&system["timing"]["cycles"][key]));
    let bound = cycles(&system) as f64 / (cycles(&system) - managed.iter().sum::<i64>()) as f64;
    assert_holds(
        &outcome.stdout,
        &[&format!("could gain there is {bound:.2}x"), "bypass off would cost"],
    );

    for (name, figure) in entry["figures"].as_object().unwrap() {
        let may_be_zero = name == "aac_hit_rate";
        assert!(figure.as_f64().is_some_and(|n| n > 0.0 || may_be_zero), "{name} is {figure}");
    }
    assert_eq!((&json["schema"], &json["config"]), (&1.into(), &full["config"]));
    assert_eq!(json["version"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_program_that_never_allocates_gains_nothing() {
    let source = "int main(void) { for (volatile int i = 0; i < 12000000; i++); }";
    let source = Guest::source("c", source);
    for program in [Guest::linux(&source).build(), Guest::dynamic(&source).build()] {
        assert_holds(&compare(&[], &program, "").0.stdout, &["over system: 1.00x"]);
    }
    let source = Guest::source("S", ".globl _start\n_start: li a0, 0; li a7, 93; ecall");
    let (outcome, json) = compare(&[], &Guest::linux(source).flag("-nostdlib").build(), "");
    assert_eq!(json["heaps"][1]["speedup"], 1.0);
    assert_holds(&outcome.stdout, &["1.00x, but no allocation reached the Memento unit"]);
}

#[test]
fn the_price_follows_the_tariff() {
    let tariff = [
        "--set=price.time_step=2000000",
        "--set=price.min_memory=300MiB",
        "--set=price.memory_step=256MiB",
        "--set=price.gb_second=250000000",
        "--set=price.request=500000000",
    ];
    // Two seconds of half a GiB at 25 cents, and 50 cents for the request.
    let price = &compare(&tariff, &function(), "").1["heaps"][1]["price"];
    assert_eq!([&price["runtime_dollars"], &price["total_dollars"]], [0.25, 0.75]);
}

#[test]
fn memory_is_priced_by_its_peak_and_by_its_aggregate() {
    let entry = &compare(&["--set=price.memory_step=1"], &function(), "").1["heaps"][1];
    let (price, os) = (&entry["price"], &entry["run"]["stats"]["os"]);
    let pages = number(&os["pages"]["user_total"]) + number(&os["pages"]["kernel_total"]);
    let bytes =
        [4096 * number(&os["peak_pages"]), 4096 * pages + number(&os["metadata"]["bytes_total"])];
    for (bill, bytes) in [price, &price["aggregate"]].into_iter().zip(bytes) {
        assert_eq!(bill["billed_bytes"], bytes);
        // One millisecond at Lambda's rate for a GiB-second.
        let expected = 1e-3 * bytes as f64 / f64::from(1 << 30) * 0.000_016_67;
        assert!(
            (bill["runtime_dollars"].as_f64().unwrap() / expected - 1.0).abs() < 1e-9,
            "{bill}"
        );
    }
}

#[test]
fn a_run_that_is_cut_short_gives_no_speedup() {
    for (options, task, status, cause) in [
        (&[][..], "crash", 134, "the run on memento died of signal 6"),
        (&["--max-instructions=100000"], "spin", 124, "the run on system stopped at a limit"),
    ] {
        let (outcome, json) = compare(options, &function(), task);
        assert_holds(&outcome.assert_code(status).stdout, &["No speedup", cause]);
        assert_holds(&outcome.stderr, &[cause]);
        assert!(json["heaps"][1]["speedup"].is_null() && json["heaps"][1]["gain"].is_null());
    }
}

#[test]
fn differences_and_idle_time_stand_beside_the_speedup() {
    let (outcome, _) = compare(&[], &function(), "differ");
    assert_holds(&outcome.assert_code(1).stdout, &["exit codes differ; standard output differs"]);
    assert_holds(&outcome.stderr, &["memento: 0 and 1", "first in line 2"]);
    let (outcome, _) = compare(&[], &function(), "sleep");
    assert_holds(&outcome.stdout, &["1.00x, but most of the time was idle"]);
}

#[test]
fn a_region_of_interest_is_what_is_compared() {
    let (outcome, json) = compare(&[], &function(), "region");
    assert_holds(&outcome.stdout, &["in the region of interest"]);
    assert_eq!(json["heaps"][1]["figures"]["allocs"], 100);
}

#[test]
fn libraries_and_programs_that_opt_in_are_compared() {
    let library = sysroot().join("usr/lib/riscv64-linux-gnu/libmimalloc.so.3");
    let heaps = format!("--heaps={},system,memento", library.display());
    let options = [&heaps, "--jobs=1", "-L", &sysroot().display().to_string()];
    let (outcome, _) = compare(&options, &Guest::dynamic("compare/function.c").build(), "");
    let headlines = ["of system over libmimalloc.so.3: ", "of memento over libmimalloc.so.3: "];
    assert_holds(&outcome.assert_code(0).stdout, &headlines);

    let demo = root().join("emulator/guests/demo.elf");
    let (_, json) = compare(&["--heaps=system,unchanged"], &demo, "");
    let allocs = |heap: usize| number(&json["heaps"][heap]["figures"]["allocs"]);
    assert!(allocs(0) == 0 && allocs(1) > 0);
    assert_eq!(json["heaps"][1]["gain"]["allocator_seen"], true);
    let stripped = Guest::linux("timing/pages.c").flag("-s").build();
    command(&[], &stripped, "").finish().assert_code(125).assert_message(&["system,unchanged"]);
    let mut words = command(&["--heaps=system,unchanged", "--json=/dev/stdout"], &stripped, "fill");
    let outcome = words.arg("9").finish();
    assert_holds(&outcome.stdout, &["\"allocator_seen\": false", "\"speedup_bound\": null"]);
    assert_holds(&outcome.stderr, &["No call of an allocator was seen on system"]);
}

#[test]
fn a_unit_that_was_hardly_used_is_named() {
    for (objects, spins, is_named) in
        [(3, 500_000, true), (2000, 20_000_000, true), (2000, 500_000, false)]
    {
        let source = format!(
            "#include <stdlib.h>
            void *volatile object;
            int main(void) {{
                for (int i = 0; i < {objects}; i++) object = malloc(8);
                for (volatile int i = 0; i < {spins}; i++);
            }}"
        );
        let program = Guest::linux(Guest::source("c", &source)).build();
        let compared = compare(&["--runs=1"], &program, "").0;
        let plain = run_with_stats(&["--heap=memento"], &program, &[]).0;
        for text in [&compared.stdout, &compared.stderr, &plain.stderr] {
            assert_eq!(
                text.matches("the Memento unit was hardly used").count(),
                usize::from(is_named),
                "{text}"
            );
        }
    }
}

#[test]
fn bad_heaps_are_refused() {
    for (option, cause) in [
        ("--heaps=memento", "expected 2 to"),
        ("--heaps=system,system", "twice"),
        ("--heaps=system,momento", "momento"),
        ("--heap=memento", "--heaps"),
    ] {
        command(&[option], &function(), "").finish().assert_code(2).assert_message(&[cause]);
    }
}
