//! The kinds of work that Linux mode charges for, and the parameters that price them.

use super::parameters::{DELAYS, Parameter, Unit};
use super::{Activity, calibrated};

/// The most code that one kind of work can have.
const MAX_CODE: u64 = 1 << 20;
const MEASURED: &str = "measured on Linux 6.1 under this model, by `cargo xtask calibrate`";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Price {
    /// For each piece of the work.
    pub cycles: u64,
    /// The bytes of code that an entry to the kernel fetches for any number of pieces.
    pub code: u64,
}

macro_rules! costs {
    ($($cost:ident $default:ident $name:literal $activity:ident $meaning:literal;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Cost {
            $($cost,)*
        }

        /// These two are indexed by [`Cost`].
        pub const COSTS: &[(&str, Activity)] = &[$(($name, Activity::$activity),)*];
        pub const DEFAULTS: [Price; COSTS.len()] = [$(calibrated::$default,)*];

        pub const PARAMETERS: &[Parameter] = &[
            $(Parameter {
                key: concat!("kernel.", $name),
                unit: Unit::Cycles,
                range: DELAYS,
                meaning: $meaning,
                source: MEASURED,
                default: calibrated::$default.cycles,
                step: 1,
                field: Some((
                    |config| config.kernel[Cost::$cost as usize].cycles,
                    |config, value| config.kernel[Cost::$cost as usize].cycles = value,
                )),
            },)*
            $(Parameter {
                key: concat!("kernel_code.", $name),
                unit: Unit::Bytes,
                range: 0..=MAX_CODE,
                meaning: concat!("The code that is fetched for kernel.", $name),
                source: MEASURED,
                default: calibrated::$default.code,
                step: 1,
                field: Some((
                    |config| config.kernel[Cost::$cost as usize].code,
                    |config, value| config.kernel[Cost::$cost as usize].code = value,
                )),
            },)*
        ];
    };
}

costs! {
    Syscall SYSCALL "syscall" Kernel "A system call that has no row of its own";
    Clock CLOCK "clock" Kernel "Reading a clock, in place of a system call: Linux does it in the vDSO";
    Lookup LOOKUP "lookup" Kernel "Looking up one name of a path, on top of the system call";
    Open OPEN "open" Kernel "Opening a file and later closing it, on top of the two system calls";
    Transfer TRANSFER "transfer" Kernel "A read or a write, on top of the system call and its lines";
    CopyLine COPY_LINE "copy_line" Kernel "A 64-byte line copied to or from the program, on top of its access";
    ContextSwitch CONTEXT_SWITCH "context_switch" Kernel "A hart going from one thread to another";
    Thread THREAD "thread" Kernel "Making a thread";
    Fork FORK "fork" Kernel "Making a process, without its pages";
    Exec EXEC "exec" Kernel "An execve, without its pages";
    Exit EXIT "exit" Kernel "Ending a thread, without its pages";
    Mmap MMAP "mmap" PageManagement "An mmap, without its pages";
    Munmap MUNMAP "munmap" PageManagement "A munmap, without its pages";
    Brk BRK "brk" PageManagement "A brk, without its pages";
    Remap REMAP "remap" PageManagement "An mprotect, madvise or mremap, without its pages";
    AnonymousFault ANONYMOUS_FAULT "anonymous_fault" PageManagement "A fault on anonymous memory, without its page";
    FileFault FILE_FAULT "file_fault" PageManagement "A fault on a mapped file, without its pages";
    CowFault COW_FAULT "cow_fault" PageManagement "A store fault on a write-protected page, without the copy";
    AllocatePage ALLOCATE_PAGE "allocate_page" PageManagement "Taking a frame from the allocator";
    FreePage FREE_PAGE "free_page" PageManagement "Giving a frame back";
    MapPage MAP_PAGE "map_page" PageManagement "Entering, changing or clearing a leaf of a page table, on top of its store";
    ZeroPage ZERO_PAGE "zero_page" PageManagement "Zeroing a page, on top of its stores";
    CopyPage COPY_PAGE "copy_page" PageManagement "Copying a page, on top of its loads and stores";
    ScanTable SCAN_TABLE "scan_table" PageManagement "Going through a page of the unit's table in a fork or an exit, on top of its loads";
    Shootdown SHOOTDOWN "shootdown" PageManagement "Having one other hart flush its TLB";
    PoolRefill POOL_REFILL "pool_refill" PageManagement "A pool-empty trap, without its pages";
    PoolTakeBack POOL_TAKE_BACK "pool_take_back" PageManagement "Cutting a pool back, without its pages";
}
