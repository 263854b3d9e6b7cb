//! Physical memory and the ways to reach it: Sv39, PMP and the software TLB.

mod address;
mod direct;
mod groups;
pub mod marks;
mod pmp;
mod port;
mod ram;
pub mod sv39;
mod tlb;

pub use address::{PAGE_SIZE, PhysAddr, VirtAddr};
pub use direct::{Edition, check_room_for_tlbs, layout as tlb_layout};
pub use pmp::Pmp;
pub use port::{AccessFault, Port};
pub use ram::{RAM_BASE, Ram};
pub use tlb::{Scalar, Tlb};

/// What an access to memory does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Fetch,
    Load,
    Store,
}

/// A privilege mode, numbered as in `mstatus.MPP`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Privilege {
    User = 0,
    Supervisor = 1,
    Machine = 3,
}

impl Privilege {
    pub fn from_bits(bits: u64) -> Option<Self> {
        [Self::User, Self::Supervisor, Self::Machine].into_iter().find(|&mode| mode as u64 == bits)
    }
}
