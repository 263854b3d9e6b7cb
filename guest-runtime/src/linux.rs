//! Linux system calls without a C library, and the one that turns the unit on.

#![allow(unsafe_code)]

use core::arch::asm;

use isa_ext::linux::{PR_MEMENTO, PR_MEMENTO_ENABLE, PR_MEMENTO_ENABLE_ANY};
use isa_ext::{Geometry, Region};

const PRCTL: usize = 167;

/// Makes a system call. It leaves `errno` alone, as an allocator should.
///
/// # Safety
///
/// The call must be sound with these arguments, followed by zeros.
pub unsafe fn syscall(number: usize, [a0, a1, a2]: [usize; 3]) -> isize {
    let result;
    // SAFETY: the kernel changes only a0, and what the caller answers for.
    unsafe {
        asm!(
            "ecall",
            in("a7") number, inlateout("a0") a0 => result, in("a1") a1, in("a2") a2,
            in("a3") 0, in("a4") 0,
            options(nostack),
        );
    }
    result
}

/// Turns the unit on for this process. A kernel without one refuses.
pub fn region() -> Option<Region> {
    // A kernel that knows only the second operation has the paper's geometry.
    let mut words = [0, 0, Geometry::PAPER.word()];
    let out = words.as_mut_ptr().expose_provenance();
    // SAFETY: the call writes at most three words, to `words`.
    let enables = |operation: u64| unsafe {
        syscall(PRCTL, [PR_MEMENTO as usize, operation as usize, out]) == 0
    };
    (enables(PR_MEMENTO_ENABLE_ANY) || enables(PR_MEMENTO_ENABLE)).then_some(())?;
    Region::with_geometry(words[0], words[1], Geometry::from_word(words[2])?)
}
