//! Streams of integer, memory and atomic instructions. The assembler compresses those that it can.

use super::Random;

const BINARY: &str = "add sub sll slt sltu xor srl sra or and addw subw sllw srlw sraw mul mulh
    mulhsu mulhu div divu rem remu mulw divw divuw remw remuw add.uw sh1add sh2add sh3add sh1add.uw
    sh2add.uw sh3add.uw andn orn xnor max maxu min minu rol ror rolw rorw bclr bext binv bset";
const UNARY: &str = "mv clz clzw ctz ctzw cpop cpopw sext.b sext.h zext.h orc.b rev8";
const ATOMIC: &str = "amoswap amoadd amoxor amoand amoor amomin amomax amominu amomaxu";

/// Few registers, so that results feed one another. s0 is the base, and s1 counts loops.
const REGISTERS: &str = "zero ra sp a0 a0 a1 a1 a2 a3 t4";

pub fn case(random: &mut Random) -> String {
    let mut text = format!("la s0, area + 4096; li s1, {}", 1 + random.below(3));
    for _ in 0..3 {
        text += &format!("; li {}, {:#x}", random.word(REGISTERS), random.integer());
    }
    text += "; 2:";
    for _ in 0..=random.below(10) {
        text += &format!("{}; ", instruction(random, REGISTERS));
    }
    // Folds the memory that stores can reach into a register.
    text + "addi s1, s1, -1; bnez s1, 2b; .irp n,-16,-8,0,8,16; ld a4, \\n(s0); rori a5, a5, 7; add a5, a5, a4; .endr"
}

pub fn instruction(random: &mut Random, registers: &'static str) -> String {
    let [d, other, b] = [(); 3].map(|()| random.word(registers));
    let a = random.pick(&[d, other]);
    let offset = random.below(32) as i64 - 16;
    let wide = random.below(4096) as i64 - 2048;
    let width = random.word("w d");
    match random.below(16) {
        0 => format!("{} {d}, {a}", random.word(UNARY)),
        1 | 2 => {
            let name = random.word("addi addiw slti sltiu xori ori andi");
            format!("{name} {d}, {a}, {}", random.pick(&[offset, wide]))
        }
        3 | 4 => {
            let name = random.word("slli srli srai slli.uw rori bclri bexti binvi bseti");
            format!("{name} {d}, {a}, {}", random.below(64))
        }
        5 => format!("{} {d}, {a}, {}", random.word("slliw srliw sraiw roriw"), random.below(32)),
        6 => format!("{} {d}, {}", random.word("lui auipc"), random.below(1 << 20)),
        7 => format!("{} {d}, {offset}(s0)", random.word("lb lbu lh lhu lw lwu ld sb sh sw sd")),
        8 => format!("{} fa0, {offset}(s0)", random.word("flw fld fsw fsd")),
        9 => format!("{}.{width} {d}, {a}, (s0)", random.word(ATOMIC)),
        10 => {
            let name = random.word("beq bne blt bge bltu bgeu");
            format!("{name} {a}, {b}, 1f; addi {d}, {d}, 1; 1:")
        }
        11 => match random.below(4) {
            // Spike may drop a reservation at any time, so this retries as real code does.
            0 => format!("1: lr.{width} a4, (s0); sc.{width} t5, {a}, (s0); bnez t5, 1b"),
            1 => format!("sc.{width} {d}, {a}, (s0); fence"),
            2 => format!("jal {d}, 1f; not a0, a0; 1:"),
            _ => format!("la a4, 1f; jalr {d}, 1(a4); not a0, a0; 1:"),
        },
        _ => format!("{} {d}, {a}, {b}", random.word(BINARY)),
    }
}

/// The words of Zbc, Zbkb, Zbkx, Zicond and Zcb, with their neighbours.
pub fn word(random: &mut Random) -> String {
    let (opcode, funct7) =
        random.pick(&[(0x33, 4), (0x33, 5), (0x33, 7), (0x33, 0x14), (0x3b, 4), (0x13, 0x34)]);
    let word = funct7 << 25 | 7 << 20 | 10 << 15 | random.below(8) << 12 | 12 << 7 | opcode;
    let short = random.pick(&[0x8000, 0x8400, 0x8800, 0x8c00]) | random.below(4) << 5 | 2 << 2;
    let (access, unary) =
        (format!("ld a3, (s0); .half {short:#x}; ld a4, (s0)"), 0x9d41 | random.below(16) << 2);
    let [a, b] = [random.integer(), random.integer()];
    let operation = random
        .pick(&[
            format!(".word {word:#x}").as_str(),
            &format!(".word {word:#x}"),
            &access,
            &format!(".half {unary:#x}"),
        ])
        .to_owned();
    format!(
        "la s0, area; li a0, {a:#x}; li t2, {:#x}; {operation}",
        random.pick(&[0, b, b, b & 0x0707_0707_0707_0707])
    )
}
