//! Seeded random instruction streams, which must leave the same state here as on Spike.
//!
//! `MEMENTO_SEEDS=n` runs n seeds in place of one.

mod float;
mod integer;
mod programs;
mod vector;

use std::fmt::Write;
use std::path::PathBuf;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::support::{Finish, Guest, ISA, run, run_with_stats, scratch, spike};

fn recorder(cases: &[String]) -> PathBuf {
    let vector = if cases[0].contains("pool:") { "#define VECTOR\n" } else { "" };
    let mut text = format!("{vector}#include \"bare/record.h\"\n");
    for case in cases {
        writeln!(text, "begin_case; {case}; ecall").unwrap();
    }
    text += "begin_case; tail finish\n";
    Guest::bare(Guest::source("S", &text)).build()
}

/// Runs each piece of assembly up to its first trap, and compares the states after each.
pub fn assert_same_as_spike(cases: &[String]) {
    assert_same_with_vlen(128, cases);
}

fn assert_same_with_vlen(vlen: usize, cases: &[String]) {
    let program = recorder(cases);
    let (isa, vlen) = (format!("--isa={ISA}_zicclsm_svadu_zvl{vlen}b"), format!("--vlen={vlen}"));
    let expected = spike().args([&isa, "--triggers=0"]).arg(&program).finish();
    let mut counts = Vec::new();
    for options in crate::engine::every_engine(&["--heap", "system", "--memory=2G", &vlen]) {
        let (actual, stats) = run_with_stats(&options, &program, &[]);
        for outcome in [&expected, &actual] {
            assert_eq!(
                (outcome.code, outcome.stdout.lines().count()),
                (0, cases.len()),
                "{}",
                outcome.stderr
            );
        }
        let states = expected.stdout.lines().zip(actual.stdout.lines());
        for (case, (expected, actual)) in cases.iter().zip(states) {
            assert_eq!(actual, expected, "after {case} in {} with {options:?}", program.display());
        }
        counts.push((stats["instructions"].clone(), stats["timing"].clone()));
    }
    let agree = |engines: &[_]| engines.iter().all(|own| *own == engines[0]);
    assert!(counts.chunks(3).all(agree) && counts[3].1.is_object(), "{}", program.display());
}

struct Random(ChaCha8Rng);

impl Random {
    fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn below(&mut self, limit: u64) -> u64 {
        self.bits() % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    fn word(&mut self, words: &'static str) -> &'static str {
        self.pick(&words.split_whitespace().collect::<Vec<_>>())
    }

    /// Often next to a power of two, where carries and conversions go wrong.
    fn integer(&mut self) -> u64 {
        let any = self.below(64);
        let near = (1u64 << self.pick(&[0, 24, 31, 32, 53, 63, any])) + self.below(3) - 1;
        let bits = self.bits();
        self.pick(&[near, near.wrapping_neg(), bits, bits >> any])
    }
}

fn seeded() -> impl Iterator<Item = Random> {
    let seeds = std::env::var("MEMENTO_SEEDS").map_or(1, |n| n.parse().expect("a number of seeds"));
    (0..seeds).map(|seed| Random(ChaCha8Rng::seed_from_u64(seed)))
}

fn campaign(count: usize, case: fn(&mut Random) -> String) {
    for mut random in seeded() {
        assert_same_as_spike(&(0..count).map(|_| case(&mut random)).collect::<Vec<_>>());
    }
}

#[test]
fn integer_streams() {
    campaign(3000, integer::case);
}

#[test]
fn hot_programs() {
    campaign(300, programs::case);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_engines_agree_wherever_a_hot_program_is_stopped() {
    let mut random = Random(ChaCha8Rng::seed_from_u64(1));
    let program = recorder(&Vec::from_iter((0..100).map(|_| programs::case(&mut random))));
    let mut emulators = [memento::Engine::Interpreter, memento::Engine::Jit].map(|engine| {
        let mut options = memento::Options::default();
        options.engine = engine;
        memento::Emulator::load(&program, &options).unwrap()
    });
    for _ in 0..2000 {
        let length = 1 + random.below(300);
        let [reference, jit] = emulators.each_mut().map(|emulator| {
            assert_eq!(emulator.run_for(length).unwrap(), None);
            (emulator.instructions(), emulator.pc(), emulator.registers())
        });
        assert_eq!(jit, reference);
    }
}

#[test]
fn float_operations() {
    campaign(10_000, float::case);
}

#[test]
fn float_words_of_every_format() {
    campaign(10_000, float::word);
}

#[test]
fn integer_words_of_the_newer_extensions() {
    campaign(3000, integer::word);
}

#[test]
fn vector_words() {
    for mut random in seeded() {
        for (vlen, count) in [(128, 20_000), (256, 4000), (1024, 1000)] {
            let mut cases = vec![vector::pool(&mut random)];
            cases.extend((0..count).map(|_| vector::case(&mut random)));
            assert_same_with_vlen(vlen, &cases);
        }
    }
}

/// Points every base register at nothing, so that accesses and jumps fault.
const NOWHERE: &str = "li t6, 1 << 40; .irp n,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30; addi x\\n, t6, 8 * \\n; .endr";

#[test]
fn all_compressed_words() {
    // c.j, c.beqz and c.bnez are always legal, and would leave the case.
    let stays = |word: &u16| word & 3 != 3 && !(word & 3 == 1 && word >> 13 >= 5);
    let mut cases =
        vec![format!("j 1f; nowhere: csrw mepc, t5; {NOWHERE}; csrr t5, mepc; jr t5; 1:")];
    let words = (0..=u16::MAX).filter(stays);
    cases.extend(words.map(|word| format!("call t5, nowhere; li t5, 0; .half {word:#x}")));
    assert_same_as_spike(&cases);
}

#[test]
fn random_words() {
    campaign(10_000, |random| {
        // Every major opcode but relative jumps, SYSTEM, and those of longer instructions.
        let opcode = loop {
            let opcode = random.below(32) << 2 | 3;
            if ![0x63, 0x67, 0x6f, 0x73].contains(&opcode) && opcode & 0x1f != 0x1f {
                break opcode;
            }
        };
        let sparse = random.bits() | random.pick(&[0x01ff_ffff, 0x000f_ffff, u64::MAX]);
        let word = random.bits() & sparse & 0xffff_ff80 | opcode;
        let [base, source] = [15, 20].map(|shift| word >> shift & 31);
        // Spike has devices near address 0.
        let (word, base) = if base == 0 { (word | 1 << 15, 1) } else { (word, base) };
        let value = random.integer();
        format!("li x{source}, {value:#x}; li x{base}, 1 << 40; .word {word:#x}")
    });
}

#[test]
fn the_commit_log_of_vector_words_is_spikes() {
    for mut random in seeded() {
        let mut cases = vec![vector::pool(&mut random)];
        cases.extend((0..120).map(|_| vector::case(&mut random)));
        cases.push("la a0, area + 9; .option arch, +zicboz; cbo.zero (a0); csrwi vcsr, 3".into());
        let (program, folder) = (recorder(&cases), scratch());
        let log = folder.path().join("log").display().to_string();
        let options = ["--heap=system", "--memory=2G", "--trace", &log, "--trace-format=spike"];
        run(&options, &program).finish().assert_code(0);
        let options = [&format!("--isa={ISA}_zicclsm_svadu"), "--triggers=0", "--log-commits"];
        let (ours, theirs) = (
            std::fs::read_to_string(log).unwrap(),
            spike().args(options).arg(&program).finish().stderr,
        );
        // Spike starts in its ROM, and is slower to answer the request at the end.
        let pairs = ours.lines().zip(theirs.lines().skip(5)).take(ours.lines().count() - 20);
        let compared = pairs.filter(|(ours, _)| !ours.contains(" e1024 "));
        let vectors = compared.inspect(|(ours, theirs)| assert_eq!(ours, theirs));
        assert!(vectors.filter(|(ours, _)| ours.contains(" v")).count() > 400);
    }
}
