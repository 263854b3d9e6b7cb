//! Holds the binutils patch, the assembler macros and the opcode file against `isa_ext`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use isa_ext::{OBJ_ALLOC, OBJ_FREE, csr, obj_alloc, obj_free};
use object::{Object, ObjectSection};

use crate::support::{Finish, Guest, Outcome, binutils, memento, root, run, scratch};

const MARCH: &str = "-march=rv64gc_xmemento";
const REGISTERS: [&str; 32] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4",
    "a5", "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4",
    "t5", "t6",
];

/// A line of assembly, and the word that it stands for.
type Case = (String, u32);

/// Both instructions with every combination of registers, as objdump prints them.
fn instructions() -> Vec<Case> {
    let mut cases = Vec::new();
    for (rs1, source) in (0..).zip(REGISTERS) {
        cases.push((format!("{} {source}", OBJ_FREE.name), obj_free(rs1)));
        for (rd, target) in (0..).zip(REGISTERS) {
            cases.push((format!("{} {target},{source}", OBJ_ALLOC.name), obj_alloc(rd, rs1)));
        }
    }
    cases
}

/// Each register by its number, and s0 by its other name.
fn other_register_names() -> Vec<Case> {
    let case = |name: &str, n| (format!("{} {name}, {name}", OBJ_ALLOC.name), obj_alloc(n, n));
    (0..32).map(|n| case(&format!("x{n}"), n)).chain([case("fp", 8)]).collect()
}

/// A read of each CSR, with its name between `open` and `close`.
fn csr_reads(open: &str, close: &str) -> Vec<Case> {
    const CSRR_A0: u32 = 0x2573;
    let word = |number| u32::from(number) << 20 | CSRR_A0;
    csr::NAMED.map(|(name, number)| (format!("csrr a0,{open}{name}{close}"), word(number))).into()
}

fn listing(cases: &[Case]) -> String {
    cases.iter().map(|(line, _)| format!("\t{line}\n")).collect()
}

fn patches() -> PathBuf {
    root().join("toolchain-patches")
}

#[derive(Clone, Copy, Debug)]
enum Assembler {
    Patched(&'static str),
    GnuMacros,
    ClangMacros,
    Rust,
}

/// What an assembler said, and the folder that holds its object file.
struct Assembled {
    outcome: Outcome,
    folder: tempfile::TempDir,
}

impl Assembler {
    fn assemble(self, text: &str) -> Assembled {
        let with_macros = |program, flags: &[&str]| {
            let mut command = Command::new(program);
            command.args(flags).arg("-march=rv64gc").arg("-I").arg(patches());
            // Twice, as happens when two headers both want it.
            (command, ".include \"xmemento.inc\"\n".repeat(2) + text)
        };
        let (mut command, source) = match self {
            Self::Patched(march) => {
                let mut gas = Command::new(binutils("as"));
                gas.arg(march);
                (gas, text.to_owned())
            }
            Self::GnuMacros => with_macros("riscv64-linux-gnu-as", &[]),
            Self::ClangMacros => {
                with_macros("clang", &["--target=riscv64-linux-gnu", "-c", "-xassembler"])
            }
            Self::Rust => (rustc(), format!("{WITHOUT_CORE} global_asm!({text:?});")),
        };
        let folder = scratch();
        fs::write(folder.path().join("input"), source).unwrap();
        let outcome = command.current_dir(&folder).args(["input", "-o", "out.o"]).finish();
        Assembled { outcome, folder }
    }

    #[track_caller]
    fn assert_encodes(self, cases: &[Case]) {
        let file = fs::read(self.assemble(&listing(cases)).object()).unwrap();
        let file = object::File::parse(&*file).unwrap();
        let code = file.section_by_name(".text").unwrap().data().unwrap();
        assert_eq!(code.len(), 4 * cases.len(), "{self:?}");
        for ((line, word), bytes) in cases.iter().zip(code.chunks(4)) {
            assert_eq!(bytes, word.to_le_bytes(), "{self:?}: {line}");
        }
    }

    #[track_caller]
    fn assert_refuses(self, line: &str, reason: &str) {
        let Assembled { outcome, folder } = self.assemble(&format!("\t{line}\n"));
        assert!(outcome.assert_code(1).stderr.contains(reason), "{line}: {outcome}");
        assert!(!folder.path().join("out.o").exists(), "{line}: {outcome}");
    }
}

impl Assembled {
    #[track_caller]
    fn object(&self) -> PathBuf {
        assert!(self.outcome.assert_code(0).stderr.is_empty(), "{}", self.outcome);
        self.folder.path().join("out.o")
    }
}

/// Lets any rustc assemble for RISC-V, whether or not it has that target's libraries.
const WITHOUT_CORE: &str = "#![feature(no_core, rustc_attrs)] #![no_core] \
    #![allow(internal_features)] #[rustc_builtin_macro] macro_rules! global_asm { () => {} }";

fn rustc() -> Command {
    let mut rustc = Command::new(Path::new(env!("CARGO")).with_file_name("rustc"));
    rustc.env("RUSTC_BOOTSTRAP", "1").args(["--crate-type=lib", "--emit=obj"]);
    rustc.arg("--target=riscv64gc-unknown-none-elf");
    rustc
}

/// The instructions in a listing of objdump's format.
fn read_back(command: &mut Command) -> Vec<Case> {
    let instruction = |line: &str| {
        let mut fields = line.split_once(":\t")?.1.split('\t').map(str::trim);
        let word = u32::from_str_radix(fields.next()?, 16).ok()?;
        Some((fields.collect::<Vec<_>>().join(" "), word))
    };
    command.finish().assert_code(0).stdout.lines().filter_map(instruction).collect()
}

fn objdump(file: &Path) -> Vec<Case> {
    read_back(Command::new(binutils("objdump")).arg("-d").arg(file))
}

#[test]
fn patched_gas_encodes_both_spellings_and_the_csrs() {
    let respell = |line: String| {
        line.replace(OBJ_ALLOC.name, OBJ_ALLOC.alias).replace(OBJ_FREE.name, OBJ_FREE.alias)
    };
    let aliases = instructions().into_iter().map(|(line, word)| (respell(line), word)).collect();
    let cases = [instructions(), aliases, other_register_names(), csr_reads("", "")].concat();
    Assembler::Patched(MARCH).assert_encodes(&cases);
}

#[test]
fn the_macros_encode_alike_under_gnu_as_and_clang() {
    let cases = [instructions(), other_register_names(), csr_reads("(", ")")].concat();
    Assembler::GnuMacros.assert_encodes(&cases);
    Assembler::ClangMacros.assert_encodes(&cases);
}

#[test]
fn rusts_inline_assembly_encodes_alike() {
    let as_insn = |(line, word): Case| match line.split_once(' ').unwrap() {
        ("obj.alloc", operands) => (format!(".insn r 0x0b, 0, 0, {operands}, x0"), word),
        (_, operand) => (format!(".insn r 0x0b, 1, 0, x0, {operand}, x0"), word),
    };
    Assembler::Rust.assert_encodes(&instructions().into_iter().map(as_insn).collect::<Vec<_>>());
}

#[test]
fn objdump_and_disasm_read_everything_back() {
    let cases = [instructions(), csr_reads("", "")].concat();
    let assembled = Assembler::Patched(MARCH).assemble(&listing(&cases));
    assert_eq!(objdump(&assembled.object()), cases);
    assert_eq!(read_back(memento().arg("disasm").arg(assembled.object())), cases);
}

#[test]
fn objdump_fixes_the_same_bits_as_isa_ext() {
    // The lowest five bits give an instruction's length.
    let flips = |bits: u32| (5..32).map(move |bit| bits ^ 1 << bit);
    let words: Vec<u32> = flips(OBJ_ALLOC.bits).chain(flips(OBJ_FREE.bits)).collect();
    let text: String = words.iter().map(|word| format!(".insn {word:#x}\n")).collect();
    let lines = objdump(&Assembler::Patched(MARCH).assemble(&text).object());
    assert_eq!(lines.len(), words.len());
    for (line, word) in lines {
        for encoding in [OBJ_ALLOC, OBJ_FREE] {
            let matches = word & encoding.mask == encoding.bits;
            assert_eq!(line.starts_with(encoding.name), matches, "{word:08x}: {line}");
        }
    }
}

#[test]
fn wrong_operands_are_refused() {
    for line in [
        "obj.alloc",
        "obj.alloc a0",
        "obj.alloc a0, 16",
        "obj.alloc a0, (a1)",
        "obj.alloc a0, x32",
        "obj.alloc fa0, a1",
        "obj.alloc a0, f1",
        "obj.alloc a0, a1, a2",
        "obj.free",
        "obj.free 0",
        "obj.free fa0",
        "obj.free a0, a1",
    ] {
        Assembler::Patched(MARCH).assert_refuses(line, "illegal operands");
        Assembler::GnuMacros.assert_refuses(line, "Error: ");
        Assembler::ClangMacros.assert_refuses(line, "error: ");
    }
    for macros in [Assembler::GnuMacros, Assembler::ClangMacros] {
        macros.assert_refuses("obj.free fa0", "fa0 is not an integer register");
    }
}

#[test]
fn patched_gas_wants_the_extension_and_rv64() {
    for line in ["obj.alloc a0, a1", "obj-alloc a0, a1", "obj.free a0", "csrr a0, mrs"] {
        Assembler::Patched("-march=rv64gc").assert_refuses(line, "extension `xmemento' required");
    }
    Assembler::Patched("-march=rv32gc_xmemento").assert_refuses("obj.free a0", "unrecognized");
    let text = ".option arch, +xmemento\nobj-free a0\nnext: obj-free a1\n";
    let found = objdump(&Assembler::Patched("-march=rv64gc").assemble(text).object());
    assert_eq!(found, [("obj.free a0".into(), obj_free(10)), ("obj.free a1".into(), obj_free(11))]);
}

#[test]
fn a_program_from_gcc_and_the_patched_assembler_runs() {
    let tools = format!("-B{}/", binutils("as").parent().unwrap().display());
    // The guest cache does not know the assembler, so the patch's checksum joins its key.
    let checksum = fs::read_to_string(binutils("patch.sha256")).unwrap();
    let guest = Guest::linux("linux/mnemonics.c").flag(format!("-DPATCH_{}", &checksum[..16]));
    let program = guest.flag(tools).flag(MARCH).build();
    run(&[], &program).finish().assert_code(0).assert_stdout("second at +24, third at +0\n");
    let ours = objdump(&program).into_iter().filter(|(line, _)| line.starts_with("obj."));
    assert_eq!(ours.count(), 5);
}

#[test]
fn the_opcode_file_describes_the_same_encodings() {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).unwrap(),
        None => text.parse().unwrap(),
    };
    let text = fs::read_to_string(patches().join("rv64_xmemento")).unwrap();
    let mut found = Vec::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let mut words = line.split_whitespace();
        let name = words.next().unwrap();
        let (mut bits, mut mask, mut operands) = (0, 0, Vec::new());
        for word in words {
            let Some((range, value)) = word.split_once('=') else {
                operands.push(word);
                continue;
            };
            let (high, low) = range.split_once("..").unwrap();
            bits |= number(value) << number(low);
            mask |= u32::MAX >> (31 - number(high)) & u32::MAX << number(low);
        }
        found.push((name, bits, mask, operands));
    }
    let expected = [(OBJ_ALLOC, vec!["rd", "rs1"]), (OBJ_FREE, vec!["rs1"])];
    assert_eq!(found, expected.map(|(it, operands)| (it.name, it.bits, it.mask, operands)));
}
