//! No run's result depends on what another wrote, and the user's files end as after one run.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::assert_holds;
use crate::support::{Finish, Guest, Outcome, memento, on_engine, root, scratch, sysroot};

/// Compares a task of `compare/state.c` in `folder`. The shell gets to apply `redirection`.
fn state(folder: &Path, options: &[&str], words: [&str; 2], redirection: &str) -> (Outcome, Value) {
    let (compare, out) = (on_engine("compare"), tempfile::NamedTempFile::new().unwrap());
    let mut shell = Command::new("bash");
    shell.args(["-c", &format!("exec \"$@\" {redirection}"), "bash"]).arg(compare.get_program());
    shell.args(compare.get_args()).args(options).arg("--json").arg(out.path());
    shell.arg(Guest::linux("compare/state.c").build()).args(words);
    let outcome = shell.current_dir(folder).finish();
    let json: Value = serde_json::from_slice(&fs::read(out.path()).unwrap()).unwrap_or_default();
    (outcome, json["heaps"][1].clone())
}

fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap()
}

#[test]
fn every_run_builds_the_cache_and_the_first_comparison_says_that_it_is_left() {
    let folder = scratch();
    let compare = |options: &[&str]| state(folder.path(), options, ["cache", "memo"], "").1;
    let instructions = |entry: &Value| entry["figures"]["instructions"].as_u64().unwrap();
    let (first, second) = (compare(&["--jobs=1"]), compare(&[]));
    // Building it is a loop of at least four instructions, a million times.
    assert!(instructions(&first) > instructions(&second) + 4_000_000);
    assert_eq!(
        first["caveats"],
        json!(["the program changed memo, so the next comparison may differ"])
    );
    assert_eq!(second["caveats"], json!([]));
    let prepared = compare(&["--prepare", "rm -f memo"]);
    assert_eq!((&prepared["speedups"], &prepared["caveats"]), (&first["speedups"], &json!([])));
}

#[test]
fn the_files_end_as_after_one_run() {
    let folder = scratch();
    fs::write(folder.path().join("counter"), "41\n").unwrap();
    let (outcome, _) = state(folder.path(), &[], ["count", "counter"], "");
    assert!(
        outcome.assert_code(0).stdout.starts_with("42\n")
            && !outcome.stdout.contains("output differs")
    );
    assert_eq!(read(folder.path(), "counter"), "42\n");
    for (name, redirection) in [("log", ""), ("/dev/fd/3", "3>other")] {
        let (outcome, entry) = state(folder.path(), &[], ["log", name], redirection);
        assert_eq!((&*outcome.assert_code(0).stderr, &entry["caveats"]), ("", &json!([])));
    }
    assert_eq!(["log", "other"].map(|name| read(folder.path(), name)), ["7\n"; 2]);
}

#[test]
fn prepare_comes_before_each_run_and_its_failure_ends_the_comparison() {
    let folder = scratch();
    let (outcome, _) =
        state(folder.path(), &["--runs=2", "--prepare=echo x >>log; echo noise"], ["", ""], "");
    assert!(outcome.assert_code(0).stdout.starts_with("Speedup"), "{outcome}");
    // Two heaps in two layouts, and the run without bypass.
    assert_eq!(read(folder.path(), "log"), "x\n".repeat(5));
    let (outcome, _) = state(folder.path(), &["--prepare=echo no luck >&2; exit 3"], ["", ""], "");
    outcome.assert_code(125).assert_stdout("").assert_message(&["--prepare", "3", "no luck"]);
}

#[test]
fn a_pipe_that_cannot_be_copied_gives_no_speedup_and_loses_no_data() {
    let folder = scratch();
    let named = folder.path().join("named");
    Command::new("mkfifo").arg(&named).finish().assert_code(0);
    let writer = std::thread::spawn(move || fs::write(named, "5\n"));
    for (name, redirection) in [("named", ""), ("/dev/fd/3", "3< <(echo 5)")] {
        let (outcome, entry) = state(folder.path(), &[], ["read", name], redirection);
        assert!(outcome.assert_code(0).stdout.starts_with("5\n\nNo speedup"), "{outcome}");
        assert!(entry["speedup"].is_null() && entry["caveats"][0].as_str().unwrap().contains(name));
    }
    writer.join().unwrap().unwrap();
}

#[test]
fn runs_take_turns_at_a_lock_or_a_port_and_an_outside_server_is_named() {
    let (folder, server) = (scratch(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = server.local_addr().unwrap().port().to_string();
    let (outcome, _) = state(folder.path(), &[], ["call", &port], "");
    assert_holds(
        &outcome.assert_code(0).stdout,
        &[&format!("but all runs talked to 127.0.0.1:{port}\n")],
    );
    drop(server);
    for words in [["serve", &port], ["lock", "."]] {
        let (outcome, entry) = state(folder.path(), &["--jobs=7"], words, "");
        assert_eq!((&*outcome.assert_code(0).stderr, &entry["caveats"]), ("", &json!([])));
    }
}

#[test]
fn a_bare_metal_program_has_its_own_files_too() {
    let source = r#"#include <stdio.h>
        int main(void) {
            FILE *file = fopen("counter", "r");
            int count = fgetc(file);
            file = fopen("next", "w");
            fputc(count + 1, file);
            return fclose(file) || remove("counter") || putchar(count) < 0;
        }"#;
    let (folder, program) = (scratch(), Guest::picolibc(Guest::source("c", source)).build());
    fs::write(folder.path().join("counter"), "1").unwrap();
    let outcome = on_engine("compare").arg(program).current_dir(&folder).finish();
    assert_holds(&outcome.assert_code(0).stdout, &["1\n\nSpeedup", "only one layout"]);
    assert_eq!((fs::read_dir(&folder).unwrap().count(), &*read(folder.path(), "next")), (1, "2"));
}

/// The host's Linux does the same steps on real files. A sweep keeps the output of a private run.
#[test]
fn private_files_behave_as_real_ones_and_the_real_ones_stay_untouched() {
    const TREES: &str = "60";
    let (script, [private, real]) =
        (root().join("tests/guests/compare/files.py"), [scratch(), scratch()]);
    let on_host = |folder: &Path, task| {
        let mut python = Command::new("python3");
        python
            .arg(&script)
            .args([task, TREES])
            .current_dir(folder)
            .finish()
            .assert_code(0)
            .stdout
            .clone()
    };
    for folder in [&private, &real] {
        on_host(folder.path(), "furnish");
    }
    let before = on_host(private.path(), "show");
    let plan = format!(
        "sysroot = {:?}\nheaps = 'system'\nruns = 1\n[[program]]\nname = 'a'\n\
         command = ['python3', '-SB', {script:?}, 'shuffle', '{TREES}']",
        sysroot()
    );
    fs::write(private.path().join("plan.toml"), plan).unwrap();
    memento().args(["sweep", "plan.toml"]).current_dir(&private).finish().assert_code(0);
    let results: Value =
        serde_json::from_str(&read(private.path(), "plan-results/results.json")).unwrap();
    let seen = read(
        private.path(),
        &format!("plan-results/jobs/{}.stdout", results["jobs"][0]["key"].as_str().unwrap()),
    );
    let expected = on_host(real.path(), "shuffle");
    let differing = seen
        .lines()
        .zip(expected.lines())
        .enumerate()
        .find(|(_, (seen, expected))| seen != expected);
    assert_eq!((differing, seen.len()), (None, expected.len()));
    assert_eq!(on_host(private.path(), "show"), before);
    assert_ne!(on_host(real.path(), "show"), before);
}
