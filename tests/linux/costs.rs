//! The kernel's costs and its counts of pages, on work whose amount is known on paper.

use std::io::Read;
use std::process::Stdio;
use std::time::Duration;

use memento::{Emulator, TimingConfig};
use serde_json::Value;

use super::guest;
use crate::support;
use crate::support::default_options;

const TIMED: &[&str] = &["--timing"];

fn stats(options: &[&str], case: &str, count: u64) -> Value {
    // Arguments of one length leave the stack where it is.
    let (outcome, stats) =
        support::run_with_stats(options, &guest("costs.c"), &[case, &format!("{count:06}")]);
    outcome.assert_code(0);
    stats
}

fn number(stats: &Value, path: &str) -> i64 {
    stats.pointer(path).and_then(Value::as_i64).unwrap_or_else(|| panic!("no {path} in {stats}"))
}

/// How much a statistic grows when a case does its work `count` times in place of never.
fn growth(options: &[&str], case: &str, count: u64) -> impl Fn(&str) -> i64 + use<> {
    let (before, after) = (stats(options, case, 0), stats(options, case, count));
    move |path| number(&after, path) - number(&before, path)
}

fn counts<const N: usize>(grown: &impl Fn(&str) -> i64, names: [&str; N]) -> [i64; N] {
    names.map(|name| grown(&format!("/os/costs/{name}/count")))
}

fn pages(grown: &impl Fn(&str) -> i64) -> [i64; 4] {
    ["user_total", "user_peak", "kernel_total", "kernel_peak"]
        .map(|key| grown(&format!("/os/pages/{key}")))
}

#[test]
fn a_touched_page_is_faulted_zeroed_mapped_and_freed_at_exit() {
    let grown = growth(TIMED, "touch", 300);
    assert_eq!(counts(&grown, ["anonymous_fault", "map_page", "copy_page"]), [300, 600, 0]);
    // Two page tables come on top.
    assert_eq!(counts(&grown, ["allocate_page", "zero_page", "free_page"]), [302; 3]);
    assert!(grown("/timing/l1d/misses") >= 302 * 64, "zeroing stores to every line");
}

#[test]
fn totals_count_a_frame_each_time_with_and_without_timing() {
    for options in [&[], TIMED] {
        assert_eq!(pages(&growth(options, "twice", 300)), [600, 300, 4, 2]);
    }
}

#[test]
fn the_kernel_has_a_record_for_each_mapping_and_each_page() {
    let keys = ["mappings_total", "pages_total", "bytes_total", "bytes_peak"];
    let metadata = |case, count| {
        let grown = growth(&[], case, count);
        keys.map(|key| grown(&format!("/os/metadata/{key}")))
    };
    // Two page tables come on top of the pages, and a page's record has 64 bytes.
    assert_eq!(metadata("twice", 300), [0, 604, 604 * 64, 302 * 64]);
    // The unit's 322 pages come from six refills of the pool, and need no mapping of their own.
    assert_eq!(metadata("objects", 10 * 256), [0, 384, 384 * 64, 384 * 64]);
    let [once, twice] = ["touch", "twice"].map(|case| stats(&[], case, 0));
    let more = keys
        .map(|key| format!("/os/metadata/{key}"))
        .map(|key| number(&twice, &key) - number(&once, &key));
    assert_eq!(more, [1, 0, 216, 0]);
}

#[test]
fn a_child_pays_for_each_page_that_it_writes() {
    let grown = growth(TIMED, "cow", 100);
    assert_eq!(counts(&grown, ["cow_fault", "copy_page", "anonymous_fault"]), [100; 3]);
    let stats = stats(TIMED, "cow", 1);
    let names = ["fork", "exit", "context_switch", "thread"];
    assert_eq!(counts(&|path| number(&stats, path), names), [1, 2, 2, 0]);
}

#[test]
fn calls_on_mappings_have_their_own_costs_and_disturb_other_harts() {
    let grown = growth(&["--timing", "--harts", "2"], "mappings", 10);
    assert_eq!(
        counts(&grown, ["mmap", "remap", "munmap", "brk", "shootdown"]),
        [10, 10, 10, 10, 20]
    );
}

#[test]
fn a_read_pays_for_its_lines() {
    let grown = growth(TIMED, "copies", 10);
    assert_eq!(counts(&grown, ["syscall", "transfer", "copy_line"]), [10, 10, 10 * 64]);
    assert_eq!(grown("/os/costs/copy_line/entries"), 10);
}

#[test]
fn the_kernels_own_data_goes_through_the_l1d() {
    // Twice the L1D, so that every line misses each time, and hits in the L2.
    let [without, with] = [0, 64 << 10]
        .map(|bytes| growth(&["--set", &format!("kernel_data.transfer={bytes}")], "copies", 1000));
    let added = |path| (with(path) - without(path)) as f64 / 1000.0 / 1024.0;
    let misses = added("/timing/modes/supervisor/l1d_misses");
    assert!((1.0..1.2).contains(&misses), "{misses} misses a line");
}

#[test]
fn a_busy_hart_has_a_tick_every_four_milliseconds() {
    let stats = stats(&["--set", "core.frequency=100MHz"], "copies", 10_000);
    let ticks = stats["timing"]["seconds"].as_f64().unwrap() / 0.004;
    let counted = number(&stats, "/os/costs/tick/count") as f64;
    assert!(ticks > 20.0 && (ticks - 1.0..=ticks).contains(&counted), "{counted} of {ticks}");
}

#[test]
fn a_file_costs_its_name_and_its_pages_but_a_redirected_stream_does_not() {
    let source = r#"#include <fcntl.h>
        #include <unistd.h>
        char bytes[10000];
        int main(int argc, char **argv) {
            int file = open("own", O_WRONLY | O_CREAT, 0600);
            return write(file, bytes, 10000) + pwrite(file, bytes, 5000, 0) + write(1, bytes, 99) != 15099 || unlink("own");
        }"#;
    let (program, folder) =
        (support::Guest::linux(support::Guest::source("c", source)).build(), support::scratch());
    let file = std::fs::File::create(folder.path().join("output")).unwrap();
    let [piped, redirected] = [Stdio::piped(), file.into()].map(|output| {
        let mut run = support::run(&["--timing", "--stats=stats.json"], &program);
        assert!(run.current_dir(&folder).stdout(output).output().unwrap().status.success());
        without_host(&std::fs::read_to_string(folder.path().join("stats.json")).unwrap())
    });
    assert_eq!(counts(&|path| number(&piped, path), ["name", "buffer_page"]), [2, 3]);
    assert_eq!(piped, redirected);
}

#[test]
fn the_kernels_code_goes_through_the_l1i_and_counts_as_s_mode() {
    // Twice the L1I, so that every line misses each time, and hits in the L2.
    let [without, with] = [0, 64 << 10]
        .map(|bytes| growth(&["--set", &format!("kernel_code.transfer={bytes}")], "copies", 1000));
    let added = |path| (with(path) - without(path)) as f64 / 1000.0 / 1024.0;
    let misses = added("/timing/modes/supervisor/l1i_misses");
    assert!((1.0..1.1).contains(&misses), "{misses} misses a line");
    // The L2's latency, less what the pipeline hides.
    let cycles = added("/os/costs/transfer/cycles");
    assert!((12.0..12.5).contains(&cycles), "{cycles} cycles a line");
    assert_eq!(with("/timing/modes/supervisor/instructions"), 0);
}

#[test]
fn memento_pays_for_refills_and_teardown_but_takes_no_faults() {
    // An arena of 512-byte objects is 33 pages, of which the objects' first bytes reach 32.
    let grown = growth(TIMED, "objects", 10 * 256);
    assert_eq!(pages(&grown), [320, 320, 2, 2]);
    assert_eq!(counts(&grown, ["pool_refill", "allocate_page", "free_page"]), [6, 6 * 64, 322]);
    assert_eq!(counts(&grown, ["anonymous_fault", "zero_page"]), [0, 0]);
}

#[test]
fn a_dearer_cost_adds_its_count_times_the_change() {
    for (name, activity) in [("syscall", "kernel"), ("anonymous_fault", "page_management")] {
        // Both are long enough for the stores before them to have drained. They differ by a multiple
        // of each of the DRAM's slots of time, so that only a refresh could tell them apart.
        let [cheap, dear] = [100_000, 100_960].map(|cycles| {
            stats(&["--set=dram.rfc=0ns", &format!("--set=kernel.{name}={cycles}")], "touch", 50)
        });
        let added = 960 * number(&cheap, &format!("/os/costs/{name}/count"));
        assert!(added > 0);
        for path in
            ["/cycles", &format!("/timing/cycles/{activity}"), &format!("/os/costs/{name}/cycles")]
        {
            assert_eq!(number(&dear, path) - number(&cheap, path), added, "{path}");
        }
    }
}

#[test]
fn fragmentation_is_the_unused_share_of_slots_over_all_allocations() {
    // Filling one arena leaves 255, 254, ... 0 slots unused, and so does each one after it.
    let unused = f64::from(255 * 256 / 2);
    for (case, count, expected) in [
        ("objects", 0, 0.0),
        ("objects", 256, unused / (256.0 * 256.0)),
        ("objects", 512, 2.0 * unused / (256.0 * (256.0 + 512.0))),
        // The first child's arena goes with it.
        ("children", 256, unused / (256.0 * 256.0)),
        // The child's allocation sees two arenas, with three objects between them.
        ("heir", 1, (255.0 + 509.0) / (256.0 + 512.0)),
    ] {
        let measured = stats(&[], case, count)["memento"]["fragmentation"].as_f64().unwrap();
        assert!((measured - expected).abs() < 1e-12, "{case} {count}: {measured}, not {expected}");
    }
}

#[test]
fn the_kernels_work_is_system_time() {
    stats(&["--set", "kernel.syscall=3000000"], "system_time", 20);
}

/// Settings under which the kernel's work takes no time but that of its pages and buffers.
fn free_kernel() -> Vec<String> {
    let stats = stats(TIMED, "touch", 0);
    let keys = stats["config"].as_object().unwrap().keys();
    let costs = keys.filter(|key| key.starts_with("kernel") && *key != "kernel.profile");
    costs.map(|key| format!("{key}=0")).collect()
}

#[test]
fn sleeps_and_timers_end_on_time_at_any_frequency() {
    for (frequency, slack) in [("core.frequency=3GHz", 8000), ("core.frequency=500MHz", 30_000)] {
        let free = free_kernel();
        let settings =
            free.iter().map(String::as_str).chain([frequency]).flat_map(|own| ["--set", own]);
        stats(&Vec::from_iter(settings.chain(["--harts", "2"])), "timers", slack);
    }
}

#[test]
fn a_slow_reader_changes_no_statistic() {
    let folder = support::scratch();
    let path = folder.path().join("stats.json");
    let [fast, slow] = [(1 << 20, 0), (5000, 1)].map(|(chunk, pause)| {
        let mut child =
            support::run(&["--timing", "--stats", path.to_str().unwrap()], &guest("costs.c"))
                .args(["pour", "2"])
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
        let mut output = child.stdout.take().unwrap();
        while output.read(&mut vec![0; chunk]).unwrap() > 0 {
            std::thread::sleep(Duration::from_millis(pause));
        }
        assert!(child.wait().unwrap().success());
        without_host(&std::fs::read_to_string(&path).unwrap())
    });
    assert_eq!(fast, slow);
    assert!(number(&fast, "/os/costs/copy_line/count") >= 2 * 64 * 64);
}

fn without_host(json: &str) -> Value {
    let mut stats: Value = serde_json::from_str(json).unwrap();
    stats["host"].take();
    stats
}

#[test]
fn a_timed_run_in_pieces_equals_one_long_run() {
    let (linux, bare) = (guest("costs.c"), support::Guest::bare("bare/harts.S").build());
    for (program, harts, args) in
        [(&linux, 2, ["timers", "999999"]), (&linux, 1, ["heir", "600"]), (&bare, 4, ["", ""])]
    {
        let mut options = default_options();
        (options.harts, options.timing) = (harts, Some(TimingConfig::default()));
        options.args = args.map(Into::into).into();
        let [whole, pieces @ ..] = [u64::MAX, 1, 7, 1000].map(|piece| {
            let mut emulator = Emulator::load(program, &options).unwrap();
            while emulator.run_for(piece).unwrap().is_none() {}
            without_host(&emulator.stats().to_json())
        });
        assert_eq!(whole["exit_code"], 0);
        pieces.iter().for_each(|stats| assert_eq!(*stats, whole, "{args:?}"));
    }
}
