//! The directory of a process or a thread, in the formats of proc(5).

use std::ops::Range;

use super::{Node, ProcFile, number};
use crate::fs::ProcessFile;
use crate::fs::flags::O_CLOEXEC;
use crate::fs::table::Descriptor;
use crate::mm::AddressSpace;
use crate::{Kernel, Process, Thread, Tid};

const NAMES: &str = "auxv cgroup children cmdline comm cwd environ exe fd fdinfo io limits maps mountinfo \
    mounts net oom_score oom_score_adj root smaps smaps_rollup stat statm status task wchan";

const LIMITS: [(&str, &str); 16] = [
    ("cpu time", "seconds"),
    ("file size", "bytes"),
    ("data size", "bytes"),
    ("stack size", "bytes"),
    ("core file size", "bytes"),
    ("resident set", "bytes"),
    ("processes", "processes"),
    ("open files", "files"),
    ("locked memory", "bytes"),
    ("address space", "bytes"),
    ("file locks", "locks"),
    ("pending signals", "signals"),
    ("msgqueue size", "bytes"),
    ("nice priority", ""),
    ("realtime priority", ""),
    ("realtime timeout", "us"),
];

pub struct Task<'a> {
    pub kernel: &'a Kernel,
    /// The number in the path.
    pub id: Tid,
    /// Whether the path names a process, rather than one of its threads.
    pub is_whole: bool,
    pub process: &'a Process,
    /// None for a zombie.
    pub living: Option<Living<'a>>,
}

#[derive(Clone, Copy)]
pub struct Living<'a> {
    pub tid: Tid,
    pub thread: &'a Thread,
    pub space: &'a AddressSpace,
}

/// The process or zombie of this number, or else that of this thread.
pub fn process_of(kernel: &Kernel, id: Tid) -> Option<&Process> {
    let pid = kernel.threads.get(&id).map_or(id, |thread| thread.pid);
    kernel.processes.get(&pid).or(kernel.zombies.get(&pid))
}

/// What `names` leads to in the directory of the process or thread `id`.
pub fn node(kernel: &Kernel, id: Tid, names: &[&str]) -> Option<Node> {
    let task = Task::new(kernel, id, true)?;
    match *names {
        ["task", tid, ref rest @ ..] if rest.first() != Some(&"task") => {
            let tid = number(tid).filter(|tid| task.threads().contains(tid))?;
            Task::new(kernel, tid, false)?.node(rest)
        }
        _ => task.node(names),
    }
}

impl<'a> Task<'a> {
    fn new(kernel: &'a Kernel, id: Tid, is_whole: bool) -> Option<Self> {
        let process = process_of(kernel, id)?;
        let tid = process.family.threads.get(&id).or(process.family.threads.first());
        let living =
            tid.map(|&tid| Living { tid, thread: &kernel.threads[&tid], space: kernel.space(tid) });
        Some(Self { kernel, id, is_whole, process, living })
    }

    fn node(&self, names: &[&str]) -> Option<Node> {
        let Self { kernel, process, living, .. } = *self;
        let files = living.map(|living| &kernel.files[living.thread.files]);
        let if_living = |text: fn(&Self, Living) -> Vec<u8>| {
            Node::Text(living.map(|living| text(self, living)).unwrap_or_default())
        };
        Some(match *names {
            [] => Node::directory(NAMES.split(' ').filter(|&name| self.is_whole || name != "task")),
            ["auxv"] => if_living(|_, living| living.space.auxiliary_vector.clone()),
            ["cgroup"] => Node::text("0::/\n".into()),
            ["children"] => {
                let own = process.family.offspring.iter().filter(|_| self.id == process.pid);
                Node::text(own.map(|child| format!("{child} ")).collect())
            }
            ["cmdline"] => if_living(Self::command_line),
            ["comm"] => Node::Text([self.name(), b"\n"].concat()),
            ["cwd"] if living.is_some() => Node::Link(match &process.proc_cwd {
                Some(path) => path.clone().into(),
                None => kernel.roots.path_of(&process.cwd).ok()?,
            }),
            ["environ"] => if_living(|task, own| task.memory(own, &own.space.layout.environment)),
            ["exe"] if living.is_some() => match &process.program_file {
                Some(file) => {
                    let is_gone = file.stat().is_ok_and(|stat| stat.links == 0);
                    let path = &process.executable[..];
                    let mark: &[u8] = b" (deleted)";
                    let mark = if is_gone && !path.ends_with(mark) { mark } else { b"" };
                    Node::Program(file.clone(), [path, mark].concat())
                }
                None => Node::Link(process.executable.clone()),
            },
            ["fd" | "fdinfo"] => {
                Node::directory(files.iter().flat_map(|all| all.numbers(0..=i32::MAX)))
            }
            ["fd", fd] => Node::Open(files?.get(number(fd)?).ok()?.file.clone()),
            ["fdinfo", fd] => Node::text(descriptor_info(files?.get(number(fd)?).ok()?)),
            ["io"] => {
                let [[read, reads], [written, writes]] = process.transfers;
                Node::text(format!(
                    "rchar: {read}\nwchar: {written}\nsyscr: {reads}\nsyscw: {writes}\n\
                     read_bytes: 0\nwrite_bytes: 0\ncancelled_write_bytes: 0\n"
                ))
            }
            ["limits"] => Node::text(self.limits()),
            ["maps"] => if_living(|task, living| task.maps(living.space).into()),
            ["mountinfo"] => Node::text(
                "1 1 0:1 / / rw - rootfs rootfs rw\n2 1 0:2 / /proc rw - proc proc rw\n".into(),
            ),
            ["mounts"] => Node::text("rootfs / rootfs rw 0 0\nproc /proc proc rw 0 0\n".into()),
            // The guest shares the host's network.
            ["net"] => {
                let entries = std::fs::read_dir("/proc/self/net").ok()?.flatten();
                let files =
                    entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
                Node::directory(files.filter_map(|entry| entry.file_name().into_string().ok()))
            }
            ["net", name] => Node::Text(std::fs::read(format!("/proc/self/net/{name}")).ok()?),
            ["oom_score"] => Node::text("0\n".into()),
            ["oom_score_adj"] => Node::text(format!("{}\n", process.settings.oom_score_adjustment)),
            ["root"] if living.is_some() => Node::Link(b"/".to_vec()),
            ["smaps"] => if_living(|task, living| task.smaps(living.space).into()),
            ["smaps_rollup"] => if_living(|task, living| task.smaps_rollup(living.space).into()),
            ["stat"] => Node::Text(self.stat()),
            ["statm"] => Node::text(self.statm()),
            ["status"] => Node::text(self.status()),
            ["task"] => Node::directory(self.threads()),
            ["wchan"] => Node::text("0".into()),
            _ => return None,
        })
    }

    /// A zombie keeps the number of its first thread.
    pub fn threads(&self) -> Vec<Tid> {
        self.living.map_or(vec![self.process.pid], |_| self.kernel.threads_of(self.process.pid))
    }

    pub fn name(&self) -> &[u8] {
        self.kernel.threads.get(&self.id).map_or(&self.process.family.name, |thread| &thread.name)
    }

    fn memory(&self, living: Living, range: &Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.kernel.peek(living.tid, range.start, &mut bytes).map_or(Vec::new(), |()| bytes)
    }

    /// A server may write its title over its arguments, and on into its environment.
    fn command_line(&self, living: Living) -> Vec<u8> {
        let layout = &living.space.layout;
        let arguments = self.memory(living, &layout.arguments);
        if arguments.last().is_none_or(|&byte| byte == 0) {
            return arguments;
        }
        let all = self.memory(living, &(layout.arguments.start..layout.environment.end));
        all.split_inclusive(|&byte| byte == 0).next().unwrap_or_default().into()
    }

    fn limits(&self) -> String {
        let row = |name: &str, [soft, hard]: [&str; 2], unit: &str| {
            let unit = if unit.is_empty() { String::new() } else { format!("{unit:<10}") };
            format!("{name:<25} {soft:<20} {hard:<20} {unit}\n")
        };
        let rows = (0..).zip(LIMITS).filter_map(|(resource, (name, unit))| {
            let text =
                |value: u64| if value == u64::MAX { "unlimited".into() } else { value.to_string() };
            let [soft, hard] = self.process.limits.get(resource).ok()?.map(text);
            Some(row(&format!("Max {name}"), [&soft, &hard], unit))
        });
        row("Limit", ["Soft Limit", "Hard Limit"], "Units") + &rows.collect::<String>()
    }
}

fn descriptor_info(Descriptor { file, close_on_exec }: &Descriptor) -> String {
    let own = file.kind().map(ProcFile::position);
    let position = own.or_else(|| rustix::fs::tell(file.host_fd()?).ok()).unwrap_or(0);
    let flags = file.flags() | if *close_on_exec { O_CLOEXEC } else { 0 };
    let stat = file.stat().unwrap_or_default();
    let pid = file.kind::<ProcessFile>().map(|handle| format!("Pid:\t{}\n", handle.pid));
    format!(
        "pos:\t{position}\nflags:\t0{flags:o}\nmnt_id:\t{}\nino:\t{}\n",
        stat.mount, stat.inode.number
    ) + &pid.unwrap_or_default()
}
