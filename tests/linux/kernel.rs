//! What the kernel promises beyond qemu-user: paging, determinism, and a guest kept to itself.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use super::{case, guest, results};
use crate::support::{self, Finish, Guest, default_options};

#[test]
fn each_page_touched_is_one_fault_however_large_the_mapping() {
    let [few, many] = ["0100", "1100"].map(|pages| {
        let (outcome, stats) =
            support::run_with_stats(&["--memory", "16M"], &guest("kernel.c"), &["sparse", pages]);
        outcome.assert_code(0);
        stats["os"]["page_faults"].as_u64().unwrap()
    });
    assert_eq!(many - few, 1000);
}

#[test]
fn freed_frames_come_back_zeroed() {
    case(&["--memory", "4M"], "reuse").assert_code(0).assert_stdout("stale = 0 \n");
}

#[test]
fn clocks_are_simulated_and_random_bytes_follow_the_seed() {
    let [first, again, other] =
        ["1", "1", "2"].map(|seed| case(&["--seed", seed], "clocks").stdout);
    assert!(first.starts_with("started at 1735689600\nslept 86400 s, busy 0 s\n"), "{first}");
    assert_eq!(first, again);
    for (one, two) in first.lines().rev().zip(other.lines().rev()).take(3) {
        assert_ne!(one, two);
    }
}

#[test]
fn bad_pointers_and_lengths_are_errors() {
    let errors = "FAULT FAULT FAULT FAULT INVAL INVAL FAULT NAMETOOLONG FAULT NOMEM EXIST INVAL";
    let expected: Vec<_> = errors.split(' ').map(|name| format!("-1 E{name}")).collect();
    let outcome = case(&[], "pointers");
    let results = results(outcome.assert_code(0));
    assert_eq!(results[0], "5", "a read stops where its buffer does");
    assert_eq!(results[1..], expected);
}

#[test]
fn edge_values_in_any_argument_do_no_harm() {
    assert_eq!(results(case(&["--memory", "256M"], "edges").assert_code(0)), ["7", "40000"]);
}

#[test]
fn the_emulators_memory_and_descriptors_are_out_of_reach() {
    // Whatever started the tests may have left descriptors open, which a guest would inherit.
    let script = r#"for fd in {3..31}; do exec {fd}>&-; done
        exec "$0" run --stats stats.json "$1" host $$"#;
    let folder = support::scratch();
    let outcome = Command::new("bash")
        .args(["-c", script])
        .arg(support::memento().get_program())
        .arg(guest("kernel.c"))
        .current_dir(&folder)
        .finish();
    let results = results(outcome.assert_code(0));
    assert_eq!(results[..5], ["-1 ENOENT"; 5]);
    assert_eq!(results[5..], ["0", "-1 ESRCH"]);
}

#[test]
fn an_unknown_call_gives_enosys_and_one_warning() {
    let outcome = case(&[], "unknown");
    assert_eq!(
        results(outcome.assert_code(0).assert_message(&["499", "ENOSYS"])),
        ["-1 ENOSYS"; 3]
    );
}

#[test]
fn strace_shows_arguments_and_results_and_changes_nothing() {
    let trace = case(&["--strace"], "pointers").stderr;
    for line in [
        r#"1000 openat(AT_FDCWD, "/dev/zero", O_RDONLY, 000) = 3"#,
        "mmap(0, 8192, PROT_READ|PROT_WRITE, MAP_PRIVATE|MAP_ANONYMOUS, -1, 0) = 0x",
        r#"read(3, "\x00\x00\x00\x00\x00", 100) = 5"#,
        "write(1, 0xfffffffffffffff8, 16) = -1 EFAULT (Bad address)",
        "exit_group(0) = ?",
    ] {
        assert!(trace.contains(line), "no {line} in\n{trace}");
    }
    let [plain, traced] = [&[][..], &["--strace"]]
        .map(|options| support::run_with_stats(options, &guest("region.c"), &["abi"]));
    assert_eq!(traced.1["os"]["syscalls"], traced.0.stderr.lines().count());
    for key in ["instructions", "os", "memento"] {
        assert_eq!(plain.1[key], traced.1[key]);
    }
}

#[test]
fn pipes_may_be_slow_and_full() {
    let mut command = support::run(&[], &guest("startup.c"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), "0123456789".repeat(50_000));
    let output = std::thread::scope(|scope| {
        let input = input.as_bytes();
        scope.spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(300));
            stdin.write_all(input).unwrap();
        });
        std::thread::sleep(std::time::Duration::from_millis(600));
        child.wait_with_output().unwrap()
    });
    assert_eq!(output.status.code(), Some(42));
    assert!(output.stdout.ends_with(input.as_bytes()));
}

#[test]
fn a_closed_pipe_ends_the_guest_and_not_the_emulator() {
    let mut command = support::run(&[], &guest("kernel.c"));
    let mut child =
        command.arg("flood").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 2]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(141), Vec::new()));
}

#[test]
fn segments_that_do_not_fit_are_refused() {
    let source = Guest::source("S", ".globl _start\n_start: ebreak\n.bss\n.zero 8 << 20\n");
    let program = || Guest::linux(&source).flag("-nostdlib");
    let options = ["--mode", "linux", "--memory", "4M"];
    support::run(&options, &program().build())
        .finish()
        .assert_code(125)
        .assert_message(&["does not fit", "--memory"]);
    let high = program().flag("-Wl,-Ttext-segment=0x4000000000").build();
    support::run(&options, &high)
        .finish()
        .assert_code(125)
        .assert_message(&["0x4000000000", "does not fit"]);
}

#[test]
fn running_in_pieces_changes_nothing() {
    let source = "#include <memento.h>\n#include <time.h>\n#include <unistd.h>\n
        int main(void) {
            static void *objects[3000];
            struct memento_region region;
            struct timespec now;
            memento_enable(&region);
            for (int round = 0; round < 8; round++) {
                for (int i = 0; i < 3000; i++) *(char *)(objects[i] = memento_alloc(512)) = 1;
                usleep(100);
                for (int i = 0; i < 3000; i++) memento_free(objects[i]);
            }
            clock_gettime(CLOCK_MONOTONIC, &now);
            return now.tv_nsec % 251;
        }";
    let program = Guest::linux(Guest::source("c", source)).build();
    let [whole, stepped, odd] = [u64::MAX, 1, 4099].map(|piece| {
        let mut emulator = memento::Emulator::load(&program, &default_options()).unwrap();
        while emulator.run_for(piece).unwrap().is_none() {}
        let mut stats = serde_json::to_value(emulator.stats()).unwrap();
        stats["host"].take();
        stats
    });
    assert_eq!(whole["memento"]["allocs"], 24_000);
    assert_eq!([&stepped, &odd], [&whole; 2]);
}
