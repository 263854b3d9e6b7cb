//! A program that serves requests on standard input, on a machine of its own. Whenever it waits for
//! the next, it is frozen: none of its threads runs.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Instant;

use rustix::fs::OFlags;
use rustix::pipe::PipeFlags;
use timing::parameters::show_time;

use super::fs::flags::{O_APPEND, O_RDONLY, O_WRONLY};
use super::fs::{FdTable, HostFile, OpenFile, Reach};
use super::mm::{FilePages, Mapped, Mm};
use super::{Error, FIRST_PID, Kernel, PAGE_SIZE};

/// For each request.
const MAX_OUTPUT: u64 = 64 << 20;
/// Instructions between looks at the clock.
const SLICE: u64 = 1 << 20;

pub struct Container {
    kernel: Kernel,
    input: Arc<OpenFile>,
    requests: File,
    /// Standard output and standard error together.
    output: File,
}

impl Container {
    /// Connects a kernel that has yet to run.
    pub fn new(mut kernel: Kernel) -> Result<Self, Error> {
        let connect = || {
            let (reader, writer) =
                rustix::pipe::pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)?;
            let output = tempfile::tempfile()?;
            rustix::fs::fcntl_setfl(&output, OFlags::APPEND)?;
            let input = OpenFile::new(HostFile::with_reach(reader, Reach::guests())?, O_RDONLY);
            let log =
                OpenFile::new(HostFile::new(output.try_clone()?.into())?, O_WRONLY | O_APPEND);
            io::Result::Ok((input, log, File::from(writer), output))
        };
        let (input, log, requests, output) =
            connect().map_err(|error| Error::host("connect an instance", error))?;
        let mut table = FdTable::default();
        for (fd, file) in [(0, &input), (1, &log), (2, &log)] {
            table.set(fd, file.clone(), false);
        }
        kernel.files[kernel.threads[&FIRST_PID].files] = table;
        Ok(Self { kernel, input, requests, output })
    }

    /// Its own clock.
    pub fn nanos(&self) -> u64 {
        self.kernel.machine.harts[0].nanos().max(self.kernel.scheduler.now())
    }

    pub fn cpu_nanos(&self) -> u64 {
        self.kernel.processes.values().map(|process| process.usage.cpu_nanos).sum()
    }

    pub fn system_nanos(&self) -> u64 {
        self.kernel.processes.values().map(|process| process.usage.system_nanos).sum()
    }

    /// What a hardware allocator has given back so far.
    pub fn released_arena_bytes(&self) -> u64 {
        self.kernel.memory.region_pages_released * PAGE_SIZE
    }

    /// Lets time pass while it is frozen.
    pub fn skip(&mut self, nanos: u64) {
        let then = self.nanos().saturating_add(nanos);
        self.kernel.scheduler.catch_up(then);
        self.kernel.machine.harts[0].idle_until(then);
    }

    /// Gives it a request, which must fit a pipe, and runs it until it waits for another. An error
    /// says how it ended, or that it passed the `limit` of nanoseconds.
    pub fn serve(&mut self, request: &str, limit: u64) -> Result<(), String> {
        self.requests.write_all(request.as_bytes()).map_err(|error| error.to_string())?;
        let scheduler = &mut self.kernel.scheduler;
        // As on Linux, the thread that wakes comes before those that have been running.
        let others = scheduler.ready.len();
        scheduler.wake_polled();
        scheduler.ready.rotate_left(others);
        let mut deadline = self.nanos().saturating_add(limit);
        for turn in 0u64.. {
            if let Some(exit) = &self.kernel.exit {
                let status = format!("it exited with status {}", exit.code);
                return Err(exit.message.clone().unwrap_or(status));
            } else if self.nanos() > deadline {
                return Err(format!("it gave no answer within {}", show_time(limit)));
            } else if self.is_waiting() {
                break;
            } else if turn.is_multiple_of(16)
                && self.output.metadata().is_ok_and(|file| file.len() > MAX_OUTPUT)
            {
                return Err(format!("it wrote more than {} MiB", MAX_OUTPUT >> 20));
            }
            let (before, start) = (self.nanos(), Instant::now());
            // Simulated time stands still in a wait for the outside world alone.
            if self.kernel.advance(SLICE).is_none() && self.nanos() == before {
                deadline = deadline.saturating_sub(start.elapsed().as_nanos() as u64);
            }
            self.kernel.machine.region.take_edge();
        }
        Ok(())
    }

    fn is_waiting(&self) -> bool {
        let mut files = self.kernel.scheduler.polled_waits().flat_map(|wait| &wait.files);
        files.any(|(file, _)| Arc::ptr_eq(file, &self.input))
    }

    /// What it has written since the last call.
    pub fn take_output(&mut self) -> io::Result<String> {
        let mut bytes = vec![0; self.output.metadata()?.len().min(MAX_OUTPUT) as usize];
        self.output.read_exact_at(&mut bytes, 0)?;
        self.output.set_len(0)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn for_each_space(&mut self, mut work: impl FnMut(&mut Mm)) {
        let mut spaces: Vec<_> = self.kernel.threads.values().map(|thread| thread.space).collect();
        spaces.sort_by_key(|id| id.index());
        spaces.dedup();
        spaces.into_iter().for_each(|id| work(&mut self.kernel.mm_of(id)));
    }

    /// By its page tables: the bytes that are its own, and the clean pages of files.
    pub fn memory(&mut self) -> (u64, FilePages) {
        let mut mapped = Mapped::default();
        self.for_each_space(|mm| mm.add_mapped(&mut mapped));
        (mapped.private.len() as u64 * PAGE_SIZE, mapped.files)
    }

    /// Gives `visit` the address and the frame of each of its own pages, but for a hardware
    /// allocator's, and whether that has been touched since the last call. This takes no time.
    pub fn scan_accessed(&mut self, mut visit: impl FnMut(u64, u64, bool)) {
        self.for_each_space(|mm| {
            mm.scan_accessed(&mut |address, frame, is_touched| visit(address, frame.0, is_touched))
        });
    }

    /// Unmaps the clean pages that `is_chosen` picks by their files and numbers. That takes time.
    pub fn unmap(&mut self, is_chosen: &dyn Fn(&str, u32) -> bool) {
        self.for_each_space(|mm| mm.unmap_clean(is_chosen));
        let Kernel { memory, machine, paid, .. } = &mut self.kernel;
        memory.frames.work.pay(machine, 0, paid);
    }
}
