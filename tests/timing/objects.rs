//! What a timed run learns of any allocator's objects: their sizes, and how tightly they lie.

use serde_json::Value;

use super::number;
use crate::support::{Guest, run_with_stats};

fn region(heap: &str, size: &str) -> Value {
    let program = Guest::linux("timing/sizes.c").build();
    let (outcome, stats) = run_with_stats(&["--timing", "--heap", heap], &program, &[size]);
    outcome.assert_code(0);
    stats["roi"].clone()
}

#[test]
fn the_allocators_cycles_are_split_at_512_bytes() {
    for heap in ["system", "memento"] {
        let [small, large] = ["512", "513"].map(|size| region(heap, size));
        for part in ["alloc", "free"] {
            let [all, of_large] =
                ["cycles", "large_objects"].map(|key| format!("timing.{key}.{part}"));
            assert!(number(&small, &all) > 0.0 && number(&large, &all) > 0.0);
            assert_eq!(number(&small, &of_large), 0.0, "{heap} {part}");
            assert_eq!(number(&large, &of_large), number(&large, &all), "{heap} {part}");
        }
    }
}

#[test]
fn a_regions_fragmentation_is_that_of_its_own_allocations() {
    let program = Guest::linux("timing/pages.c").build();
    let stats = run_with_stats(&[], &program, &["fill", "1"]).1;
    // Filling an arena leaves 255, 254, ... 0 slots unused. The region fills the third.
    let unused = f64::from(255 * 256 / 2);
    assert_eq!(number(&stats, "roi.memento.fragmentation"), unused / (256.0 * 768.0));
    assert_eq!(number(&stats, "memento.fragmentation"), 3.0 * unused / (256.0 * 1536.0));
}

#[test]
fn a_software_heaps_fragmentation_is_the_unused_share_of_its_pages() {
    // A bump allocator that leaves a gap as large as each object, so 32 of them fill a page.
    let source = "#include <stddef.h>
        static _Alignas(4096) char heap[1 << 20];
        static char *volatile next = heap;
        __attribute__((noipa)) void *malloc(size_t size) { return (next += 2 * size) - 2 * size; }
        void _start(void) {
            for (int i = 0; i < 64; i++) malloc(64);
            __asm__ volatile(\"li a0, 0; li a7, 93; ecall\");
        }";
    let flags = ["-nostdlib", "-fno-builtin", "-mno-relax", "-Wl,--no-relax"];
    let program = flags.into_iter().fold(Guest::linux(Guest::source("c", source)), Guest::flag);
    let stats = run_with_stats(&["--timing", "--mode", "linux"], &program.build(), &[]).1;
    let (room, used) = (32.0 * 4096.0 + 32.0 * 8192.0, f64::from(64 * (64 * 65 / 2)));
    assert_eq!(number(&stats, "small_objects.fragmentation"), (room - used) / room);
    assert_eq!(number(&stats, "small_objects.untracked"), 0.0);
}
