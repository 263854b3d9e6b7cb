//! The system calls that only this heap makes.

use core::arch::asm;

use nextgen_abi::CALL;

use crate::kernel::call;

const CLONE: usize = 220;

#[inline(always)]
pub fn offload(operation: usize, first: usize, second: usize) -> isize {
    // SAFETY: it writes no memory.
    unsafe { call(CALL, [operation, first, second, 0]) }
}

/// Starts a thread that the C library knows nothing of, and gives its number.
///
/// # Safety
///
/// `stack` is the top of memory that nothing else uses.
pub unsafe fn spawn(stack: usize, body: extern "C" fn() -> !) -> Option<usize> {
    // CLONE_VM, _FS, _FILES, _SIGHAND and _THREAD.
    const FLAGS: usize = 0x1_0f00;
    let result: isize;
    // SAFETY: the new thread leaves at once, on its own stack.
    unsafe {
        asm!(
            "ecall", "bnez a0, 2f", "jalr {body}", "2:",
            body = in(reg) body, in("a7") CLONE, inout("a0") FLAGS => result, in("a1") stack,
            options(nostack),
        );
    }
    usize::try_from(result).ok()
}
