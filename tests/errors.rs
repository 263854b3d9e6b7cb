//! Files that are no programs, and bare-metal guests that crash: each gets one line that says why.

use std::fs;
use std::path::Path;

use crate::bare::assemble;
use crate::support::{Finish, Guest, default_options, run, scratch};

fn assert_refused(program: &Path, cause: &str) {
    let outcome = run(&[], program).finish();
    outcome.assert_code(125).assert_stdout("").assert_message(&[program.to_str().unwrap(), cause]);
}

fn assert_bytes_refused(bytes: &[u8], cause: &str) {
    let folder = scratch();
    let path = folder.path().join("program");
    fs::write(&path, bytes).unwrap();
    assert_refused(&path, cause);
}

fn good_program() -> Vec<u8> {
    fs::read(assemble("htif_exit zero")).unwrap()
}

fn patched(offset: usize, patch: &[u8]) -> Vec<u8> {
    let mut bytes = good_program();
    bytes[offset..offset + patch.len()].copy_from_slice(patch);
    bytes
}

/// The offset of the first `PT_LOAD` program header.
fn first_segment(elf: &[u8]) -> usize {
    (64..).step_by(56).find(|&at| elf[at..at + 4] == [1, 0, 0, 0]).unwrap()
}

#[test]
fn paths_that_hold_no_file() {
    let folder = scratch();
    assert_refused(&folder.path().join("missing"), "No such file");
    assert_refused(folder.path(), "is a directory");
    assert_refused(Path::new("/dev/zero"), "not a regular file");
}

#[test]
fn files_of_other_kinds() {
    assert_bytes_refused(b"", "empty");
    assert_bytes_refused(b"int main() {}\n", "not an ELF file");
    assert_bytes_refused(b"#!/no/such/shell\n", "/no/such/shell");
    assert_bytes_refused(&patched(5, &[2]), "big-endian");
    assert_bytes_refused(&patched(18, &[62, 0]), "x86-64");
    let source = Guest::source("S", ".globl _start\n_start: nop\n");
    assert_refused(&Guest::bare(&source).flag("-c").build(), "object file");
    let library = Guest::linux(Guest::source("c", "int x;")).flag("-nostdlib").flag("-shared");
    assert_refused(&library.build(), "shared library");
    let narrow = Guest::bare(&source).flag("-march=rv32i").flag("-mabi=ilp32").build();
    assert_refused(&narrow, "32-bit");
}

#[test]
fn files_that_are_cut_off() {
    for length in [2, 4, 63, 64, 100, 0x1004] {
        assert_bytes_refused(&good_program()[..length], "truncated");
    }
}

#[test]
fn segments_that_do_not_fit() {
    let header = first_segment(&good_program());
    let (offset, physical, file_size, memory_size) = (8, 24, 32, 40);
    for (field, value, cause) in [
        (offset, u64::MAX, "truncated"),
        (physical, 0x1000, "does not fit in RAM"),
        (physical, u64::MAX - 1, "does not fit in the address space"),
        (file_size, 0x100, "larger in the file"),
        (memory_size, 1 << 40, "does not fit in RAM"),
        (memory_size, u64::MAX, "does not fit in the address space"),
    ] {
        assert_bytes_refused(&patched(header + field, &value.to_le_bytes()), cause);
    }
    assert_bytes_refused(&patched(24, &[0; 8]), "entry point 0x0");
    let large = assemble("htif_exit zero; .bss; .zero 2 << 20");
    run(&["--memory", "2M"], &large).finish().assert_code(125).assert_message(&["--memory"]);
    run(&["--memory", "3M"], &large).finish().assert_code(0);
}

#[test]
fn no_damage_to_a_file_makes_the_library_panic() {
    let good = good_program();
    let mut options = default_options();
    options.memory = 16 << 20;
    let mut loaded = 0;
    // The headers stand at the start, and the symbols and sections at the end.
    for offset in (0..300).chain(good.len() - 900..good.len()) {
        for byte in [0x00, 0x7f, 0xff] {
            let mut bytes = good.clone();
            bytes[offset] = byte;
            if let Ok(emulator) = memento::Emulator::from_bytes("damaged", &bytes, &options) {
                emulator.describe(emulator.pc());
                loaded += 1;
            }
        }
    }
    assert!((1000..3600).contains(&loaded), "{loaded} of 3600 loaded");
}

#[test]
fn a_trap_with_no_handler_is_reported() {
    for (body, status, what) in [
        ("ld a0, 8(zero)", 139, "load from address 0x8"),
        (".word 0x02000057", 132, "mstatus.VS is off"),
        (".word 0x06000053", 132, "extension Q"),
        ("ebreak", 133, "breakpoint"),
        ("ecall", 159, "environment call"),
    ] {
        let program = assemble(&format!("nop; culprit: nop; {body}"));
        let parts = [what, "at pc 0x80000004 (culprit+0x2)", "no trap handler"];
        run(&[], &program).finish().assert_code(status).assert_message(&parts);
    }
    let program = assemble("li t0, 0x80; csrw mie, t0; csrsi mstatus, 8; j .");
    run(&[], &program).finish().assert_code(134).assert_message(&["machine timer interrupt"]);
}

#[test]
fn a_handler_that_traps_for_ever_reports_the_first_trap() {
    for handler in ["unimp", "addi sp, sp, -16; sd ra, (sp)"] {
        let program = assemble(&format!(
            "la t0, skip; csrw mtvec, t0; ecall
            la t0, broken; csrw mtvec, t0; culprit: sw a0, 16(zero)
            .balign 4; skip: csrr t0, mepc; addi t0, t0, 4; csrw mepc, t0; mret
            .balign 4; broken: {handler}"
        ));
        let first = "memento: access fault on a store to address 0x10 at pc";
        run(&[], &program).finish().assert_code(139).assert_message(&[
            first,
            "(culprit)",
            "(broken",
        ]);
    }
}

#[test]
fn a_handler_that_returns_may_run_any_number_of_times() {
    let program = assemble(
        "la t0, skip; csrw mtvec, t0; li s0, 100000
        1: ecall; addi s0, s0, -1; bnez s0, 1b; htif_exit zero
        .balign 4; skip: csrr t0, mepc; addi t0, t0, 4; csrw mepc, t0; mret",
    );
    run(&[], &program).finish().assert_code(0);
}

#[test]
fn a_double_free_says_so() {
    let outcome = run(&[], &Guest::bare("bare/double_free.S").build()).finish();
    outcome.assert_code(139).assert_message(&["(double free)", "(careless+0xa)"]);
}

#[test]
fn symbols_are_demangled() {
    for (mangled, plain) in [
        ("_ZN5shape4areaEi", "(shape::area(int))"),
        ("_ZN4demo4main17h0123456789abcdefE", "(demo::main)"),
    ] {
        let program = assemble(&format!("nop; {mangled}: unimp"));
        run(&[], &program).finish().assert_message(&[plain]);
    }
}
