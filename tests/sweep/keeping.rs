//! Jobs leave each other and the user's files alone, and no result is lost.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::Bench;
use crate::support::{Finish, Guest, memento, root, scratch};

const TWO: &str = "runs = 1
    [[program]]\nname = 'a'\ncommand = ['./function']
    [[program]]\nname = 'b'\ncommand = ['./echo', 'b']\ninputs = 'data'\nheaps = 'system'";

fn with_results() -> Bench {
    let bench = Bench::new(TWO);
    fs::create_dir(bench.folder.join("data")).unwrap();
    fs::write(bench.folder.join("data/input"), "1").unwrap();
    bench.sweep(&[]).finish().assert_code(0);
    bench
}

#[test]
fn every_job_finds_the_files_as_they_were_and_its_own_are_kept_apart() {
    let bench = Bench::new("[[program]]\nname = 'a'\ncommand = ['./state', 'count', 'counter']");
    fs::copy(Guest::linux("compare/state.c").build(), bench.folder.join("state")).unwrap();
    fs::write(bench.folder.join("counter"), "41\n").unwrap();
    let outcome = bench.sweep(&[]).finish();
    assert!(
        outcome.assert_code(0).stderr.contains("as to counter, are in jobs/KEY.files"),
        "{outcome}"
    );
    assert_eq!(bench.read("counter"), "41\n");
    for job in bench.jobs("plan-results") {
        let (key, here) = (job["key"].as_str().unwrap(), bench.folder.display());
        assert_eq!(bench.read(&format!("plan-results/jobs/{key}.stdout")), "42\n");
        assert_eq!(bench.read(&format!("plan-results/jobs/{key}.files{here}/counter")), "42\n");
        assert_eq!((&job["note"], &job["runs"]), (&Value::Null, &json!(3)));
    }
    bench.sweep(&["--prepare", "echo x >>log"]).finish().assert_code(0);
    assert_eq!(bench.read("log"), "x\n".repeat(2 * 3));
}

#[test]
fn jobs_run_again_when_a_file_that_they_would_update_has_changed() {
    // No argument names the file, so that it is no part of the key.
    let bench =
        Bench::new("[[program]]\nname = 'a'\ncommand = ['./state', 'count', 'file=counter']");
    fs::copy(Guest::linux("compare/state.c").build(), bench.folder.join("state")).unwrap();
    fs::write(bench.folder.join("counter"), "41\n").unwrap();
    bench.sweep(&[]).finish().assert_code(0);
    assert!(bench.sweep(&[]).finish().stderr.contains("0 jobs to run"));
    fs::write(bench.folder.join("counter"), "7\n").unwrap();
    let outcome = bench.sweep(&[]).finish();
    assert!(outcome.stderr.contains("2 will run again because counter has changed"), "{outcome}");
}

#[test]
fn a_folder_that_was_copied_or_moved_resumes() {
    let (bench, elsewhere) = (with_results(), scratch());
    let table = bench.read("plan-results/results.csv");
    Command::new("cp")
        .arg("-r")
        .arg(&bench.folder)
        .arg(elsewhere.path().join("copy"))
        .finish()
        .assert_code(0);
    fs::rename(bench.folder.join("plan-results"), bench.folder.join("moved")).unwrap();
    let copied = bench.sweep(&[]).current_dir(elsewhere.path().join("copy")).finish();
    for outcome in [copied, bench.sweep(&["--out=moved"]).finish()] {
        assert!(
            outcome.assert_code(0).stderr.starts_with("memento: 0 jobs to run, and 3 done"),
            "{outcome}"
        );
    }
    assert_eq!(bench.read("moved/results.csv"), table);
}

#[test]
fn only_keeps_the_other_rows_and_a_rerun_says_why() {
    let bench = with_results();
    let table = bench.read("plan-results/results.csv");
    bench.sweep(&["--only=b"]).finish().assert_code(0);
    assert_eq!(bench.read("plan-results/results.csv"), table);
    fs::write(bench.folder.join("data/input"), "2").unwrap();
    let outcome = bench.sweep(&["--only=a"]).finish();
    assert!(
        outcome.assert_code(0).stderr.contains("1 results are from before their inputs"),
        "{outcome}"
    );
    assert_eq!(bench.read("plan-results/results.csv"), table);
    let outcome = bench.sweep(&[]).finish();
    assert!(
        outcome.assert_code(0).stderr.contains("1 will run again because data has changed"),
        "{outcome}"
    );
}

#[test]
fn another_build_renders_the_results_and_says_why_it_would_run_them_again() {
    let bench = with_results();
    let (table, other) = (bench.read("plan-results/results.csv"), bench.folder.join("other"));
    // A child of its own writes the copy, so that no other test's child holds it open for writing.
    Command::new("cp").arg(memento().get_program()).arg(&other).finish().assert_code(0);
    Command::new("sh")
        .args(["-c", "echo >>other"])
        .current_dir(&bench.folder)
        .finish()
        .assert_code(0);
    let sweep = |option| {
        Command::new(&other)
            .args(["sweep", "plan.toml", option])
            .current_dir(&bench.folder)
            .finish()
    };
    let outcome = sweep("--dry-run");
    outcome.assert_code(0).assert_message(&["3 will run again because another build", "--render"]);
    for name in ["function", "echo", "plan-results/results.csv"] {
        fs::remove_file(bench.folder.join(name)).unwrap();
    }
    assert!(sweep("--render").assert_code(0).stderr.contains("3 results are from another build"));
    assert_eq!(bench.read("plan-results/results.csv"), table);
}

#[test]
fn a_folder_of_the_first_release_renders_with_the_figures_that_it_had() {
    let (fixture, folder) = (root().join("tests/fixtures/sweep-1"), scratch());
    Command::new("cp").arg("-rT").arg(&fixture).arg(folder.path()).finish().assert_code(0);
    memento().args(["sweep", "plan.toml", "--render"]).current_dir(&folder).finish().assert_code(0);
    let [old, new] = [&fixture, folder.path()].map(|folder| {
        let mut table = csv::Reader::from_path(folder.join("plan-results/results.csv")).unwrap();
        table
            .deserialize()
            .map(Result::unwrap)
            .collect::<Vec<std::collections::BTreeMap<String, String>>>()
    });
    assert_eq!((old.len(), new.len()), (2, 2));
    for (old, new) in old.iter().zip(new) {
        assert!(old.iter().all(|(column, cell)| new[column] == *cell), "{old:?} became {new:?}");
        // It did not count the kernel's records, so there is no figure that includes them.
        assert_eq!((&*new["aggregate_bytes"], &*new["aggregate_runtime_dollars"]), ("", ""));
    }
}

#[test]
fn every_stored_file_has_its_version() {
    let bench = with_results();
    let key = bench.jobs("plan-results")[0]["key"].as_str().unwrap().to_owned();
    let read = |name: String| {
        serde_json::from_str::<Value>(&bench.read(&format!("plan-results/{name}"))).unwrap()
    };
    for kind in ["task", "result"] {
        let file = read(format!("jobs/{key}.{kind}.json"));
        assert_eq!(
            (&file["format"], &file["origin"]["version"]),
            (&json!(1), &json!(env!("CARGO_PKG_VERSION")))
        );
    }
    let table = bench.read("plan-results/results.csv");
    assert!(
        table.lines().zip([",schema", ",1", ",1", ",1"]).all(|(line, end)| line.ends_with(end)),
        "{table}"
    );
}
