//! Recognises instructions of standard extensions that the emulator lacks, for error messages.

use super::length_of;

const VECTOR: &str = "V (vector)";
const HALF: &str = "Zfh (half-precision floating point)";
const QUAD: &str = "Q (quad-precision floating point)";
const HYPERVISOR: &str = "H (hypervisor)";
const CRYPTO: &str = "Zk (scalar cryptography)";

/// The extension that `bits`, which the hart refused, belongs to.
pub fn unsupported_extension(bits: u32) -> Option<&'static str> {
    if length_of(bits) == 2 {
        return match bits as u16 {
            half if half & 0xf003 == 0x8000 || half & 0xfc43 == 0x9c41 => {
                Some("Zcb (additional compressed instructions)")
            }
            half if half & 0xf8ff == 0x6081 => Some("Zcmop (compressed may-be-operations)"),
            _ => None,
        };
    }
    let (funct3, funct7, rs2) = (bits >> 12 & 7, bits >> 25, bits >> 20 & 31);
    let is_float = matches!(bits & 0x7f, 0x43 | 0x47 | 0x4b | 0x4f | 0x53);
    Some(match (bits & 0x7f, funct3, funct7) {
        (0x57 | 0x77, ..) | (0x07 | 0x27, 0 | 5..=7, _) => VECTOR,
        (0x07 | 0x27, 1, _) => HALF,
        (0x07 | 0x27, 4, _) => QUAD,
        _ if is_float && funct7 & 3 == 2 => HALF,
        _ if is_float && funct7 & 3 == 3 => QUAD,
        (0x53, _, 0x20 | 0x21) if rs2 == 2 => HALF,
        (0x53, _, 0x20 | 0x21) if rs2 == 3 => QUAD,
        (0x53, ..) if is_zfa(funct3, funct7, rs2) => "Zfa (additional floating-point instructions)",
        (0x33, 5 | 7, 0x07) => "Zicond (conditional operations)",
        (0x33, 1..=3, 0x05) => "Zbc (carry-less multiplication)",
        (0x33, 4 | 7, 0x04) | (0x3b, 4, 0x04) => "Zbkb (bit manipulation for cryptography)",
        (0x13, 5, 0x34) if rs2 == 7 => "Zbkb (bit manipulation for cryptography)",
        (0x33, 2 | 4, 0x14) => "Zbkx (crossbar permutations)",
        (0x13, 1, 0x08 | 0x18) => CRYPTO,
        (0x33, 0, _) if funct7 & 0x18 == 0x18 => CRYPTO,
        (0x0f, 2, _) if rs2 == 4 => "Zicboz (cache-block zero)",
        (0x0f, 2, _) => "Zicbom (cache-block management)",
        (0x2f, 0 | 1, _) => "Zabha (byte and halfword atomics)",
        (0x2f, ..) if funct7 >> 2 == 5 => "Zacas (atomic compare-and-swap)",
        (0x73, 4, 0x40..) => "Zimop (may-be-operations)",
        (0x73, 4, _) | (0x73, 0, 0x11 | 0x31) => HYPERVISOR,
        (0x73, 0, 0x0b | 0x0c) => "Svinval (fine-grained TLB invalidation)",
        (0x73, 0, 0) if matches!(rs2, 0x0d | 0x1d) => "Zawrs (wait on reservation set)",
        (0x73, 1.., _) => match bits >> 20 {
            0x008..=0x00a | 0x00f | 0xc20..=0xc22 => VECTOR,
            0x200..=0x2ff | 0x600..=0x6ff => HYPERVISOR,
            0x14d => "Sstc (supervisor timer)",
            0xc03..=0xc1f => "Zihpm (performance counters)",
            _ => return None,
        },
        _ => return None,
    })
}

fn is_zfa(funct3: u32, funct7: u32, rs2: u32) -> bool {
    matches!(
        (funct7 >> 2, funct3, rs2),
        (0x1e, 0, 1) | (0x05, 2 | 3, _) | (0x08, _, 4 | 5) | (0x14, 4 | 5, _) | (0x18, 1, 8)
    )
}
