//! Recognises instructions of standard extensions that the emulator lacks, for error messages.

const QUAD: &str = "Q (quad-precision floating point)";
const HYPERVISOR: &str = "H (hypervisor)";
const CRYPTO: &str = "Zk (scalar cryptography)";

/// The extension that `bits`, which the hart refused, belongs to.
pub fn unsupported_extension(bits: u32) -> Option<&'static str> {
    let (funct3, funct7, rs2) = (bits >> 12 & 7, bits >> 25, bits >> 20 & 31);
    let is_float = matches!(bits & 0x7f, 0x43 | 0x47 | 0x4b | 0x4f | 0x53);
    Some(match (bits & 0x7f, funct3, funct7 >> 1) {
        (0x77, 2, _) => "Zvk (vector cryptography)",
        (0x57, 2 | 6, 0x0c | 0x0d) => "Zvbc (vector carry-less multiplication)",
        (0x07 | 0x27, 4, _) => QUAD,
        _ if is_float && funct7 & 3 == 3 => QUAD,
        (0x53, _, 0x10) if rs2 == 3 => QUAD,
        (0x13, 1, 0x04 | 0x0c) => CRYPTO,
        (0x33, 0, _) if funct7 & 0x18 == 0x18 => CRYPTO,
        (0x2f, 0 | 1, _) => "Zabha (byte and halfword atomics)",
        (0x2f, ..) if funct7 >> 2 == 5 => "Zacas (atomic compare-and-swap)",
        (0x73, 4, ..0x20) | (0x73, 0, 0x08 | 0x18) if funct3 == 4 || funct7 & 1 == 1 => HYPERVISOR,
        (0x73, 1..4 | 5.., _) => match bits >> 20 {
            0x200..=0x2ff | 0x600..=0x6ff => HYPERVISOR,
            0x14d => "Sstc (supervisor timer)",
            _ => return None,
        },
        _ => return None,
    })
}
