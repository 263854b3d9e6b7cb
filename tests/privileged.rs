//! Privileged behaviour against Spike, where the specification leaves no choice.

use crate::random::assert_same_as_spike;

/// Goes on in a privilege mode, with only the given bits of SUM, MXR, TVM, TW and TSR set.
fn enter(mode: u64, status: u64) -> String {
    let status = status | mode << 11 | 0x2000;
    format!("li t0, {status}; csrw mstatus, t0; la t0, 1f; csrw mepc, t0; mret; 1:")
}

const ACCESSES: [&str; 4] = ["ld a0, (s0)", "sd s1, (s0)", "amoor.d a0, s1, (s0)", "jr s0"];
/// Puts an ecall in `area`, and in s1 so that stores keep it there.
const TARGET: &str = "li s1, 0x73; sd s1, area, t0; fence.i";

/// Turns on Sv39, with `leaves` as the table for the lowest addresses.
fn paging() -> String {
    format!(
        "{TARGET}; li t0, 1 << 61; csrs 0x30a, t0; la s2, root; li t0, 0x200000cf; sd t0, 16(s2)
        la t0, middle; srli t0, t0, 2; ori t0, t0, 1; sd t0, (s2)
        la t0, leaves; srli t0, t0, 2; ori t0, t0, 1; sd t0, middle, t1
        srli t0, s2, 12; bseti t0, t0, 63; csrw satp, t0"
    )
}

#[test]
fn sv39_permissions_and_accessed_and_dirty_bits() {
    // RAM is mapped to itself for supervisor code, and user accesses are made with MPRV.
    let mut cases = vec![paging()];
    for flags in (0..32).flat_map(|low| [low, low | 0xc0]) {
        for status in [0, 1 << 18, 1 << 19] {
            let user = format!("li t0, {}; csrw mstatus, t0", status | 1 << 17);
            let supervisor = ACCESSES.map(|access| format!("{} {access}", enter(1, status)));
            let user = ACCESSES[..3].iter().map(|access| format!("{user}; {access}"));
            for access in user.chain(supervisor) {
                cases.push(format!(
                    "la t0, area; srli t0, t0, 2; ori t0, t0, {flags}; sd t0, leaves, t1
                    sfence.vma; li s0, 0; {access}"
                ));
                cases.push("ld a1, leaves".into());
            }
        }
    }
    // Superpages, aligned or not, and reserved bits.
    for (entry, base) in [("root + 8", 1 << 30), ("middle + 8", 1 << 21)] {
        for extra in [0u64, 1 << 10, 1 << 54, 1 << 60] {
            cases.push(format!(
                "li t0, 0x200000cf | {extra}; sd t0, {entry}, t1; sfence.vma; li s0, {base}
                {} ld a0, (s0)",
                enter(1, 0)
            ));
        }
    }
    cases.push(format!("li s0, 1 << 39; {} ld a0, (s0)", enter(1, 0)));
    assert_same_as_spike(&cases);
}

#[test]
fn memory_types_and_pages_of_64_kib() {
    let mut cases = vec![paging()];
    for (has_types, top) in (0..2).flat_map(|on| (0..8).map(move |top| (on, top))) {
        for (entry, address, low) in
            [("leaves + 24", 0x3008, 8), ("leaves + 24", 0x3008, 4), ("middle + 8", 1 << 21, 0)]
        {
            cases.push(format!(
                "li t0, 1 << 61 | {has_types} << 62; csrw 0x30a, t0; li t0, {top} << 61 | 0x200000cf | {low} << 10
                sd t0, {entry}, t1; sfence.vma; li s0, {address}; {} ld a0, (s0)",
                enter(1, 0)
            ));
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn what_the_environment_allows_of_blocks_tags_and_waits() {
    // cbo.inval, clean, flush and zero on s0, the three of Svinval, wrs.sto, and a tagged load.
    let words = [
        0x4200f,
        0x14200f,
        0x24200f,
        0x44200f,
        0x1600_0073,
        0x1800_0073,
        0x1810_0073,
        0x1d0_0073,
        0x4b503,
    ];
    let fields = [0, 0x10, 0x30, 0x40, 0x80, 0xf0 | 2 << 32, 3u64 << 32];
    let mut cases = Vec::new();
    for (mode, word) in [0, 1, 3].into_iter().flat_map(|mode| words.map(|word| (mode, word))) {
        for (machine, supervisor) in
            fields.into_iter().flat_map(|own| [(own, own), (own, 0), (0xf0, own)])
        {
            cases.push(format!(
                "li t0, {machine}; csrw 0x30a, t0; li t0, {supervisor}; csrw 0x10a, t0; csrr a2, 0x30a; csrr a3, 0x10a
                la s0, area + 8; sd s0, (s0); bseti s1, s0, {}; {} .word {word:#x}; ld a1, -8(s0); ld a1, (s0)",
                50 + 10 * (cases.len() % 2),
                enter(mode, 0)
            ));
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn the_vector_unit_is_off_or_gets_dirty() {
    let uses = [
        ".word 0xcd027057",
        ".word 0x02000057",
        "csrr a1, 0xc22",
        "csrwi 0x008, 0",
        "csrwi 0x00f, 7",
        "nop",
    ];
    let cases = (0..4).flat_map(|state| {
        uses.map(|code| format!("li t0, {state} << 9; csrw mstatus, t0; {code}; csrr a0, sstatus"))
    });
    assert_same_as_spike(&Vec::from_iter(cases));
}

#[test]
fn pmp_permissions() {
    let mut cases = vec![TARGET.to_string()];
    for permissions in [0, 1, 3, 4, 5, 7] {
        for mode in [0, 1, 3] {
            cases.extend(ACCESSES.map(|access| {
                format!(
                    "la s0, area; srli t0, s0, 2; ori t0, t0, 0x1ff; csrw pmpaddr0, t0
                    csrwi pmpcfg0, 0x18 | {permissions}; sfence.vma; {} {access}",
                    enter(mode, 0)
                )
            }));
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn instructions_that_need_privilege() {
    let instructions = [
        "sfence.vma",
        "csrr a0, satp",
        "csrr a0, mie",
        "csrw sscratch, a0",
        "csrw mhartid, a0",
        "rdcycle zero",
    ];
    let mut cases = vec!["csrw mcounteren, zero".to_string()];
    for mode in [0, 1, 3] {
        for status in [0, 1 << 20] {
            cases.extend(instructions.map(|text| format!("{} {text}", enter(mode, status))));
        }
    }
    cases.extend(
        [(0, "sret"), (1, "sret"), (1, "mret"), (1, "wfi")]
            .map(|(mode, text)| format!("{} {text}", enter(mode, 3 << 21))),
    );
    assert_same_as_spike(&cases);
}

#[test]
fn delegation_and_interrupt_priority() {
    let mut cases = Vec::new();
    for mode in [0, 1, 3] {
        for pending in [0, 0x2, 0x20, 0x22, 0x222] {
            for (delegated, enabled) in [(0, 0), (0, 0x80), (0x226, 0), (0x226, 0x82), (0x20, 0x82)]
            {
                cases.push(format!(
                    "csrw mstatus, zero; la t0, 2f; csrw stvec, t0; li t0, {delegated}; csrw mideleg, t0
                    andi t0, t0, 4; csrw medeleg, t0; li t0, {pending}; csrw mie, t0; csrw mip, t0
                    {} unimp; .balign 4; 2: csrr a0, scause; csrr a1, sepc; csrr a2, sstatus",
                    enter(mode, enabled)
                ));
            }
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn changed_code_runs_even_across_a_page() {
    let cases = [1, 2, 3].map(|n| {
        format!(
            "la s0, area + 4094; li t0, 0x50513 | {n} << 20; sw t0, (s0); li t0, 0x73; sw t0, 4(s0)
            fence.i; jr s0"
        )
    });
    assert_same_as_spike(&cases);
}

#[test]
fn csr_fields() {
    let fields = [
        ("mstatus", 0x7e_79aa_u64),
        ("sstatus", u64::MAX),
        ("mie", 0xaaa),
        ("mepc", u64::MAX),
        ("sepc", u64::MAX),
        ("sscratch", u64::MAX),
        ("fcsr", u64::MAX),
        ("frm", u64::MAX),
        ("fflags", u64::MAX),
    ];
    let cases = fields.map(|(csr, bits)| {
        format!("li t0, {bits:#x}; csrrs a0, {csr}, t0; csrrc a1, {csr}, t0; csrrw a2, {csr}, a0")
    });
    assert_same_as_spike(&cases);
}

#[test]
fn address_spaces_keep_their_own_translations() {
    let mut cases = vec![
        "li t0, 0x200000cf; sd t0, root, t1; li t0, 0x200000c9; sd t0, middle, t1; sfence.vma"
            .into(),
    ];
    cases.extend([("root", 1), ("middle", 2), ("root", 1)].map(|(table, asid)| {
        format!(
            "la t0, {table}; srli t0, t0, 12; li t1, 8 << 60 | {asid} << 44; or t0, t0, t1
            csrw satp, t0; li t0, 0x20800; csrw mstatus, t0; ld a0, (zero)"
        )
    }));
    assert_same_as_spike(&cases);
}

#[test]
fn pmp_ranges_priority_and_locks() {
    let mut cases = vec![TARGET.to_string()];
    // Entry 1 is top-of-range or four bytes, read-only or closed. The last rounds lock it.
    for config in [0x08, 0x09, 0x10, 0x11, 0x89, 0x0b] {
        for (mode, offset) in
            [1, 3].into_iter().flat_map(|mode| [8, 16, 28, 32, 36].map(|at| (mode, at)))
        {
            cases.extend(["lw a0, (s0)", "sw s1, (s0)"].map(|access| {
                format!(
                    "la s0, area + 16; srli t0, s0, 2; addi t1, t0, {config} >> 1 & 1; csrw pmpaddr0, t1
                    addi t0, t0, 4; csrw pmpaddr1, t0; li t0, {config} << 8; csrw pmpcfg0, t0; sfence.vma
                    csrr a1, pmpcfg0; csrr a2, pmpaddr0; la s0, area + {offset}; {} {access}",
                    enter(mode, 0)
                )
            }));
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn a_fence_for_one_page_or_one_address_space_drops_its_translations() {
    let mut cases = vec![paging(), "li t0, 5 << 44; csrs satp, t0; csrr a3, satp; li s3, 5".into()];
    for fence in ["sfence.vma s0", "sfence.vma zero, s3", "sfence.vma s0, s3"] {
        // The fence names another 4 KiB of the megapage than the load uses.
        for (entry, address, fenced) in
            [("leaves + 8", 4096, 4096), ("middle + 8", 1 << 21, 3 << 20)]
        {
            cases.push(format!(
                "li t0, 0x200000cf; sd t0, {entry}, t1; sfence.vma; li s4, {address}; li s0, {fenced}
                {} ld a0, (s4); sd zero, {entry}, t1; {fence}; ld a1, (s4)",
                enter(1, 0)
            ));
        }
    }
    assert_same_as_spike(&cases);
}

#[test]
fn an_access_that_crosses_into_a_missing_page_faults_there() {
    let mut cases =
        vec![paging(), "la t0, area; srli t0, t0, 2; ori t0, t0, 0xcf; sd t0, leaves, t1".into()];
    cases.extend(
        ["ld a0, (s0)", "sd s1, (s0)", "li t0, 0x13; sh t0, (s0); fence.i; jr s0"]
            .map(|access| format!("sfence.vma; li s0, 4094; {} {access}", enter(1, 0))),
    );
    assert_same_as_spike(&cases);
}
