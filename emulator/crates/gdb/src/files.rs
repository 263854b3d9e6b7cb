//! `vFile`: gdb reads the guest's files, to find its libraries and its `/proc`. It can write none.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use engine::debuggee::Selection;
use rustix::io::Errno;

use super::packet::{Answer, DATA_BYTES, escape, number, numbers, or_refuse, split, unhex};
use super::target::Guest;

/// They count against the emulator's own limit on descriptors, which the guest needs too.
const MAX_OPEN: u64 = 512;

#[derive(Default)]
pub struct Files(BTreeMap<u64, File>);

/// A result, and the data that goes with it.
type Outcome = io::Result<(u64, Option<Vec<u8>>)>;

fn with_length(data: Vec<u8>) -> (u64, Option<Vec<u8>>) {
    (data.len() as u64, Some(data))
}

impl Files {
    fn get(&self, fd: u64) -> io::Result<&File> {
        Ok(self.0.get(&fd).ok_or(Errno::BADF)?)
    }

    fn add(&mut self, file: File) -> Outcome {
        let fd = (0..MAX_OPEN).find(|fd| !self.0.contains_key(fd)).ok_or(Errno::MFILE)?;
        self.0.insert(fd, file);
        Ok((fd, None))
    }

    fn close(&mut self, fd: u64) -> Outcome {
        Ok(self.0.remove(&fd).map(|_| (0, None)).ok_or(Errno::BADF)?)
    }

    fn read(&self, [fd, length, offset]: [u64; 3]) -> Outcome {
        let mut data = vec![0; DATA_BYTES.min(length as usize)];
        let length = self.get(fd)?.read_at(&mut data, offset)?;
        data.truncate(length);
        Ok(with_length(data))
    }

    /// The protocol's own `struct stat`, which is big-endian.
    fn stat(&self, fd: u64) -> Outcome {
        let own = self.get(fd)?.metadata()?;
        let (device, inode, links) = (own.dev() as u32, own.ino() as u32, own.nlink() as u32);
        let head =
            [device, inode, own.mode(), links, own.uid(), own.gid(), 0].map(u32::to_be_bytes);
        let sizes = [own.size(), own.blksize(), own.blocks()].map(u64::to_be_bytes);
        let times = [own.atime(), own.mtime(), own.ctime()].map(|time| (time as u32).to_be_bytes());
        Ok(with_length([head.concat(), sizes.concat(), times.concat()].concat()))
    }
}

/// The protocol shares its lower numbers with Linux.
fn error_number(error: &io::Error) -> i32 {
    match error.raw_os_error() {
        Some(number @ (1 | 2 | 4 | 9 | 13 | 14 | 16 | 17 | 19..=24 | 27..=30)) => number,
        Some(libc::ENAMETOOLONG) => 91,
        _ => 9999,
    }
}

impl Guest<'_> {
    pub fn serve_file(&mut self, text: &str) -> Answer {
        let (operation, rest) = split(text, ':')?;
        let kernel = or_refuse(self.kernel())?;
        let thread = self.any_thread().or_else(|_| self.first_of(Selection::default()));
        let thread = thread.map_err(|_| io::Error::from(Errno::SRCH));
        let outcome = match operation {
            // All processes have the same root.
            "setfs" => Ok((0, None)),
            "open" => {
                let (path, rest) = split(rest, ',')?;
                let (path, [flags, _]) = (unhex(path)?, numbers(rest)?);
                let thread = if flags == 0 { thread } else { Err(Errno::ROFS.into()) };
                let file = thread.and_then(|thread| kernel.open_for_debugger(thread, &path));
                file.and_then(|file| self.files.add(file))
            }
            "readlink" => {
                let path = unhex(rest)?;
                thread.and_then(|own| kernel.read_link_for_debugger(own, &path)).map(with_length)
            }
            "close" => self.files.close(number(rest)?),
            "pread" => self.files.read(numbers(rest)?),
            "fstat" => self.files.stat(number(rest)?),
            _ => return Ok(Vec::new()),
        };
        Ok(match outcome {
            Ok((result, None)) => format!("F{result:x}").into(),
            Ok((result, Some(data))) => escape(&format!("F{result:x};"), &data),
            Err(error) => format!("F-1,{:x}", error_number(&error)).into(),
        })
    }
}
