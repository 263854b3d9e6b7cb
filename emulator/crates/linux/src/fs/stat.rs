//! A file's status, and its two layouts in the guest.

use std::os::fd::AsFd;

use rustix::fs::{AtFlags, FileType, StatxFlags, StatxTimestamp};

use super::dates::{SECOND, Time};
use crate::{Errno, Record};

/// A device's major and minor number.
type Device = (u32, u32);

const FIELDS: StatxFlags = StatxFlags::BASIC_STATS.union(StatxFlags::MNT_ID);

fn timespec(time: Time) -> [u64; 2] {
    [time.div_euclid(SECOND) as u64, time.rem_euclid(SECOND) as u64]
}

/// What tells one file from all others.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    /// Last access, modification and status change, and birth or else 0.
    pub times: [Time; 4],
    /// The `STATX_ATTR_` flags that it has, and those that its file system knows.
    pub attributes: [u64; 2],
    pub mount: u64,
}

impl Stat {
    pub fn of(fd: impl AsFd) -> Result<Self, Errno> {
        Self::at(fd, b"")
    }

    /// The status of `name` in a directory, without following a link.
    pub fn at(directory: impl AsFd, name: &[u8]) -> Result<Self, Errno> {
        let flags = AtFlags::EMPTY_PATH | AtFlags::SYMLINK_NOFOLLOW;
        let mut host = rustix::fs::statx(directory, name, flags, FIELDS | StatxFlags::BTIME)?;
        overlay::with(|overlay| overlay.tree.present(&mut host, name.is_empty()));
        let time =
            |time: StatxTimestamp| Time::from(time.tv_sec) * SECOND + Time::from(time.tv_nsec);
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
            times: [host.stx_atime, host.stx_mtime, host.stx_ctime, host.stx_btime].map(time),
            attributes: [host.stx_attributes.bits(), host.stx_attributes_mask.bits()],
            mount: host.stx_mnt_id,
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
            .words(self.times.map(timespec)[..3].as_flattened())
            .pad_to(128)
    }

    /// A `struct statx`.
    pub fn to_statx(self) -> Record {
        let [accessed, modified, changed, born] = self.times.map(timespec);
        let fields = if born == [0; 2] { FIELDS } else { FIELDS | StatxFlags::BTIME };
        Record::default()
            .ints(&[fields.bits(), self.block_size])
            .u64(self.attributes[0])
            .ints(&[self.links, self.uid, self.gid, self.mode])
            .words(&[self.inode.number, self.size, self.blocks, self.attributes[1]])
            .words([accessed, born, changed, modified].as_flattened())
            .ints(&[self.special.0, self.special.1, self.inode.device.0, self.inode.device.1])
            .u64(self.mount)
            .pad_to(256)
    }
}
