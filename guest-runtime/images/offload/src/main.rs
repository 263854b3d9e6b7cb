//! NextGen-Malloc: a malloc whose metadata belongs to a service thread on a hart of its own.
//!
//! It has the C and C++ functions of the Memento front end, behind another gate. Like that one it
//! needs no relocation and no C library.

#![no_std]
#![no_main]
#![no_builtins]
#![warn(clippy::undocumented_unsafe_blocks)]

#[path = "../../malloc/src/c.rs"]
mod c;
mod channel;
mod classes;
#[path = "../../malloc/src/cxx.rs"]
mod cxx;
mod gate;
#[path = "../../malloc/src/kernel.rs"]
mod kernel;
#[path = "../../malloc/src/next.rs"]
mod next;
mod os;
mod service;
mod slabs;
#[path = "../../malloc/src/threads.rs"]
mod threads;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    kernel::abort(b"offload: the heap is corrupt\n")
}
