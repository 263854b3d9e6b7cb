//! What `--heap offload` and Linux mode agree on. `docs/studies/nextgen-malloc.md` describes it.
//!
//! One system call stands for the loops in which a thread would poll another's line. It costs no
//! time of its own. `a0` is an [`operation`].

#![no_std]

/// The call's number, which Linux does not use.
pub const CALL: usize = 0x4e47;

/// What the call does.
pub mod operation {
    /// Gives the [`Protocol`](super::Protocol). `a1` is the lock of the inline one, which `fork` waits for.
    pub const START: usize = 0;
    /// Tells of the thread's channel at `a1`, which starts with its counts of allocations and frees.
    pub const OPEN: usize = 1;
    /// Makes the thread `a1` the service.
    pub const ADOPT: usize = 2;
    /// Announces a request on the channel `a1`, and waits until `a2` of its requests are served.
    pub const REQUEST: usize = 3;
    /// The same, with no new request.
    pub const AWAIT: usize = 4;
    /// Announces that a request on the channel `a1` is served, unless that is 0. Then waits for
    /// the oldest request, and gives its channel.
    pub const SERVE: usize = 5;
}

/// How a thread reaches the allocator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Frees go in batches, and objects are fetched ahead.
    Ring,
    /// Each call waits for the service.
    Handshake,
    /// There is no service: the thread runs the allocator itself, under a lock.
    Inline,
}

impl Protocol {
    /// The protocol of this number.
    pub fn new(number: u64) -> Option<Self> {
        [Self::Ring, Self::Handshake, Self::Inline].get(number as usize).copied()
    }
}

/// The address of the objects.
pub const HEAP: u64 = 40 << 30;
/// Their size: 16-bit indices count slabs of 64 KiB.
pub const HEAP_BYTES: u64 = 1 << 32;
/// The address of the allocator's metadata, which only the service touches.
pub const METADATA: u64 = HEAP + HEAP_BYTES;
/// Its size.
pub const METADATA_BYTES: u64 = 1 << 30;
