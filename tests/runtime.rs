//! The guest runtime, `memento.h`, the examples and the demo image: with the unit on Memento, and
//! without it on Spike and QEMU.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use isa_ext::{cause, csr, linux};

use crate::support::{
    Finish, Guest, Outcome, qemu_system, qemu_user, root, run, run_with_stats, rust_guest, scratch,
    spike,
};

const BARE_EXAMPLE: &str = "sum of squares: 333833500\n100 end in 0\n200 end in 1\n200 end in 4\n\
    100 end in 5\n200 end in 6\n200 end in 9\nboxes came from";

/// Runs on Memento, and gives the counts of `obj.alloc` and `obj.free`.
fn with_unit(program: &Path, args: &[&str]) -> (Outcome, u64, u64) {
    let (outcome, stats) = run_with_stats(&[], program, args);
    let count = |key: &str| stats["memento"][key].as_u64().unwrap();
    (outcome, count("allocs"), count("frees"))
}

/// Runs on each machine that has no unit. The second harts must stay parked.
fn bare_without_unit(program: &Path) -> [Outcome; 3] {
    [
        spike().arg("-p2").arg(program).finish(),
        qemu_system(program).args(["-smp", "2"]).finish(),
        run(&["--heap", "system"], program).finish(),
    ]
}

/// Checks that a Linux program prints `text` and then where its objects came from, with the unit
/// and without. Gives the counts of the run with it.
fn check_linux(program: &Path, text: &str) -> (u64, u64) {
    for mut command in [qemu_user(program), run(&["--heap", "system"], program)] {
        command.finish().assert_code(0).assert_stdout(&format!("{text} the software heap\n"));
    }
    let (outcome, allocs, frees) = with_unit(program, &[]);
    outcome.assert_code(0).assert_stdout(&format!("{text} obj.alloc\n"));
    (allocs, frees)
}

/// A copy of the bare-metal checks that runs the case called `name`.
fn bare_case(folder: &Path, name: &str) -> PathBuf {
    let mut elf = fs::read(rust_guest("bare-checks")).unwrap();
    let at = elf.windows(16).position(|bytes| bytes == b"name of the case").unwrap();
    elf[at..at + 16].copy_from_slice(format!("{name:16}").as_bytes());
    let path = folder.join(name);
    fs::write(&path, elf).unwrap();
    path
}

#[track_caller]
fn assert_report(outcome: &Outcome, code: i32, parts: &[&str]) {
    outcome.assert_code(code);
    for part in parts {
        assert!(outcome.stdout.contains(part), "expected {part:?} from {outcome}");
    }
}

#[test]
fn the_bare_metal_example_runs_everywhere() {
    let program = rust_guest("bare-rust");
    for outcome in bare_without_unit(&program) {
        outcome.assert_code(0).assert_stdout(&format!("{BARE_EXAMPLE} the software heap\n"));
    }
    let (outcome, allocs, frees) = with_unit(&program, &[]);
    outcome.assert_code(0).assert_stdout(&format!("{BARE_EXAMPLE} obj.alloc\n"));
    assert!(allocs > 1000 && frees == allocs, "{allocs} allocations, {frees} frees");
}

#[test]
fn the_linux_example_runs_everywhere() {
    let text = "2 be\n1 not\n1 or\n2 to\nwords came from";
    let (allocs, _) = check_linux(&rust_guest("linux-rust"), text);
    assert!(allocs >= 6);
}

#[test]
fn the_c_example_builds_as_c_and_cpp_with_gcc_and_clang() {
    let folder = scratch();
    let (object, program) = (folder.path().join("list.o"), folder.path().join("list"));
    let clang = "clang --target=riscv64-linux-gnu -isystem /usr/riscv64-linux-gnu/include";
    for compiler in [
        "riscv64-linux-gnu-gcc -std=c99",
        "riscv64-linux-gnu-g++ -O2 -x c++",
        &format!("{clang} -O2"),
        &format!("{clang} -x c++"),
    ] {
        let mut words = compiler.split(' ');
        let mut compile = Command::new(words.next().unwrap());
        compile.args(words).args(["-c", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]);
        compile.args(["-Iguest-runtime/include", "examples/linux-c/list.c", "-o"]).arg(&object);
        compile.current_dir(root()).finish().assert_code(0);
        let mut link = Command::new("riscv64-linux-gnu-gcc");
        link.arg("-static").arg(&object).arg("-o").arg(&program).finish().assert_code(0);
        assert_eq!(check_linux(&program, "sum: 500500\nnodes came from"), (1000, 1000));
    }
}

#[test]
fn the_demo_gives_one_answer_on_either_heap() {
    let demo = root().join("emulator/guests/demo.elf");
    let on_qemu = qemu_user(&demo).finish();
    assert!(on_qemu.stdout.contains("all answers check out"), "{on_qemu}");
    run(&["--heap", "system"], &demo).finish().assert_code(0).assert_stdout(&on_qemu.stdout);
    let (outcome, allocs, frees) = with_unit(&demo, &[]);
    outcome.assert_code(0).assert_stdout(&on_qemu.stdout);
    assert!(allocs > 10_000 && frees == allocs, "{allocs} allocations, {frees} frees");
}

#[test]
fn the_header_has_the_numbers_of_isa_ext() {
    let mut numbers = vec![
        ("MEMENTO_MAX_OBJECT_BYTES".to_owned(), isa_ext::MAX_OBJECT_BYTES),
        ("MEMENTO_MAX_ALIGNMENT".to_owned(), isa_ext::HEADER_BYTES),
        ("PR_MEMENTO".to_owned(), linux::PR_MEMENTO),
        ("PR_MEMENTO_ENABLE".to_owned(), linux::PR_MEMENTO_ENABLE),
        ("PR_MEMENTO_ENABLE_ANY".to_owned(), linux::PR_MEMENTO_ENABLE_ANY),
        ("MEMENTO_CAUSE_POOL_EMPTY".to_owned(), cause::POOL_EMPTY),
        ("MEMENTO_CAUSE_INVALID_FREE".to_owned(), cause::INVALID_FREE),
        ("MEMENTO_CAUSE_CORRUPT_ARENA".to_owned(), cause::CORRUPT_ARENA),
    ];
    numbers.extend(
        csr::NAMED.map(|(name, n)| (format!("MEMENTO_CSR_{}", name.to_uppercase()), n.into())),
    );
    let mut source = "#include \"memento.h\"\n\
        void *allocate(size_t size) { return memento_alloc(size); }\n\
        void release(void *object) { memento_free(object); }\n"
        .to_owned();
    for (name, value) in numbers {
        source += &format!("_Static_assert({name} == {value}, \"{name}\");\n");
    }
    let object = fs::read(Guest::linux(Guest::source("c", &source)).flag("-c").build()).unwrap();
    let a0 = 10;
    for word in [isa_ext::obj_alloc(a0, a0), isa_ext::obj_free(a0)] {
        assert!(object.windows(4).any(|bytes| bytes == word.to_le_bytes()), "no {word:#010x}");
    }
}

#[test]
fn every_layout_is_honoured_on_bare_metal() {
    let folder = scratch();
    let program = bare_case(folder.path(), "heap");
    for outcome in bare_without_unit(&program) {
        outcome.assert_code(0).assert_stdout("passed, unit off\n");
    }
    let (outcome, allocs, frees) = with_unit(&program, &[]);
    outcome.assert_code(0).assert_stdout("passed, unit on\n");
    assert!(allocs > 0 && frees == allocs, "{allocs} allocations, {frees} frees");
}

#[test]
fn every_layout_is_honoured_under_linux() {
    let program = rust_guest("linux-checks");
    qemu_user(&program).arg("heap").finish().assert_code(0).assert_stdout("passed, unit off\n");
    run(&[], &program).arg("heap").finish().assert_code(0).assert_stdout("passed, unit on\n");
}

#[test]
fn threads_share_the_heap() {
    let mut qemu = qemu_user(&rust_guest("linux-checks"));
    qemu.arg("threads").finish().assert_code(0).assert_stdout("passed, unit off\n");
    for (heap, harts, unit) in
        [("system", "2", "off"), ("memento", "1", "on"), ("memento", "4", "on")]
    {
        let mut ours = run(&["--heap", heap, "--harts", harts], &rust_guest("linux-checks"));
        ours.arg("threads")
            .finish()
            .assert_code(0)
            .assert_stdout(&format!("passed, unit {unit}\n"));
    }
}

#[test]
fn a_full_lane_spills_into_the_software_heap() {
    let mut command = run(&[], &rust_guest("linux-checks"));
    command.arg("full-lane").finish().assert_code(0).assert_stdout("passed, unit on\n");
}

#[test]
fn the_pool_is_refilled_until_ram_runs_out() {
    let folder = scratch();
    let (outcome, stats) = run_with_stats(&[], &bare_case(folder.path(), "refill"), &[]);
    outcome.assert_code(0).assert_stdout("passed, unit on\n");
    assert!(stats["memento"]["pages_populated"].as_u64().unwrap() >= 10_000 * 400 / 4096);

    let exhaust = bare_case(folder.path(), "exhaust");
    let outcome = run(&["--memory", "16M"], &exhaust).finish();
    assert_report(&outcome, 137, &["out of memory for the page pool"]);
    let outcome = qemu_system(&exhaust).args(["-m", "16M"]).finish();
    assert_report(&outcome, 101, &["memory allocation of 512 bytes failed"]);
}

#[test]
fn bare_metal_failures_are_reported_alike_everywhere() {
    let folder = scratch();
    for (name, code, parts) in [
        ("exit", 42, &[][..]),
        ("panic", 101, &["panicked at src/main.rs", "on purpose"]),
        ("null", 139, &["store page fault (cause 15) at pc 0x8000", "address 0x8\n"]),
        ("illegal", 132, &["illegal instruction (cause 2) at pc 0x8000"]),
        ("recurse", 139, &["stack overflow"]),
    ] {
        let program = bare_case(folder.path(), name);
        let on_memento = run(&[], &program).finish();
        assert_report(&on_memento, code, parts);
        for outcome in bare_without_unit(&program) {
            outcome.assert_code(code).assert_stdout(&on_memento.stdout);
        }
    }
}

#[test]
fn a_bad_free_on_bare_metal_is_named() {
    let folder = scratch();
    for (name, words) in
        [("double-free", "double free"), ("inner-free", "not the start of an object")]
    {
        let outcome = run(&[], &bare_case(folder.path(), name)).finish();
        assert_report(&outcome, 139, &[words, "(cause 25) at pc 0x8000", "address 0x10c00000"]);
    }
}
