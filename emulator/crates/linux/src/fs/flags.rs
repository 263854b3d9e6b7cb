//! riscv64's `O_` and `AT_` flags. Hosts number some `O_` flags differently, so those are not the host's.

pub use linux_raw_sys::general::{
    AT_EACCESS, AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW,
    O_ACCMODE, O_APPEND, O_CLOEXEC, O_CREAT, O_DSYNC, O_EXCL, O_NOATIME, O_NOCTTY, O_NONBLOCK,
    O_PATH, O_RDONLY, O_RDWR, O_SYNC, O_TRUNC, O_WRONLY,
};
use rustix::fs::OFlags;

pub const O_ASYNC: u32 = 0o20000;
pub const O_LARGEFILE: u32 = 0o100000;
pub const O_DIRECTORY: u32 = 0o200000;
pub const O_NOFOLLOW: u32 = 0o400000;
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
