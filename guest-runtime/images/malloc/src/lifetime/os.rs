//! What the heap needs from the machine.

use llama_abi::{CALL, HEAP};

use crate::heap::{HUGE_PAGE, Marks};
use crate::kernel;
pub use crate::kernel::give_way;

/// # Safety
///
/// The arguments point at whatever the operation writes.
#[inline(always)]
pub unsafe fn ask(operation: usize, first: usize, second: usize) -> isize {
    // SAFETY: the caller's.
    unsafe { kernel::call(CALL, [operation, first, second, 0]) }
}

pub fn now() -> u64 {
    let ticks;
    // SAFETY: it only reads a counter.
    unsafe { core::arch::asm!("rdtime {}", out(reg) ticks, options(nomem, nostack)) };
    ticks
}

/// Returns a huge page that holds no object, and its marks, which are all zeros.
pub fn release(page: usize, marks: &Marks) {
    // SAFETY: nothing needs what the one holds, and the other will read the same.
    unsafe {
        kernel::discard(HEAP as usize + page * HUGE_PAGE, HUGE_PAGE);
        kernel::discard(core::ptr::from_ref(marks).addr(), size_of::<Marks>());
    }
}

#[cold]
pub fn corrupt() -> ! {
    kernel::abort(b"lifetime: double free, or free of what is no object\n")
}
