//! Programs on the lifetime heap.

use std::path::Path;

use serde_json::Value;

use super::{count, json, profile};
use crate::heap::{CROSS, linkages};
use crate::support::{
    Finish, Guest, browser, on_engine, qemu_user, run, run_with_stats, scratch, sysroot, workload,
};

/// The output and the statistics of a run that succeeds.
pub fn on_lifetime(options: &[&str], program: &Path, args: &[&str]) -> (String, Value) {
    let (outcome, stats) =
        run_with_stats(&[&["--heap", "lifetime"], options].concat(), program, args);
    (outcome.assert_code(0).stdout.clone(), stats)
}

/// The tests of the malloc front end, and of threads and fork.
pub fn check_the_malloc_tests(options: &[&str]) {
    let replaced = linkages("heap/operators.cpp", &["-DREPLACED"]);
    for program in [linkages("heap/malloc.c", &[]), linkages("heap/operators.cpp", &[]), replaced]
        .as_flattened()
    {
        let expected = qemu_user(program).env("QEMU_LD_PREFIX", CROSS).finish();
        let (output, stats) = on_lifetime(options, program, &[]);
        assert_eq!(output, expected.stdout);
        assert!(count(&stats["lifetime"]["frees"]) > 2000);
    }
    let threads = Guest::linux("heap/threads.c").flag("-fno-builtin").build();
    for harts in ["1", "3"] {
        let stats = on_lifetime(&[options, &["--harts", harts]].concat(), &threads, &["crowd"]).1;
        // Four threads in each of five processes, and a few for the C library.
        assert!((80_000..80_040).contains(&count(&stats["lifetime"]["allocs"])), "{stats}");
    }
}

#[test]
fn the_malloc_tests_hold_with_no_model() {
    check_the_malloc_tests(&[]);
}

#[test]
fn real_programs_run_on_it_and_hear_that_there_is_no_model() {
    let script = "import subprocess; print(len({str(n) for n in range(9999)}), subprocess.getoutput('echo a | sed s/a/b/'))";
    let tree = sysroot();
    let options = ["--heap", "lifetime", "-L", tree.to_str().unwrap()];
    let (outcome, stats) = run_with_stats(&options, "python3".as_ref(), &["-S", "-c", script]);
    assert!(
        outcome.assert_stdout("9999 b\n").stderr.contains("no --model, so it predicts one class")
    );
    assert_eq!(stats["lifetime"]["allocs"], stats["lifetime"]["allocs_by_class"][0]);
    assert!(count(&stats["lifetime"]["allocs"]) > 20_000 && count(&stats["os"]["huge_pages"]) > 0);
    for server in [
        "servers/sqlite",
        "servers/memcached",
        "servers/redis_crowd",
        "cpp/image_server",
        "cpp/word_count",
    ] {
        assert!(
            count(
                &on_lifetime(&options[2..], &workload(server), &["small"]).1["lifetime"]["allocs"]
            ) > 0
        );
    }
}

#[test]
fn a_double_free_ends_the_program() {
    for size in [8, 1000, 100_000] {
        let source = "#include <stdlib.h>\nint main(int n, char **v) { void *p = malloc(atoi(v[1])); free(p); free(p); }";
        let program = Guest::linux(Guest::source("c", source)).flag("-fno-builtin").build();
        let outcome = run(&["--heap", "lifetime"], &program).arg(size.to_string()).finish();
        assert!(outcome.assert_code(134).stderr.contains("double free"), "{outcome}");
    }
}

#[test]
fn cached_pages_stay_in_the_footprint_and_calloc_clears_them() {
    // Each wave fills eight huge pages, and dirties them.
    let source = "#include <stdlib.h>
        int main() {
            for (int wave = 0; wave < 3; wave++) {
                char *objects[16];
                for (int i = 0; i < 16; i++) if ((objects[i] = calloc(1, 1 << 20))[1 << 19]++) return 1;
                for (int i = 0; i < 16; i++) free(objects[i]);
            }
        }";
    let program = Guest::dynamic(Guest::source("c", source)).flag("-fno-builtin").build();
    let [none, three] = [0, 3].map(|pages| {
        let cache = format!("--set=lifetime.page_cache={pages}");
        let stats = on_lifetime(&["--timing", &cache], &program, &[]).1;
        ["/lifetime/pages_opened", "/lifetime/pages_reused", "/footprint/final/resident"]
            .map(|key| count(stats.pointer(key).unwrap()))
    });
    assert_eq!([&none[..2], &three[..2]], [[24, 0], [18, 6]]);
    assert_eq!((three[2] - none[2]) >> 20, 6);
}

/// 32 MiB in objects of 1 KiB, of which one in 500 stays.
const SCATTERED: &str = "#include <stdlib.h>
    static void *objects[32768];
    int main() {
        for (int i = 0; i < 32768; i++) *(char *)(objects[i] = malloc(1024)) = 1;
        for (int i = 0; i < 32768; i++) if (i % 500) free(objects[i]);
    }";

#[test]
fn an_oracle_keeps_survivors_together_and_the_report_shows_it() {
    let (folder, program) =
        (scratch(), Guest::dynamic(Guest::source("c", SCATTERED)).flag("-fno-builtin").build());
    let [oracle, results, page] =
        ["oracle", "results.json", "page.html"].map(|name| folder.path().join(name));
    profile(
        &results,
        &["--save-oracle", oracle.to_str().unwrap(), "--set", "lifetime.base=10ms"],
        &program,
        &[],
    );
    let mut compare = on_engine("compare");
    compare
        .args(["--heaps", "system,lifetime", "--set", "os.huge_pages=always", "--oracle"])
        .arg(&oracle);
    let outcome =
        compare.arg("--json").arg(&results).arg("--html").arg(&page).arg(&program).finish();
    let [system, lifetime] =
        [0, 1].map(|index| json(&results)["heaps"][index]["run"]["stats"].take());

    assert_eq!(
        [&lifetime["lifetime"]["allocs_by_class"][6], &lifetime["lifetime"]["oracle_misses"]],
        [66, 0]
    );
    let mebibytes = |stats: &Value, key: &str| count(&stats["footprint"]["final"][key]) >> 20;
    for stats in [&system, &lifetime] {
        assert_eq!(
            [&stats["footprint"]["final"]["live"], &stats["footprint"]["peak"]["live"]],
            [66 << 10, 32 << 20]
        );
    }
    assert!(mebibytes(&system, "occupied") >= 32 && mebibytes(&system, "resident") >= 32);
    // Beside the survivors' page, an open span holds one for each class that was used.
    assert_eq!(mebibytes(&lifetime, "occupied"), 2);
    assert!(mebibytes(&lifetime, "resident") <= 6, "{outcome}");
    assert!(outcome.assert_code(0).stdout.contains("Data TLB misses"));
    assert_eq!(std::fs::read_to_string(&page).unwrap().matches("<polyline").count(), 4);
    assert_eq!(browser::inspect(&page, 500).overflow, 0);

    // Another program's oracle knows nothing.
    let mut compare = on_engine("compare");
    compare
        .args(["--heaps", "system,lifetime", "--oracle"])
        .arg(&oracle)
        .arg(super::stacks_program("-O2"));
    assert!(compare.finish().stdout.contains("but its oracle did not know"));
}
