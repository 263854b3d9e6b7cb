//! What must not change a result: timing itself, the filter, tracing, and how a run is cut up.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use memento::{Emulator, Heap, Options};
use serde_json::Value;

use super::{number, stats_of, timed};
use crate::support::{Finish, Guest, qemu_user, root, run};

/// Odd numbers of sets, and so few that nearly every access evicts something.
const CRAMPED: &[&str] = &[
    "l1d.size=768",
    "l1d.ways=2",
    "l1i.size=256",
    "l1i.ways=1",
    "l2.size=4KiB",
    "llc.size=15KiB",
    "l1tlb.entries=6",
    "l1tlb.ways=1",
    "l2tlb.entries=24",
];

const PREFETCHERS: &[&str] = &["l1d.prefetcher=next-line", "l2.prefetcher=stride", "core.width=6"];

fn mixed() -> PathBuf {
    Guest::linux("timing/mixed.c").build()
}

/// Calls `check` with each of a few programs and machines.
fn for_each_case(settings: &[&str], check: impl Fn(&Path, &Options)) {
    for (program, harts, heap) in [
        (Guest::bare("bare/harts.S").build(), 4, Heap::Unchanged),
        (mixed(), 1, Heap::System),
        (mixed(), 1, Heap::Memento),
        (mixed(), 3, Heap::Memento),
    ] {
        let mut options = timed(settings);
        (options.harts, options.heap) = (harts, heap);
        check(&program, &options);
    }
}

/// The statistics without `host` and `config`, from a run in pieces of this many instructions.
fn finish(mut emulator: Emulator, piece: u64) -> Value {
    while emulator.run_for(piece).unwrap().is_none() {}
    let mut stats = stats_of(&emulator);
    assert_eq!(stats["exit_code"], 0);
    stats.as_object_mut().unwrap().retain(|key, _| key != "host" && key != "config");
    stats
}

fn whole(program: &Path, options: &Options) -> Value {
    finish(Emulator::load(program, options).unwrap(), u64::MAX)
}

#[test]
fn the_filter_changes_no_statistic() {
    let roomy = &["l1d.size=256KiB", "l1d.ways=2", "l1tlb.entries=1024"];
    let prefetching = &[CRAMPED, PREFETCHERS].concat();
    for settings in [
        &[],
        CRAMPED,
        roomy,
        PREFETCHERS,
        prefetching,
        &["memento.zeroing=cache", "memento.remote_free=batched"],
    ] {
        for_each_case(settings, |program, options| {
            let mut unfiltered = options.clone();
            unfiltered.timing = timed(&[settings, &["model.filter=false"]].concat()).timing;
            assert_eq!(whole(program, options), whole(program, &unfiltered), "{options:?}");
        });
    }
}

#[test]
fn a_second_run_and_runs_in_pieces_give_the_same_statistics() {
    for_each_case(&[], |program, options| {
        let first = whole(program, options);
        for piece in [u64::MAX, 1, 7, 1000] {
            let again = finish(Emulator::load(program, options).unwrap(), piece);
            assert_eq!(first, again, "pieces of {piece}, {options:?}");
        }
    });
}

#[test]
fn a_trace_changes_no_statistic() {
    for_each_case(&[], |program, options| {
        let mut traced = Emulator::load(program, options).unwrap();
        traced.start_trace(std::io::sink());
        assert_eq!(whole(program, options), finish(traced, u64::MAX), "{options:?}");
    });
}

#[test]
fn the_counts_add_up() {
    for_each_case(CRAMPED, |program, options| {
        let stats = whole(program, options);
        for hart in stats["timing"]["harts"].as_array().unwrap() {
            let parts = hart["cycles"].as_object().unwrap().values();
            assert_eq!(stats["cycles"], parts.map(|part| part.as_u64().unwrap()).sum::<u64>());
        }
        let count = |key: &str| number(&stats["timing"], key);
        assert_eq!(count("l2.accesses"), count("l1i.misses") + count("l1d.misses"));
        assert_eq!(count("l2tlb.accesses"), count("itlb.misses") + count("dtlb.misses"));
        assert_eq!(count("dram.reads"), count("llc.misses") - count("bypassed_lines"));
    });
}

#[test]
fn timing_never_changes_what_a_program_prints() {
    let demo = root().join("emulator/guests/demo.elf");
    let untimed = run(&[], &demo).finish();
    run(&["--timing"], &demo).finish().assert_code(0).assert_stdout(&untimed.stdout);

    let expected = qemu_user(&mixed()).arg("print").finish();
    expected.assert_code(0);
    for timing in [
        "--timing",
        "--set=core.frequency=10MHz",
        "--set=memento.bypass=false",
        "--set=memento.zeroing=cache",
        "--set=memento.remote_free=batched",
    ] {
        for heap in ["system", "memento"] {
            let mut command = run(&[timing, "--heap", heap, "--harts", "2"], &mixed());
            command.arg("print").finish().assert_code(0).assert_stdout(&expected.stdout);
        }
    }
}

#[test]
fn host_memory_does_not_grow_with_the_run() {
    // Code is translated at once, or the JIT would still be warming up in the later rounds.
    let options = ["--timing", "--heap", "memento", "--harts", "2", "--jit-threshold", "0"];
    let mut command = run(&options, &mixed());
    command.arg("print").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let [early, late] = [10, 60].map(|rounds| {
        child.stdin.as_ref().unwrap().write_all(&vec![b'.'; rounds]).unwrap();
        assert_eq!(lines.by_ref().take(rounds).count(), rounds);
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    });
    assert!(child.wait().unwrap().success());
    // Three bytes for each of the 360,000 later allocations would show.
    assert!(late < early + 1024, "from {early} KiB to {late} KiB");
}
