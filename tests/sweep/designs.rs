//! `pareto` and `choose_on`.

use super::Bench;
use crate::support::Finish;

const PLAN: &str = r#"version = 1
pareto = true
choose_on = "first"
runs = 2
[[program]]
name = "first"
command = ["./function"]
[[program]]
name = "second"
command = ["./function"]
seed = 5
[[variant]]
name = "slow"
heaps = "memento"
set.hot = { entries = 128, latency = 200 }
[[variant]]
name = "tiny<"
heaps = "memento"
set.hot = { entries = 1, latency = 100 }
"#;

#[test]
fn a_design_that_costs_more_and_gains_less_is_off_the_front() {
    let bench = Bench::new(PLAN);
    let outcome = bench.sweep(&[]).finish();
    let tables = Vec::from_iter(outcome.assert_code(0).stdout.split("\n\n"));
    let rows = |title| {
        Vec::from_iter(tables.iter().find(|own| own.starts_with(title)).unwrap().lines().skip(1))
    };
    let (all, chosen) = (rows("Designs"), rows("Chosen designs"));
    assert_eq!(
        Vec::from_iter(all.iter().map(|row| row.ends_with("yes"))),
        [true, false, true],
        "{outcome}"
    );
    assert!(
        chosen.len() == 2 && chosen[0].contains("1.000x") && chosen[1].contains("tiny"),
        "{outcome}"
    );

    // The mean over both programs lies among their own intervals.
    let jobs = bench.jobs("plan-results");
    let mean: f64 =
        all[0].split_whitespace().nth(1).unwrap().trim_end_matches('x').parse().unwrap();
    let ends = |key: &str| [1, 5].map(|job| jobs[job][key].as_f64().unwrap());
    assert!(
        ends("speedup_low").iter().any(|&low| low < mean + 0.001)
            && ends("speedup_high").iter().any(|&high| high > mean - 0.001)
    );
    assert_eq!(
        (jobs[0]["storage_bits"].as_u64(), jobs[1]["storage_bits"].as_u64()),
        (None, Some(27_136 + 9216))
    );
    let picture = bench.read("plan-results/pareto.svg");
    assert!(picture.matches("<circle").count() == 3 && picture.contains("tiny&lt;"));
}

#[test]
fn a_choice_needs_a_front_and_known_programs() {
    for (from, to, reason) in [
        ("pareto = true", "", "needs pareto"),
        ("_on = \"first", "_on = \"third", "no program or group `third`"),
        ("_on = \"first\"", "_on = [\"first\", \"second\"]", "leaves no program"),
    ] {
        Bench::new(&PLAN.replace(from, to))
            .sweep(&[])
            .finish()
            .assert_code(2)
            .assert_message(&["plan.toml:3", reason]);
    }
}

#[test]
fn a_key_of_the_plan_is_sent_to_its_top() {
    let plan = PLAN.replace("pareto = true\nchoose_on = \"first\"\n", "") + "pareto = true\n";
    Bench::new(&plan)
        .sweep(&[])
        .finish()
        .assert_code(2)
        .assert_message(&["`pareto` belongs at the top"]);
}

#[test]
fn missing_designs_are_explained() {
    let plan = PLAN.replace("runs = 2", "runs = 1").replace("seed = 5", "max_instructions = 100");
    let outcome = Bench::new(&plan).sweep(&[]).finish();
    for words in ["left out (3, such as `memento`)", "no design is chosen"] {
        assert!(outcome.to_string().contains(words), "{outcome}");
    }
}
