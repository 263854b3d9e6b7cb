//! What the engine's caches must never change: counts, and which code runs.

use memento::{Emulator, Options};

use crate::bare::assemble;
use crate::support::{Finish, Guest, isolated, open_folder, root, run_with_stats, sysroot};

/// `options` for the interpreter, the JIT, and the JIT with code translated before its first run: without timing,
/// and then with it.
pub fn every_engine<'a>(options: &[&'a str]) -> Vec<Vec<&'a str>> {
    let jit = |threshold| vec!["--engine", "jit", "--jit-threshold", threshold];
    let mut engines = vec![vec!["--engine", "interpreter"]];
    engines.extend(
        [jit("3"), jit("0")].map(|jit| if cfg!(target_arch = "x86_64") { jit } else { vec![] }),
    );
    let with =
        |timing: &'a [&str]| engines.iter().map(move |engine| [engine, timing, options].concat());
    with(&[]).chain(with(&["--timing"])).collect()
}

#[track_caller]
fn assert_engines_agree(options: &[&str], program: &std::path::Path, args: &[&str]) {
    let runs = every_engine(options).into_iter().map(|options| {
        let (outcome, mut stats) = run_with_stats(&options, program, args);
        stats["host"].take();
        (outcome.assert_code(0).stdout.clone(), stats)
    });
    for runs in runs.collect::<Vec<_>>().chunks(3) {
        assert_eq!(runs[1], runs[0]);
        assert_eq!(runs[2], runs[0]);
    }
}

#[test]
fn cpython_gives_the_same_statistics_on_every_engine() {
    let (tree, script) =
        (sysroot(), "print(sorted({str(n * 1.5): n for n in range(2000)})[::500])");
    let options = ["-L", tree.to_str().unwrap(), "--heap", "memento"];
    assert_engines_agree(&options, "python3".as_ref(), &["-S", "-c", script]);
}

#[test]
fn hot_code_that_is_rewritten_remapped_or_forked_stays_right() {
    let program = Guest::linux("linux/generated.c").build();
    let folder = open_folder();
    std::fs::copy(&program, folder.path().join("program")).unwrap();
    isolated("qemu-riscv64".as_ref()).arg("program").current_dir(&folder).finish().assert_code(0);
    assert_engines_agree(&["--harts", "2"], &program, &[]);
}

#[test]
fn the_same_holds_where_the_host_has_little_address_space() {
    let program = Guest::linux("linux/generated.c").build();
    let capped = |options: &[&str]| {
        let (inner, mut outer) =
            (crate::support::run(options, &program), std::process::Command::new("prlimit"));
        outer.arg("--as=500000000").arg(inner.get_program()).args(inner.get_args()).finish()
    };
    for heap in ["system", "memento"] {
        capped(&["--memory=128MiB", "--heap", heap]).assert_code(0);
    }
    capped(&["--memory=128MiB", "--harts=64"]).assert_code(125).assert_message(&["TLBs"]);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn perf_is_told_of_generated_code_on_request() {
    let program = Guest::linux("linux/generated.c").build();
    for (value, is_told) in [("1", true), ("0", false)] {
        let mut run = crate::support::run(&["--engine=jit"], &program);
        let mut child = run.env("MEMENTO_PERF_MAP", value).spawn().unwrap();
        assert!(child.wait().unwrap().success());
        let path = format!("/tmp/perf-{}.map", child.id());
        let map = std::fs::read_to_string(&path).unwrap_or_default();
        let _ = std::fs::remove_file(path);
        let names_the_loop = |line: &str| {
            let [start, size, "guest", pc] = Vec::from_iter(line.split(' '))[..] else {
                return false;
            };
            [start, size].iter().all(|hex| u64::from_str_radix(hex, 16).is_ok())
                && pc.starts_with("expect+0x")
        };
        assert_eq!(map.lines().any(names_the_loop), is_told, "{map}");
    }
}

#[test]
fn threaded_code_and_the_slow_path_agree_after_any_number_of_instructions() {
    let load =
        || Emulator::load(root().join("emulator/guests/demo.elf"), &Options::default()).unwrap();
    let (mut fast, mut slow) = (load(), load());
    // A trace takes every instruction through the slow path.
    slow.start_trace(std::io::sink());
    for length in (1..600).chain([4095, 4096, 4097, 100_000]) {
        for emulator in [&mut fast, &mut slow] {
            let before = emulator.instructions();
            assert_eq!(emulator.run_for(length).unwrap(), None);
            assert_eq!(emulator.instructions(), before + length);
        }
        assert_eq!((fast.pc(), fast.registers()), (slow.pc(), slow.registers()));
    }
    assert_eq!(fast.stats().memento, slow.stats().memento);
}

#[test]
fn code_that_rewrites_itself_until_the_cache_overflows_stays_right() {
    // Each round adds one to an immediate and has about 60 instructions decoded afresh.
    let program = assemble(
        ".option norvc; la s1, patched; li s0, 102400; li s2, 1 << 20; li a0, 0
        1: lw t0, (s1); add t0, t0, s2; sw t0, (s1); fence.i
        patched: addi a0, a0, 0
        .rept 55; nop; .endr
        addi s0, s0, -1; bnez s0, 1b
        expect 1, a0, (-2048 * 25); htif_exit zero",
    );
    for options in &every_engine(&[])[..3] {
        let (outcome, stats) = run_with_stats(options, &program, &[]);
        outcome.assert_code(0);
        assert_eq!(stats["instructions"].as_u64().unwrap() / 102_400, 62);
    }
}

#[test]
fn code_that_a_page_walk_has_made_stale_is_translated_afresh() {
    // The walk for the alias of `spin` sets an A bit in the line that holds `value`.
    let program = assemble(
        ".option norelax; .option norvc
        li t0, -1; csrw pmpaddr0, t0; li t0, 0x1f; csrw pmpcfg0, t0
        lla s0, root; li t0, 0x200000cf; sd t0, 16(s0); li t0, 0x2000000f; sd t0, 24(s0)
        srli t0, s0, 12; bseti t0, t0, 63; csrw satp, t0
        li t0, 0x800; csrw mstatus, t0; lla t0, 1f; csrw mepc, t0; mret
        1: li s1, 1000; 2: call value; addi s1, s1, -1; bnez s1, 2b
        lla t2, spin + 0x40000000; li t1, 1000000; jalr t2
        li t1, 0x00200513; sw t1, value, t0; fence.i
        li s1, 1000; 2: call value; addi s1, s1, -1; bnez s1, 2b
        expect 1, a0, 2; htif_exit zero
        .balign 4096; spin: addi t1, t1, -1; nop; nop; nop; nop; nop; bnez t1, spin; ret
        .balign 4096; root: .zero 32; value: li a0, 1; ret",
    );
    assert_engines_agree(&[], &program, &[]);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_jit_starts_afresh_when_its_code_buffer_is_full() {
    // Each round has 900 instructions translated again. Loads that share no probe take so much host code
    // that the buffer fills before the interpreter's cache does. `count` outlives each round.
    let program = assemble(
        ".option norvc; la s1, patched; la s3, cell; li s0, 2000; li s2, 1 << 20; li a0, 0; li a1, 0; j 1f
        .balign 4096; count: addi s0, s0, -1; ret
        .balign 4096; 1: lw t0, (s1); add t0, t0, s2; sw t0, (s1); fence.i
        patched: addi a0, zero, 0
        .rept 300; ld s3, (s3); ld s3, (s3); add a1, a1, a0; .endr
        call count; bnez s0, 1b
        expect 1, a1, (300 * 2000 * 2001 / 2); htif_exit zero
        .data; .balign 4096; cell: .dword cell",
    );
    let folder = crate::support::scratch();
    let path = folder.path().join("stats.json");
    let engines = every_engine(&["--stats", path.to_str().unwrap()]);
    let [interpreter, jit] = [(0, false), (2, true)].map(|(engine, fills)| {
        let outcome =
            crate::support::run(&engines[engine], &program).env("MEMENTO_LOG", "debug").finish();
        let log = &outcome.assert_code(0).stderr;
        assert_eq!(log.contains("code buffer is full"), fills, "{outcome}");
        let mut stats: serde_json::Value =
            serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        stats["host"].take();
        stats
    });
    assert_eq!(jit, interpreter);
}
