//! The kinds of work that Linux mode charges for, and the parameters that price them.

use super::parameters::{DELAYS, Parameter, Unit};
use super::{Activity, calibrated};

/// The kernels that the costs were measured on, in the order of `calibrated.rs`.
pub const PROFILES: [&str; 2] = ["distribution", "tiny"];
pub const PROFILE: &str = "kernel.profile";
/// The most code or data that one kind of work can have.
const MAX_BYTES: u64 = 1 << 20;
const MEASURED: &str =
    "measured on Debian 13's kernel under this model, by `cargo xtask calibrate`";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Price {
    /// For each piece of the work.
    pub cycles: u64,
    /// The bytes of code that an entry to the kernel fetches for any number of pieces, and those of
    /// its own data that it reads.
    pub code: u64,
    pub data: u64,
}

pub const fn price(cycles: u64, code: u64, data: u64) -> Price {
    Price { cycles, code, data }
}

macro_rules! parameter {
    ($key:expr, $cost:ident $default:ident $field:ident $unit:ident $range:expr, $meaning:expr) => {
        Parameter {
            key: $key,
            unit: Unit::$unit,
            range: $range,
            meaning: $meaning,
            source: MEASURED,
            default: calibrated::$default[0].$field,
            check: None,
            step: 1,
            field: Some((
                |config| config.kernel[Cost::$cost as usize].$field,
                |config, value| config.kernel[Cost::$cost as usize].$field = value,
            )),
        }
    };
}

macro_rules! costs {
    ($($cost:ident $default:ident $name:literal $activity:ident $meaning:literal;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Cost {
            $($cost,)*
        }

        /// These are indexed by [`Cost`], and the prices first by profile.
        pub const COSTS: &[(&str, Activity)] = &[$(($name, Activity::$activity),)*];
        pub const PRICES: [[Price; COSTS.len()]; 2] =
            [[$(calibrated::$default[0],)*], [$(calibrated::$default[1],)*]];

        pub const PARAMETERS: &[Parameter] = &[
            Parameter {
                key: PROFILE,
                unit: Unit::Choice(&PROFILES),
                range: 0..=1,
                meaning: "Whose costs apply where no key gives one: distribution or tiny",
                source: "section 5 of the paper, which runs a distribution's kernel in a container",
                default: 0,
                check: None,
                step: 1,
                field: Some((
                    |config| config.profile,
                    |config, value| (config.profile, config.kernel) = (value, PRICES[value as usize]),
                )),
            },
            $(parameter!(concat!("kernel.", $name), $cost $default cycles Cycles DELAYS, $meaning),)*
            $(parameter!(
                concat!("kernel_code.", $name), $cost $default code Bytes 0..=MAX_BYTES,
                concat!("The code that is fetched for kernel.", $name)
            ),)*
            $(parameter!(
                concat!("kernel_data.", $name), $cost $default data Bytes 0..=MAX_BYTES,
                concat!("The kernel's own data that is read for kernel.", $name)
            ),)*
        ];
    };
}

costs! {
    Syscall SYSCALL "syscall" Kernel "A system call that has no row of its own";
    Clock CLOCK "clock" Kernel "Reading a clock, in place of a system call: Linux does it in the vDSO";
    Path PATH "path" Kernel "Taking in a path, on top of the system call";
    Lookup LOOKUP "lookup" Kernel "Looking up one name of that path";
    Open OPEN "open" Kernel "Opening a file and later closing it, on top of the two system calls";
    Stat STAT "stat" Kernel "Reading a file's attributes, on top of the system call";
    Name NAME "name" Kernel "Making or removing a file's name, on top of the system call";
    Entry ENTRY "entry" Kernel "An entry of a directory that is listed";
    Transfer TRANSFER "transfer" Kernel "A read or a write, on top of the system call and its lines";
    CopyLine COPY_LINE "copy_line" Kernel "A 64-byte line copied to or from the program, on top of its access";
    BufferPage BUFFER_PAGE "buffer_page" Kernel "A page that a write adds to a file, a pipe or a socket, and later freeing it";
    Tick TICK "tick" Kernel "An interrupt of the timer";
    Signal SIGNAL "signal" Kernel "Sending a signal and starting its handler, on top of its frame";
    ContextSwitch CONTEXT_SWITCH "context_switch" Kernel "A hart going from one thread to another";
    Thread THREAD "thread" Kernel "Making a thread";
    Fork FORK "fork" Kernel "Making a process, without its pages";
    Exec EXEC "exec" Kernel "An execve, without its pages";
    Exit EXIT "exit" Kernel "Ending a thread, without its pages";
    Mmap MMAP "mmap" PageManagement "An mmap, without its pages";
    Munmap MUNMAP "munmap" PageManagement "A munmap, without its pages";
    Brk BRK "brk" PageManagement "A brk, without its pages";
    Remap REMAP "remap" PageManagement "An mprotect, madvise or mremap, without its pages";
    Mapping MAPPING "mapping" PageManagement "Making or removing the record of one mapping";
    AnonymousFault ANONYMOUS_FAULT "anonymous_fault" PageManagement "A fault on anonymous memory, without its page";
    FileFault FILE_FAULT "file_fault" PageManagement "A fault on a mapped file, without its pages";
    CowFault COW_FAULT "cow_fault" PageManagement "A store fault on a write-protected page, without the copy";
    AllocatePage ALLOCATE_PAGE "allocate_page" PageManagement "Taking a frame from the allocator";
    HugePage HUGE_PAGE "huge_page" PageManagement "Taking or giving back 2 MiB, on top of what one frame costs";
    FreePage FREE_PAGE "free_page" PageManagement "Giving a frame back";
    MapPage MAP_PAGE "map_page" PageManagement "Entering, changing or clearing a leaf of a page table, on top of its store";
    ZeroPage ZERO_PAGE "zero_page" PageManagement "Zeroing a page, on top of its stores";
    CopyPage COPY_PAGE "copy_page" PageManagement "Copying a page, on top of its loads and stores";
    ScanTable SCAN_TABLE "scan_table" PageManagement "Going through a page of the unit's table in a fork or an exit, on top of its loads";
    Shootdown SHOOTDOWN "shootdown" PageManagement "Having one other hart flush its TLB";
    PoolRefill POOL_REFILL "pool_refill" PageManagement "A pool-empty trap, without its pages";
    PoolTakeBack POOL_TAKE_BACK "pool_take_back" PageManagement "Cutting a pool back, without its pages";
}
