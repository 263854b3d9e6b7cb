//! The malloc front end: a shared library that serves sizes up to 512 from `obj.alloc`, and passes
//! everything else to the program's own allocator. `free` tells the two apart by address.
//!
//! It is preloaded into a dynamic program, or spliced into a static one. For the second it must
//! need no relocation and no C library: see `next`. Only `objects` and the constructors, which
//! that never runs, have any.
//!
//! The features `offload` and `lifetime` put those heaps behind the same functions, as other gates.

#![no_std]
#![no_main]
#![no_builtins]
#![warn(clippy::undocumented_unsafe_blocks)]

mod aliases;
mod c;
mod cxx;
#[cfg(not(any(feature = "lifetime", feature = "offload")))]
mod gate;
mod guards;
mod kernel;
#[cfg(any(feature = "lifetime", feature = "offload"))]
mod large;
mod loading;
mod next;
mod objects;
#[cfg(not(any(feature = "lifetime", feature = "offload")))]
mod python;
mod survey;
#[cfg(any(feature = "lifetime", feature = "offload"))]
mod threads;

// A heap's modules join the root, beside those that it shares with the others.
#[cfg(feature = "lifetime")]
include!("lifetime/root.rs");
#[cfg(feature = "offload")]
include!("offload/root.rs");

#[cfg(not(any(feature = "lifetime", feature = "offload")))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: it only traps.
    unsafe { core::arch::asm!("unimp", options(noreturn)) }
}
