//! What a RISC-V program needs to use the Memento hardware allocator.
//!
//! [`Heap`] is a global allocator that takes small objects from `obj.alloc`, and everything else
//! from a software heap. Where there is no unit, on another processor too, the software heap
//! serves it all:
//!
//! ```
//! use guest_runtime::{Heap, Unit};
//! use std::alloc::System;
//!
//! #[global_allocator]
//! static HEAP: Heap<System> = Heap::new(System);
//!
//! let number = Box::new(7);
//! if let Some(unit) = Unit::get() {
//!     assert!(unit.contains(&*number));
//! }
//! ```
//!
//! For `riscv64gc-unknown-none-elf`, the features `bare-metal` and `freestanding-linux` each add
//! start-up code, a panic handler, `entry!`, `print!`, `println!`, `exit` and `SoftwareHeap`.

#![no_std]

mod heap;
pub mod roi;
mod unit;

pub use heap::Heap;
pub use isa_ext::Geometry;
pub use unit::Unit;

#[cfg(on_linux)]
mod linux;
#[cfg(on_linux)]
use linux::region;

#[cfg(start = "bare-metal")]
mod bare;
#[cfg(start = "bare-metal")]
use bare::{self as platform, region};

#[cfg(start = "freestanding-linux")]
mod freestanding;
#[cfg(start = "freestanding-linux")]
use freestanding as platform;

#[cfg(start)]
mod program;
#[cfg(start)]
pub use program::{Console, SoftwareHeap, exit};

/// Nothing here can turn a unit on.
#[cfg(not(any(on_linux, start)))]
fn region() -> Option<isa_ext::Region> {
    None
}
