//! The malloc front end: a shared library that serves small sizes from `obj.alloc`, and passes
//! everything else to the program's own allocator. `free` tells the two apart by address.
//!
//! It is preloaded into a dynamic program, or spliced into a static one. For the second it must
//! need no relocation and no C library: see `next`. Only `objects` and the constructors, which
//! that never runs, have any.
//!
//! With the feature `software`, another heap stands behind the same functions, as another gate.
//! `MEMENTO_HEAP` names its root file, from the top of the repository.

#![no_std]
#![no_main]
#![no_builtins]
#![warn(clippy::undocumented_unsafe_blocks)]

mod aliases;
mod c;
mod cxx;
#[cfg(not(feature = "software"))]
mod gate;
mod guards;
mod kernel;
#[cfg(feature = "large")]
mod large;
mod loading;
mod next;
mod objects;
#[cfg(not(feature = "software"))]
mod python;
mod survey;
#[cfg(feature = "software")]
mod threads;

// A heap's modules join the root, beside those that it shares with the others.
#[cfg(feature = "software")]
include!(concat!("../../../../", env!("MEMENTO_HEAP")));

#[cfg(not(feature = "software"))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: it only traps.
    unsafe { core::arch::asm!("unimp", options(noreturn)) }
}
