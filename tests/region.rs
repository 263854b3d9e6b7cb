//! Regions of interest, by markers and by symbol.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Finish, Guest, qemu_user, run, run_with_stats};

fn counted() -> [PathBuf; 2] {
    let source = "profile/region.S";
    [
        Guest::linux(source).flag("-nostdlib").flag("-Wl,--no-relax").build(),
        Guest::bare(source).flag("-DBARE").build(),
    ]
}

fn size(stats: &Value) -> [Option<u64>; 2] {
    ["entries", "instructions"].map(|key| stats["roi"][key].as_u64())
}

#[test]
fn markers_nest_and_are_summed_in_every_mode() {
    let programs = counted();
    qemu_user(&programs[0]).finish().assert_code(0);
    for program in programs {
        for options in [&[][..], &["--timing"], &["--trace", "/dev/null"]] {
            let (outcome, stats) = run_with_stats(options, &program, &[]);
            outcome.assert_code(0);
            assert_eq!(size(&stats), [Some(3), Some(3 * 5)], "{options:?}");
        }
    }
}

#[test]
fn the_log_has_a_line_for_each_visit_and_they_add_up() {
    let folder = crate::support::scratch();
    let (path, [program, _]) = (folder.path().join("visits"), counted());
    let (_, stats) =
        run_with_stats(&["--timing", "--roi-log", path.to_str().unwrap()], &program, &[]);
    let log = std::fs::read_to_string(path).unwrap();
    let visits: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let each = |key: &str| Vec::from_iter(visits.iter().map(|visit| visit[key].as_u64().unwrap()));
    assert_eq!([each("schema"), each("entry"), each("instructions")], [[1; 3], [1, 2, 3], [5; 3]]);
    assert_eq!(stats["roi"]["cycles"], each("cycles").iter().sum::<u64>());
    run(&["--roi-log", "/dev/full"], &program)
        .finish()
        .assert_code(125)
        .assert_message(&["/dev/full"]);
}

#[test]
fn a_symbol_bounds_its_outermost_calls_and_changes_nothing_else() {
    for program in counted() {
        let (_, mut stats) = run_with_stats(&["--timing", "--roi", "descend"], &program, &[]);
        assert_eq!(size(&stats), [Some(3), Some(3 * (8 + 8 + 2))]);
        assert!(
            (1..stats["cycles"].as_u64().unwrap())
                .contains(&stats["roi"]["cycles"].as_u64().unwrap())
        );
        let (_, mut plain) = run_with_stats(&["--timing"], &program, &[]);
        for key in ["roi", "host"] {
            (stats[key], plain[key]) = (Value::Null, Value::Null);
        }
        assert_eq!(stats, plain);
    }
}

#[test]
fn a_symbol_that_cannot_be_watched_is_reported() {
    for program in counted() {
        run(&["--timing", "--roi", "absent"], &program)
            .finish()
            .assert_code(125)
            .assert_message(&["--roi", "absent"]);
        run(&["--roi", "descend"], &program).finish().assert_code(2).assert_message(&["--timing"]);
        let (outcome, stats) = run_with_stats(&["--timing", "--roi", "unused"], &program, &[]);
        outcome.assert_code(0).assert_message(&["unused was never called"]);
        assert_eq!(size(&stats), [Some(0), Some(0)]);
    }
}

#[test]
fn a_region_ends_by_an_exception_or_an_exit_and_may_lie_in_a_library() {
    let text = "#include <unistd.h>
        namespace work { __attribute__((noipa)) void fail(int n) { getppid(); throw n; } }
        int main() {
            for (int i = 0; i < 4; i++) try { work::fail(i); } catch (int) { getppid(); }
            _exit(0);
        }";
    let program = Guest::dynamic(Guest::source("cpp", text)).build();
    let region =
        |symbol| run_with_stats(&["--timing", "--roi", symbol], &program, &[]).1["roi"].take();
    assert_eq!(region("work::fail")["entries"], 4);
    assert_eq!(region("main")["entries"], 1);
    let calls = region("getppid");
    assert_eq!([&calls["entries"], &calls["os"]["syscalls"]], [8, 8]);
    run(&["--timing", "--roi", "absent"], &program)
        .finish()
        .assert_code(125)
        .assert_message(&["absent"]);
}
