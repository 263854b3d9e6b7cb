//! Start-up on bare metal: a minimal M-mode kernel that runs the program in U mode under Sv39.
//!
//! RAM and devices are mapped at their physical addresses, so both modes can use this code.

#![allow(unsafe_code)]

/// Runs one instruction in M mode, and tells whether it finished without a trap.
macro_rules! succeeds {
    ($instruction:literal, $($operands:tt)*) => {{
        let finished: usize;
        core::arch::asm!(
            "la {vector}, 2f",
            "csrrw {vector}, mtvec, {vector}",
            "li {finished}, 0",
            $instruction,
            "li {finished}, 1",
            ".balign 4",
            "2: csrw mtvec, {vector}",
            $($operands)*,
            vector = out(reg) _,
            finished = out(reg) finished,
            options(nostack),
        );
        finished != 0
    }};
}

mod devices;
mod memory;
mod trap;

use core::arch::{asm, global_asm};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use isa_ext::{Geometry, Region, csr};
use spinning_top::RawSpinlock;
use talc::TalcLock;

use crate::program::{self, Break};

pub use devices::write;
pub use memory::grow;

pub static HEAP: TalcLock<RawSpinlock, Break> = TalcLock::new(Break::new());

/// The 64 GiB above the first 64 GiB, clear of all RAM and devices.
const REGION: Region = Region::new(64 << 30, 128 << 30).unwrap();

/// The word of the unit's geometry, or 0 if there is no unit.
static GEOMETRY: AtomicU64 = AtomicU64::new(0);

global_asm!(
    include_str!("start.s"),
    boot = sym boot,
    run = sym program::run,
    trap = sym trap::handle,
);

/// Prepares the machine, in M mode.
extern "C" fn boot() {
    memory::init();
    // SAFETY: reading a CSR changes nothing, and its absence is caught.
    if unsafe { succeeds!("csrr zero, {mrs}", mrs = const csr::MRS) } {
        let mut geometry = Geometry::PAPER.word();
        // SAFETY: this only says that we expect the geometry that there is. A unit without the CSR has the paper's.
        _ = unsafe {
            succeeds!("csrr {0}, {mgeom}; csrw {mgeom}, {0}", inout(reg) geometry, mgeom = const csr::MGEOM)
        };
        // SAFETY: the two pages are zeroed and ours, and nothing else is mapped in the region.
        // The pool starts empty: the first trap fills it.
        unsafe {
            asm!(
                "csrw {}, {}", "csrw {}, {}", "csrw {}, {}", "csrw {}, {}", "sfence.vma",
                const csr::MRS, in(reg) REGION.start(),
                const csr::MRE, in(reg) REGION.end(),
                const csr::MPTR, in(reg) memory::zeroed_page(),
                const csr::MCTX, in(reg) context_page(geometry),
                options(nostack),
            );
        }
        GEOMETRY.store(geometry, Relaxed);
    }
}

/// A context page, with links to as many more as the geometry needs.
fn context_page(geometry: u64) -> usize {
    let page = memory::zeroed_page();
    for offset in
        Geometry::from_word(geometry).into_iter().flat_map(|own| own.context_links().step_by(8))
    {
        let link = core::ptr::with_exposed_provenance_mut::<usize>(page + offset as usize);
        // SAFETY: it lies in the page, which is ours.
        unsafe { link.write(memory::zeroed_page()) };
    }
    page
}

pub fn region() -> Option<Region> {
    Region::with_geometry(
        REGION.start(),
        REGION.end(),
        Geometry::from_word(GEOMETRY.load(Relaxed))?,
    )
}

pub fn exit(status: u8) -> ! {
    // SAFETY: the trap handler stops the machine.
    unsafe {
        asm!("ecall", in("a0") usize::from(status), in("a7") trap::EXIT, options(noreturn, nostack))
    }
}
