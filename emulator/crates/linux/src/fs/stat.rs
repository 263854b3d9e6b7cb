//! A file's status, and its two layouts in the guest.

use std::os::fd::AsFd;

use rustix::fs::{AtFlags, FileType, StatxFlags, StatxTimestamp};

use crate::{Errno, Record};

/// A device's major and minor number.
type Device = (u32, u32);

/// What tells one file from all others.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Inode {
    pub device: Device,
    pub number: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Stat {
    pub inode: Inode,
    pub mode: u32,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
    /// The device that a special file stands for.
    pub special: Device,
    pub size: u64,
    pub block_size: u32,
    pub blocks: u64,
    /// Last access, modification and status change, as seconds and nanoseconds.
    pub times: [[u64; 2]; 3],
}

impl Stat {
    pub fn of(fd: impl AsFd) -> Result<Self, Errno> {
        Self::at(fd, b"")
    }

    /// The status of `name` in a directory, without following a link.
    pub fn at(directory: impl AsFd, name: &[u8]) -> Result<Self, Errno> {
        let flags = AtFlags::EMPTY_PATH | AtFlags::SYMLINK_NOFOLLOW;
        let mut host = rustix::fs::statx(directory, name, flags, StatxFlags::BASIC_STATS)?;
        overlay::with(|overlay| overlay.tree.present(&mut host, name.is_empty()));
        let time = |time: StatxTimestamp| [time.tv_sec as u64, time.tv_nsec.into()];
        Ok(Self {
            inode: Inode { device: (host.stx_dev_major, host.stx_dev_minor), number: host.stx_ino },
            mode: host.stx_mode.into(),
            links: host.stx_nlink,
            uid: host.stx_uid,
            gid: host.stx_gid,
            special: (host.stx_rdev_major, host.stx_rdev_minor),
            size: host.stx_size,
            block_size: host.stx_blksize,
            blocks: host.stx_blocks,
            times: [host.stx_atime, host.stx_mtime, host.stx_ctime].map(time),
        })
    }

    pub fn file_type(&self) -> FileType {
        FileType::from_raw_mode(self.mode)
    }

    /// Which of Linux's memory devices this is: 1 for `/dev/mem`, 5 for `/dev/zero`, and so on.
    pub fn memory_device(&self) -> Option<u32> {
        let (major, minor) = self.special;
        (self.file_type() == FileType::CharacterDevice && major == 1).then_some(minor)
    }

    /// A `struct stat`.
    pub fn to_stat(self) -> Record {
        let encode = |(major, minor): Device| rustix::fs::makedev(major, minor);
        Record::of(&[encode(self.inode.device), self.inode.number])
            .ints(&[self.mode, self.links, self.uid, self.gid])
            .words(&[encode(self.special), 0, self.size, self.block_size.into(), self.blocks])
            .words(self.times.as_flattened())
            .pad_to(128)
    }

    /// A `struct statx`, with the basic fields.
    pub fn to_statx(self) -> Record {
        let [accessed, modified, changed] = self.times;
        Record::default()
            .ints(&[StatxFlags::BASIC_STATS.bits(), self.block_size, 0, 0])
            .ints(&[self.links, self.uid, self.gid, self.mode])
            .words(&[self.inode.number, self.size, self.blocks, 0])
            .words([accessed, [0, 0], changed, modified].as_flattened())
            .ints(&[self.special.0, self.special.1, self.inode.device.0, self.inode.device.1])
            .pad_to(256)
    }
}
