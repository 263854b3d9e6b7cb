//! The descriptors above 2 that a comparison has inherited. Its runs must not share their positions
//! or their data, so each run gets something else under the same numbers.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::mem::ManuallyDrop;
use std::net::Shutdown;
use std::os::fd::{FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;

use linux::inherited_descriptors;
use overlay::{Trail, host_link};
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::ioctl_fionread;

#[derive(Default)]
pub struct StandIns {
    /// Files that take what the guest writes.
    sinks: Vec<(i32, File)>,
    /// Both ends of a socket with one byte waiting. Any use of it shows.
    wires: Vec<(i32, [UnixStream; 2])>,
}

impl StandIns {
    pub fn install() -> io::Result<Self> {
        let mut all = Self::default();
        for number in inherited_descriptors().into_iter().filter(|&number| number > 2) {
            // SAFETY: it came from our parent, so it is open, and it is never closed here.
            let mut fd = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(number) });
            let kind = FileType::from_raw_mode(rustix::fs::fstat(&*fd)?.st_mode);
            let access = rustix::fs::fcntl_getfl(&*fd)? & OFlags::ACCMODE;
            let reopen = |link: String| {
                rustix::fs::open(link, access | OFlags::CLOEXEC, Mode::empty()).map(File::from)
            };
            let reopened = (access == OFlags::RDONLY
                && matches!(kind, FileType::RegularFile | FileType::Directory))
            .then(|| reopen(host_link(&*fd)).ok());
            let stand_in: OwnedFd = if kind == FileType::CharacterDevice {
                continue;
            } else if let Some(mut file) = reopened.flatten() {
                if let Ok(position) = rustix::fs::tell(&*fd) {
                    file.seek(SeekFrom::Start(position))?;
                }
                file.into()
            } else if access == OFlags::WRONLY {
                let sink = tempfile::tempfile()?;
                let writer = reopen(host_link(&sink))?;
                all.sinks.push((number, sink));
                writer.into()
            } else {
                let (guests, mut ours) = UnixStream::pair()?;
                ours.write_all(&[0])?;
                ours.shutdown(Shutdown::Write)?;
                all.wires.push((number, [guests.try_clone()?, ours]));
                guests.into()
            };
            rustix::io::dup2(stand_in, &mut fd)?;
        }
        Ok(all)
    }

    /// A descriptor that the guest has used, and of which there can be no copy.
    pub fn used(&self) -> Option<i32> {
        let is_used =
            |ends: &[UnixStream; 2]| ends.each_ref().map(ioctl_fionread) != [Ok(1), Ok(0)];
        self.wires.iter().find(|(_, ends)| is_used(ends)).map(|&(number, _)| number)
    }

    pub fn add_to(&self, trail: &mut Trail) {
        let mut sinks = self.sinks.iter();
        if let Some((number, _)) =
            sinks.find(|(_, sink)| sink.metadata().is_ok_and(|m| m.len() > 0))
        {
            trail.changed.get_or_insert(format!("/dev/fd/{number}"));
        }
        if let Some(number) = self.used() {
            trail.obstacle.get_or_insert(format!(
                "the runs cannot each have their own /dev/fd/{number}: give the program a file's name instead"
            ));
        }
    }
}
