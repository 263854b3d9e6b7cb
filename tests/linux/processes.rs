//! Threads and processes, on one hart and on several.

use super::{guest, results};
use crate::support::{self, Finish, Guest, Outcome};

/// Compares a program with qemu-user, on either heap and on one hart or more.
fn like_qemu(source: &str, code: i32) {
    let program = guest(source);
    let qemu = support::qemu_user(&program).finish();
    assert!(!qemu.assert_code(code).stdout.is_empty());
    for (heap, harts) in [("system", "1"), ("system", "3"), ("memento", "1"), ("memento", "2")] {
        let (ours, stats) =
            support::run_with_stats(&["--heap", heap, "--harts", harts], &program, &[]);
        // A run of a million instructions needs an object in 2,000 of them, or in 20,000 if it has 1,000.
        let [objects, instructions] = [&stats["memento"]["allocs"], &stats["instructions"]]
            .map(|count| count.as_u64().unwrap());
        let spacing = if objects < 1000 { 2000 } else { 20_000 };
        let is_due =
            heap == "memento" && instructions >= 1_000_000 && objects < instructions / spacing;
        let warning = format!(
            "memento: warning: the Memento unit was hardly used, for only {objects} objects: \
             the program allocates little, or keeps small objects in pools of its own\n"
        );
        let unknown =
            "memento: warning: futex operation 99 is not implemented: it returns ENOSYS\n";
        let expected = if qemu.stdout.contains("futex(&first, 99") { unknown } else { "" }
            .to_owned()
            + if is_due { warning.as_str() } else { "" };
        assert_eq!(ours.assert_stdout(&qemu.stdout).assert_code(code).stderr, expected);
    }
}

fn case(harts: u32, name: &str, count: u64) -> (Outcome, serde_json::Value) {
    let options = ["--harts", &harts.to_string(), "--memory", "64M"];
    support::run_with_stats(&options, &guest("harts.c"), &[name, &count.to_string()])
}

fn numbers(outcome: &Outcome) -> Vec<i64> {
    results(outcome.assert_code(0)).iter().map(|text| text.parse().unwrap()).collect()
}

#[test]
fn threads_and_futexes() {
    like_qemu("threads.c", 5);
}

#[test]
fn fork_wait_and_groups() {
    like_qemu("processes.c", 0);
}

#[test]
fn cpp_threads_and_exceptions() {
    like_qemu("threads.cpp", 0);
}

#[test]
fn two_harts_take_half_the_time_and_no_clock_runs_backwards() {
    let [(one, shared), (two, apart)] = [1, 2].map(|harts| case(harts, "parallel", 0));
    let (one, two) = (numbers(&one), numbers(&two));
    assert!((one[0] - 2 * two[0]).abs() < one[0] / 100, "{one:?} {two:?}");
    assert_eq!([one[1], two[1]], [0, 0]);
    // A slice is 3 ms.
    assert!(shared["os"]["context_switches"].as_i64().unwrap() >= one[0] / 3_000_000);
    assert_eq!(apart["os"]["context_switches"], 0);
}

#[test]
fn time_jumps_while_all_threads_sleep() {
    assert_eq!(numbers(&case(1, "naps", 0).0), [3_600_000]);
}

#[test]
fn ten_million_objects_pass_between_two_harts_in_flat_memory() {
    let [short, long] = [500_000, 10_000_000].map(|count| {
        let (outcome, stats) = case(2, "handover", count);
        assert_eq!(numbers(&outcome), [count as i64]);
        assert_eq!([&stats["memento"]["allocs"], &stats["memento"]["frees"]], [count, count]);
        assert!(stats["memento"]["shootdowns"].as_u64().unwrap() > count / 4096, "{stats}");
        stats["os"]["peak_pages"].as_u64().unwrap()
    });
    assert!(long <= short + 64, "from {short} pages to {long}, which is more than one refill");
}

#[test]
fn runs_on_several_harts_repeat_exactly() {
    let [first, second] = [(); 2].map(|()| {
        let (_, mut stats) = support::run_with_stats(&["--harts", "3"], &guest("threads.c"), &[]);
        stats["host"].take();
        stats
    });
    assert_eq!(first, second);
}

#[test]
fn a_thousand_processes_leave_memory_at_its_level() {
    for harts in [1, 2] {
        let lost = numbers(&case(harts, "generations", 1000).0);
        // What a hart's pool holds varies by less than one refill.
        assert!(lost[0] == 0 && lost[1].abs() < 64, "{lost:?}");
    }
}

#[test]
fn fork_copies_the_region_with_what_the_hots_held() {
    for harts in [1, 2, 3] {
        assert_eq!(numbers(&case(harts, "copy", 0).0), [7, 1]);
    }
}

#[test]
fn robust_locks_pass_on_in_the_region_and_between_processes() {
    for harts in [1, 2] {
        assert_eq!(numbers(&case(harts, "robust", 0).0), [1, 1]);
    }
}

#[test]
fn vfork_lends_the_parents_memory() {
    assert_eq!(numbers(&case(2, "borrow", 0).0), [1, 0]);
}

#[test]
fn affinity_moves_a_thread() {
    assert_eq!(results(&case(3, "pin", 0).0), ["-1 EINVAL", "2", "1", "0"]);
}

#[test]
fn the_number_of_threads_is_limited() {
    assert_eq!(results(&case(2, "crowd", 2000).0), ["2000", "-1 EAGAIN"]);
}

#[test]
fn a_child_that_runs_out_of_memory_ends_the_run() {
    let (outcome, _) = case(2, "greedy", 0);
    outcome.assert_code(137).assert_stdout("").assert_message(&["out of memory", "64 MiB"]);
}

#[test]
fn processes_that_wait_for_each_other_are_reported() {
    case(2, "deadlock", 0).0.assert_code(124).assert_message(&["deadlock"]);
}

#[test]
fn a_thread_that_wakes_does_not_wait_for_every_busy_one() {
    let source = "#include <pthread.h>\n#include <stdio.h>\n#include <time.h>\n#include <unistd.h>
        volatile long rounds[3];
        void *spin(void *count) { for (;;) ++*(volatile long *)count; }
        long micros() { struct timespec t; clock_gettime(CLOCK_MONOTONIC, &t); return t.tv_nsec / 1000; }
        int main() {
            pthread_t thread;
            for (int n = 0; n < 3; n++) pthread_create(&thread, 0, spin, (void *)&rounds[n]);
            usleep(15000);
            long start = micros(), before[3] = {rounds[0], rounds[1], rounds[2]};
            for (int n = 0; n < 10; n++) usleep(50);
            printf(\"%ld\", (micros() - start) / 10);
            for (int n = 0; n < 3; n++) if (rounds[n] == before[n]) return 1;
        }";
    let outcome = support::run(&[], &Guest::linux(Guest::source("c", source)).build()).finish();
    // One short slice of 750 µs, and the turn in which it ends.
    let waited: u64 = outcome.assert_code(0).stdout.parse().unwrap();
    assert!((750..=850).contains(&waited), "{waited}");
}
