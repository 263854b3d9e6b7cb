//! Vector instructions, as raw words, under any `vtype`, `vl`, `vstart` and rounding mode.

use machine::hart::vector::{Type, VectorInstruction};

use super::{Random, float};

/// The bytes of each kind of value.
const SHARE: u64 = 2048;

/// The first case, which holds what the registers are filled from: integers, edge values of each
/// floating-point format, and ordinary singles and doubles.
pub fn pool(random: &mut Random) -> String {
    let mut text = String::from(".data; .balign 8; pool:");
    for (kind, bits) in [(0, 64), (1, 16), (1, 32), (1, 64), (2, 32), (2, 64), (0, 64), (0, 64)] {
        for _ in 0..SHARE * 8 / bits {
            let ordinary = random.below(20_000) as f64 / 7.0 - 1000.0;
            let value = match (kind, bits) {
                (0, _) => random.integer(),
                (1, _) => float::value(random, bits),
                (_, 32) => (ordinary as f32).to_bits().into(),
                _ => ordinary.to_bits(),
            };
            text += &format!(" .{}byte {:#x};", bits / 8, value & u64::MAX >> (64 - bits));
        }
    }
    text + ".text"
}

/// Mostly the first of a group.
fn register(random: &mut Random) -> u64 {
    random.below(32) & random.pick(&[24, 24, 24, 24, 24, 28, 30, 31])
}

/// A word, and what has to come before it.
fn access(random: &mut Random) -> (u64, String) {
    let (mode, width, is_store) =
        (random.pick(&[0, 0, 0, 1, 2, 3]), random.below(4), random.below(2));
    let (any, index) = (random.below(8), register(random));
    let rs2 = match mode {
        0 => random.pick(&[0, 0, 0, 8, 11, 16]),
        2 => 11,
        _ => index,
    };
    // Indices stay small, and a load may run off the end of RAM.
    let near = format!("la a0, area + 4096 - {}", random.below(64));
    let base = if is_store == 0 && random.below(4) == 0 {
        format!("li a0, (1 << 32) - {}", 8 * random.below(8))
    } else {
        near
    };
    let mut before = format!("{base}; li a1, {}", random.below(17) as i64 - 8);
    if mode % 2 == 1 {
        before += &format!(
            "; li t1, 0x78; vsetvli t0, zero, e{}, m8, tu, mu; vand.vx v{1}, v{1}, t1",
            8 << width,
            index & 24
        );
    }
    let fields = random.pick(&[0, 0, 0, 1, any]);
    (
        fields << 29
            | mode << 26
            | rs2 << 20
            | 10 << 15
            | [0, 5, 6, 7][width as usize] << 12
            | is_store << 5
            | 7,
        before,
    )
}

fn arithmetic(random: &mut Random, funct3: u64) -> u64 {
    let any = random.below(64);
    let funct6 = if matches!(funct3, 1 | 2) {
        random.pick(&[any, any, any, any, any, 0x10, 0x12, 0x12, 0x13, 0x14])
    } else {
        any
    };
    let (any, group) = (random.below(32), register(random));
    let rs1 = match (funct3, funct6) {
        (1 | 2, 0x10 | 0x13 | 0x14) => random.pick(&[0, 1, 2, 3, 4, 5, 16, 17]),
        (3, 0x27) => random.pick(&[0, 1, 3, 7, any]),
        (1 | 2, 0x12) | (3, _) => any,
        (0..=2, _) => group,
        _ => 11,
    };
    let vs2 = if matches!(funct6, 0x10 | 0x14 | 0x17) {
        random.pick(&[0, group])
    } else {
        register(random)
    };
    funct6 << 26 | vs2 << 20 | rs1 << 15 | funct3 << 12 | 0x57
}

/// Most random words are illegal, so most of those that we take to be are drawn again.
pub fn case(random: &mut Random) -> String {
    loop {
        let (text, word, vtype) = draw(random);
        let instruction = VectorInstruction::decode(word as u32).map(VectorInstruction::of);
        if instruction.and_then(|own| own.usage(Type::new(vtype))).is_some() || random.below(8) == 0
        {
            return text;
        }
    }
}

/// A case, its word and its `vtype`.
fn draw(random: &mut Random) -> (String, u64, u64) {
    let funct3 = random.pick(&[0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7, 7]);
    let (is_float, any) = (matches!(funct3, 1 | 5), random.below(4));
    let width = if is_float { random.pick(&[any, 2, 2, 3]) } else { any };
    let is_ordinary = is_float && width >= 2 && random.below(2) == 0;
    let kind = if is_ordinary {
        width + 2
    } else if is_float {
        (width + random.below(4) / 3).min(3)
    } else {
        0
    };
    let mut text = String::new();
    for group in [0, 8, 16, 24] {
        text += &format!(
            "la t0, pool + {}; vl8re8.v v{group}, (t0); ",
            kind * SHARE + 8 * random.below(128)
        );
    }
    let (word, before) = match funct3 {
        7 => access(random),
        _ => (
            arithmetic(random, funct3),
            format!("li a1, {:#x}", random.integer() >> random.pick(&[0, 0, 60])),
        ),
    };
    let word = word | random.pick(&[0, 1, 1]) << 25 | register(random) << 7;
    let fcsr = if is_ordinary {
        1
    } else {
        random.pick(&[0, 0, 0, 0, 0, 1, 2, 3, 4, 5]) << 5 | random.below(2)
    };
    let load = if width == 2 && random.below(16) > 0 { "flw" } else { "fld" };
    text += &format!(
        "{load} f11, 8(t0); {before}; li t0, {fcsr}; fscsr t0; csrwi vcsr, {}; ",
        random.below(8)
    );
    let vtype =
        random.below(4) << 6 | width << 3 | random.pick(&[0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7, 7]);
    let length = random.below(40);
    text += &match random.below(8) {
        0 => format!(
            "li t1, {length}; li t2, {}; vsetvl t0, t1, t2",
            vtype | (random.below(16) / 15) << 8
        ),
        1 => format!(".word {:#x}", 0xc000_72d7 | vtype << 20 | (length % 32) << 15),
        2 => format!("li t1, {length}; .word {:#x}", 0x3_72d7 | vtype << 20),
        3 => format!(
            ".word {:#x}; .word {:#x}",
            0x72d7 | vtype << 20,
            0x7057 | (vtype + random.pick(&[0, 9, 1])) << 20
        ),
        _ => format!(".word {:#x}", 0x72d7 | vtype << 20),
    };
    let start =
        if random.below(if funct3 == 7 { 4 } else { 32 }) == 0 { random.below(10) } else { 0 };
    (text + &format!("; csrwi vstart, {start}; .word {word:#x}"), word, vtype)
}
