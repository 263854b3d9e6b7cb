//! The default kernel costs. `cargo xtask calibrate` writes this file.

use super::costs::Price;

pub const ALLOCATE_PAGE: Price = Price { cycles: 135, code: 2624 };
pub const ANONYMOUS_FAULT: Price = Price { cycles: 191, code: 0 };
pub const BRK: Price = Price { cycles: 701, code: 9664 };
pub const CLOCK: Price = Price { cycles: 2, code: 0 };
pub const CONTEXT_SWITCH: Price = Price { cycles: 627, code: 12928 };
pub const COPY_LINE: Price = Price { cycles: 7, code: 0 };
pub const COPY_PAGE: Price = Price { cycles: 368, code: 3648 };
pub const COW_FAULT: Price = Price { cycles: 880, code: 256 };
pub const EXEC: Price = Price { cycles: 0, code: 148736 };
pub const EXIT: Price = Price { cycles: 1408, code: 4608 };
pub const FILE_FAULT: Price = Price { cycles: 497, code: 1920 };
pub const FORK: Price = Price { cycles: 1627, code: 41472 };
pub const FREE_PAGE: Price = Price { cycles: 61, code: 26048 };
pub const LOOKUP: Price = Price { cycles: 212, code: 7936 };
pub const MAP_PAGE: Price = Price { cycles: 72, code: 3392 };
pub const MMAP: Price = Price { cycles: 1169, code: 14528 };
pub const MUNMAP: Price = Price { cycles: 7485, code: 0 };
pub const OPEN: Price = Price { cycles: 864, code: 5760 };
pub const POOL_REFILL: Price = Price { cycles: 0, code: 4032 };
pub const POOL_TAKE_BACK: Price = Price { cycles: 0, code: 6656 };
pub const REMAP: Price = Price { cycles: 1042, code: 14784 };
pub const SHOOTDOWN: Price = Price { cycles: 3650, code: 8064 };
pub const SYSCALL: Price = Price { cycles: 92, code: 704 };
pub const THREAD: Price = Price { cycles: 9853, code: 25088 };
pub const TRANSFER: Price = Price { cycles: 279, code: 4544 };
pub const ZERO_PAGE: Price = Price { cycles: 90, code: 0 };
