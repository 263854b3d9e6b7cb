//! What the bits of an instruction mean: the table, the decoder and the disassembler.

mod aliases;
mod compressed;
pub mod csr;
mod decode;
mod disassemble;
mod field;
mod table;
mod unsupported;

pub use decode::{Instruction, bits_at, decode, length_of};
pub use disassemble::{Disassembly, FLOAT_NAMES, INTEGER_NAMES, Style};
pub use field::{Field, Operands, X0_SINK};
pub use table::Opcode;
pub(crate) use table::for_each_instruction;
pub use unsupported::unsupported_extension;
