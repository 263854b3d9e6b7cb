//! On each heap, a program does what it does under QEMU on its own allocator, or is warned about.

use std::path::{Path, PathBuf};

use super::{CROSS, library};
use crate::support::{Finish, Guest, Outcome, qemu_user, root, run, run_with_stats, sysroot};

pub const HEAPS: [&str; 3] = ["memento", "offload", "lifetime"];

/// A run with the libraries of `tree`.
pub struct Case<'a> {
    pub tree: &'a Path,
    pub args: &'a [&'a str],
    /// Part of the one warning that is due.
    pub warning: Option<&'a str>,
    /// How many objects must come back to the heap.
    pub frees: u64,
}

impl Default for Case<'_> {
    fn default() -> Self {
        Self { tree: Path::new(CROSS), args: &[], warning: None, frees: 100 }
    }
}

impl Case<'_> {
    /// Gives the output.
    #[track_caller]
    pub fn is_faithful(&self, program: &Path) -> String {
        let expected = qemu_user(program).args(self.args).env("QEMU_LD_PREFIX", self.tree).finish();
        let expected = expected.assert_code(0).stdout.clone();
        for heap in HEAPS {
            let options = ["-L", self.tree.to_str().unwrap(), "--heap", heap];
            let (outcome, stats) = run_with_stats(&options, program, self.args);
            outcome.assert_code(0).assert_stdout(&expected);
            assert_warning(&outcome, self.warning);
            let frees = stats[heap]["frees"].as_u64().unwrap();
            assert!(frees >= self.frees, "{frees} frees in {outcome}");
        }
        expected
    }
}

/// Leaves aside what any short run without a model is told.
#[track_caller]
fn assert_warning(outcome: &Outcome, expected: Option<&str>) {
    let is_usual = |line: &&str| line.contains("hardly used") || line.contains("no --model");
    let warnings = Vec::from_iter(outcome.stderr.lines().filter(|line| !is_usual(line)));
    assert_eq!(warnings.len(), usize::from(expected.is_some()), "{outcome}");
    assert!(expected.is_none_or(|part| warnings[0].contains(part)), "{outcome}");
}

fn build(guest: Guest, flags: &[&str]) -> PathBuf {
    flags.iter().fold(guest.flag("-fno-builtin"), |guest, flag| guest.flag(*flag)).build()
}

/// An object file, or a shared library, as an argument for the compiler.
fn part(source: &str, kind: &str, flags: &[&str]) -> String {
    build(Guest::dynamic(source).flag(kind).flag("-fPIC"), flags).to_str().unwrap().into()
}

#[test]
fn a_program_that_wraps_some_functions_sees_each_call_and_has_the_heap_behind_it() {
    let passes_on = Some("serves only what that passes on");
    for (flags, warning) in [
        (&[][..], None),
        (&["-DNO_MALLOC"], None),
        (&["-DWHOLE"], None),
        (&["-DBY_DLSYM"], passes_on),
        (&["-DBY_DLSYM", "-DWHOLE"], passes_on),
    ] {
        let program =
            build(Guest::dynamic("heap/wrapped.cpp"), &[&part("heap/wrapper.c", "-c", flags)]);
        assert_ne!(
            Case { warning, frees: 400, ..Case::default() }.is_faithful(&program),
            "0 calls\n"
        );
    }
}

#[test]
fn a_library_that_wraps_malloc_is_warned_about_and_gets_none_of_our_objects() {
    for flags in [&[][..], &["-DWHOLE"], &["-DBY_DLSYM", "-DWHOLE"]] {
        let wrapper = part("heap/wrapper.c", "-shared", flags);
        let warning = format!("{wrapper} has a malloc of its own");
        let program = build(Guest::dynamic("heap/traces.c"), &["-Wl,--no-as-needed", &wrapper]);
        Case { warning: Some(&warning), ..Case::default() }.is_faithful(&program);
    }
}

#[test]
fn a_preloaded_allocator_is_warned_about_and_keeps_its_objects() {
    let (tree, program) = (sysroot(), build(Guest::dynamic("heap/malloc.c"), &[]));
    let preload = format!("LD_PRELOAD={}", library("libjemalloc.so.2"));
    for heap in HEAPS {
        let options = ["-L", tree.to_str().unwrap(), "--heap", heap, "-E", &preload];
        let outcome = run(&options, &program).finish();
        outcome.assert_code(0).assert_stdout("the heap holds\n");
        assert!(outcome.stderr.contains("libjemalloc.so.2 is preloaded"), "{outcome}");
    }
}

#[test]
fn a_cpp_plugin_of_a_c_program_throws_and_frees_however_it_is_bound() {
    let host = build(Guest::dynamic("heap/host.c"), &[]);
    for flags in [&[][..], &["-DREPLACED"], &["-static-libstdc++", "-Wl,--hash-style=sysv"]] {
        let plugin = part("heap/plugin.cpp", "-shared", flags);
        for binding in ["local", "global", "deep"] {
            let output = Case { args: &[&plugin, binding], ..Case::default() }.is_faithful(&host);
            assert!(output.starts_with("3 thrown, 1 handled"), "{output}");
        }
    }
}

#[test]
fn a_deeply_bound_plugin_of_a_cpp_program_takes_its_objects() {
    let plugin = part("heap/plugin.cpp", "-shared", &[]);
    let host = build(Guest::dynamic("heap/host.c"), &["-no-pie", "-Wl,--no-as-needed", "-lstdc++"]);
    Case { args: &[&plugin, "deep"], ..Case::default() }.is_faithful(&host);
}

#[test]
fn operators_that_a_library_replaces_get_every_call() {
    // It has only the old hash table, and the program's `main`.
    let flags = ["-DREPLACED", "-Wl,--hash-style=sysv"];
    let replaced = part("heap/operators.cpp", "-shared", &flags);
    let program = build(Guest::dynamic(Guest::source("c", "typedef int nothing;")), &[&replaced]);
    assert!(!Case::default().is_faithful(&program).contains(" 0 news"));
}

#[test]
fn the_c_library_keeps_its_state_and_its_names() {
    let (program, tree) = (build(Guest::dynamic("heap/traces.c"), &[]), sysroot());
    for tree in [Path::new(CROSS), &tree] {
        let output = Case { tree, ..Case::default() }.is_faithful(&program);
        assert!(output.contains("errno 33, /no/such/library: cannot open"), "{output}");
    }
}

#[test]
fn an_allocators_own_functions_take_objects_from_malloc() {
    let tree = sysroot();
    for (name, flag) in [
        ("libjemalloc.so.2", "-DJEMALLOC"),
        ("libtcmalloc_minimal.so.4", "-DTCMALLOC"),
        ("libmimalloc.so.3", "-DMIMALLOC"),
    ] {
        let flags = [flag, "-Wl,--allow-shlib-undefined,-z,now", &library(name)];
        Case { tree: &tree, ..Case::default() }
            .is_faithful(&build(Guest::dynamic("heap/by_name.c"), &flags));
    }
}

#[test]
fn so_do_those_of_an_allocator_inside_the_program() {
    let own = part("heap/own.c", "-c", &[]);
    for guest in [Guest::linux("heap/by_name.c"), Guest::dynamic("heap/by_name.c")] {
        Case::default().is_faithful(&build(guest, &[&own]));
    }
}

#[test]
fn an_unknown_allocator_inside_the_program_is_replaced_with_a_warning() {
    let source = "#include <cstdlib>\n#include <cstring>\n\
        int main() { for (int n = 0; n < 100; n++) free(realloc(strdup(\"a\"), 30)), delete new int; }";
    let own = part("heap/own.c", "-c", &["-DNAMELESS"]);
    let program = build(Guest::dynamic(Guest::source("cpp", source)).flag("-O0"), &[&own]);
    Case { warning: Some("takes over from the malloc in"), frees: 300, ..Case::default() }
        .is_faithful(&program);
}

#[test]
fn a_program_with_a_sanitizer_is_refused_and_as_a_child_keeps_its_allocator() {
    let runtime = Guest::source("c", "void __asan_init(void) {}");
    let runtime = build(Guest::dynamic(runtime), &["-c"]);
    let source = "#include <unistd.h>\nint main() { return !access(\"/.memento/heap.so\", R_OK); }";
    let program = build(Guest::dynamic(Guest::source("c", source)), &[runtime.to_str().unwrap()]);
    let parent =
        super::c_program("int main(int, char **v) { free(malloc(8)); execv(v[1], v + 1); }")
            .build();
    for heap in HEAPS {
        let outcome = run(&["--heap", heap], &program).finish();
        assert_warning(outcome.assert_code(125), Some("is built with a sanitizer"));
        let outcome = run(&["--heap", heap], &parent).arg(&program).finish();
        assert_warning(outcome.assert_code(0), Some("a child keeps its own allocator"));
    }
}

#[test]
fn a_fork_gets_through_while_other_threads_only_allocate_on_its_hart() {
    let program = build(Guest::dynamic("heap/forks.c"), &[]);
    // QEMU cannot start a thread in the child of a threaded program, so glibc's heap runs here too.
    let heaps = ["system"].into_iter().chain(HEAPS).map(|heap| vec!["--heap", heap]);
    let protocols = ["offload.protocol=inline", "offload.protocol=handshake"];
    for options in heaps.chain(protocols.map(|set| vec!["--heap", "offload", "--set", set])) {
        run(&options, &program).finish().assert_code(0).assert_stdout("1 children\n");
    }
}

#[test]
fn the_front_end_needs_no_emulator_of_ours() {
    // QEMU has no unit, so everything is passed on.
    let preload = format!("LD_PRELOAD={}", root().join("emulator/guests/malloc.elf").display());
    let (host, plugin) =
        (build(Guest::dynamic("heap/host.c"), &[]), part("heap/plugin.cpp", "-shared", &[]));
    let [with, without] = [&preload, "A=b"].map(|variable| {
        let mut qemu = qemu_user(&host);
        qemu.args([&plugin, "deep"])
            .env("QEMU_LD_PREFIX", CROSS)
            .env("QEMU_SET_ENV", variable)
            .finish()
    });
    assert_eq!(with.assert_code(0).assert_stdout(&without.stdout).stderr, "");
}
