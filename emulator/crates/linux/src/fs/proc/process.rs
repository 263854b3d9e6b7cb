//! The directory of a process or a thread, in the formats of proc(5).

use std::ops::Range;

use super::machine::hart_list;
use super::{Node, number};
use crate::abi::ticks;
use crate::mm::{AddressSpace, STACK, Vma};
use crate::{Access, Kernel, PAGE_SIZE, Process, Thread, Tid};

const NAMES: &str =
    "auxv cgroup cmdline comm cwd environ exe fd maps mountinfo mounts root stat statm status task";

struct Task<'a> {
    kernel: &'a Kernel,
    /// The number in the path.
    id: Tid,
    tid: Tid,
    thread: &'a Thread,
    process: &'a Process,
    space: &'a AddressSpace,
}

/// What `names` leads to in the directory of the process or thread `id`.
pub fn node(kernel: &Kernel, id: Tid, names: &[&str]) -> Option<Node> {
    let of_process = || kernel.threads.iter().find(|(_, thread)| thread.pid == id);
    let (&tid, thread) = kernel.threads.get_key_value(&id).or_else(of_process)?;
    let (process, space) = (&kernel.processes[&thread.pid], &kernel.memory.spaces[thread.space]);
    let task = Task { kernel, id, tid, thread, process, space };
    let files = &kernel.files[thread.files];
    Some(match *names {
        [] => Node::directory(NAMES.split(' ')),
        ["auxv"] => Node::Text(space.auxiliary_vector.clone()),
        ["cgroup"] => Node::text("0::/\n".into()),
        ["cmdline"] => Node::Text(task.memory(&space.layout.arguments)),
        ["comm"] => Node::Text([&thread.name[..], b"\n"].concat()),
        ["cwd"] => Node::Link(kernel.roots.path_of(&process.cwd).ok()?),
        ["environ"] => Node::Text(task.memory(&space.layout.environment)),
        ["exe"] => Node::Link(process.executable.clone()),
        ["fd"] => Node::directory(files.numbers(0..=i32::MAX)),
        ["fd", fd] => Node::Open(files.get(number(fd)?).ok()?.file.clone()),
        ["maps"] => Node::text(space.areas().map(|(range, vma)| task.area(range, &vma)).collect()),
        ["mountinfo"] => Node::text(
            "1 1 0:1 / / rw - rootfs rootfs rw\n2 1 0:2 / /proc rw - proc proc rw\n".into(),
        ),
        ["mounts"] => Node::text("rootfs / rootfs rw 0 0\nproc /proc proc rw 0 0\n".into()),
        ["root"] => Node::Link(b"/".to_vec()),
        ["stat"] => Node::text(task.stat()),
        ["statm"] => Node::text(format!("{} {} 0 0 0 0 0\n", task.pages(), space.resident.pages)),
        ["status"] => Node::text(task.status()),
        ["task"] => Node::directory(task.threads()),
        ["task", tid, ref rest @ ..] if rest.first() != Some(&"task") => {
            node(kernel, number(tid).filter(|tid| task.threads().contains(tid))?, rest)?
        }
        _ => return None,
    })
}

impl Task<'_> {
    fn threads(&self) -> Vec<Tid> {
        self.kernel.threads_of(self.process.pid)
    }

    fn name(&self) -> String {
        String::from_utf8_lossy(&self.thread.name).into_owned()
    }

    fn pages(&self) -> u64 {
        self.space.areas().map(|(range, _)| range.end - range.start).sum::<u64>() / PAGE_SIZE
    }

    fn is_running(&self) -> bool {
        self.kernel.scheduler.hart_running(self.id).is_some()
    }

    fn memory(&self, range: &Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.kernel.peek(self.tid, range.start, &mut bytes).map_or(Vec::new(), |()| bytes)
    }

    /// A line of `maps`. Devices and inodes are 0, since the host's would change the line's length.
    fn area(&self, Range { start, end }: Range<u64>, vma: &Vma) -> String {
        let rights = [(Access::Load, 'r'), (Access::Store, 'w'), (Access::Fetch, 'x')]
            .map(|(access, letter)| if vma.protection.allows(access) { letter } else { '-' });
        let (rights, sharing) =
            (String::from_iter(rights), if vma.is_shared() { 's' } else { 'p' });
        let offset = vma.backing.as_ref().map_or(0, |backing| backing.offset);
        let line = format!("{start:08x}-{end:08x} {rights}{sharing} {offset:08x} 00:00 0 ");
        let name = match vma.backing.as_ref().and_then(|backing| backing.object.path()) {
            Some(path) => {
                String::from_utf8_lossy(&self.kernel.roots.guest_path(&path)).replace('\n', r"\012")
            }
            None if end == STACK.end => "[stack]".into(),
            None if start < self.space.brk.end && self.space.brk.start < end => "[heap]".into(),
            None => return line + "\n",
        };
        format!("{line:<73}{name}\n")
    }

    fn stat(&self) -> String {
        let (process, layout) = (self.process, &self.space.layout);
        let used = if self.id == process.pid { process.usage } else { self.thread.usage };
        let [user, system] = used.user_and_system_nanos();
        // By the numbers that proc(5) gives the fields.
        let mut fields = [0; 53];
        for (number, value) in [
            (4, process.parent as u64),
            (5, process.family.group as u64),
            (6, process.family.session as u64),
            (14, ticks(user)),
            (15, ticks(system)),
            (18, 20),
            (20, self.threads().len() as u64),
            (23, self.pages() * PAGE_SIZE),
            (24, self.space.resident.pages),
            (25, u64::MAX),
            (28, layout.stack_pointer),
            (32, self.thread.signals.blocked),
            (47, self.space.brk.start),
            (48, layout.arguments.start),
            (49, layout.arguments.end),
            (50, layout.environment.start),
            (51, layout.environment.end),
        ] {
            fields[number] = value;
        }
        let state = if self.is_running() { 'R' } else { 'S' };
        let rest = fields.map(|field| field.to_string())[4..].join(" ");
        format!("{} ({}) {state} {rest}\n", self.id, self.name())
    }

    fn status(&self) -> String {
        use rustix::process::{getegid, geteuid, getgid, getuid};
        let size = |pages: u64| format!("{:8} kB", (pages * PAGE_SIZE) >> 10);
        let ids =
            |real: u32, effective: u32| format!("{real}\t{effective}\t{effective}\t{effective}");
        let [ignored, caught] = self.process.actions.ignored_and_caught();
        let rows = [
            ("Name", self.name().replace('\n', r"\n")),
            ("Umask", format!("{:04o}", self.process.umask)),
            ("State", if self.is_running() { "R (running)" } else { "S (sleeping)" }.into()),
            ("Tgid", self.process.pid.to_string()),
            ("Pid", self.id.to_string()),
            ("PPid", self.process.parent.to_string()),
            ("TracerPid", "0".into()),
            ("Uid", ids(getuid().as_raw(), geteuid().as_raw())),
            ("Gid", ids(getgid().as_raw(), getegid().as_raw())),
            ("VmSize", size(self.pages())),
            ("VmHWM", size(self.space.resident.peak)),
            ("VmRSS", size(self.space.resident.pages)),
            ("Threads", self.threads().len().to_string()),
            ("SigBlk", format!("{:016x}", self.thread.signals.blocked)),
            ("SigIgn", format!("{ignored:016x}")),
            ("SigCgt", format!("{caught:016x}")),
            ("Cpus_allowed_list", hart_list(self.kernel)),
        ];
        rows.map(|(name, value)| format!("{name}:\t{value}\n")).concat()
    }
}
