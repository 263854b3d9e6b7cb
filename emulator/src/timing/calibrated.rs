//! The default kernel costs. `cargo xtask calibrate` writes this file.

use super::costs::Price;

pub const ALLOCATE_PAGE: Price = Price { cycles: 6, code: 2560 };
pub const ANONYMOUS_FAULT: Price = Price { cycles: 182, code: 0 };
pub const BRK: Price = Price { cycles: 702, code: 9664 };
pub const CLOCK: Price = Price { cycles: 2, code: 0 };
pub const CONTEXT_SWITCH: Price = Price { cycles: 611, code: 12800 };
pub const COPY_LINE: Price = Price { cycles: 7, code: 0 };
pub const COPY_PAGE: Price = Price { cycles: 0, code: 3648 };
pub const COW_FAULT: Price = Price { cycles: 1448, code: 192 };
pub const EXEC: Price = Price { cycles: 0, code: 153664 };
pub const EXIT: Price = Price { cycles: 0, code: 15808 };
pub const FILE_FAULT: Price = Price { cycles: 463, code: 1856 };
pub const FORK: Price = Price { cycles: 0, code: 56320 };
pub const FREE_PAGE: Price = Price { cycles: 89, code: 0 };
pub const LOOKUP: Price = Price { cycles: 212, code: 7936 };
pub const MAP_PAGE: Price = Price { cycles: 82, code: 3456 };
pub const MMAP: Price = Price { cycles: 1169, code: 14592 };
pub const MUNMAP: Price = Price { cycles: 502, code: 20224 };
pub const OPEN: Price = Price { cycles: 874, code: 6976 };
pub const POOL_REFILL: Price = Price { cycles: 6907, code: 1920 };
pub const POOL_TAKE_BACK: Price = Price { cycles: 0, code: 8960 };
pub const REMAP: Price = Price { cycles: 525, code: 10816 };
pub const SHOOTDOWN: Price = Price { cycles: 4178, code: 11968 };
pub const SYSCALL: Price = Price { cycles: 92, code: 704 };
pub const THREAD: Price = Price { cycles: 11684, code: 16000 };
pub const TRANSFER: Price = Price { cycles: 279, code: 4544 };
pub const ZERO_PAGE: Price = Price { cycles: 239, code: 0 };
