//! What the allocator and the emulator agree on.

/// The system call that starts the heap. It takes the address of the allocator's lock, and gives 1 if
/// there is a malloc cache, or else 0.
pub const CALL: usize = 0x4d43;

/// The cache's instructions are R-type in the custom-3 opcode. Each is named here by its `funct3`.
pub const OPCODE: u32 = 0x7b;
/// `rd` becomes the class that serves the size in `rs1`, or 0 on a miss.
pub const SZLOOKUP: u32 = 0;
/// Learns that the class in `rs2` serves the size in `rs1`.
pub const SZUPDATE: u32 = 1;
/// `rd` becomes the second object on the list of the class number in `rs1`. It counts only if the next pop hits.
pub const HDNEXT: u32 = 2;
/// `rd` becomes the first object, or 0 on a miss, and the second takes its place.
pub const HDPOP: u32 = 3;
/// Puts the object in `rs2` before the first.
pub const HDPUSH: u32 = 4;
/// Learns that the list of the class number in `rs2` begins at `rs1`, and fetches the link there.
pub const NXTPREFETCH: u32 = 5;

/// A class, as the first two have it, is its number with the size of its objects above so many bits.
pub const NUMBER_BITS: u32 = 8;
