//! What a sweep runs, what it keeps, and what it writes.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::{Bench, eventually};
use crate::support::{Finish, browser, memento};

const CROSSED: &str = r#"
    [parameters]
    core.width = [2, 4]
    "l1d.size" = ["4KiB", "32KiB"]

    [[program]]
    name = "list"
    command = ["./function", "region"]

    [[variant]]
    name = "no bypass"
    heaps = "memento"
    set.memento.bypass = false
"#;

#[test]
fn a_plan_names_its_machine_and_a_setting_goes_on_top() {
    let bench = Bench::new(
        r#"config = "server"
        heaps = "system"
        runs = 1
        set.core.rob = 100
        [[program]]
        name = "a"
        command = ["./echo"]
        [[program]]
        name = "b"
        command = ["./echo"]
        config = "own.toml""#,
    );
    bench.sweep(&[]).finish().assert_code(2).assert_message(&["plan.toml:11: ", "own.toml"]);
    fs::write(bench.folder.join("own.toml"), "core.width = 3").unwrap();
    bench.sweep(&[]).finish().assert_code(0);
    let core = |job: &Value| {
        ["core.width", "core.rob"].map(|key| job["result"]["stats"]["config"][key].clone())
    };
    assert_eq!(Vec::from_iter(bench.jobs("plan-results").iter().map(core)), [[6, 100], [3, 100]]);
}

#[test]
fn each_job_has_the_cycles_of_a_run_by_hand() {
    let bench = Bench::new(CROSSED);
    bench.sweep(&[]).finish().assert_code(0);
    let jobs = bench.jobs("plan-results");
    assert_eq!(jobs.len(), 2 * 2 * 3);
    let mut table = csv::Reader::from_path(bench.folder.join("plan-results/results.csv")).unwrap();
    let rows: Vec<std::collections::BTreeMap<String, String>> =
        table.deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len(), jobs.len());
    let mut baseline = 0.0;
    for (job, row) in jobs.iter().zip(rows) {
        let mut run = memento();
        run.env_clear().env("PATH", "/usr/bin:/bin").current_dir(&bench.folder);
        run.args(["run", "--stats", "stats.json", "--heap", &row["heap"]]);
        run.args(["core.width", "l1d.size"].map(|key| format!("--set={key}={}", row[key])));
        run.args((row["variant"] == "no bypass").then_some("--set=memento.bypass=false"));
        run.args(["./function", "region"]).finish().assert_code(0);
        let stats: Value = serde_json::from_str(&bench.read("stats.json")).unwrap();
        assert_eq!(job["result"]["stats"]["roi"], stats["roi"], "{row:?}");
        let cycles = stats["roi"]["cycles"].as_f64().unwrap();
        if row["heap"] == "system" {
            baseline = cycles;
        }
        assert_eq!(row["cycles"].parse(), Ok(cycles));
        assert!((row["speedup"].parse::<f64>().unwrap() - baseline / cycles).abs() < 1e-9);
    }
}

#[test]
fn seeds_and_harts_are_axes_and_each_speedup_has_the_interval_of_a_comparison() {
    let program = "[[program]]\nname = 'a'\ncommand = ['./function']";
    let bench =
        Bench::new(&format!("runs = 4\nseed = [1, 2]\nparameters.harts = [1, 2]\n{program}"));
    let outcome = bench.sweep(&[]).finish();
    assert!(outcome.assert_code(0).stdout.contains("memento, seed=2, harts=1  "), "{outcome}");
    let jobs = bench.jobs("plan-results");
    assert_eq!(jobs.len(), 2 * 2 * 2);
    for job in jobs.iter().filter(|job| job["heap"] == "memento") {
        let mut compare = memento();
        compare.env_clear().env("PATH", "/usr/bin:/bin").current_dir(&bench.folder);
        compare.args(["compare", "--runs=4", "--json=out.json"]);
        compare
            .args(["seed", "harts"].map(|key| format!("--{key}={}", job[key].as_str().unwrap())));
        compare.arg("./function").finish().assert_code(0);
        let by_hand: Value = serde_json::from_str(&bench.read("out.json")).unwrap();
        for (index, key) in ["speedup_low", "speedup_high"].into_iter().enumerate() {
            let expected = by_hand["heaps"][1]["speedup_interval"][index].as_f64().unwrap();
            assert!((job[key].as_f64().unwrap() - expected).abs() < 1e-9, "{}", job[key]);
        }
    }
}

#[test]
fn only_what_has_changed_runs_again() {
    let plan = |size: &str| {
        format!(
            "heaps = 'system'\nparameters.l1d.size = ['4KiB', '{size}']
            [[program]]\nname = 'a'\ncommand = ['./function', 'script']
            [[program]]\nname = 'b'\ncommand = ['./echo']\ninputs = 'data'"
        )
    };
    let bench = Bench::new(&plan("8KiB"));
    let after = |name: &str, contents: &[u8], expected: &str| {
        fs::write(bench.folder.join(name), contents).unwrap();
        let outcome = bench.sweep(&[]).finish();
        assert!(
            outcome.assert_code(0).stderr.starts_with(&format!("memento: {expected}")),
            "{name}: {outcome}"
        );
    };
    fs::create_dir(bench.folder.join("data")).unwrap();
    after("script", b"1", "4 jobs to run, and 0 done");
    after("script", b"1", "0 jobs to run, and 4 done");
    after("script", b"2", "2 jobs to run");
    after("data/new", b"", "2 jobs to run");
    after("echo", &fs::read(bench.folder.join("function")).unwrap(), "2 jobs to run");
    after("plan.toml", plan("16KiB").as_bytes(), "2 jobs to run");
    let key = bench.jobs("plan-results")[0]["key"].as_str().unwrap().to_owned();
    after(&format!("plan-results/jobs/{key}.result.json"), b"{", "1 jobs to run");
}

#[test]
fn a_failed_job_is_reported_and_the_rest_go_on() {
    let bench = Bench::new(
        "heaps = 'system'\nmax_instructions = 10_000_000
        [[program]]\nname = '=1+1<script>alert(1)</script>'\ncommand = ['./echo', 'fail', 'fail']
        [[program]]\nname = 'endless'\ncommand = ['./echo', 'spin']
        [[program]]\nname = 'good'\ncommand = ['./function']\nheaps = ['system', 'memento']",
    );
    let outcome = bench.sweep(&["--jobs", "1"]).finish();
    assert!(
        outcome
            .assert_code(1)
            .stderr
            .contains("endless (system) failed: status 124: reached the limit"),
        "{outcome}"
    );
    let jobs = bench.jobs("plan-results");
    assert_eq!(
        json!(jobs.iter().map(|job| &job["status"]).collect::<Vec<_>>()),
        json!(["failed", "failed", "done", "done"])
    );
    assert_eq!(
        json!([jobs[0]["note"], jobs[0]["cycles"], jobs[0]["speedup"]]),
        json!(["status 2", null, null])
    );
    assert!(bench.read("plan-results/results.csv").contains("\n'=1+1<script>"));
    let page = browser::inspect(&bench.folder.join("plan-results/report.html"), 500);
    assert!(
        page.text.contains("<script>alert(1)") && page.text.contains("2 of 4 jobs"),
        "{page:?}"
    );
    assert_eq!((page.active, page.bars, page.overflow), (0, 3, 0));
    assert!(bench.sweep(&[]).finish().stderr.contains("2 jobs to run, and 2 done"));
}

#[test]
fn an_interrupted_sweep_keeps_its_results_and_leaves_no_job_running() {
    let plan = |last: &str| {
        format!(
            "heaps = 'system'\n[[program]]\nname = 'first'\ncommand = ['./echo']
            [[program]]\nname = 'last'\ncommand = ['./echo', '{last}']"
        )
    };
    for signal in [Signal::TERM, Signal::KILL] {
        let bench = Bench::new(&plan("spin"));
        let mut child = bench.sweep(&["--jobs", "1"]).stderr(Stdio::null()).spawn().unwrap();
        let started = || {
            let files = fs::read_dir(bench.folder.join("plan-results/jobs")).into_iter().flatten();
            files
                .filter(|file| file.as_ref().unwrap().path().extension() == Some("stdout".as_ref()))
                .count()
        };
        eventually("the second job", || started() == 2);
        bench.sweep(&[]).finish().assert_code(125).assert_message(&["another run is using it"]);
        let job = fs::read_to_string(format!("/proc/{0}/task/{0}/children", child.id())).unwrap();
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
        let command_line = format!("/proc/{}/cmdline", job.trim());
        eventually("the job's end", || fs::read(&command_line).unwrap_or_default().is_empty());
        fs::write(bench.folder.join("plan.toml"), plan("end")).unwrap();
        assert!(
            bench.sweep(&[]).finish().assert_code(0).stderr.contains("1 jobs to run, and 1 done")
        );
    }
}

#[test]
fn a_speedup_with_other_output_is_doubted() {
    let bench = Bench::new("[[program]]\nname = 'a'\ncommand = ['./echo', '${heap}']");
    bench.sweep(&[]).finish().assert_code(0);
    assert_eq!(bench.jobs("plan-results")[1]["note"], "its output differs from its baseline's");
}

#[test]
fn jobs_that_take_shortcuts_are_marked() {
    let plan = r#"version = 1
        runs = 1
        roi = "handler"
        [[program]]
        name = "phases"
        command = ["phases", "handler"]
        [[variant]]
        name = "quick"
        heaps = "memento"
        sample = true
        fast_forward = true"#;
    let bench = Bench::new(plan);
    std::fs::copy(crate::timing::sampling::phases(), bench.folder.join("phases")).unwrap();
    let printed = bench.sweep(&[]).finish().assert_code(0).stdout.clone();
    for report in [printed, bench.read("plan-results/report.html")] {
        assert!(report.contains("1 of them used sampling or fast-forward") && report.contains('±'));
    }
    let [_, exact, quick] = &bench.jobs("plan-results")[..] else { panic!("expected three jobs") };
    assert_eq!(
        [exact, quick].map(|job| job["sample"] == true && job["fast_forward"] == true),
        [false, true]
    );
    assert_eq!([exact, quick].map(|job| job["whole_cycles"].is_null()), [false, true]);
    let [low, high] = ["speedup_low", "speedup_high"].map(|key| quick[key].as_f64().unwrap());
    assert!((low..high).contains(&exact["speedup"].as_f64().unwrap()));
    assert!(
        bench
            .read("plan-results/results.csv")
            .contains("sample,fast_forward,cycles_low,cycles_high")
    );

    let refused = Bench::new(&format!("{plan}\nprofile = true")).sweep(&[]).finish();
    refused.assert_code(2).assert_message(&["a profile needs exact timing"]);
}
