//! Single floating-point operations on edge values, in every rounding mode.

use super::Random;

/// A register's bits: exponents and fractions near their limits, and now and then a bad box.
pub fn value(random: &mut Random, bits: u64) -> u64 {
    let (width, bias): (u64, u64) = [(10, 15), (23, 127), (52, 1023)][bits as usize / 32];
    let (sign, is_boxed, far) = (bits - 1, bits < 64, bias.min(127));
    let (top, any) = (2 * bias + 1, random.below(2 * bias));
    let limit = bias + random.pick(&[30, 31, 32, 62, 63, 64, width, width + 1]);
    let near = [0, 0, 1, 2, bias / 2, bias - far, bias + far, bias - 1, bias, bias + 1];
    let near = random.pick(&near);
    let exponent = random.pick(&[near, near, near, near, limit, any, top - 1, top]);
    let (ones, bit, bits) = ((1 << width) - 1, 1 << random.below(width), random.bits());
    let fraction = random.pick(&[0, 0, 1, ones, ones - 1, bit, bit - 1, !(bit - 1), bits, bits]);
    let boxed = if is_boxed && random.below(32) != 0 { u64::MAX << (sign + 1) } else { 0 };
    boxed | random.below(2) << sign | exponent.min(top) << width | fraction & ones
}

pub fn case(random: &mut Random) -> String {
    let (f, other) = random.pick(&[("s", "d"), ("d", "s")]);
    let mode = random.word("rne rne rtz rdn rup rmm dyn dyn dyn");
    let fused = random.word("fmadd fmsub fnmadd fnmsub");
    let int = random.word("w wu l lu");
    let operation = match random.below(14) {
        0 => format!("fsqrt.{f} f0, f1, {mode}"),
        1 => format!("{}.{f} f0, f1, f2", random.word("fsgnj fsgnjn fsgnjx fmin fmax")),
        2 => format!("{}.{f} a0, f1, f2", random.word("feq flt fle")),
        3 => format!("fclass.{f} a1, f1; fmv.x.w a2, f1; fmv.x.d a3, f1; fmv.w.x f0, a0"),
        4 => format!("fcvt.{int}.{f} a0, f1, {mode}"),
        5 if f == "d" && int.starts_with('w') => format!("fcvt.d.{int} f0, a0"),
        5 => format!("fcvt.{f}.{int} f0, a0, {mode}"),
        6 if f == "s" => format!("fcvt.{other}.{f} f0, f1"),
        6 => format!("fcvt.{other}.{f} f0, f1, {mode}"),
        7 | 8 => format!("{fused}.{f} f0, f1, f2, f3, {mode}"),
        // The addend is the rounded product, so that nearly everything cancels.
        9 => format!(
            "frcsr a1; fmul.{f} f3, f1, f2, rne; fscsr a1; {fused}.{f} f0, f1, f2, f3, {mode}"
        ),
        _ => format!("{}.{f} f0, f1, f2, {mode}", random.word("fadd fsub fmul fdiv")),
    };
    let mut text = String::new();
    for register in 1..=3 {
        text += &format!(
            "li a0, {:#x}; fmv.d.x f{register}, a0; ",
            value(random, if f == "s" { 32 } else { 64 })
        );
    }
    let fcsr = random.pick(&[0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7]) << 5 | random.below(2);
    text + &format!("li a0, {fcsr}; fscsr a0; li a0, {:#x}; {operation}", random.integer())
}

/// Any word of the floating-point opcodes, so also of Zfh and Zfa, which the assembler may lack.
pub fn word(random: &mut Random) -> String {
    let (format, function) =
        (random.below(3), random.pick(&[0, 1, 2, 3, 4, 5, 5, 8, 8, 8, 11, 20, 24, 24, 26, 28, 30]));
    let (other, number) = (random.below(3), random.below(32));
    let rs2 = if function < 8 || function == 20 {
        2
    } else {
        random.pick(&[0, other, other, 1, 3, 4, 5, 8])
    };
    let (opcode, function) =
        if random.below(8) == 0 { (0x43 + 4 * random.below(4), 3) } else { (0x53, function) };
    let (rs1, mode) = (
        if function == 30 && rs2 == 1 { number } else { 1 },
        random.pick(&[0, 0, 1, 1, 2, 3, 4, 5, 7]),
    );
    let word =
        function << 27 | format << 25 | rs2 << 20 | rs1 << 15 | mode << 12 | 10 << 7 | opcode;
    let bits = [32, 64, 16][if function == 8 && rs2 < 3 { rs2 } else { format } as usize];
    let values =
        (1..=3).map(|to| format!("li a0, {:#x}; fmv.d.x f{to}, a0; ", value(random, bits)));
    String::from_iter(values)
        + &format!(
            "li a0, {}; fscsr a0; li ra, {:#x}; .word {word:#x}",
            random.below(5) << 5,
            random.integer()
        )
}
