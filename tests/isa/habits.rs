//! Signatures, commit logs, counters, and programs that were linked for another machine.

use std::fs::read_to_string;

use crate::bare::assemble;
use crate::support::{Finish, Guest, run, scratch, spike};

#[test]
fn a_signature_is_spikes() {
    let program = assemble(
        "la s0, begin_signature; li t0, -0x1234; sh t0, 6(s0); csrr t0, hpmcounter31; sw t0, 8(s0); htif_exit zero
        .data; .balign 16; .globl begin_signature, end_signature
        begin_signature: .fill 4, 4, 0xdeadbeef; end_signature:",
    );
    let folder = scratch();
    let [ours, theirs] =
        ["ours", "theirs"].map(|name| folder.path().join(name).display().to_string());
    run(&["--signature", &ours], &program).finish().assert_code(0);
    let options = [&format!("+signature={theirs}"), "+signature-granularity=4"];
    spike().args(options).arg(&program).finish().assert_code(0);
    assert_eq!(read_to_string(&ours).unwrap(), read_to_string(theirs).unwrap());
    let outcome = run(&["--signature", &ours], &assemble("htif_exit zero")).finish();
    outcome.assert_code(125).assert_message(&["begin_signature"]);
}

#[test]
fn a_commit_log_is_spikes() {
    let program = assemble(
        "la s0, word; li t0, -5; sb t0, 1(s0); sd t0, (s0); lhu a0, 2(s0); lw zero, (s0); amoadd.w a1, t0, (s0)
        sc.d a2, t0, (s0); lr.d a2, (s0); sc.d a3, a0, (s0); csrrw a4, mscratch, t0; csrr a4, mscratch
        li t1, 0x2000; csrs mstatus, t1; fcvt.s.w fa0, t0; fsqrt.s ft1, fa0; fsqrt.s ft0, fa0; feq.s ra, fa0, ft1
        fsw ft1, (s0); fld fa2, (s0); csrwi fcsr, 3; csrwi frm, 1; csrsi sstatus, 2; csrwi sie, 2
        la t0, 1f; csrw mtvec, t0; ecall; .balign 4; 1: la t0, 2f; csrw mepc, t0; mret
        2: jal ra, 3f; 3: htif_exit zero; .data; .balign 8; word: .dword 0",
    );
    let folder = scratch();
    let log = folder.path().join("log").display().to_string();
    run(&["--trace", &log, "--trace-format=spike"], &program).finish().assert_code(0);
    let (ours, theirs) =
        (read_to_string(log).unwrap(), spike().arg("--log-commits").arg(&program).finish().stderr);
    // Spike starts in its ROM, and runs on until it looks at `tohost`.
    let pairs = Vec::from_iter(ours.lines().zip(theirs.lines().skip(5)));
    assert!(pairs.len() > 35);
    assert_eq!(Vec::from_iter(pairs.into_iter().filter(|(ours, theirs)| ours != theirs)), []);
}

#[test]
fn an_event_counter_counts_the_models_misses() {
    let program = assemble(
        "csrwi mhpmevent7, 2; li s0, 0x80100000; li s1, 100
        1: ld t0, (s0); ld t0, 8(s0); addi s0, s0, 64; addi s1, s1, -1; bnez s1, 1b
        csrr a0, hpmcounter7; htif_exit a0",
    );
    run(&["--timing"], &program).finish().assert_code(100);
    run(&[], &program).finish().assert_code(0);
}

fn linked_at(address: &str, body: &str) -> std::path::PathBuf {
    let source = Guest::source("S", &format!(".globl _start; _start: {body}\n"));
    Guest::linux(source)
        .flag("-nostdlib")
        .flag(format!("-Wl,--no-relax,--build-id=none,-Ttext={address}"))
        .build()
}

#[test]
fn ram_lies_where_the_program_is_linked() {
    let body = "csrr a0, mhartid; li t1, 7; sd t1, tohost, t0; j .; .data; .globl tohost; tohost: .dword 0";
    for address in ["0x20000000", "0x2000000000"] {
        run(&[], &linked_at(address, body)).finish().assert_code(3);
    }
    let low = linked_at("0x20000000", body);
    run(&["--ram-base=0x1f000000"], &low).finish().assert_code(3);
    run(&["--ram-base=0x80000000"], &low)
        .finish()
        .assert_code(125)
        .assert_message(&["does not fit"]);
    run(&["--ram-base=0x123"], &low).finish().assert_message(&["multiple of 4 KiB"]);
}

#[test]
fn a_user_program_may_use_semihosting() {
    let program = linked_at(
        "0x10000",
        r#".option norvc; fmv.d.x f0, zero; sd zero, -8(sp); li a0, 4; lla a1, text; call host; li a0, 0x18; lla a1, reason
        host: slli x0, x0, 0x1f; ebreak; srai x0, x0, 7; ret; .data; reason: .dword 0x20026, 0; text: .asciz "hello\n""#,
    );
    run(&[], &program).finish().assert_code(0).assert_stdout("hello\n");
}

#[test]
fn the_calls_of_the_proxy_kernel_work() {
    let body = r#"lla a0, path; li a1, 0; li a7, 1024; ecall; mv s0, a0; lla a0, path; addi a1, sp, -256; li a7, 1038; ecall
        add a0, a0, s0; li a7, 93; ecall; path: .asciz "/dev/null""#;
    run(&[], &linked_at("0x10000", body)).finish().assert_code(3);
}

#[test]
fn a_spin_with_interrupts_off_is_told_of() {
    let program = linked_at("0x80000000", "li a0, 0; j .");
    let mut child = run(&[], &program).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let mut message = String::new();
    std::io::BufRead::read_line(
        &mut std::io::BufReader::new(child.stderr.take().unwrap()),
        &mut message,
    )
    .unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(message.contains("spins for ever") && message.contains("no tohost"), "{message}");
}
