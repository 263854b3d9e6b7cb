//! Debian's unmodified CPython on each heap.

use std::path::Path;

use serde_json::Value;

use crate::support::{Outcome, run_with_stats, sysroot};

/// Prints the variable, and whether a small and a large object lie in the unit's region.
const WHERE: &str = "import posix
print(posix.environ.get(b'PYTHONMALLOC'), *(id(bytes(n)) >> 36 == 1 for n in (99, 999)))";

fn python(options: &[&str], arguments: &[&str]) -> (Outcome, Value) {
    let tree = sysroot();
    let options = [&["-L", tree.to_str().unwrap()], options].concat();
    run_with_stats(&options, Path::new("python3"), &[&["-S"], arguments].concat())
}

#[test]
fn small_objects_come_from_the_unit_with_no_variable_and_no_warning() {
    // The second ignores its environment.
    for arguments in [&["-c", WHERE][..], &["-I", "-c", WHERE]] {
        let (outcome, _) = python(&["--heap", "memento"], arguments);
        assert_eq!(outcome.assert_stdout("None True False\n").stderr, "");
    }
}

#[test]
fn the_baseline_and_a_users_own_choice_keep_pymalloc() {
    python(&["--heap", "system"], &["-c", WHERE]).0.assert_stdout("None False False\n");
    let options = ["--heap", "memento", "-E", "PYTHONMALLOC=pymalloc"];
    python(&options, &["-c", WHERE]).0.assert_stdout("b'pymalloc' False False\n");
}

#[test]
fn another_heap_gets_the_objects_through_malloc_and_says_so() {
    let library = sysroot().join("usr/lib/riscv64-linux-gnu/libmimalloc.so.3");
    let (outcome, _) = python(&["--heap", library.to_str().unwrap()], &["-c", WHERE]);
    outcome.assert_stdout("b'malloc' False False\n").assert_message(&["PYTHONMALLOC=malloc"]);
}

#[test]
fn both_domains_keep_the_contract_that_cpython_tests_for() {
    let script = "import _testcapi, _testinternalcapi, tracemalloc
_testcapi.test_pymem_alloc0()
_testcapi.test_pymem_setallocators()
_testcapi.test_pyobject_setallocators()
tracemalloc.start()
grown = bytearray()
for n in range(2000): grown.append(n % 251)
assert grown == bytes(n % 251 for n in range(2000)) and tracemalloc.get_traced_memory()[0] > 2000
while grown: assert grown.pop() == len(grown) % 251
tracemalloc.stop()
print(id(bytes(99)) >> 36)";
    python(&["--heap", "memento"], &["-c", script]).0.assert_code(0).assert_stdout("1\n");
}

#[test]
fn small_objects_take_under_3_percent_of_the_cycles() {
    let script = "import json
for _ in range(20): json.loads(json.dumps([{'id': n, 'tags': [str(n)]} for n in range(300)]))";
    let (outcome, stats) = python(&["--timing", "--heap", "memento"], &["-c", script]);
    outcome.assert_code(0);
    let both = |key: &str| {
        ["alloc", "free"]
            .iter()
            .map(|part| stats["timing"][key][part].as_f64().unwrap())
            .sum::<f64>()
    };
    let share = (both("cycles") - both("large_objects")) / stats["cycles"].as_f64().unwrap();
    assert!(share > 0.0 && share < 0.03, "{share}");
}
