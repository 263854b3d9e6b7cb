//! The malloc front end: a shared library that serves sizes up to 512 from `obj.alloc`, and passes
//! everything else to the program's own allocator. `free` tells the two apart by address.
//!
//! It is preloaded into a dynamic program, or spliced into a static one. For the second it must
//! need no relocation and no C library: see `next`. Only `python`, which that never runs, has any.

#![no_std]
#![no_main]
#![no_builtins]
#![warn(clippy::undocumented_unsafe_blocks)]

mod c;
mod cxx;
mod gate;
mod next;
mod python;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: it only traps.
    unsafe { core::arch::asm!("unimp", options(noreturn)) }
}
