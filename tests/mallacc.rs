//! `--heap mallacc`.

use serde_json::Value;

use crate::heap::linkages;
use crate::support::{Finish, Guest, run, run_with_stats};

const FORMS: [&str; 3] =
    ["--set=mallacc.cache=real", "--set=mallacc.cache=ideal", "--set=mallacc.cache=off"];

#[test]
fn the_c_functions_and_the_cpp_operators_hold() {
    for program in linkages("heap/malloc.c", &[]) {
        let (outcome, stats) = run_with_stats(&["--heap=mallacc"], &program, &[]);
        outcome.assert_code(0).assert_stdout("the heap holds\n");
        assert!(stats["mallacc"]["pop_hits"].as_u64() > Some(1000));
    }
    for program in linkages("heap/operators.cpp", &[]) {
        let expected = run(&[], &program).finish().stdout;
        run(&["--heap=mallacc"], &program).finish().assert_code(0).assert_stdout(&expected);
    }
}

#[test]
fn new_reaches_the_heap_in_a_program_that_links_jemalloc() {
    let tree = crate::support::sysroot();
    let [plain, linked] = ["cpp/movie_id", "cpp/jemalloc/movie_id"].map(|name| {
        let options = ["--heap=mallacc", "-L", tree.to_str().unwrap()];
        let (outcome, stats) =
            run_with_stats(&options, &crate::support::workload(name), &["small"]);
        outcome.assert_code(0);
        stats["roi"]["mallacc"]["pop_hits"].as_u64().unwrap()
    });
    assert!(plain > 1000 && linked.abs_diff(plain) < plain / 100, "{plain} {linked}");
}

#[test]
fn threads_that_share_harts_keep_their_own_lists() {
    let program = Guest::linux("heap/sizes.c").flag("-pthread").flag("-fno-builtin").build();
    for options in [
        ["--harts=1", FORMS[0]],
        ["--harts=2", FORMS[1]],
        ["--harts=2", FORMS[2]],
        ["--harts=3", "--set=mallacc.entries=1"],
    ] {
        run(&[&["--heap=mallacc"], &options[..]].concat(), &program)
            .finish()
            .assert_code(0)
            .assert_stdout("whole\n");
    }
}

/// The statistics of 10,000 rounds, each of which takes an object of one of so many sizes and frees it.
/// The next size waits for that object's address, so nothing hides the allocator's latency.
fn rounds(options: &[&str], sizes: &str) -> Value {
    let source = "#include <memento.h>\n#include <stdlib.h>
        int main(int, char **v) {
            for (long round = -1000, sizes = atoi(v[1]), size = 0; round < 10000; round++) {
                if (round == 0) memento_roi_begin();
                char *object = malloc(16 + 16 * size);
                size += 1 + ((unsigned long)object >> 60);
                size *= size != sizes;
                free(object);
            }
            memento_roi_end();
        }";
    let program = Guest::linux(Guest::source("c", source)).flag("-fno-builtin").build();
    run_with_stats(&[&["--heap=mallacc"], options].concat(), &program, &[sizes]).1["roi"].clone()
}

#[test]
fn the_cache_hits_while_it_has_an_entry_for_each_class() {
    let hits = |options: &[&str], sizes| {
        ["size_hits", "pop_hits"].map(|key| rounds(options, sizes)["mallacc"][key].clone())
    };
    assert_eq!(hits(&["--set=mallacc.entries=4"], "4"), [10_000; 2]);
    assert_eq!(hits(&["--set=mallacc.entries=4"], "5"), [0; 2]);
    assert_eq!(hits(&["--set=mallacc.entries=4", FORMS[1]], "5"), [10_000; 2]);
    assert_eq!(hits(&[FORMS[2]], "4"), [0; 2]);
}

#[test]
fn only_the_real_cache_takes_time() {
    let cycles = |form, latency| rounds(&[form, latency], "4")["cycles"].as_u64().unwrap();
    let added =
        |form| cycles(form, "--set=mallacc.latency=40") - cycles(form, "--set=mallacc.latency=30");
    // The look-up of the class and the pop are on the chain.
    assert!(added(FORMS[0]).abs_diff(2 * 10 * 10_000) < 1000, "{}", added(FORMS[0]));
    assert_eq!(added(FORMS[1]), 0);
}

#[test]
fn no_other_heap_has_its_instructions() {
    let source =
        r#"int main(void) { __asm__ volatile(".insn r 0x7b, 3, 0, a0, x0, x0"); return 0; }"#;
    let program = Guest::linux(Guest::source("c", source)).build();
    run(&["--heap=mallacc"], &program).finish().assert_code(0);
    run(&["--heap=memento"], &program).finish().assert_code(132);
}
