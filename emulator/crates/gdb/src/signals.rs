//! gdb numbers signals in its own way.

use gdbstub::common::Signal;

const UNKNOWN: u8 = Signal::UNKNOWN.0;
/// gdb's numbers for Linux's signals 1 to 31. It has none for `SIGSTKFLT`.
const STANDARD: [u8; 31] = [
    1, 2, 3, 4, 5, 6, 10, 8, 9, 30, 11, 31, 13, 14, 15, UNKNOWN, 20, 19, 17, 18, 21, 22, 16, 24,
    25, 26, 27, 28, 23, 32, 12,
];

pub fn to_gdb(linux: u8) -> Signal {
    match linux {
        1..=31 => Signal(STANDARD[usize::from(linux) - 1]),
        32 => Signal::SIG32,
        33..=63 => Signal(Signal::SIG33.0 + (linux - 33)),
        64 => Signal::SIG64,
        _ => Signal::UNKNOWN,
    }
}

pub fn from_gdb(signal: Signal) -> Option<u8> {
    (1..=64).find(|&linux| to_gdb(linux) == signal)
}
