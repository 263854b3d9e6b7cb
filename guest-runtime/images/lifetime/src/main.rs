//! LLAMA: a malloc that lays objects out on huge pages by their predicted lifetimes.
//!
//! It has the C and C++ functions of the Memento front end, behind another gate. Like that one it
//! needs no relocation and no C library.

#![no_std]
#![no_main]
#![no_builtins]
#![warn(clippy::undocumented_unsafe_blocks)]

#[path = "../../malloc/src/c.rs"]
mod c;
#[path = "../../malloc/src/cxx.rs"]
mod cxx;
mod gate;
mod heap;
#[path = "../../malloc/src/kernel.rs"]
mod kernel;
mod lstm;
#[path = "../../malloc/src/next.rs"]
mod next;
mod os;
mod predict;
#[path = "../../malloc/src/threads.rs"]
mod threads;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    os::corrupt()
}
