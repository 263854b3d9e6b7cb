//! Programs on Debian's musl.

use std::path::PathBuf;

use super::fidelity::{Case, HEAPS};
use super::{c_program, library};
use crate::support::{Finish, Guest, run, run_with_stats, sysroot};

const LOADER: &str = "lib/ld-musl-riscv64.so.1";

/// What `musl-gcc` would make, with glibc's cross compiler.
fn on_musl(source: &str, flags: &[&str]) -> PathBuf {
    let in_tree = |path: &str| sysroot().join(path).to_str().unwrap().to_owned();
    let file = |name: &str| in_tree(&format!("usr/lib/riscv64-linux-musl/{name}"));
    assert!(PathBuf::from(file("libc.a")).exists(), "musl is missing: run `cargo xtask sysroot`");
    let guest = Guest::dynamic(source)
        .flag("-nostdinc")
        .flag(format!("-isystem{}", in_tree("usr/include/riscv64-linux-musl")))
        .flag(format!("-L{}", file("")))
        .flag(file("Scrt1.o"))
        // Its debugging information is too new for the linker.
        .flag(format!("-Wl,--strip-debug,--dynamic-linker=/{LOADER}"));
    let rest = ["-fno-builtin", "-nostdlib", "-lc", "-lgcc"];
    flags.iter().chain(&rest).fold(guest, |guest, flag| guest.flag(*flag)).build()
}

#[test]
fn the_c_functions_hold_however_it_is_linked() {
    let tree = sysroot();
    for flags in [&[][..], &["-no-pie"], &["-s", "-Wl,--spare-dynamic-tags=0"], &["-static"]] {
        let program = on_musl("heap/malloc.c", flags);
        Case { tree: &tree, frees: 1000, ..Case::default() }.is_faithful(&program);
    }
}

#[test]
fn it_keeps_its_state_and_its_ways() {
    let (tree, program) = (sysroot(), on_musl("heap/traces.c", &[]));
    let output = Case { tree: &tree, ..Case::default() }.is_faithful(&program);
    assert!(output.contains("realloc to 0 gives an object"), "{output}");
}

#[test]
fn a_child_and_a_program_that_the_loader_starts_get_the_heap() {
    let (tree, program) = (sysroot(), on_musl("heap/malloc.c", &[]));
    let parent = c_program("int main(int, char **v) { execve(v[1], v + 1, 0); }").build();
    for starter in [parent, tree.join(LOADER)] {
        let options = ["-L", tree.to_str().unwrap(), "--heap", HEAPS[0]];
        let (outcome, stats) =
            run_with_stats(&options, &starter, &[program.to_str().unwrap(), "on the unit"]);
        outcome.assert_code(0).assert_stdout("the heap holds\n");
        assert!(super::count(&stats, "frees") > 1000);
    }
}

#[test]
fn a_library_for_glibc_is_refused() {
    let (tree, jemalloc) = (sysroot(), library("libjemalloc.so.2"));
    let outcome =
        run(&["-L", tree.to_str().unwrap(), "--heap", &jemalloc], &on_musl("heap/malloc.c", &[]))
            .finish();
    outcome.assert_code(125).assert_message(&["uses musl", "needs glibc"]);
}
