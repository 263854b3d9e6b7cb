//! Caches and TLBs.

use super::Round;

pub const KIB: u64 = 1024;
pub const CHASE: &str = "ld a0, (a0)";

/// Links `bytes` of memory into a ring, which `a0` to `a3` enter at its quarters.
pub fn ring(bytes: u64, stride: u64) -> String {
    format!(
        "li a0, 0x81000000; li t1, {stride}; li t2, 0x81000000 + {bytes}; mv t0, a0
        1: add t3, t0, t1; sd t3, (t0); mv t0, t3; bne t0, t2, 1b
        sub t0, t0, t1; sd a0, (t0)
        li t0, {bytes} / 4; add a1, a0, t0; add a2, a1, t0; add a3, a2, t0"
    )
}

pub fn chase(bytes: u64, settings: &[&str]) -> Round {
    Round::of(&ring(bytes, 64), CHASE, settings)
}

#[test]
fn a_pointer_chase_shows_each_levels_latency() {
    chase(32 * KIB, &[]).takes(2.0).has("timing.l1d.accesses", 1.0).has("timing.l1d.misses", 0.0);
    // One more line in each set is enough for LRU to miss every time.
    for bytes in [36 * KIB, 256 * KIB] {
        chase(bytes, &[]).takes(14.0).has("timing.l1d.misses", 1.0).has("timing.l2.misses", 0.0);
    }
    for bytes in [288 * KIB, 2048 * KIB] {
        chase(bytes, &[]).takes(40.0).has("timing.l2.misses", 1.0).has("timing.llc.misses", 0.0);
    }
}

#[test]
fn the_caches_follow_their_parameters() {
    chase(36 * KIB, &["l1d.ways=9"]).takes(2.0);
    chase(48 * KIB, &["l1d.size=48KiB", "l1d.latency=5"]).takes(5.0);
    chase(512 * KIB, &["l2.size=512KiB", "l2.latency=20"]).takes(20.0);
}

#[test]
fn independent_misses_overlap_and_dependent_ones_do_not() {
    let ring = ring(1024 * KIB, 64);
    let independent = "ld a0, (a0); ld a1, (a1); ld a2, (a2); ld a3, (a3)";
    Round::of(&ring, &[CHASE; 4].join(";"), &[]).takes(160.0);
    Round::of(&ring, independent, &[]).takes(40.0).has("timing.l2.misses", 4.0);
    Round::of(&ring, independent, &["l1d.mshrs=2"]).takes(80.0);
    Round::of(&ring, independent, &["core.lsq=1"]).takes(160.0);
}

#[test]
fn misses_overlap_only_inside_the_window() {
    let ring = ring(1024 * KIB, 64);
    let body = "ld a0, (a0); .rept 31; nop; .endr; ld a2, (a2); .rept 29; nop; .endr";
    let small = ["llc.size=1MiB", "l2.size=32KiB"];
    Round::of(&ring, body, &small).takes(40.0);
    // The 16th instruction after a miss waits for it, and 16 more lead to the next.
    Round::of(&ring, body, &[small[0], small[1], "core.rob=16"]).takes(2.0 * (40.0 + 16.0 / 4.0));
}

#[test]
fn code_beyond_the_l1i_waits_for_the_l2() {
    // A line's 16 instructions take 4 cycles, and a miss adds the L2's 14 less the L1I's 2.
    for (lines, misses) in [(8, 0.0), (16, 16.0)] {
        let body = format!(".rept {lines} * 16 - 2; nop; .endr");
        Round::of(".option norvc", &body, &["l1i.size=512", "l1i.ways=2"])
            .has("timing.l1i.misses", misses)
            .takes(f64::from(lines) * 4.0 + misses * 12.0);
    }
}

/// Loads from `pages` pages in turn, each address waiting for the load before. All map to one frame.
fn stride(pages: u64) -> Round {
    let setup = format!(
        "li t0, -1; csrw pmpaddr0, t0; csrwi pmpcfg0, 0x1f
        li t0, 0x80200000; li t1, 0x80201000 >> 2 | 1; sd t1, (t0)
        li t0, 0x80201000; li t1, 0x80202000 >> 2 | 1
        .rept 8; sd t1, (t0); addi t0, t0, 8; addi t1, t1, 1024; .endr
        li t0, 0x80202000; li t1, 0x81000000 >> 2 | 0xc7; li t2, 0x8020a000
        1: sd t1, (t0); addi t0, t0, 8; bne t0, t2, 1b
        li t0, 8 << 60 | 0x80200; csrw satp, t0
        li t0, 3 << 11; csrc mstatus, t0; li t0, 1 << 17 | 1 << 11; csrs mstatus, t0
        li a0, 0; li a2, {pages} - 1"
    );
    let body = "ld t0, (a0); and a1, s8, a2; slli a1, a1, 12; add a0, a1, t0";
    // The larger L1D holds all the page tables.
    Round::of(&setup, body, &["l1d.size=64KiB"])
}

#[test]
fn a_stride_shows_the_reach_of_the_tlbs() {
    stride(64).takes(3.0).has("timing.dtlb.misses", 0.0);
    for pages in [128, 1024] {
        stride(pages)
            .takes(3.0 + 7.0)
            .has("timing.dtlb.misses", 1.0)
            .has("timing.l2tlb.misses", 0.0);
    }
    // A walk reads three levels through the L1D.
    stride(4096)
        .takes(3.0 + 7.0 + 3.0 * 2.0)
        .has("timing.l2tlb.misses", 1.0)
        .has("timing.l1d.accesses", 4.0);
}
