//! Moves the first instructions of a function elsewhere, so that a jump can take their place.

use machine::isa::{self, Field, Instruction, Opcode};

/// The size of a jump that reaches 2 GiB: `auipc` and `jalr`.
pub const PATCH_BYTES: usize = 8;

/// `t1` and `t3` to `t6`, which hold nothing at a function's entry.
const TEMPORARIES: [u8; 5] = [6, 28, 29, 30, 31];

pub type Refusal = &'static str;

/// The instructions of `body`, each with its offset and its bytes, up to the first unknown one.
fn instructions(body: &[u8]) -> impl Iterator<Item = (usize, &[u8], Instruction)> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let instruction = isa::decode(isa::bits_at(&body[offset..])?)?;
        let bytes = &body[offset..][..instruction.length.into()];
        offset += bytes.len();
        Some((offset - bytes.len(), bytes, instruction))
    })
}

fn has(instruction: Instruction, field: Field) -> bool {
    instruction.opcode.row().fields.contains(&field)
}

/// A function that is too short for our jump, and ends in one of its own.
#[derive(Clone, Copy)]
pub struct Stub {
    pub bytes: usize,
    pub target: u64,
    /// Whether it does nothing before the jump, and so is the same function as its target.
    pub is_bare: bool,
}

pub fn stub(body: &[u8], entry: u64) -> Option<Stub> {
    let is_jump = |(.., next): &(_, _, Instruction)| next.opcode == Opcode::Jal;
    let (offset, bytes, jump) =
        instructions(body).find(is_jump).filter(|_| body.len() < PATCH_BYTES)?;
    let target = (entry + offset as u64).wrapping_add(jump.operands.imm());
    Some(Stub { bytes: offset + bytes.len(), target, is_bare: offset == 0 })
}

/// The longest jump from `entry` to `target` that fits in `room` bytes.
pub fn near_jump(room: usize, entry: u64, target: u64) -> Result<Vec<u8>, Refusal> {
    /// Which bit of the offset each bit of `jal` and `c.j` holds, from the highest down.
    const JAL: &[u32] = &[20, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 11, 19, 18, 17, 16, 15, 14, 13, 12];
    const C_J: &[u32] = &[11, 4, 9, 8, 10, 6, 7, 3, 2, 1, 5];
    let offset = target.wrapping_sub(entry) as u32;
    let field = |order: &[u32]| order.iter().fold(0, |bits, place| bits << 1 | offset >> place & 1);
    let jump = match room {
        ..4 => (0xa001 | field(C_J) << 2).to_le_bytes()[..2].to_vec(),
        _ => encode(Opcode::Jal, 0, 0, field(JAL) << 12).to_le_bytes().to_vec(),
    };
    let arrives = stub(&jump, entry).is_some_and(|stub| stub.target == target);
    arrives.then_some(jump).ok_or("its jump reaches no further")
}

fn encode(opcode: Opcode, rd: u8, rs1: u8, upper_bits: u32) -> u32 {
    opcode.row().bits | u32::from(rd % 32) << 7 | u32::from(rs1) << 15 | upper_bits
}

/// At `pc`, an `auipc` to `base` and then a `second` of `rd` and `base`, which together reach `target`.
fn far(pc: u64, target: u64, base: u8, second: Opcode, rd: u8) -> Result<[u8; 8], Refusal> {
    let rounded = i32::try_from(target.wrapping_sub(pc).wrapping_add(0x800) as i64);
    let upper = rounded.map_err(|_| "the program spans more than 2 GiB")? as u32 & !0xfff;
    let lower = (target.wrapping_sub(pc) as u32) << 20;
    let (first, second) = (encode(Opcode::Auipc, base, 0, upper), encode(second, rd, base, lower));
    Ok((u64::from(first) | u64::from(second) << 32).to_le_bytes())
}

/// The jump that goes at a function's `entry`.
pub fn entry_jump(entry: u64, target: u64) -> Result<[u8; PATCH_BYTES], Refusal> {
    far(entry, target, TEMPORARIES[0], Opcode::Jalr, 0)
}

/// Code for the address `here` that does what the function `body` at `entry` did before a patch of
/// `patch_bytes`.
pub fn build(body: &[u8], entry: u64, patch_bytes: usize, here: u64) -> Result<Vec<u8>, Refusal> {
    let moved: Vec<_> =
        instructions(body).take_while(|&(offset, ..)| offset < patch_bytes).collect();
    let moved_bytes: usize = moved.iter().map(|(_, bytes, _)| bytes.len()).sum();
    if moved_bytes < patch_bytes {
        return Err("it is too short, or starts with an unknown instruction");
    }
    let enters_patch = |(offset, _, instruction): (usize, _, Instruction)| {
        let is_direct = has(instruction, Field::BranchTo) || has(instruction, Field::JumpTo);
        is_direct
            && (1..patch_bytes as i64)
                .contains(&(offset as i64 + i64::from(instruction.operands.imm)))
    };
    if instructions(body).any(enters_patch) {
        return Err("a loop starts in its first bytes");
    }
    let is_free = |register: &u8| moved.iter().all(|(.., moved)| moved.operands.rd != *register);
    let scratch = TEMPORARIES.into_iter().find(is_free).ok_or("no register is free")?;

    let mut code = Vec::new();
    for (offset, bytes, instruction) in moved {
        let (operands, pc) = (instruction.operands, here + code.len() as u64);
        let target = (entry + offset as u64).wrapping_add(operands.imm());
        match instruction.opcode {
            Opcode::Auipc => {
                code.extend(far(pc, target, operands.rd % 32, Opcode::Addi, operands.rd)?)
            }
            Opcode::Jal => code.extend(far(pc, target, scratch, Opcode::Jalr, operands.rd)?),
            branch if has(instruction, Field::BranchTo) => {
                // The opposite condition, which is the low bit of funct3, skips 12 bytes.
                let skip = encode(branch, 12, operands.rs1, u32::from(operands.rs2) << 20);
                code.extend((skip ^ 0x1000).to_le_bytes());
                code.extend(far(pc + 4, target, scratch, Opcode::Jalr, 0)?);
            }
            _ => code.extend(bytes),
        }
    }
    let (pc, rest) = (here + code.len() as u64, entry + moved_bytes as u64);
    code.extend(far(pc, rest, scratch, Opcode::Jalr, 0)?);
    Ok(code)
}

#[cfg(test)]
mod tests {
    use super::near_jump;

    #[test]
    fn a_near_jump_is_encoded_as_the_assembler_would() {
        let jump = |room, offset: i64| near_jump(room, 1 << 30, ((1 << 30) + offset) as u64);
        assert_eq!(jump(2, 1366).unwrap(), 0xab99u16.to_le_bytes());
        assert_eq!(jump(2, -2048).unwrap(), 0xb001u16.to_le_bytes());
        assert_eq!(jump(6, 0x5_5556).unwrap(), 0x5565_506fu32.to_le_bytes());
        assert!(jump(2, 2048).is_err() && jump(4, 1 << 20).is_err());
    }
}
