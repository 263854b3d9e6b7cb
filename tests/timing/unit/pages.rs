//! The page allocator and the lists: sections 3.1 and 3.2 of the paper.

use super::{number, task};

const PAGES: &str = "timing/pages.c";

#[test]
fn only_tables_are_zeroed_by_default_and_a_guest_reads_zeros_in_any_case() {
    let [default, none, cache, dram] =
        [&[][..], &["memento.zeroing=none"], &["memento.zeroing=cache"], &["memento.zeroing=dram"]]
            .map(|settings| task(PAGES, settings, "zeros", 10).1);
    assert_eq!(default["timing"], none["timing"]);
    // An arena of 64-byte objects has five pages. The second round begins in the first's last arena.
    let (data, tables) = (5.0 * 19.0, 2.0);
    assert_eq!(number(&none, "memento.pages_populated"), data);
    // All of it fits in the LLC, so nothing else is written to DRAM.
    for (stats, zeroed, written) in
        [(none, tables, tables), (cache, data + tables, 0.0), (dram, data + tables, data + tables)]
    {
        assert_eq!(number(&stats, "timing.unit.zeroed_lines"), 64.0 * zeroed);
        assert_eq!(number(&stats, "timing.dram.writes"), 64.0 * written);
    }
}

#[test]
fn a_walk_waits_for_the_controller_but_not_for_the_pools_link() {
    let walk = |settings: &[&str]| task(PAGES, settings, "walk", 20);
    let (plain, stats) = walk(&[]);
    assert_eq!(number(&stats, "roi.timing.unit.link_reads"), 20.0);
    let added = |setting| walk(&[setting]).0[0] - plain[0];
    assert_eq!(added("dram.cas=1000ns"), 0.0);
    assert_eq!(added("memento.request_latency=1100"), 1000.0);
    // The lines that zeroing evicts are dirty, and would wait if they overfilled DRAM's queue.
    assert_eq!(walk(&["memento.zeroing=cache", "dram.write_queue=256"]).0[0] - plain[0], 64.0);
    // The page is 64 lines on the DRAM bus, of 7.5 cycles each.
    assert!(added("memento.zeroing=dram") >= 64.0 * 7.5);
}

#[test]
fn replacing_an_arena_reads_no_list_head_from_memory() {
    let stats = task(PAGES, &[], "fill", 20).1;
    assert_eq!(number(&stats, "roi.memento.alloc_list_operations"), 20.0);
    // Three levels of the table are read and a leaf is written. Then the full header is written
    // back, and the link in the header after it is set.
    assert_eq!(number(&stats, "roi.timing.l1d.accesses"), 20.0 * (3.0 + 1.0 + 2.0));
}

#[test]
fn the_aac_is_indexed_by_core_so_a_cores_classes_do_not_conflict() {
    let hits = |settings: &[&str], distance| {
        let stats = task(PAGES, settings, "classes", distance).1;
        assert_eq!(number(&stats, "roi.timing.aac.accesses"), 2.0);
        number(&stats, "roi.timing.aac.hits")
    };
    assert_eq!([hits(&[], 1), hits(&[], 32), hits(&["aac.entries=1"], 1)], [2.0; 3]);
    assert_eq!(hits(&["aac.classes=1"], 1), 0.0);
}
