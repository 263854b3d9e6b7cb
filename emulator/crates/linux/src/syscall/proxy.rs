//! The calls that newlib makes for the RISC-V proxy kernel, and that Linux does not have.

use crate::fs::flags::{AT_FDCWD, AT_SYMLINK_NOFOLLOW};

/// The call of Linux that does the same, or else this one as it is.
pub fn translate(number: u64, arguments: [u64; 6]) -> (u64, [u64; 6]) {
    let ([a, b, c, ..], here) = (arguments, AT_FDCWD as u64);
    match number {
        // `open`, `link`, `unlink`, `mkdir`, `access`, `stat` and `lstat`.
        1024 => (56, [here, a, b, c, 0, 0]),
        1025 => (37, [here, a, here, b, 0, 0]),
        1026 => (35, [here, a, 0, 0, 0, 0]),
        1030 => (34, [here, a, b, 0, 0, 0]),
        1033 => (48, [here, a, b, 0, 0, 0]),
        1038 => (79, [here, a, b, 0, 0, 0]),
        1039 => (79, [here, a, b, AT_SYMLINK_NOFOLLOW.into(), 0, 0]),
        _ => (number, arguments),
    }
}
