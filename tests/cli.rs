//! The command line: arguments, exit statuses, and the files that it writes.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::bare::assemble;
use crate::support::{Finish, Guest, memento, run, run_with_stats, scratch};

fn hello() -> PathBuf {
    Guest::bare("bare/htif.S").build()
}

/// A Linux program that prints its arguments and two variables.
fn echo() -> PathBuf {
    let source = r#"
        #include <stdio.h>
        #include <stdlib.h>
        int main(int argc, char **argv) {
            for (int i = 1; i < argc; i++) printf("[%s]", argv[i]);
            printf(" %s %s\n", getenv("A"), getenv("B"));
        }"#;
    Guest::linux(Guest::source("c", source)).build()
}

#[test]
fn the_demo_shows_the_unit_at_work() {
    let outcome = memento().arg("demo").finish();
    assert_eq!(outcome.assert_code(0).stderr, "");
    assert!(outcome.stdout.contains("Speedup of memento over system: "), "{outcome}");
    let row = outcome.stdout.lines().rfind(|line| line.starts_with("  obj.alloc ")).unwrap();
    let allocs: u64 = row.split_whitespace().nth(2).unwrap().replace(',', "").parse().unwrap();
    let image = crate::support::root().join("emulator/guests/demo.elf");
    assert!(allocs > 0);
    assert_eq!(run_with_stats(&[], &image, &[]).1["memento"]["allocs"], allocs);
    assert!(outcome.stdout.lines().count() <= 30, "{outcome}");
    for name in ["Application", "Alloc", "Free", "Page management"] {
        let row = outcome.stdout.lines().find_map(|line| line.strip_prefix(&format!("  {name}  ")));
        assert!(row.unwrap().split_whitespace().all(|cell| cell != "0"), "{outcome}");
    }
    let full = memento().args(["demo", "--full"]).finish();
    assert!(full.stdout.contains("HOT hits") && !outcome.stdout.contains("HOT hits"), "{full}");
}

#[test]
fn an_option_of_ours_after_the_program_gets_a_hint() {
    let outcome = run(&[], &echo()).args(["x", "--stats=out"]).finish();
    outcome.assert_code(0).assert_message(&["--stats comes after", "before it"]);
    assert!(outcome.stdout.starts_with("[x][--stats=out]"));
    for (before, after) in
        [(&["--"][..], &["--stats"][..]), (&[], &["--help", "--other", "-L", "--", "--stats"])]
    {
        assert_eq!(run(before, &echo()).args(after).finish().assert_code(0).stderr, "");
    }
}

#[test]
fn a_machine_that_is_too_large_for_the_host_is_refused_at_once() {
    // Its model takes 2 GiB.
    let mut command = Command::new("prlimit");
    command.arg("--as=1073741824").arg(memento().get_program());
    command.args(["run", "--memory=16M", "--harts=4", "--set=l2.size=1GiB"]).arg(echo());
    command.finish().assert_code(2).assert_message(&["2051 MiB", "host"]);
}

#[test]
fn everything_after_the_program_belongs_to_the_guest() {
    let mut command = run(&["-E", "B=1", "-E", "B=x=y,z"], &echo());
    command.env("A", "host").env("B", "host").args(["--", "--help", "--stats", "", "-E"]);
    command.finish().assert_code(0).assert_stdout("[--][--help][--stats][][-E] host x=y,z\n");
}

#[test]
fn bad_arguments_exit_2() {
    memento().arg("run").finish().assert_code(2);
    for options in [
        ["--memory", "lots"],
        ["--memory", "0"],
        ["--memory", "9T"],
        ["--harts", "0"],
        ["--harts", "65"],
        ["--mode", "dos"],
        ["-E", "NAME"],
    ] {
        run(&options, &hello()).finish().assert_code(2).assert_stdout("");
    }
}

#[test]
fn the_mode_is_read_from_the_program() {
    let source = Guest::source("S", ".globl _start\n_start: li a0, 9; li a7, 93; ecall\n");
    let plain = Guest::linux(source).flag("-nostdlib").build();
    let (outcome, stats) = run_with_stats(&[], &plain, &[]);
    outcome.assert_code(9);
    assert_eq!((&stats["mode"], &stats["instructions"]), (&"linux".into(), &3.into()));
    run(&["--mode", "bare"], &plain).finish().assert_code(159).assert_message(&["from M mode"]);
    let outcome = run(&["--mode=bare", "--ram-base=0x8000_0000"], &plain).finish();
    outcome.assert_code(125).assert_message(&["does not fit"]);
}

#[test]
fn statistics_are_written_however_the_run_ends() {
    let (outcome, stats) =
        run_with_stats(&["--max-instructions", "1234567"], &assemble("j ."), &[]);
    outcome.assert_code(124).assert_message(&["1234567 instructions", "(_start)"]);
    assert_eq!(stats["schema"], 1);
    assert_eq!(stats["instructions"], 1_234_567);
    assert_eq!((&stats["exit_code"], &stats["exit_reason"]), (&124.into(), &"limit".into()));

    let (_, stats) = run_with_stats(&[], &assemble("nop; nop; unimp"), &[]);
    assert_eq!((&stats["exit_code"], &stats["instructions"]), (&132.into(), &2.into()));
}

#[test]
fn only_host_statistics_vary() {
    let [first, second] = [(); 2].map(|()| {
        let (_, mut stats) = run_with_stats(&[], &echo(), &[]);
        assert!(stats["host"].take()["seconds"].as_f64().unwrap() > 0.0);
        stats
    });
    assert_eq!(first, second);
}

#[test]
fn the_manual_names_every_statistic() {
    let manual =
        fs::read_to_string(crate::support::root().join("docs/reference/statistics.md")).unwrap();
    for (key, value) in run_with_stats(&[], &hello(), &[]).1.as_object().unwrap() {
        let inner = value.as_object().map(|inner| inner.keys().map(|name| format!("{key}.{name}")));
        for name in inner.map_or(vec![key.clone()], Iterator::collect) {
            assert!(
                manual.contains(&format!("`{name}`")),
                "docs/reference/statistics.md lacks {name}"
            );
        }
    }
}

#[test]
fn ctrl_c_leaves_whole_statistics() {
    let ready = "li t0, UART; li t1, 10; sb t1, (t0)";
    let reads_on_linux =
        "#include <unistd.h>\nint main() { char c = 10; write(1, &c, 1); read(0, &c, 1); }";
    for program in [
        assemble(&format!("{ready}; j .")),
        assemble(&format!("{ready}; semihost 7; unimp")),
        Guest::linux(Guest::source("c", reads_on_linux)).build(),
    ] {
        let folder = scratch();
        let mut command = run(&["--stats", "stats.json"], &program);
        command.current_dir(&folder).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let _open_input = child.stdin.take();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        // SIGTERM takes the same path as SIGINT, which a test run in the background would ignore.
        Command::new("sh").arg("-c").arg(format!("kill {}", child.id())).finish().assert_code(0);
        assert_eq!(child.wait().unwrap().signal(), Some(15));
        let text = fs::read(folder.path().join("stats.json")).unwrap();
        assert_eq!(serde_json::from_slice::<Value>(&text).unwrap()["exit_code"], 143);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}

#[test]
fn statistics_follow_the_guests_output_on_dev_stdout() {
    let outcome = run(&["--stats", "/dev/stdout"], &hello()).finish();
    let json = outcome.stdout.strip_prefix(">hello\n").unwrap();
    assert_eq!(serde_json::from_str::<Value>(json).unwrap()["exit_code"], 0);
}

#[test]
fn a_bad_output_is_refused_before_the_run_and_nothing_is_lost() {
    let folder = scratch();
    let at = |name: &str| folder.path().join(name);
    fs::copy(hello(), at("program")).unwrap();
    fs::write(at("old"), "precious").unwrap();
    std::os::unix::fs::symlink("program", at("link")).unwrap();
    for (options, cause) in [
        (["--trace", "old", "--stats", "missing/stats"], "No such file"),
        (["--stats", "old", "--trace", "."], "directory"),
        (["--stats", "old", "--trace", "./old"], "same file"),
        (["--trace", "old", "--stats", "program"], "the program"),
        (["--stats", "new", "--trace", "link"], "the program"),
    ] {
        let outcome = run(&options, &at("program")).current_dir(&folder).finish();
        outcome.assert_code(125).assert_stdout("").assert_message(&["cannot write", cause]);
    }
    assert_eq!(fs::read(at("old")).unwrap(), b"precious");
    assert_eq!(fs::read(at("program")).unwrap(), fs::read(hello()).unwrap());
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
}

#[test]
fn a_full_disk_is_an_error() {
    for (option, program) in [("--stats", hello()), ("--trace", assemble("j ."))] {
        // With a limit, which is never reached, the spin gets no warning.
        let outcome =
            run(&["--max-instructions=1000000000000", option, "/dev/full"], &program).finish();
        outcome.assert_code(125).assert_message(&["cannot write /dev/full"]);
    }
}

#[test]
fn a_closed_stdout_ends_the_run_quietly() {
    let mut demo = memento();
    demo.arg("demo");
    for mut command in [demo, run(&[], &assemble("li t0, UART; 1: sb t0, (t0); j 1b"))] {
        let (_, writer) = std::io::pipe().unwrap();
        let output = command.stdout(writer).output().unwrap();
        assert_eq!(output.status.code(), Some(141), "{output:?}");
    }
}

#[test]
fn the_trace_has_a_line_for_each_instruction() {
    let options = ["--trace", "/dev/stdout", "--max-instructions", "2"];
    let outcome = run(&options, &assemble("addi a0, zero, 100; xori a1, a0, 1; j .")).finish();
    let lines: Vec<_> = outcome.assert_code(124).stdout.lines().collect();
    let [heading, _, second] = lines[..] else { panic!("{outcome}") };
    assert!(heading.starts_with("# memento trace 1"));
    assert!(second.starts_with("0 M 0000000080000004 00154593 xori"), "{second}");
    assert!(second.ends_with("; a1=0x65"), "{second}");
}

#[test]
fn bash_completes_commands_and_options() {
    let script = r#"source <("$0" completions bash)
        for line in "sw" "faas --de" "run --heap of" "compare --heaps un" "config --set hot."; do
            COMP_WORDS=(memento $line); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _memento memento "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"
        done"#;
    Command::new("bash")
        .args(["-c", script, env!("CARGO_BIN_EXE_memento")])
        .finish()
        .assert_stdout("sweep\n--define\noffload\nunchanged\nhot.entries hot.ways hot.latency\n");
}
