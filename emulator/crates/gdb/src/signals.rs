//! gdb numbers signals in its own way.

use super::packet::{Answer, list, ok, or_refuse};
use super::target::Guest;

/// A stop with this one has no cause that gdb would name.
pub const NONE: u8 = 0;
pub const INT: u8 = 2;
pub const TRAP: u8 = 5;
pub const KILL: u8 = 9;

const UNKNOWN: u8 = 143;
/// gdb's numbers for Linux's signals 1 to 31. It has none for `SIGSTKFLT`.
const STANDARD: [u8; 31] = [
    1, 2, 3, 4, 5, 6, 10, 8, 9, 30, 11, 31, 13, 14, 15, UNKNOWN, 20, 19, 17, 18, 21, 22, 16, 24,
    25, 26, 27, 28, 23, 32, 12,
];

pub fn to_gdb(linux: u8) -> u8 {
    match linux {
        1..=31 => STANDARD[usize::from(linux) - 1],
        32 => 77,
        33..=63 => 45 + (linux - 33),
        64 => 78,
        _ => UNKNOWN,
    }
}

pub fn from_gdb(signal: u64) -> Option<u8> {
    (1..=64).find(|&linux| u64::from(to_gdb(linux)) == signal)
}

impl Guest<'_> {
    pub fn pass_signals(&mut self, text: &str) -> Answer {
        let quiet = list(text)?.into_iter().filter_map(from_gdb).collect();
        or_refuse(self.kernel_mut())?.interests().quiet_signals = quiet;
        ok()
    }
}
