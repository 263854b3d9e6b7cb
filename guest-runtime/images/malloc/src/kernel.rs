//! The system calls that the heaps make. None touches `errno`.

#![cfg_attr(not(feature = "large"), allow(dead_code))]

use core::arch::asm;
use core::ops::Range;

const FACCESSAT: usize = 48;
const WRITE: usize = 64;
const SCHED_YIELD: usize = 124;
const TKILL: usize = 130;
const GETTID: usize = 178;
const MMAP: usize = 222;
const MPROTECT: usize = 226;
pub const MADVISE: usize = 233;

/// # Safety
///
/// The call must be sound with these arguments, followed by -1 and 0.
#[inline(always)]
pub unsafe fn call(number: usize, [a0, a1, a2, a3]: [usize; 4]) -> isize {
    let result;
    // SAFETY: the kernel changes only a0, and what the caller answers for.
    unsafe {
        asm!(
            "ecall",
            in("a7") number, inlateout("a0") a0 => result, in("a1") a1, in("a2") a2,
            in("a3") a3, in("a4") -1isize, in("a5") 0,
            options(nostack),
        );
    }
    result
}

/// Zeroed memory at `address` if that is vacant, or anywhere if it is 0.
pub fn map(address: usize, bytes: usize) -> Option<usize> {
    // Private, anonymous and unreserved, and then not to replace anything.
    let flags = if address == 0 { 0x4022 } else { 0x10_4022 };
    // SAFETY: it replaces nothing.
    usize::try_from(unsafe { call(MMAP, [address, bytes, 3, flags]) }).ok()
}

/// Gives pages back. They then read as zeros.
///
/// # Safety
///
/// Nothing needs what they hold.
pub unsafe fn discard(address: usize, bytes: usize) {
    const DONTNEED: usize = 4;
    // SAFETY: the caller's.
    unsafe { call(MADVISE, [address, bytes, DONTNEED, 0]) };
}

/// Whether the pages now have that protection.
///
/// # Safety
///
/// It allows all that they are used for.
pub unsafe fn protect(pages: Range<usize>, protection: usize) -> bool {
    // SAFETY: the caller's.
    unsafe { call(MPROTECT, [pages.start, pages.len(), protection, 0]) == 0 }
}

/// # Safety
///
/// `path` is a C string.
pub unsafe fn look_up(path: *const u8) {
    const AT_FDCWD: isize = -100;
    // SAFETY: it reads only the path.
    unsafe { call(FACCESSAT, [AT_FDCWD as usize, path.expose_provenance(), 0, 0]) };
}

pub fn give_way() {
    // SAFETY: it touches no memory.
    unsafe { call(SCHED_YIELD, [0; 4]) };
}

pub fn abort(message: &[u8]) -> ! {
    const SIGABRT: usize = 6;
    // SAFETY: these read only the message. A thread that blocks the signal ends by the trap.
    unsafe {
        call(WRITE, [2, message.as_ptr().addr(), message.len(), 0]);
        call(TKILL, [call(GETTID, [0; 4]) as usize, SIGABRT, 0, 0]);
        asm!("unimp", options(noreturn))
    }
}
