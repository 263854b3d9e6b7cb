//! What the two hosts of a guest, the Linux kernel and the bare board, have in common.

use std::collections::BTreeMap;

use crate::census::{Census, FootprintStats};
use crate::debuggee::Debuggee;
use crate::elf::Program;
use crate::engine::Machine;
use crate::error::Error;
use crate::fragmentation::Fragmentation;
use crate::memory::VirtAddr;

/// A machine together with whatever serves its traps and devices.
pub trait System: Debuggee + Send {
    fn machine(&self) -> &Machine;

    fn machine_mut(&mut self) -> &mut Machine;

    /// The running program, moved to where it was loaded.
    fn program(&self) -> &Program;

    /// Retires exactly `budget` instructions and gives `None`, unless the guest ends first,
    /// waits for the outside world, or has an event for its debugger.
    /// Running in pieces of any size must give the same results as one long run.
    fn run(&mut self, budget: u64) -> Result<Option<Exit>, Error>;

    /// Reads the current hart's address space, with no effect on the guest.
    fn read_memory(&self, address: VirtAddr, buffer: &mut [u8]) -> Option<()>;

    /// The hart whose turn it is.
    fn current_hart(&self) -> usize;

    /// Says that [`System::forward_signal`] may come. False if the guest has no use for signals.
    fn expect_signals(&mut self) -> bool {
        false
    }

    /// Gives the guest, or its whole process group, a Linux signal that the emulator got. False if
    /// that would only kill it.
    fn forward_signal(&mut self, _number: u8, _to_group: bool) -> bool {
        false
    }

    /// The census of heap objects, if one is being taken.
    fn census(&mut self) -> Option<&mut Census> {
        None
    }

    fn os_stats(&self) -> OsStats;

    /// It takes timing, and an allocator with symbols.
    fn small_objects(&self) -> Option<SmallObjectStats> {
        None
    }

    fn offload_stats(&self) -> Option<OffloadStats> {
        None
    }

    fn lifetime_stats(&self) -> Option<LifetimeStats> {
        None
    }

    /// It takes a census.
    fn footprint(&self) -> Option<FootprintStats> {
        None
    }
}

/// The objects of up to 512 bytes that the guest's allocator was seen to make, whichever it is.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct SmallObjectStats {
    pub allocs: u64,
    /// Calls that did not fit the objects known so far, as when some of the allocator is inlined.
    pub untracked: u64,
    /// In bytes, of the pages that hold such an object.
    #[serde(flatten)]
    pub fragmentation: Fragmentation,
}

/// The work of `--heap lifetime`, over all processes.
#[derive(Clone, Debug, serde::Serialize)]
pub struct LifetimeStats {
    pub predictor: &'static str,
    pub allocs_by_class: [u64; isa_ext::lifetime::CLASSES],
    #[serde(flatten)]
    pub counts: BTreeMap<&'static str, u64>,
}

/// The work of `--heap offload`, over all processes.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct OffloadStats {
    pub allocs: u64,
    pub frees: u64,
    pub requests: u64,
    pub wait_cycles: u64,
    pub service_cycles: u64,
    pub service_instructions: u64,
}

/// What the emulator's own kernel did for the guest. A bare-metal guest leaves these at 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct OsStats {
    /// Page faults that the kernel served.
    pub page_faults: u64,
    /// System calls made.
    pub syscalls: u64,
    /// Times that a hart went from one thread to another.
    pub context_switches: u64,
    /// Times that the kernel refilled the Memento page pool.
    pub pool_refills: u64,
    /// Faults that took a 2 MiB page.
    pub huge_pages: u64,
    /// Faults that would have, but found no free one.
    pub huge_fallbacks: u64,
    /// The most 4 KiB frames in use at once, page tables and the pool among them.
    pub peak_pages: u64,
    /// Frames by who used them.
    pub pages: PageStats,
    /// What Linux's records of mappings and pages would take. It is part of the JSON only.
    pub(crate) metadata: MetadataStats,
    /// With timing, the kernel's work by kind. It is part of the JSON only.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) costs: BTreeMap<&'static str, CostStats>,
}

/// Counts of 4 KiB frames. A frame that waits in a Memento page pool is in none of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct PageStats {
    /// The most anonymous, file and arena pages in use at once.
    pub user_peak: u64,
    /// Such pages allocated, counting a frame each time.
    pub user_total: u64,
    /// The most page tables and Memento context pages in use at once.
    pub kernel_peak: u64,
    /// Such pages allocated, counting a frame each time.
    pub kernel_total: u64,
}

/// The kernel's records of mappings and of pages. A total counts a record each time that it is made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct MetadataStats {
    pub mappings_total: u64,
    pub pages_total: u64,
    pub bytes_total: u64,
    pub bytes_peak: u64,
}

/// How often the kernel did one kind of work, and the cycles that it took in all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct CostStats {
    pub count: u64,
    /// The entries to the kernel that did any of it.
    pub entries: u64,
    pub cycles: u64,
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exit {
    /// The status that `memento run` exits with.
    pub code: u8,
    /// What ended the run.
    pub reason: ExitReason,
    /// One line on a crash, a failed test or a limit.
    pub message: Option<String>,
}

/// What ended a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ExitReason {
    /// The guest exited, with a status of its own.
    Exited,
    /// The guest crashed or was killed. The status is 128 plus the signal's number.
    Signal,
    /// The run reached a limit, or could never go on. The status is 124.
    Limit,
}

impl Exit {
    pub(crate) fn status(code: u8) -> Self {
        Self { code, reason: ExitReason::Exited, message: None }
    }

    /// An end by the Linux signal of this number.
    pub(crate) fn signal(number: u8) -> Self {
        Self { code: 128 + number, reason: ExitReason::Signal, message: None }
    }

    pub(crate) fn signal_number(&self) -> Option<u8> {
        (self.reason == ExitReason::Signal).then(|| self.code - 128)
    }

    pub(crate) fn limit() -> Self {
        Self { code: 124, reason: ExitReason::Limit, message: None }
    }

    pub(crate) fn because(self, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..self }
    }
}
