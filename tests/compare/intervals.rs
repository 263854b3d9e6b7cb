//! How far to trust a speedup: its interval over layouts, and its range over assumed parameters.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{assert_holds, command, compare, function};
use crate::support::{Finish, Guest, memento, run_with_stats};

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[test]
fn the_interval_is_students_over_the_layouts_and_repeats_with_its_seed() {
    let (outcome, json) = compare(&[], &function(), "");
    let entry = &json["heaps"][1];
    let (speedups, interval) = (numbers(&entry["speedups"]), numbers(&entry["speedup_interval"]));
    assert_eq!((speedups.len(), &entry["speedups"][0]), (3, &entry["speedup"]));
    let mean = speedups.iter().map(|speedup| speedup.ln()).sum::<f64>() / 3.0;
    let squares: f64 = speedups.iter().map(|speedup| (speedup.ln() - mean).powi(2)).sum();
    let reach = 4.303 * (squares / 2.0 / 3.0).sqrt();
    assert!(reach > 0.0 && (interval[0].ln() - (mean - reach)).abs() < 1e-9, "{entry}");
    assert!((interval[1].ln() - (mean + reach)).abs() < 1e-9, "{entry}");
    let low = format!("its interval is {:.3}x to ", (interval[0] * 1e3).floor() / 1e3);
    assert_holds(&outcome.stdout, &[&low, "was checked against"]);

    let with = |options: &[&str]| compare(options, &function(), "").1["heaps"][1].clone();
    assert_eq!(numbers(&with(&["--runs=5"])["speedups"])[..3], speedups);
    assert_ne!(numbers(&with(&["--seed=1"])["speedups"])[1..], speedups[1..]);
    assert!(with(&["--runs=1"])["speedup_interval"].is_null());
    for runs in ["--runs=0", "--runs=101"] {
        command(&[runs], &function(), "").finish().assert_code(2);
    }
}

#[test]
fn each_layout_moves_the_stack_the_mappings_and_the_heap() {
    // Each run leaves its own number of cycles, which is all that a comparison keeps of a repeat.
    for place in
        ["(long)&argc / 16", "(long)mmap(0, 1, 3, 0x22, -1, 0) / 4096", "(long)sbrk(0) / 4096"]
    {
        let source = format!(
            "#include <sys/mman.h>\n#include <unistd.h>
            int main(int argc, char **argv) {{
                long rounds = syscall(167, 0x4d454d4f, 1, (long[2]){{0}}, 0, 0) ? {place} % 4096 : 0;
                for (volatile long i = 0; i < 100 * rounds + 100000; i++);
            }}"
        );
        let program = Guest::linux(Guest::source("c", &source)).build();
        let speedups = numbers(&compare(&["--runs=4"], &program, "").1["heaps"][1]["speedups"]);
        let apart: BTreeSet<_> = speedups.iter().map(|speedup| (speedup * 50.0) as i64).collect();
        assert!(apart.len() >= 3, "{place}: {speedups:?}");
    }
}

#[test]
fn a_difference_within_the_interval_is_called_so() {
    // Its time turns on a mapping's place, in another way on each heap. Unlike the stack's, that
    // depends on the seed alone.
    let source = "#include <sys/mman.h>\n#include <unistd.h>
        int main(void) {
            int shift = syscall(167, 0x4d454d4f, 1, (long[2]){0}, 0, 0) ? 12 : 18;
            long place = (long)mmap(0, 1, 3, 0x22, -1, 0);
            for (volatile long i = 0; i < 1000 * (place >> shift & 63) + 100000; i++);
        }";
    let (outcome, json) = compare(&[], &Guest::linux(Guest::source("c", source)).build(), "");
    let interval = numbers(&json["heaps"][1]["speedup_interval"]);
    assert!(interval[0] < 1.0 && 1.0 < interval[1], "{interval:?}");
    assert_holds(
        outcome.stdout.lines().next().unwrap(),
        &["the difference is within its interval"],
    );
}

#[test]
fn sensitivity_varies_the_assumed_parameters_as_runs_by_hand_do() {
    let (outcome, json) = compare(&["--sensitivity", "--runs=1"], &function(), "");
    let found = &json["heaps"][1]["sensitivity"];
    let parameters = found["parameters"].as_array().unwrap();
    let key = |index: usize| parameters[index]["key"].as_str().unwrap();
    let widths =
        parameters.iter().map(|own| numbers(&own["range"])).map(|range| range[1] - range[0]);
    assert!(widths.is_sorted_by(|a, b| a >= b));
    let named = outcome.stdout.lines().find(|line| line.contains("matter most")).unwrap();
    assert!(
        (0..4).map(|index| named.contains(key(index))).eq([true, true, true, false]),
        "{named}"
    );

    let all = parameters.iter().flat_map(|own| numbers(&own["speedups"]));
    let range = [all.clone().fold(f64::MAX, f64::min), all.fold(0.0, f64::max)];
    assert_eq!(numbers(&found["range"]), range);
    for (name, values) in
        [("branch.penalty", ["7", "28"]), ("memento.request_latency", ["50", "200"])]
    {
        let own = parameters.iter().find(|own| own["key"] == name).unwrap();
        let by_hand = values.map(|value| {
            let [system, memento] = ["system", "memento"].map(|heap| {
                let options = ["--heap", heap, "--set", &format!("{name}={value}")];
                run_with_stats(&options, &function(), &[""]).1["cycles"].as_f64().unwrap()
            });
            system / memento
        });
        let errors = numbers(&own["speedups"]).into_iter().zip(by_hand).map(|(a, b)| (a - b).abs());
        assert!(errors.sum::<f64>() < 1e-12, "{own} against {by_hand:?}");
    }
    assert!(parameters.iter().all(|own| own["key"] != "hot.latency"));
    assert!(memento().arg("config").finish().stdout.matches("assumed").count() >= parameters.len());
}

#[test]
fn the_error_of_sampling_is_part_of_the_interval() {
    use crate::timing::sampling::{SAMPLE, phases};
    let (_, exact) = compare(&["--runs=1"], &phases(), "");
    let (outcome, sampled) =
        compare(&[&SAMPLE[..], &["--runs=1", "--full"]].concat(), &phases(), "");
    assert_holds(&outcome.assert_code(0).stdout, &["With --sample, the cycles are not exact"]);
    assert!(!outcome.stdout.contains("larger objects"));
    assert_eq!([&exact, &sampled].map(|own| &own["options"]["sample"]), [false, true]);

    let reach = |heap: usize| {
        let stats = &sampled["heaps"][heap]["run"]["stats"];
        stats["sampling"]["cycles_interval"][1].as_f64().unwrap()
            / stats["cycles"].as_f64().unwrap()
            - 1.0
    };
    let [low, high] =
        [0, 1].map(|end| sampled["heaps"][1]["speedup_interval"][end].as_f64().unwrap());
    assert!((low..high).contains(&exact["heaps"][1]["speedup"].as_f64().unwrap()));
    assert!(((high / low).ln() / 2.0 - reach(0).hypot(reach(1))).abs() < 1e-9);
}
