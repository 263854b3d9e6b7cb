//! The core: its width, latencies, window and branches.

use super::{Round, number};
use crate::bare::assemble;
use crate::support::run_with_stats;

#[test]
fn independent_instructions_fill_the_width() {
    let body = ".rept 46; addi a0, zero, 1; .endr";
    Round::of("", body, &[]).has("instructions", 48.0).takes(12.0);
    Round::of("", body, &["core.width=1"]).takes(48.0);
    // A cycle's instructions come from one line, and the first line has 32.
    Round::of("", body, &["core.width=6"]).takes(6.0 + 3.0);
}

#[test]
fn a_taken_branch_ends_the_instructions_of_its_cycle() {
    Round::of("", "nop; nop; nop", &[]).has("instructions", 5.0).takes(2.0);
}

#[test]
fn independent_instructions_queue_for_their_units() {
    let setup = "li t0, 0x2000; csrs mstatus, t0; li a1, 0x81000000";
    for (instruction, setting, interval) in [
        ("divu a0, a1, a1", "core.divide_latency=20", 20.0),
        ("fsqrt.d fa0, fa1", "core.float_divide_latency=15", 15.0),
        ("mul a0, a1, a1", "core.multipliers=1", 1.0),
        ("mul a0, a1, a1", "core.multipliers=2", 0.5),
        ("ld a0, (a1)", "core.load_ports=2", 0.5),
        ("ld a0, (a1)", "core.load_ports=1", 1.0),
        ("sd a0, (a1)", "core.store_ports=1", 1.0),
        ("sd a0, (a1)", "core.store_ports=2", 0.5),
    ] {
        let body = format!(".rept 14; {instruction}; .endr");
        Round::of(setup, &body, &[setting]).takes(14.0 * interval);
    }
}

#[test]
fn dependent_instructions_take_their_latencies() {
    for (instruction, latency) in [
        ("addi a0, a0, 1", 1.0),
        ("mul a0, a0, a0", 3.0),
        ("divu a0, a0, a0", 20.0),
        ("fadd.d fa0, fa0, fa0", 4.0),
        ("fmadd.d fa0, fa1, fa1, fa0", 4.0),
        ("fsqrt.d fa0, fa0", 15.0),
    ] {
        let body = format!(".rept 10; {instruction}; .endr");
        Round::of("li t0, 0x2000; csrs mstatus, t0", &body, &[]).takes(10.0 * latency);
    }
}

#[test]
fn a_load_waits_for_the_store_to_its_word() {
    let body = "ld a0, (a1); mul a0, a0, a0; sd a0, (a1)";
    Round::of("li a1, 0x81000000", body, &[]).takes(2.0 + 3.0 + 1.0);
}

#[test]
fn a_store_forwards_however_long_its_line_takes() {
    // Its lines come at one in 15 cycles, and a load that waited for one would take 150.
    let step = |gap: u32, load: &str| {
        let body =
            format!("sd a0, (a0); .rept {gap}; addi a0, a0, 0; .endr; {load}; addi a0, a0, 64");
        let settings =
            ["dram.burst=0ns", "dram.ccd=0ns", "dram.turnaround=0ns", super::dram::NO_REFRESH];
        Round::of("li a0, 0x81000000", &body, &settings)
    };
    step(20, "ld a0, (a0)").takes(20.0 + 2.0 + 1.0);
    step(20, "lwu a0, (a0)").takes(20.0 + 2.0 + 1.0);
    assert!(step(2, "ld a0, (a0)").get("cycles") < 20.0);
    // A load that needs two stores waits until they are in the cache.
    assert!(step(2, "sw a0, (a0); ld a0, (a0)").get("cycles") > super::dram::ROW_HIT - 3.0 * 2.5);
}

#[test]
fn neighbouring_halves_of_a_word_are_two_chains() {
    let body =
        "lw a0, (a1); mul a0, a0, a0; sw a0, (a1); lw a2, 4(a1); mul a2, a2, a2; sw a2, 4(a1)";
    Round::of("li a1, 0x81000000", body, &[]).takes(2.0 + 3.0 + 1.0);
}

#[test]
fn a_load_that_once_passed_its_store_waits_for_that_stores_address() {
    // The address takes 12 cycles from the last load's value, which is 0. It is the load's own only
    // while `s7` is 0, and the first round sets that for the others.
    let body = |later: u32| {
        format!(
            ".rept 4; mul a0, a0, a0; .endr; or a2, a1, s7; add a2, a2, a0; sd zero, (a2); ld a0, (a1)
            snez t0, s8; slli s7, t0, 6; andi s7, s7, {later}"
        )
    };
    Round::of("li a1, 0x81000000", &body(0), &[]).takes(12.0 + 1.0 + 1.0 + 2.0);
    Round::of("li a1, 0x81000000", &body(64), &[]).takes(12.0 + 1.0 + 2.0);
    Round::of("li a1, 0x81000000; li s7, 64; li s8, 1", &body(64), &[]).takes(4.0);
}

#[test]
fn an_atomic_runs_alone() {
    let body = "amoadd.d zero, a0, (a1); amoadd.d zero, a0, (a2)";
    Round::of("li a1, 0x81000000; addi a2, a1, 64", body, &[]).takes(2.0 * (2.0 + 10.0));
}

#[test]
fn a_random_branch_costs_the_penalty_every_other_time() {
    let setup = "li a0, 1; li a1, 6364136223846793005; .option norvc";
    // The padding lets the random number arrive before its branch does, and fills each cycle.
    let body =
        "mul a0, a0, a1; addi a0, a0, 1; .rept 37; nop; .endr; bltz a0, 1f; 1: .rept 6; nop; .endr";
    for penalty in [14, 40] {
        let round = Round::of(setup, body, &[&format!("branch.penalty={penalty}")]);
        let wrong = round.get("timing.branches.mispredictions");
        assert!((wrong - 0.5).abs() < 0.02, "{wrong}");
        // The penalty follows the cycle in which the branch resolves.
        round.has("timing.branches.count", 1.0).takes(12.0 + wrong * f64::from(1 + penalty));
    }
}

#[test]
fn patterns_and_returns_are_predicted() {
    let setup = "j 1f; callee: ret; 1: la a1, callee";
    let body = "andi t0, s8, 3; beqz t0, 1f; jal callee; 1: jalr a1";
    Round::of(setup, body, &[])
        .has("timing.branches.count", 3.75)
        .has("timing.branches.mispredictions", 0.0);
}

#[test]
fn the_guests_clocks_follow_the_model() {
    // 30,000 multiplications are 90,000 cycles. The timer runs at 10 MHz.
    for (frequency, ticks) in [("3GHz", 300), ("1.5GHz", 600)] {
        let program = assemble(&format!(
            "li t0, 30000; rdtime s0; rdcycle s1; 1: mul a0, a0, a0; addi t0, t0, -1; bnez t0, 1b
            rdcycle t1; rdtime t0; sub t0, t0, s0; sub t1, t1, s1
            li t2, 1000; divu t1, t1, t2; expect 1, t1, 90
            li t2, 10; divu t0, t0, t2; expect 2, t0, {ticks} / 10; htif_exit zero"
        ));
        let setting = format!("core.frequency={frequency}");
        let (outcome, stats) = run_with_stats(&["--set", &setting], &program, &[]);
        outcome.assert_code(0);
        let seconds = number(&stats, "timing.seconds");
        assert!((seconds * 1e7 / f64::from(ticks) - 1.0).abs() < 0.02, "{seconds}");
    }
}
