//! The split by privilege mode.

use super::Round;

#[test]
fn each_mode_has_its_own_instructions_and_cycles() {
    // U mode calls S mode, which calls M mode. Each handler steps over the ecall.
    let setup = "
        li t0, -1; csrw pmpaddr0, t0; li t0, 0x1f; csrw pmpcfg0, t0
        la t0, machine; csrw mtvec, t0; la t0, supervisor; csrw stvec, t0
        li t0, 1 << 8; csrw medeleg, t0
        la t0, round; csrw mepc, t0; li t0, 3 << 11; csrc mstatus, t0; li s1, 1; mret
        .balign 64
    supervisor:
        .rept 10; div s2, s2, s1; .endr
        ecall; csrr t0, sepc; addi t0, t0, 4; csrw sepc, t0; sret
        .balign 64
    machine:
        csrr t0, mepc; addi t0, t0, 4; csrw mepc, t0; mret";
    let round = Round::of(setup, ".rept 5; div s3, s3, s1; .endr; ecall", &[]);
    // A trap does not retire its ecall.
    for (mode, instructions, divisions) in
        [("user", 7.0, 5.0), ("supervisor", 14.0, 10.0), ("machine", 4.0, 0.0)]
    {
        round.has(&format!("timing.modes.{mode}.instructions"), instructions);
        let rest = round.get(&format!("timing.modes.{mode}.cycles")) - 20.0 * divisions;
        assert!((0.0..8.0).contains(&rest), "{mode} mode has {rest} cycles beside its divisions");
    }
    let modes = ["user", "supervisor", "machine"];
    round.takes(modes.map(|mode| round.get(&format!("timing.modes.{mode}.cycles"))).iter().sum());
}
