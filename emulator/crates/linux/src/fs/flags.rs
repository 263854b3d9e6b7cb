//! riscv64's `O_` and `AT_` flags. Hosts number some `O_` flags differently, so those are not the host's.

pub use linux_raw_sys::general::{
    AT_EACCESS, AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW,
};
use rustix::fs::OFlags;

pub const O_ACCMODE: u32 = 3;
pub const O_RDONLY: u32 = 0;
pub const O_WRONLY: u32 = 1;
pub const O_RDWR: u32 = 2;
pub const O_CREAT: u32 = 0o100;
pub const O_EXCL: u32 = 0o200;
pub const O_NOCTTY: u32 = 0o400;
pub const O_TRUNC: u32 = 0o1000;
pub const O_APPEND: u32 = 0o2000;
pub const O_NONBLOCK: u32 = 0o4000;
pub const O_DSYNC: u32 = 0o10000;
pub const O_LARGEFILE: u32 = 0o100000;
pub const O_DIRECTORY: u32 = 0o200000;
pub const O_NOFOLLOW: u32 = 0o400000;
pub const O_NOATIME: u32 = 0o1000000;
pub const O_CLOEXEC: u32 = 0o2000000;
pub const O_SYNC: u32 = 0o4000000 | O_DSYNC;
pub const O_PATH: u32 = 0o10000000;
pub const O_TMPFILE: u32 = 0o20000000 | O_DIRECTORY;

/// Each flag with its name and the host's value. `O_DIRECT` is left out, since the host never
/// sees the guest's own, aligned buffer.
pub const OPEN: [(u32, &str, OFlags); 16] = [
    (O_WRONLY, "O_WRONLY", OFlags::WRONLY),
    (O_RDWR, "O_RDWR", OFlags::RDWR),
    (O_CREAT, "O_CREAT", OFlags::CREATE),
    (O_EXCL, "O_EXCL", OFlags::EXCL),
    (O_NOCTTY, "O_NOCTTY", OFlags::NOCTTY),
    (O_TRUNC, "O_TRUNC", OFlags::TRUNC),
    (O_APPEND, "O_APPEND", OFlags::APPEND),
    (O_NONBLOCK, "O_NONBLOCK", OFlags::NONBLOCK),
    (O_SYNC, "O_SYNC", OFlags::SYNC),
    (O_DSYNC, "O_DSYNC", OFlags::DSYNC),
    (O_TMPFILE, "O_TMPFILE", OFlags::TMPFILE),
    (O_DIRECTORY, "O_DIRECTORY", OFlags::DIRECTORY),
    (O_NOFOLLOW, "O_NOFOLLOW", OFlags::NOFOLLOW),
    (O_NOATIME, "O_NOATIME", OFlags::NOATIME),
    (O_CLOEXEC, "O_CLOEXEC", OFlags::CLOEXEC),
    (O_PATH, "O_PATH", OFlags::PATH),
];

pub fn to_host(flags: u32) -> OFlags {
    OPEN.iter().filter(|(bits, ..)| flags & bits == *bits).map(|&(.., host)| host).collect()
}

pub fn from_host(flags: OFlags) -> u32 {
    OPEN.iter().filter(|(.., host)| flags.contains(*host)).fold(0, |all, (bits, ..)| all | bits)
}
