//! Files as the guest sees them, for a debugger to read: programs, libraries and `/proc`.

use std::fs::File;
use std::io;

use engine::debuggee::ThreadId;

use crate::exec::find;
use crate::fs::{Follow, ProcFile, Target, sealed};
use crate::{Errno, Kernel, Tid};

impl Kernel {
    /// Opens a regular file.
    pub fn open_for_debugger(&self, thread: ThreadId, path: &[u8]) -> io::Result<File> {
        let tid = self.traced(thread).ok_or(Errno::SRCH)?.0;
        let open_bytes = |bytes: &[u8]| Ok(find::open(Target::Open(sealed(bytes)?))?);
        if let Some(heap) = self.heap_image(tid, path) {
            return open_bytes(heap.bytes());
        }
        let target = self.locate(tid, path, Follow::Always)?;
        let Target::Open(file) = &target else { return Ok(find::open(target)?) };
        let Some(own) = file.kind::<ProcFile>() else { return Ok(find::open(target)?) };
        let text = own.text(self, tid)?;
        open_bytes(
            &self.owner_of_maps(path).map(|owner| self.with_region(owner, &text)).unwrap_or(text),
        )
    }

    pub fn read_link_for_debugger(&self, thread: ThreadId, path: &[u8]) -> io::Result<Vec<u8>> {
        let tid = self.traced(thread).ok_or(Errno::SRCH)?.0;
        Ok(match self.locate(tid, path, Follow::BeforeSlash)? {
            Target::Link(text) => text,
            Target::Host(entry) => {
                rustix::fs::readlinkat(&entry.directory, &entry.name[..], Vec::new())?.into_bytes()
            }
            Target::Open(_) => return Err(Errno::INVAL.into()),
        })
    }

    fn locate(&self, tid: Tid, path: &[u8], follow: Follow) -> Result<Target, Errno> {
        self.resolver(tid).resolve(&self.processes[&self.threads[&tid].pid].cwd, path, follow)
    }

    /// A thread of the process whose mappings are listed at `path`.
    fn owner_of_maps(&self, path: &[u8]) -> Option<Tid> {
        let (pid, name) = str::from_utf8(path).ok()?.strip_prefix("/proc/")?.split_once('/')?;
        let pid = pid.parse().ok().filter(|_| matches!(name, "maps" | "smaps"))?;
        self.threads_of(pid).first().copied()
    }

    /// Adds the pages of the hardware's region, which no mapping holds. `gcore` saves what is listed.
    fn with_region(&self, tid: Tid, maps: &[u8]) -> Vec<u8> {
        let runs = self.space(tid).region_runs(&self.machine.bus.ram);
        let start_of = |line: &[u8]| {
            let digits = line.split(|&byte| byte == b'-').next()?;
            u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
        };
        let is_below = |line: &&[u8]| {
            start_of(line).zip(runs.first()).is_none_or(|(start, first)| start < first.start)
        };
        let lines = maps.split_inclusive(|&byte| byte == b'\n');
        let (below, above) = maps.split_at(lines.take_while(is_below).map(<[u8]>::len).sum());
        let name = self.memory.driver.map_or("", |driver| driver.name).to_lowercase();
        let region = runs.iter().map(|run| {
            format!("{:08x}-{:08x} rw-p 00000000 00:00 0 [{name}]\n", run.start, run.end)
        });
        [below, String::from_iter(region).as_bytes(), above].concat()
    }
}
