//! Loops that get hot, with what a JIT treats specially: branches, calls, pairs of instructions,
//! accesses and code that cross pages, and code that changes.

use super::{Random, integer};

/// More than the host has. s0, gp and tp are bases, s1 to s3 count loops, and ra is for calls.
const REGISTERS: &str = "zero sp t0 t1 t2 t3 t4 a0 a1 a2 a3 a5 a6 a7 s4 s5 s6 s7 s8 s9 s10 s11";

pub fn case(random: &mut Random) -> String {
    let [near, far] = [64, 1024].map(|reach| random.below(2 * reach) as i64 - reach as i64);
    let mut text =
        format!("la s0, area + 4096; addi gp, s0, {near}; addi tp, s0, {far}; li s1, 48");
    for _ in 0..6 {
        text += &format!("; li {}, {:#x}", random.word(REGISTERS), random.integer());
    }
    let (before_page, body) = (2 * random.below(64), block(random, 0));
    text + &format!(
        "; j 2f; .balign 4096; .skip 4096 - {before_page}; 2: {body}; addi s1, s1, -1; bnez s1, 2b
        la a4, area + 4096 - 1536; li s1, 384
        2: ld s2, (a4); rori s3, s3, 7; add s3, s3, s2; addi a4, a4, 8; addi s1, s1, -1; bnez s1, 2b"
    )
}

fn block(random: &mut Random, depth: u64) -> String {
    let length = 1 + random.below(if depth == 0 { 24 } else { 6 });
    Vec::from_iter((0..length).map(|_| piece(random, depth))).join("; ")
}

fn piece(random: &mut Random, depth: u64) -> String {
    let [d, a, b] = [(); 3].map(|()| random.word(REGISTERS));
    let (offset, base, label) =
        (random.below(160) as i64 - 80, random.word("s0 gp tp"), 10 + depth);
    let (load, store) = (random.word("lb lbu lh lhu lw lwu ld"), random.word("sb sh sw sd"));
    match random.below(if depth < 2 { 24 } else { 19 }) {
        0..3 => format!("{load} {d}, {offset}({base})"),
        3..5 => format!("{store} {d}, {offset}({base})"),
        // The bases wander, and stay in the area.
        5 if depth == 0 => format!("addi {0}, {0}, {1}", random.word("gp tp"), offset % 8),
        6 => format!("addi a4, {base}, {offset}; sd {a}, 8(a4); addi a4, a4, 4; {load} a4, 6(a4); xor {d}, {d}, a4"),
        7 => format!("{load} a4, area + 4096 + {offset}; {store} {a}, area + 4090, t5; add {d}, a4, {b}"),
        8 => format!("slli {d}, {a}, {}; srli {d}, {d}, {}", random.pick(&[32, 48, 56, 7]), random.below(64)),
        9 => format!("slli {d}, {a}, {}; add {d}, {}, {}", random.below(5), random.pick(&[d, b]), random.pick(&[d, b])),
        10 => format!("lui {d}, {}; {} {d}, {d}, {offset}", random.pick(&[0, 0x7ffff, 0x80000]), random.word("addi addiw")),
        // It flips a bit of an immediate, now and then.
        11 if depth == 0 => format!(
            "andi a4, s1, 7; bnez a4, 3f; lhu a4, 3f + 2; xori a4, a4, 0x10; sh a4, 3f + 2, t5; fence.i
            .option push; .option norvc; 3: addi {d}, {a}, 100; .option pop"
        ),
        12 => format!(
            "fcvt.d.w fa1, {a}; frflags a4; fmul.d fa2, fa1, fa0; fcvt.l.d {d}, fa2, rtz; fsflags a4; frrm {b}"
        ),
        13 | 14 => {
            let [one, other] = [(); 2].map(|()| {
                let [name, d] = [random.word("addi addiw xori srli"), random.pick(&[a, b, d, "a4"])];
                format!("{name} {d}, {}, 1", random.pick(&[d, b, base]))
            });
            let (branch, test) = (random.word("beq bne blt bgeu"), random.pick(&[b, "zero"]));
            format!("andi a4, s1, 1; {branch} {}, {test}, 1f; {one}; {other}; 1:", random.pick(&[a, "a4"]))
        }
        19..21 => {
            let (branch, [one, other]) = (random.word("beq bne blt bge bltu bgeu"), [(); 2].map(|()| block(random, depth + 1)));
            let test = random.pick(&[format!("{a}, {b}").as_str(), "a4, zero", "zero, a4"]).to_owned();
            let mask = random.pick(&[1, 3, 15]);
            format!("andi a4, s1, {mask}; {branch} {test}, {label}f; {one}; j {label}0f; {label}: {other}; {label}0:")
        }
        21 => {
            let (counter, body) = (depth + 2, block(random, depth + 1));
            format!("li s{counter}, 5; {label}1: {body}; addi s{counter}, s{counter}, -1; bnez s{counter}, {label}1b")
        }
        22.. => {
            let call = random.pick(&["jal 4f", "call 4f", "la a4, 4f; jalr a4"]);
            // Some return past the instruction after the call.
            let (body, skip) = (block(random, 2), random.pick(&[0, 0, 4]));
            let gap = random.pick(&[0, 0, 0, 1000]);
            format!("{call}; xori a0, a1, 1000; j 5f; .skip {gap}; 4: {body}; jalr zero, {skip}(ra); 5:")
        }
        _ => integer::instruction(random, REGISTERS),
    }
}
