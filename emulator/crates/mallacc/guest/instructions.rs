//! The instructions of the malloc cache. They are legal only if the kernel has said that there is one.

use core::arch::asm;

use crate::abi::OPCODE;

#[inline(always)]
pub fn ask<const FUNCTION: u32>(argument: usize) -> usize {
    let answer;
    // SAFETY: it changes only the cache.
    unsafe {
        asm!(".insn r {}, {}, 0, {}, {}, x0", const OPCODE, const FUNCTION, lateout(reg) answer, in(reg) argument, options(nostack, nomem));
    }
    answer
}

#[inline(always)]
pub fn tell<const FUNCTION: u32>(first: usize, second: usize) {
    // SAFETY: it changes only the cache, and reads at most the link of a free object.
    unsafe {
        asm!(".insn r {}, {}, 0, x0, {}, {}", const OPCODE, const FUNCTION, in(reg) first, in(reg) second, options(nostack, readonly));
    }
}
