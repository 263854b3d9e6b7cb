//! `memento disasm`, held against GNU objdump.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use crate::support::{Finish, Guest, memento, root, scratch};

const OBJDUMP: &str = "riscv64-linux-gnu-objdump";
const MARCH: &str = "-Wa,-march=rv64gcv_zba_zbb_zbs_zbc_zbkb_zbkx_zfh_zicbom_zicbop_zicboz_zawrs_zihintpause_svinval";

/// Each instruction's text by address, without the symbols and comments after it.
fn instructions(listing: &str) -> BTreeMap<u64, String> {
    let parse = |line: &str| {
        let (address, rest) = line.split_once(":\t")?;
        let text = rest.split(['<', '#']).next()?.split_whitespace().collect::<Vec<_>>().join(" ");
        // With V, objdump 2.40 takes every word that it does not know for one of its macros.
        let text = match text.split_once(" vmsge.vx") {
            Some((bits, _)) => {
                format!("{bits} .{}byte 0x{}", bits.len() / 2, bits.trim_start_matches('0'))
            }
            None => text,
        };
        Some((u64::from_str_radix(address.trim(), 16).ok()?, text))
    };
    listing.lines().filter_map(parse).collect()
}

fn listings(file: &Path, aliases: bool) -> [String; 2] {
    let (mut ours, mut theirs) = (memento(), Command::new(OBJDUMP));
    ours.arg("disasm").args((!aliases).then_some("--no-aliases"));
    theirs.args(["-d", "-z"]).args((!aliases).then_some("-Mno-aliases"));
    [ours, theirs].map(|mut command| command.arg(file).finish().assert_code(0).stdout.clone())
}

/// Compares both styles, except where `excused` accepts our text and objdump's.
#[track_caller]
fn assert_agreement(file: &Path, at_least: usize, excused: impl Fn(&str, &str) -> bool) {
    for aliases in [true, false] {
        let [ours, theirs] = listings(file, aliases).map(|listing| instructions(&listing));
        assert!(theirs.len() >= at_least && ours.keys().eq(theirs.keys()));
        let mut kinds = BTreeSet::new();
        let differences: Vec<_> = (ours.values().zip(theirs.values()))
            .filter(|(ours, theirs)| {
                ours != theirs && !is_newer(ours, theirs) && !excused(ours, theirs)
            })
            .filter(|(ours, theirs)| {
                kinds.insert([ours, theirs].map(|text| text.split(' ').nth(1)))
            })
            .collect();
        assert!(differences.is_empty(), "ours and objdump's: {differences:#?}");
    }
}

fn assemble(words: impl Iterator<Item = u32>) -> std::path::PathBuf {
    let lines: String = words.map(|word| format!(".insn {word:#x}\n")).collect();
    Guest::bare(Guest::source("S", &lines)).flag("-c").flag(MARCH).build()
}

/// Whether objdump 2.40 does not know an instruction because it is of Zcb, Zcmop, Zfa, Zicond, Zimop or Zvbb.
fn is_newer(ours: &str, theirs: &str) -> bool {
    let names = "c.mop. mop. czero. fli. fminm. fmaxm. fround fcvtmod. fleq. fltq. vandn. vro vwsll. vbrev vrev8. vclz. vctz. vcpop.v";
    let (bits, name) = ours.split_once(' ').unwrap();
    let is_zcb = bits.len() == 4
        && matches!(u16::from_str_radix(bits, 16).unwrap(), half if half & 0xf003 == 0x8000 || half & 0xfc43 == 0x9c41);
    theirs.contains("byte") && (is_zcb || names.split(' ').any(|start| name.starts_with(start)))
}

#[test]
fn agrees_with_objdump_on_all_of_a_static_glibc_program() {
    let source = "#include <math.h>\n#include <stdio.h>\n\
        int main(int n) { return printf(\"%f\", pow(n, sin(n)) + lrintf(cbrtf(n))); }";
    let program = Guest::linux(Guest::source("c", source)).flag("-lm").build();
    assert_agreement(&program, 50_000, |_, _| false);

    // Where an address has several names, the two may choose differently.
    let [ours, theirs] = listings(&program, true).map(|listing| {
        let labels = listing.lines().filter(|line| line.ends_with(">:"));
        labels
            .map(|line| (line[..16].to_owned(), line[17..].to_owned()))
            .collect::<BTreeMap<_, _>>()
    });
    assert!(ours.keys().eq(theirs.keys()));
    assert!(ours.iter().any(|(at, name)| name == "<main>:" && theirs[at] == *name));
}

#[test]
fn agrees_with_objdump_on_every_compressed_instruction() {
    // The specification reserves this one, a c.addi16sp of 0.
    let reserved = |ours: &str, _: &str| ours == "6101 .2byte 0x6101";
    assert_agreement(&assemble((0..1 << 16).filter(|half| half & 3 != 3)), 49_152, reserved);
}

#[test]
fn agrees_with_objdump_on_every_opcode_and_function() {
    let majors = (0..32).filter(|major| major & 7 != 7 && *major != 2);
    let functions = majors
        .flat_map(|major| (0..1024).map(move |f| 3 | major << 2 | (f & 7) << 12 | (f >> 3) << 25));
    let registers = [
        (0, 0, 0),
        (1, 0, 1),
        (0, 1, 0),
        (0, 7, 2),
        (1, 9, 3),
        (10, 4, 4),
        (10, 11, 0),
        (5, 6, 5),
        (8, 9, 7),
        (3, 2, 24),
        (31, 30, 31),
    ];
    let words = functions
        .flat_map(|word| registers.map(|(rd, rs1, rs2)| word | rd << 7 | rs1 << 15 | rs2 << 20));
    assert_agreement(&assemble(words), 300_000, |ours, theirs| {
        let name = ours.split(' ').nth(1).unwrap();
        let unknown_to = |text: &str| text.contains(".4byte");
        // Harts ignore the reserved fields of a fence, and accept any rounding mode for an exact
        // conversion. objdump also knows CSRs and privileged instructions that we lack.
        (unknown_to(theirs)
            && (name.starts_with("fence") || name.starts_with("fcvt.d.") || name == "fcvt.s.h"))
            || (name.starts_with("csr") && ours.contains("0x"))
            || (unknown_to(ours)
                && ["uret", "hret", "dret", "sfence.vm", "hinval.vvma", "hinval.gvma"]
                    .contains(&theirs.split(' ').nth(1).unwrap()))
    });
}

#[test]
fn names_the_targets_of_jumps_and_the_memento_csrs() {
    let source =
        "first: csrr a0, 0x5d2; .insn r 0x0b, 0, 0, a0, a1, zero; second: j first + 4; .byte 3";
    let object = Guest::bare(Guest::source("S", source)).flag("-c").flag("-mno-relax").build();
    let [listing, _] = listings(&object, true);
    for part in
        ["<first>:\n", "csrr\ta0,mptr", "obj.alloc\ta0,a1", "<second>:\n", "j\t4 <first+0x4>"]
    {
        assert!(listing.contains(part), "no {part:?} in {listing}");
    }
}

#[test]
fn refuses_what_it_cannot_read() {
    let folder = scratch();
    let demo = std::fs::read(root().join("emulator/guests/demo.elf")).unwrap();
    let host = std::fs::read("/bin/sh").unwrap();
    for (bytes, cause) in
        [(&demo[..0], "empty"), (&demo[..1000], "cut off"), (&host[..], "not for RISC-V")]
    {
        let path = folder.path().join("file");
        std::fs::write(&path, bytes).unwrap();
        memento().arg("disasm").arg(&path).finish().assert_code(125).assert_message(&[cause]);
    }
}
