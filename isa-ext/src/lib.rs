//! The numbers of the Xmemento extension, shared by the emulator and its guests.

#![no_std]
#![warn(missing_docs)]

mod arena;
mod encoding;
mod geometry;

pub use arena::{
    Arena, CLASSES, HEADER_BYTES, MAX_OBJECT_BYTES, MIN_REGION_BYTES, OBJECTS_PER_ARENA,
    PAGE_BYTES, Region,
};
pub use encoding::{Encoding, OBJ_ALLOC, OBJ_FREE, obj_alloc, obj_free};
pub use geometry::{Geometry, SizeClass};

/// The supervisor CSRs of the unit.
pub mod csr {
    /// First virtual address of the region.
    pub const MRS: u16 = 0x5d0;
    /// First virtual address past the region.
    pub const MRE: u16 = 0x5d1;
    /// Physical address of the root of the Memento page table.
    pub const MPTR: u16 = 0x5d2;
    /// Physical address of the address space's context page.
    pub const MCTX: u16 = 0x5d3;
    /// Physical address of the first free page of the pool, or 0.
    pub const MPOOL: u16 = 0x5d4;
    /// Number of pages in the pool.
    pub const MPOOLCNT: u16 = 0x5d5;

    /// It reads as the unit's geometry. Software writes the one that it expects.
    pub const MGEOM: u16 = 0x5d6;

    /// Each CSR with its name in assembly.
    pub const NAMED: [(&str, u16); 7] =
        [ALL[0], ALL[1], ALL[2], ALL[3], ALL[4], ALL[5], ("mgeom", MGEOM)];

    /// Those that software needs for the paper's geometry.
    pub const ALL: [(&str, u16); 6] = [
        ("mrs", MRS),
        ("mre", MRE),
        ("mptr", MPTR),
        ("mctx", MCTX),
        ("mpool", MPOOL),
        ("mpoolcnt", MPOOLCNT),
    ];
}

/// The values of `scause` and `mcause` for the unit's traps.
pub mod cause {
    /// A page is needed and `mpool` is 0.
    pub const POOL_EMPTY: u64 = 24;
    /// `obj.free` of something that is not a live object.
    pub const INVALID_FREE: u64 = 25;
    /// An arena header failed its checks.
    pub const CORRUPT_ARENA: u64 = 26;
}

/// How a Linux process turns the unit on: `prctl(PR_MEMENTO, PR_MEMENTO_ENABLE, out, 0, 0)`.
pub mod linux {
    /// The `prctl` option, "MEMO" in ASCII.
    pub const PR_MEMENTO: u64 = 0x4d45_4d4f;
    /// Turns the unit on and writes the region's start and end to `uint64_t out[2]`.
    pub const PR_MEMENTO_ENABLE: u64 = 1;
    /// The same for a program that works in any geometry, whose word goes to `out[2]`. It is "GEOM" in ASCII.
    pub const PR_MEMENTO_ENABLE_ANY: u64 = 0x4745_4f4d;
    /// Size of the region that a process gets.
    pub const DEFAULT_REGION_BYTES: u64 = 64 << 30;
}

/// The immediate of the HINT `slti x0, x0, IMM` that begins a region of interest.
pub const ROI_BEGIN: i32 = 0x4d0;
/// The immediate that ends one.
pub const ROI_END: i32 = 0x4d1;
