//! What a system call costs, from its entry to its return. Work on paths and pages is noted where
//! it is done.

use machine::memory::{Access, PAGE_SIZE, PhysAddr};
use timing::parameters::LINE;

use super::Call;
use crate::fs::flags::O_CREAT;
use crate::work::{BUFFERS, Cost, FILES};

/// The usual length of a `linux_dirent64`.
const ENTRY_BYTES: u64 = 32;
/// What a pipe holds.
const BUFFER_BYTES: u64 = 64 << 10;
/// Each open file gets this much of the model's addresses, and some pages more so that files start in
/// different sets.
const FILE_SPAN: u64 = 1 << 32;
const FILE_PLACES: u64 = 1 << 20;
const FILE_STAGGER: u64 = 37 * PAGE_SIZE;

impl Call<'_> {
    /// `count` is what the call has returned, or 0 if it failed.
    pub(super) fn note_costs(&mut self, name: &str, count: u64) {
        let [first, second, third, offset, ..] = self.args;
        let costs: &[Cost] = match name {
            "mmap" => &[Cost::Mmap],
            "munmap" => &[Cost::Munmap],
            "brk" => &[Cost::Brk],
            "mprotect" | "madvise" | "mremap" => &[Cost::Remap],
            "clock_gettime" | "clock_getres" | "gettimeofday" => &[Cost::Clock],
            "openat" if third as u32 & O_CREAT != 0 => &[Cost::Syscall, Cost::Open, Cost::Name],
            "openat" | "openat2" => &[Cost::Syscall, Cost::Open],
            "newfstatat" | "fstat" | "statx" => &[Cost::Syscall, Cost::Stat],
            "mknodat" | "mkdirat" | "unlinkat" | "symlinkat" | "linkat" | "renameat2" => {
                &[Cost::Syscall, Cost::Name]
            }
            "socket" | "accept" | "accept4" | "memfd_create" => &[Cost::Syscall, Cost::Open],
            "pipe2" | "socketpair" => &[Cost::Syscall, Cost::Open, Cost::Open],
            _ => {
                match name {
                    "read" | "readv" | "recvfrom" | "recvmsg" => {
                        self.note_data(first, Access::Load, count, None)
                    }
                    "write" | "writev" | "sendto" | "sendmsg" => {
                        self.note_data(first, Access::Store, count, None)
                    }
                    "pread64" | "preadv" | "preadv2" => {
                        self.note_data(first, Access::Load, count, Some(offset))
                    }
                    "pwrite64" | "pwritev" | "pwritev2" => {
                        self.note_data(first, Access::Store, count, Some(offset))
                    }
                    "sendfile" => self.note_copy(second, first, count),
                    "copy_file_range" | "splice" => self.note_copy(first, third, count),
                    "getdents64" => {
                        self.kernel.work().add(Cost::Transfer, 1);
                        self.kernel.work().add(Cost::Entry, count / ENTRY_BYTES);
                    }
                    _ => {}
                }
                &[Cost::Syscall]
            }
        };
        costs.iter().for_each(|&cost| self.kernel.work().add(cost, 1));
    }

    fn note_copy(&mut self, from: u64, to: u64, bytes: u64) {
        self.note_data(from, Access::Load, bytes, None);
        self.note_data(to, Access::Store, bytes, None);
        self.kernel.work().add(Cost::CopyLine, bytes.div_ceil(LINE));
    }

    /// Notes the kernel's side of a transfer that is over: the page cache, or a pipe's buffers.
    fn note_data(&mut self, fd: u64, access: Access, bytes: u64, offset: Option<u64>) {
        self.kernel.work().add(Cost::Transfer, 1);
        let Some(file) = self.file(fd).ok().filter(|_| bytes > 0) else { return };
        let is_write = access == Access::Store;
        // Where the user has redirected a stream to must not change the cycles.
        let Some((host, number)) = file.regular().zip(file.number(&mut self.kernel.files_used))
        else {
            let work = self.kernel.work();
            work.add(Cost::BufferPage, u64::from(is_write) * (bytes / PAGE_SIZE));
            for done in (0..bytes).step_by(BUFFER_BYTES as usize) {
                work.touch(
                    Cost::CopyLine,
                    access,
                    PhysAddr(BUFFERS),
                    BUFFER_BYTES.min(bytes - done),
                );
            }
            return;
        };
        let here = || rustix::fs::tell(&host.fd).unwrap_or(0).saturating_sub(bytes);
        let start = offset.filter(|&offset| offset != u64::MAX).unwrap_or_else(here);
        let end = start.saturating_add(bytes);
        if is_write && file.stat().is_ok_and(|stat| stat.size == end) {
            let pages = end.div_ceil(PAGE_SIZE) - start.div_ceil(PAGE_SIZE);
            self.kernel.work().add(Cost::BufferPage, pages);
        }
        let place = FILES + number % FILE_PLACES * (FILE_SPAN + FILE_STAGGER);
        self.kernel.work().touch(
            Cost::CopyLine,
            access,
            PhysAddr(place + start % FILE_SPAN),
            bytes,
        );
    }
}
