//! An RV64 machine without a clock: its instructions, harts and memory, the programs that it loads,
//! and the seam for hardware [extensions](extension).

// Layouts that only generated code uses.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

pub mod elf;
pub mod error;
pub mod extension;
pub mod hart;
pub mod isa;
pub mod memory;
pub mod warning;

/// What stands beneath the guest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Tell the mode from the ELF file.
    #[default]
    Auto,
    /// A user program, on the emulator's own Linux kernel.
    Linux,
    /// A program that starts in machine mode on a bare board.
    Bare,
    /// Firmware and a kernel on that board, which `Emulator::boot` starts.
    Boot,
}
