//! The default kernel costs. `cargo xtask calibrate` writes this file.

use super::costs::Price;

pub const ALLOCATE_PAGE: Price = Price { cycles: 112, code: 2752 };
pub const ANONYMOUS_FAULT: Price = Price { cycles: 170, code: 896 };
pub const BRK: Price = Price { cycles: 701, code: 9472 };
pub const CLOCK: Price = Price { cycles: 2, code: 0 };
pub const CONTEXT_SWITCH: Price = Price { cycles: 751, code: 14272 };
pub const COPY_LINE: Price = Price { cycles: 7, code: 0 };
pub const COPY_PAGE: Price = Price { cycles: 428, code: 3520 };
pub const COW_FAULT: Price = Price { cycles: 752, code: 1344 };
pub const EXEC: Price = Price { cycles: 0, code: 160128 };
pub const EXIT: Price = Price { cycles: 886, code: 7232 };
pub const FILE_FAULT: Price = Price { cycles: 441, code: 3392 };
pub const FORK: Price = Price { cycles: 0, code: 53888 };
pub const FREE_PAGE: Price = Price { cycles: 41, code: 0 };
pub const LOOKUP: Price = Price { cycles: 212, code: 7808 };
pub const MAP_PAGE: Price = Price { cycles: 89, code: 2368 };
pub const MMAP: Price = Price { cycles: 1189, code: 15552 };
pub const MUNMAP: Price = Price { cycles: 0, code: 22656 };
pub const OPEN: Price = Price { cycles: 860, code: 5696 };
pub const POOL_REFILL: Price = Price { cycles: 0, code: 1920 };
pub const POOL_TAKE_BACK: Price = Price { cycles: 0, code: 0 };
pub const REMAP: Price = Price { cycles: 1039, code: 11520 };
pub const SCAN_TABLE: Price = Price { cycles: 333, code: 21888 };
pub const SHOOTDOWN: Price = Price { cycles: 3538, code: 12160 };
pub const SYSCALL: Price = Price { cycles: 93, code: 704 };
pub const THREAD: Price = Price { cycles: 9852, code: 21568 };
pub const TRANSFER: Price = Price { cycles: 279, code: 4416 };
pub const ZERO_PAGE: Price = Price { cycles: 25, code: 0 };
