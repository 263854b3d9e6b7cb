//! `--heap`: unmodified programs on the Memento unit, and on other malloc libraries.

mod fidelity;
mod musl;

use std::path::PathBuf;

use crate::support::{Finish, Guest, qemu_user, root, run, run_with_stats, sysroot};

const ON_UNIT: &[&str] = &["--heap", "memento"];
pub const CROSS: &str = "/usr/riscv64-linux-gnu";

/// The program linked statically, and dynamically with and without PIE.
pub fn linkages(source: &str, flags: &[&str]) -> [PathBuf; 3] {
    let guests =
        [Guest::linux(source), Guest::dynamic(source), Guest::dynamic(source).flag("-no-pie")];
    guests.map(|guest| {
        flags.iter().fold(guest.flag("-fno-builtin"), |guest, flag| guest.flag(*flag)).build()
    })
}

fn c_program(text: &str) -> Guest {
    Guest::linux(Guest::source("c", &format!("#include <stdlib.h>\n#include <unistd.h>\n{text}")))
        .flag("-fno-builtin")
}

fn count(stats: &serde_json::Value, key: &str) -> u64 {
    stats["memento"][key].as_u64().unwrap()
}

fn library(name: &str) -> String {
    sysroot().join("usr/lib/riscv64-linux-gnu").join(name).to_str().unwrap().to_owned()
}

#[test]
fn the_c_functions_hold_and_small_objects_come_from_the_unit() {
    for program in linkages("heap/malloc.c", &[]) {
        qemu_user(&program).env("QEMU_LD_PREFIX", CROSS).finish().assert_code(0);
        let (outcome, stats) = run_with_stats(ON_UNIT, &program, &["on the unit"]);
        outcome.assert_code(0).assert_stdout("the heap holds\n");
        assert_eq!(outcome.stderr, "");
        assert!(count(&stats, "frees") > 2 * 513, "malloc and calloc of every small size");
    }
}

#[test]
fn the_cpp_operators_behave_as_without_the_flag_even_when_replaced() {
    for flags in [&[][..], &["-DREPLACED"]] {
        for program in linkages("heap/operators.cpp", flags) {
            let expected = qemu_user(&program).env("QEMU_LD_PREFIX", CROSS).finish();
            assert!(expected.stdout.starts_with("bad_alloc, 700 words"));
            let (outcome, stats) = run_with_stats(ON_UNIT, &program, &[]);
            outcome.assert_code(0).assert_stdout(&expected.stdout);
            assert!(count(&stats, "frees") > 2000, "{outcome}");
        }
    }
}

#[test]
fn the_fast_path_is_a_handful_of_instructions() {
    let program =
        c_program("int main(int, char **v) { for (int n = atoi(v[1]); n--;) free(malloc(40)); }")
            .build();
    let instructions =
        |rounds| run_with_stats(ON_UNIT, &program, &[rounds]).1["instructions"].as_u64().unwrap();
    // The loop and its two calls take 5, the two spliced jumps 4, `malloc` 8 and `free` 6.
    assert!((instructions("2000") - instructions("1000")) / 1000 <= 23);
}

#[test]
fn children_get_the_heap_whatever_their_environment() {
    let parent = c_program("int main(int, char **v) { execve(v[1], v + 1, 0); }").build();
    for child in linkages("heap/malloc.c", &[]) {
        run(ON_UNIT, &parent)
            .arg(child)
            .arg("on the unit")
            .finish()
            .assert_code(0)
            .assert_stdout("the heap holds\n");
    }
}

#[test]
fn a_double_free_says_so() {
    let program = c_program("int main() { void *p = malloc(8); free(p); free(p); }").build();
    run(ON_UNIT, &program).finish().assert_code(139).assert_message(&["double free", "main"]);
}

#[test]
fn a_stripped_static_program_is_refused() {
    let program = c_program("int main() { free(malloc(8)); }").flag("-s").build();
    run(ON_UNIT, &program).finish().assert_code(125).assert_message(&["static and stripped"]);
}

#[test]
fn a_run_that_never_reaches_the_unit_gets_a_warning() {
    let program =
        Guest::linux(Guest::source("S", ".globl _start; _start: li a0, 3; li a7, 93; ecall"));
    let program = program.flag("-nostdlib").build();
    run(ON_UNIT, &program).finish().assert_code(3).assert_message(&["no allocation reached"]);
}

#[test]
fn other_malloc_libraries_take_over() {
    let source = "#define _GNU_SOURCE\n#include <dlfcn.h>\n\
        int main(int, char **v) { return !dlsym(RTLD_DEFAULT, v[1]); }";
    let finds = Guest::dynamic(Guest::source("c", source)).build();
    let checks = Guest::dynamic("heap/malloc.c").flag("-fno-builtin").build();
    let root = sysroot();
    for (name, symbol) in [
        ("libjemalloc.so.2", "mallocx"),
        ("libmimalloc.so.3", "mi_malloc"),
        ("libtcmalloc_minimal.so.4", "tc_malloc"),
    ] {
        let options = ["-L", root.to_str().unwrap(), "--heap", &library(name)];
        run(&options, &finds).arg(symbol).finish().assert_code(0);
        run(&options[..2], &finds).arg(symbol).finish().assert_code(1);
        run(&options, &checks).finish().assert_code(0).assert_stdout("the heap holds\n");
    }
}

#[test]
fn a_program_that_links_jemalloc_keeps_it_for_large_objects() {
    let root = sysroot();
    for source in ["heap/malloc.c", "heap/operators.cpp"] {
        let program = Guest::dynamic(source)
            .flag("-fno-builtin")
            .flag("-Wl,--allow-shlib-undefined")
            .flag(library("libjemalloc.so.2"))
            .build();
        let options = ["-L", root.to_str().unwrap(), "--heap", "memento"];
        let (outcome, stats) = run_with_stats(&options, &program, &["on the unit"]);
        assert!(count(&stats, "frees") > 1000, "{}", outcome.assert_code(0));
    }
}

#[test]
fn a_wrong_library_is_refused() {
    let dynamic = Guest::dynamic("heap/malloc.c").flag("-fno-builtin").build();
    let demo = root().join("emulator/guests/demo.elf");
    for (heap, program, cause) in [
        ("missing/lib.so", &dynamic, "cannot read missing/lib.so"),
        ("/bin/sh", &dynamic, "not for RISC-V"),
        (demo.to_str().unwrap(), &dynamic, "not a shared library"),
        (&library("libm.so.6"), &dynamic, "does not define malloc"),
        (&library("libjemalloc.so.2"), &demo, "is static"),
    ] {
        run(&["--heap", heap], program).finish().assert_code(125).assert_message(&[cause]);
    }
    let typo = run(&["--heap", "momento"], &dynamic).finish();
    assert!(typo.assert_code(2).stderr.contains("memento, system"));
}
