//! What the bits of an instruction mean: the table, the decoder and the disassembler.

mod aliases;
mod compressed;
pub mod csr;
mod decode;
mod disassemble;
mod field;
mod standard;
mod table;
mod unsupported;

pub use decode::{Instruction, bits_at, decode, is_custom, length_of};
pub use disassemble::{Disassembly, FLOAT_NAMES, INTEGER_NAMES, Style};
pub use field::{Field, Operands, X0_SINK};
pub use standard::{Extension, Standard};
pub use table::Opcode;
pub use unsupported::unsupported_extension;

pub use crate::for_each_instruction;

/// A call to the host: `slli x0, x0, 0x1f`, `ebreak`, `srai x0, x0, 7`.
pub const SEMIHOSTING: [u32; 3] = [0x01f0_1013, 0x0010_0073, 0x4070_5013];
