//! RVA23 as programs meet it, and what bare-metal users expect from Spike.

mod habits;

use std::path::PathBuf;

use crate::bare::assemble;
use crate::engine::every_engine;
use crate::support::{Finish, Guest, run, run_with_stats};

fn vectors() -> PathBuf {
    Guest::linux("isa/vectors.c").flag("-pthread").build()
}

#[test]
fn vector_state_survives_faults_signals_threads_and_forks() {
    for options in [&["--heap=memento", "--vlen=512"][..], &["--harts=2"]] {
        let runs = every_engine(options).into_iter().map(|options| {
            let (outcome, stats) = run_with_stats(&options, &vectors(), &[]);
            outcome.assert_code(0).assert_stdout("done\n");
            (stats["instructions"].clone(), stats["cycles"].clone())
        });
        assert!(Vec::from_iter(runs).chunks(3).all(|same| same.iter().all(|own| *own == same[0])));
    }
}

#[test]
fn an_instruction_that_was_turned_off_names_its_extension() {
    for (isa, code, name) in [
        ("rva22u64", ".word 0xcd027057", "V"),
        ("rv64gcv", ".insn r 0x33, 5, 7, a1, a0, a0", "Zicond"),
        ("rv64gc_zba", "clz a0, a0", "Zbb"),
        ("rva20u64", ".half 0x9dc9", "Zcb"),
        ("rva23u64", ".insn r 0x33, 1, 5, a0, a0, a0", "Zb"),
    ] {
        let program = assemble(&format!("li t0, 0x2200; csrs mstatus, t0; {code}; htif_exit zero"));
        run(&[], &program).finish().assert_code(0);
        run(&["--isa", isa], &program).finish().assert_code(132).assert_message(&[name, "--isa"]);
    }
    assert!(run(&["--isa=rv64gch"], &vectors()).finish().assert_code(2).stderr.contains("`h`"));
    run(&["--vlen=128", "--isa=rv64gcv_zvl256b"], &vectors())
        .finish()
        .assert_message(&["256 or more"]);
    run(&["--vlen=100"], &vectors()).finish().assert_message(&["power of two"]);
}

#[test]
fn a_refused_vector_instruction_tells_why() {
    let on = "li t0, 0x2200; csrs mstatus, t0";
    for (code, reason) in [
        ("vadd.vv v1, v2, v3".into(), "mstatus.VS is off"),
        (format!("{on}; vadd.vv v1, v2, v3"), "legal vtype"),
        (format!("{on}; vsetvli t0, zero, e32, m2; vadd.vv v1, v2, v4"), "under e32 m2"),
        (
            format!("{on}; vsetvli t0, zero, e32; csrwi vstart, 2; vadd.vv v1, v2, v4"),
            "vstart is 2",
        ),
        (format!("{on}; vsetvli t0, zero, e8; vfadd.vv v1, v2, v4"), "e8 m1 has no such floats"),
    ] {
        let program = assemble(&format!(".option arch, +v; {code}; htif_exit zero"));
        run(&[], &program).finish().assert_code(132).assert_message(&[reason]);
    }
}

#[test]
fn linux_tells_what_the_machine_has() {
    let source = r#"#include <stdio.h>
        #include <stdlib.h>
        #include <sys/auxv.h>
        #include <unistd.h>
        int main(void) {
            long pairs[] = {4, 0, 6, 0, 99, 0};
            syscall(258, pairs, 3, 0, 0, 0);
            printf("%lx %lx %ld %ld\n", getauxval(AT_HWCAP), pairs[1], pairs[3], pairs[4]);
            char line[999];
            for (FILE *file = fopen("/proc/cpuinfo", "r"); fgets(line, 999, file);) if (*line == 'i') printf("%s", line);
        }"#;
    let program = Guest::linux(Guest::source("c", source)).build();
    // The bits of Linux's <asm/hwprobe.h>: FD, C, V, Zba, Zicboz at 6, the parts of V from 37, Zca at 43 and Zcd at 45.
    let expected = "20112d 2be00000004f 64 -1\nisa\t\t: rv64imafdcv_zicboz_zicsr_zifencei_zca_zcd_zba_\
        zve32f_zve32x_zve64d_zve64f_zve64x\n";
    run(&["--isa=rv64gcv_zba_zicboz"], &program).finish().assert_stdout(expected);
}

/// The cycles of 1000 more rounds of `body`.
fn cycles(options: &[&str], setting: &str, body: &str) -> u64 {
    let [few, many] = [1000, 2000].map(|rounds| {
        let program = assemble(&format!(
            ".option arch, +v, +zicboz; li t0, 0x200; csrs mstatus, t0; vsetvli t0, zero, {setting}, ta, ma
            li s0, 0x80100000; li s1, {rounds}; 1: {body}; addi s1, s1, -1; bnez s1, 1b; htif_exit zero"
        ));
        run_with_stats(&[&["--timing"], options].concat(), &program, &[]).1["cycles"].as_u64().unwrap()
    });
    many - few
}

#[test]
fn vector_work_takes_a_cycle_for_each_beat() {
    let add = "vadd.vv v8, v16, v24";
    assert_eq!(cycles(&["--set=vector.width=128"], "e32, m8", add), 8000);
    assert_eq!(cycles(&["--set=vector.width=256"], "e32, m8", add), 4000);
    assert_eq!(cycles(&["--set=vector.width=128", "--vlen=512"], "e8, m4", add), 16_000);
}

#[test]
fn cbo_zero_reads_nothing_from_dram() {
    let reads = ["cbo.zero (s0)", "sd zero, (s0)"].map(|zero| {
        let program = assemble(&format!(
            ".option arch, +zicboz; li s0, 0x80100000; li s1, 1000
            1: {zero}; addi s0, s0, 64; addi s1, s1, -1; bnez s1, 1b; htif_exit zero"
        ));
        run_with_stats(&["--timing"], &program, &[]).1["timing"]["dram"]["reads"].as_u64().unwrap()
    });
    assert_eq!(reads[1] - reads[0], 1000);
}
