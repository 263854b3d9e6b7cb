//! `--heap offload`.

use std::path::{Path, PathBuf};

use memento::{Emulator, Heap, TimingConfig};
use serde_json::Value;

use crate::heap::{CROSS, linkages};
use crate::support::{
    Finish, Guest, default_options, on_engine, qemu_user, run, run_with_stats, sysroot,
};

const PROTOCOLS: [&str; 3] =
    ["offload.protocol=ring", "offload.protocol=handshake", "offload.protocol=inline"];

fn threads() -> PathBuf {
    Guest::linux("heap/threads.c").flag("-fno-builtin").build()
}

/// The output and the statistics of a run that succeeds.
fn offloaded(options: &[&str], program: &Path, args: &[&str]) -> (String, Value) {
    let (outcome, stats) =
        run_with_stats(&[&["--heap", "offload"], options].concat(), program, args);
    (outcome.assert_code(0).stdout.clone(), stats)
}

fn number(stats: &Value, pointer: &str) -> f64 {
    stats.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer}"))
}

#[test]
fn the_c_functions_and_cpp_operators_hold_on_each_protocol() {
    let replaced = linkages("heap/operators.cpp", &["-DREPLACED"]);
    for program in [linkages("heap/malloc.c", &[]), linkages("heap/operators.cpp", &[]), replaced]
        .as_flattened()
    {
        let expected = qemu_user(program).env("QEMU_LD_PREFIX", CROSS).finish();
        for protocol in PROTOCOLS {
            let (output, stats) = offloaded(&["--set", protocol], program, &[]);
            assert_eq!(output, expected.stdout, "{protocol}");
            assert!(number(&stats, "/offload/frees") > 2000.0, "{protocol}");
        }
    }
}

#[test]
fn threads_free_each_others_objects_and_fork_meanwhile() {
    for protocol in PROTOCOLS {
        for harts in ["1", "3"] {
            let stats = offloaded(&["--set", protocol, "--harts", harts], &threads(), &["crowd"]).1;
            // Four threads in each of five processes, and a few for the C library.
            let allocs = number(&stats, "/offload/allocs");
            assert!((80_000.0..80_040.0).contains(&allocs), "{protocol}: {allocs}");
        }
    }
    offloaded(&[], &threads(), &["crowd"]);
}

#[test]
fn cpython_and_its_children_run_on_it() {
    let script = "import subprocess; print(len({str(n) for n in range(9999)}), subprocess.getoutput('echo a | sed s/a/b/'))";
    let tree = sysroot();
    for protocol in &PROTOCOLS[..2] {
        let options = ["-L", tree.to_str().unwrap(), "--set", protocol];
        let (output, stats) = offloaded(&options, "python3".as_ref(), &["-S", "-c", script]);
        assert_eq!(output, "9999 b\n");
        assert!(number(&stats, "/offload/allocs") > 20_000.0);
    }
}

#[test]
fn empty_memory_goes_back_to_the_os() {
    for protocol in PROTOCOLS {
        // The objects fill 3,906 pages, and 16 slabs of 16 pages may be kept.
        let pages: u64 =
            offloaded(&["--set", protocol], &threads(), &["shrink"]).0.trim().parse().unwrap();
        assert!(pages > 3500, "{protocol}: {pages}");
    }
}

#[test]
fn a_double_free_ends_the_program() {
    let source = "#include <stdlib.h>\nint main() { void *p = malloc(8); free(p); free(p); return !malloc(999); }";
    let program = Guest::linux(Guest::source("c", source)).flag("-fno-builtin").build();
    for protocol in PROTOCOLS {
        let outcome = run(&["--heap", "offload", "--set", protocol], &program).finish();
        assert!(outcome.code > 128 && outcome.stderr.contains("double free"), "{outcome}");
    }
}

/// The address of a load, a store or an atomic, by the formats of the RISC-V specification.
fn address_of(emulator: &Emulator) -> Option<u64> {
    let mut bytes = [0; 4];
    emulator.read_memory(emulator.pc(), &mut bytes)?;
    let bits = u32::from_le_bytes(bytes);
    let base = match (bits & 3, bits >> 13 & 3, bits & 0x7f) {
        (3, _, 0x03 | 0x07 | 0x23 | 0x27 | 0x2f) => bits >> 15 & 31,
        (0, 1.., _) => 8 + (bits >> 7 & 7),
        (2, 1.., _) => 2,
        _ => return None,
    };
    Some(emulator.registers()[base as usize])
}

#[test]
fn only_the_services_hart_touches_metadata() {
    use nextgen_abi::{HEAP, METADATA, METADATA_BYTES};
    const MHARTID: u16 = 0xf14;
    for (protocol, expected) in PROTOCOLS.into_iter().zip([1, 1, 0]) {
        let mut options = default_options();
        (options.heap, options.args) = (Heap::Offload, vec!["alone".into()]);
        options.timing = Some(TimingConfig::default().with(&[protocol]).unwrap());
        let mut emulator = Emulator::load(threads(), &options).unwrap();
        let (mut on_metadata, mut on_objects) = ([0; 2], [0; 2]);
        // Each hart's next instruction is seen while it is the current one, and may be seen again.
        for _ in 0..300_000 {
            let (hart, base) =
                (emulator.csr(MHARTID).unwrap() as usize, address_of(&emulator).unwrap_or(0));
            // An offset reaches 2 KiB from its base.
            on_metadata[hart] +=
                u32::from((METADATA - 2048..METADATA + METADATA_BYTES + 2048).contains(&base));
            on_objects[hart] += u32::from((HEAP..METADATA - 2048).contains(&base));
            assert_eq!(emulator.step().unwrap(), None);
        }
        assert!(
            on_metadata[expected] > 1000 && on_metadata[1 - expected] == 0,
            "{protocol}: {on_metadata:?}"
        );
        assert!(on_objects[0] > 1000 && on_objects[1] == 0, "{protocol}: {on_objects:?}");
    }
}

#[test]
fn a_handshake_takes_its_time_from_the_model() {
    let per_call = |setting: &str| {
        let options = ["--set", PROTOCOLS[1], "--set", setting];
        let [few, many] =
            ["1000", "2000"].map(|rounds| offloaded(&options, &threads(), &[rounds]).1);
        assert_eq!(number(&many, "/offload/requests") - number(&few, "/offload/requests"), 2000.0);
        // The whole run's cycles would add those of the exit, which vary with the layout.
        let in_calls = ["/timing/cycles/alloc", "/timing/cycles/free", "/offload/wait_cycles"];
        in_calls.iter().map(|part| number(&many, part) - number(&few, part)).sum::<f64>() / 2000.0
    };
    let base = per_call("core.atomic_latency=10");
    // The four atomics of a call follow one another, and so do its four transfers: the request and
    // the answer each go over, and come back to be written.
    for dearer in ["core.atomic_latency=110", "coherence.transfer=180"] {
        let added = per_call(dearer) - base;
        assert!((390.0..410.0).contains(&added), "{dearer}: {added}");
    }
    assert!(per_call("offload.core=small") > base);
}

#[test]
fn half_the_turn_changes_the_cycles_by_under_two_percent() {
    let (threads, cross) = (threads(), crate::support::workload("cpp/cross_free"));
    for protocol in &PROTOCOLS[..2] {
        for (harts, program, case) in [
            ("1", &threads, "alone"),
            ("1", &threads, "20000"),
            ("3", &threads, "crowd"),
            ("2", &cross, "small"),
        ] {
            let [whole, half] = ["model.turn=2000", "model.turn=1000"].map(|turn| {
                let options = ["--set", protocol, "--set", turn, "--harts", harts];
                number(&offloaded(&options, program, &[case]).1, "/cycles")
            });
            assert!((half / whole - 1.0).abs() < 0.02, "{protocol} {case}: {whole} and {half}");
        }
    }
}

#[test]
fn a_comparison_shows_each_hart_and_the_break_even() {
    let outcome = on_engine("compare")
        .args(["--heaps", "system,memento,offload"])
        .arg(threads())
        .arg("1000")
        .finish();
    let row = |name: &str| {
        let line =
            outcome.assert_code(0).stdout.lines().find_map(|line| line.trim().strip_prefix(name));
        let first = line.and_then(|line| line.split_whitespace().next());
        first
            .unwrap_or_else(|| panic!("no {name} in {outcome}"))
            .replace(',', "")
            .parse::<f64>()
            .unwrap()
    };
    let calls = row("Allocations") + row("Frees");
    assert_eq!(row("Misses to save, by the paper"), (calls * 4.0 * 67.0 / 214.0).floor());
    for name in ["memento, hart 0", "offload, hart 0", "offload, service", "Cycles spent waiting"] {
        assert!(row(name) > 0.0, "{name}");
    }
}

#[test]
fn both_engines_give_the_same_statistics() {
    for setting in [PROTOCOLS[0], PROTOCOLS[1], "offload.core=small"] {
        let [interpreted, translated] = ["interpreter", "jit"].map(|engine| {
            let options = ["--set", setting, "--harts", "2", "--engine", engine];
            let mut stats = offloaded(&options, &threads(), &["alone"]).1;
            stats["host"].take();
            stats
        });
        assert!(interpreted == translated, "{setting}");
    }
}
