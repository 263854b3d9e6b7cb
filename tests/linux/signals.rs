//! Signals and timers: beside qemu-user, on simulated time, and from outside the emulator.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::like_qemu::compare;
use crate::support::{self, Finish, Guest};

fn guest(name: &str) -> PathBuf {
    Guest::linux(format!("signals/{name}.c")).flag("-fasynchronous-unwind-tables").build()
}

#[test]
fn frames_flags_faults_and_queues() {
    compare(&guest("handlers"), &[], 0);
}

#[test]
fn timers_and_interrupted_calls() {
    compare(&guest("timers"), &[], 0);
}

#[test]
fn between_threads_and_processes() {
    compare(&guest("family"), &[], 0);
}

#[test]
fn timers_fire_on_time() {
    let outcome = support::run(&[], &guest("timers")).arg("lateness").finish();
    let late: Vec<u64> = outcome.stdout.lines().map(|line| line.parse().unwrap()).collect();
    // The guest's own instructions around the timer take a few hundred nanoseconds.
    assert!(late.len() == 3 && late.iter().all(|&nanos| nanos < 500), "{outcome}");
}

#[test]
fn a_fault_that_no_handler_can_take_is_a_crash() {
    for (code, cause) in [
        ("sigblock(-1); *(volatile int *)8 = 0;", "a null pointer"),
        (r#"asm("li sp, 8; sd sp, (sp)");"#, "no room for the handler"),
        (r#"asm("li sp, 8; li a7, 139; ecall");"#, "no signal frame"),
    ] {
        let head = "#include <signal.h>\nvoid h(int n) {}\nint main() { signal(SIGSEGV, h);";
        let program = Guest::linux(Guest::source("c", &format!("{head} {code} }}"))).build();
        support::run(&[], &program).finish().assert_code(139).assert_message(&["SIGSEGV", cause]);
    }
}

/// Sends the emulator each of `echoed`, waits for the guest's echo, and then sends `last`.
/// Gives the status, and the one in the statistics.
fn from_outside(mode: &str, echoed: &[Signal], last: Signal) -> (ExitStatus, u64) {
    let folder = support::scratch();
    let mut command = support::run(&["--stats", "stats.json"], &guest("outside"));
    let mut child = command.arg(mode).current_dir(&folder).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "ready");
    for &signal in echoed {
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(lines.next().unwrap(), signal.as_raw().to_string());
    }
    kill_process(Pid::from_child(&child), last).unwrap();
    let status = child.wait().unwrap();
    let stats = std::fs::read(folder.path().join("stats.json")).unwrap();
    let stats: serde_json::Value = serde_json::from_slice(&stats).unwrap();
    (status, stats["exit_code"].as_u64().unwrap())
}

#[test]
fn the_emulators_signals_reach_the_guests_handlers() {
    for mode in ["sleep", "spin"] {
        let (status, recorded) = from_outside(mode, &[Signal::TERM, Signal::USR1], Signal::USR2);
        assert_eq!((status.code(), recorded), (Some(7), 7));
    }
}

#[test]
fn a_third_request_ends_a_guest_that_will_not_leave() {
    let (status, recorded) = from_outside("spin", &[Signal::TERM; 2], Signal::TERM);
    assert_eq!((status.signal(), recorded), (Some(15), 143));
}

#[test]
fn a_signal_that_a_script_has_ignored_still_reaches_a_handler() {
    let folder = support::scratch();
    let source = "#include <signal.h>\n#include <stdio.h>\n#include <unistd.h>
        int main() { signal(SIGINT, _exit); fopen(\"ready\", \"w\"); pause(); }";
    let script =
        r#""$0" run "$1" & until [ -e ready ]; do sleep 0.05; done; kill -INT $!; wait $!"#;
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_memento")]).current_dir(&folder);
    shell.arg(Guest::linux(Guest::source("c", source)).build()).finish().assert_code(2);
}

/// The emulator is the job of a small shell, which has a terminal of its own to type on.
#[test]
fn the_terminals_keys_reach_a_guest_shells_jobs_or_stop_the_emulator() {
    let script = support::root().join("tests/guests/signals/typist.py");
    let mut typist = support::python(&script);
    typist.arg(env!("CARGO_BIN_EXE_memento")).arg(support::sysroot());
    typist.finish().assert_code(0).assert_stdout("the shell lives\nstopped after its handler\n");
}
