//! Units of other designs than the paper's.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Finish, Guest, memento, root, run, run_with_stats, rust_guest};

const DESIGNS: [&str; 4] = [
    "memento.max_size=4096",
    "memento.arena_objects=1024 memento.granule=64 memento.max_size=2KiB memento.pool_batch=1",
    "memento.arena_objects=33 memento.granule=16 memento.max_size=48 memento.keep_empty=2",
    "hot.entries=6 hot.ways=2 memento.max_size=1000 memento.pool_batch=500",
];

fn flags(design: &str) -> Vec<&str> {
    design.split(' ').flat_map(|setting| ["--set", setting]).collect()
}

/// A program that has turned the unit on.
fn program(body: &str) -> PathBuf {
    let source = format!(
        "#include <memento.h>\n#include <stdio.h>\n#include <sys/prctl.h>
        static char *all[4096];
        int main(void) {{ struct memento_region r; struct memento_geometry g; if (!memento_enable_with_geometry(&r, &g)) return 9; {body} }}"
    );
    Guest::linux(Guest::source("c", &source)).build()
}

fn stats(design: &str, body: &str) -> Value {
    let (outcome, stats) = run_with_stats(&flags(design), &program(body), &[]);
    outcome.assert_code(0);
    stats
}

#[test]
fn unmodified_programs_work_in_each() {
    let sizes = Guest::linux("heap/sizes.c").flag("-pthread").flag("-fno-builtin").build();
    let functions = Guest::dynamic("heap/malloc.c").flag("-fno-builtin").build();
    for design in DESIGNS {
        let options = [flags(design), vec!["--heap=memento", "--harts=2"]].concat();
        let (outcome, stats) = run_with_stats(&options, &sizes, &[]);
        outcome.assert_code(0).assert_stdout("whole\n");
        assert!(stats["memento"]["frees"].as_u64() > Some(5000), "{design}");
        run(&options, &functions).arg("on the unit").finish().assert_stdout("the heap holds\n");
    }
}

#[test]
fn the_rust_runtime_works_in_each() {
    for design in DESIGNS {
        for guest in ["bare-rust", "linux-rust"] {
            let outcome = run(&flags(design), &rust_guest(guest)).finish();
            assert!(outcome.assert_code(0).stdout.ends_with("came from obj.alloc\n"), "{outcome}");
        }
    }
}

#[test]
fn a_guest_is_told_the_geometry_and_its_objects_lie_by_it() {
    let body = r#"char *a = memento_alloc(1000), *b = memento_alloc(1024);
        printf("%u %u %u %lx %ld %p", g.arena_objects, g.granule, g.max_size, (uint64_t)a - r.start, b - a, memento_alloc(4097));"#;
    let design = "memento.arena_objects=1024 memento.granule=32 memento.max_size=4KiB";
    // 128 classes have lanes of 512 MiB. The object is of class 31, after a header of three lines.
    let expected = format!("1024 32 4096 {:x} 1024 (nil)", (31u64 << 29) + 192);
    run(&flags(design), &program(body)).finish().assert_stdout(&expected);
}

#[test]
fn software_that_assumes_the_papers_geometry_is_refused_another() {
    let older = program(
        "uint64_t out[3] = {0}; return prctl(PR_MEMENTO, PR_MEMENTO_ENABLE, out, 0, 0) != 0 || out[2];",
    );
    run(&flags("hot.ways=4 memento.keep_empty=1"), &older).finish().assert_code(0);
    run(&flags("memento.granule=16"), &older)
        .finish()
        .assert_code(1)
        .assert_message(&["assumes the default geometry"]);
    let kernel = crate::bare::assemble(
        "li t0, 64 << 30; csrw 0x5d0, t0; slli t0, t0, 1; csrw 0x5d1, t0; li t0, 0x80400000; csrw 0x5d2, t0; csrw 0x5d3, t0
        csrr a0, 0x5d6; srli a0, a0, 16; andi a0, a0, 127; htif_exit a0",
    );
    let warning = |design, granule| {
        run(&flags(design), &kernel).finish().assert_code(granule).stderr.contains("stays off")
    };
    assert!(warning("memento.granule=16", 16) && !warning("hot.ways=2", 8));
}

#[test]
fn an_impossible_design_is_refused_with_the_reason() {
    for (design, reason) in [
        ("memento.granule=24", "power of two"),
        ("memento.granule=1024", "no multiple of memento.granule"),
        ("memento.arena_objects=31", "from 32 to 1024"),
        ("hot.entries=10 hot.ways=4", "try 12"),
    ] {
        let outcome = run(&flags(design), &root().join("emulator/guests/demo.elf")).finish();
        outcome.assert_code(2).assert_message(&[reason]);
    }
}

#[test]
fn classes_that_share_an_entry_evict_each_other() {
    let body = "for (int i = 0; i < 200; i++) memento_alloc(i % 2 ? 16 : 32);";
    let count = |design, key: &str| stats(design, body)["memento"][key].as_u64().unwrap();
    assert_eq!(
        [count("hot.entries=1", "hot_alloc_hits"), count("hot.entries=1", "hot_evictions")],
        [0, 199]
    );
    assert_eq!(count("hot.entries=2 hot.ways=2", "hot_alloc_hits"), 198);
}

#[test]
fn each_way_keeps_one_more_arena_for_frees() {
    let body = "for (int i = 0; i < 1024; i++) all[i] = memento_alloc(16); for (int i = 0; i < 1024; i++) memento_free(all[i]);";
    let hits = ["hot.ways=1", "hot.ways=2", "hot.ways=4"]
        .map(|design| stats(design, body)["memento"]["hot_free_hits"].clone());
    assert_eq!(hits, [256, 512, 1024]);
}

#[test]
fn kept_arenas_need_no_new_pages() {
    // Each round fills five arenas of two pages, and one of them stays in the HOT.
    let body = "for (int round = 0; round < 10; round++) {
        for (int i = 0; i < 1280; i++) *(all[i] = memento_alloc(24)) = 1;
        for (int i = 0; i < 1280; i++) memento_free(all[i]); }";
    let pages = |design| stats(design, body)["memento"]["pages_populated"].clone();
    assert_eq!(
        ["memento.keep_empty=0", "memento.keep_empty=3", "memento.keep_empty=4"].map(pages),
        [10 + 9 * 8, 10 + 9 * 2, 10]
    );
}

#[test]
fn a_refill_adds_its_batch() {
    // 16 arenas of two pages, and two tables.
    let body = "for (int i = 0; i < 4096; i++) *(char *)memento_alloc(24) = 1;";
    let refills = |design| stats(design, body)["os"]["pool_refills"].clone();
    assert_eq!(
        ["memento.pool_batch=1", "memento.pool_batch=10", "memento.pool_batch=34"].map(refills),
        [34, 4, 1]
    );
}

#[test]
fn the_papers_hot_takes_its_3_4_kb() {
    let storage = |design| memento().arg("config").args(flags(design)).finish().stdout;
    assert!(
        storage("hot.entries=64")
            .contains("# HOT: 27136 bits, 3.4 KB, about 0.0084 mm2 and 1.32 mW\n")
    );
    // An entry gains 768 bits of bitmap, 2 of the bypass counter and 1 of tag.
    let larger = storage("hot.entries=32 memento.arena_objects=1024");
    assert!(larger.contains(&format!("# HOT: {} bits", 32 * (424 + 771))), "{larger}");
}
