//! The files that describe the guest's machine. Runtimes size their heaps and thread pools by
//! them, so the host's would make a run depend on the host.

use super::Node;
use super::maps::sizes;
use crate::abi::{CLOCK_TICKS, NANOS_PER_SECOND, ticks};
use crate::family::MAX_TID;
use crate::{FIRST_PID, Kernel};

/// Directories of the host, and the names in them that lead here.
pub const REPLACED: &[(&str, &[&str])] = &[
    (
        "/proc",
        &[
            "cgroups", "cpuinfo", "loadavg", "meminfo", "stat", "swaps", "sysvipc", "uptime",
            "version", "vmstat",
        ],
    ),
    ("/proc/sys/kernel", &["hostname", "osrelease", "pid_max"]),
    ("/proc/sys/vm", &["max_map_count", "overcommit_memory"]),
    ("/sys/devices/system", &["cpu", "node"]),
    ("/sys/fs", &["cgroup"]),
    ("/sys/kernel/mm", &["hugepages", "transparent_hugepage"]),
];

const CPU_SETS: [&str; 3] = ["online", "possible", "present"];

/// The harts in a mask, as Linux writes a list of processors.
pub fn hart_list(mask: u64) -> String {
    let harts: Vec<u32> = (0..64).filter(|hart| mask >> hart & 1 != 0).collect();
    let runs = harts.chunk_by(|a, b| a + 1 == *b).map(|run| match *run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

pub fn node(kernel: &Kernel, names: &[&str]) -> Option<Node> {
    let harts = 0..kernel.machine.harts.len();
    let now = ticks(kernel.scheduler.now());
    let running = kernel.threads.keys().filter(|&&tid| !kernel.scheduler.is_blocked(tid)).count();
    let cpus = || harts.clone().map(|hart| format!("cpu{hart}"));
    Some(Node::text(match *names {
        ["proc", "cpuinfo"] => harts.map(|hart| cpu_info(kernel, hart)).collect(),
        ["proc", "loadavg"] => {
            format!("0.00 0.00 0.00 {running}/{} {}\n", kernel.threads.len(), kernel.last_tid)
        }
        ["proc", "meminfo"] => memory_info(kernel),
        ["proc", "stat"] => {
            let line = |name: String, user| format!("{name} {user} 0 0 0 0 0 0 0 0 0\n");
            let each: String = cpus().map(|name| line(name, now)).collect();
            let (switches, tasks) =
                (kernel.memory.counters.context_switches, kernel.last_tid - FIRST_PID + 1);
            let boot = kernel.dates.origin() / NANOS_PER_SECOND;
            line("cpu ".into(), now * harts.end as u64)
                + &each
                + &format!("intr 0\nctxt {switches}\nbtime {boot}\nprocesses {tasks}\n")
                + &format!("procs_running {running}\nprocs_blocked 0\nsoftirq 0\n")
        }
        ["proc", "swaps"] => "Filename\tType\tSize\tUsed\tPriority\n".into(),
        ["proc", "sys", "kernel", "pid_max"] => format!("{MAX_TID}\n"),
        ["proc", "uptime"] => format!("{}.{:02} 0.00\n", now / CLOCK_TICKS, now % CLOCK_TICKS),
        ["proc", "vmstat"] => {
            let faults = kernel.memory.counters.page_faults;
            format!("pgpgin 0\npgpgout 0\npswpin 0\npswpout 0\npgfault {faults}\npgmajfault 0\n")
        }
        ["proc", "version"] => "Linux version 6.1.0 (memento) #1 SMP\n".into(),
        ["proc", "sys", "kernel", "hostname"] => "memento\n".into(),
        ["proc", "sys", "kernel", "osrelease"] => "6.1.0\n".into(),
        ["proc", "sys", "vm", "max_map_count"] => "65530\n".into(),
        ["proc", "sys", "vm", "overcommit_memory"] => "1\n".into(),
        ["sys", "devices", "system", "cpu", ref rest @ ..] => match *rest {
            [] => return Some(Node::directory(cpus().chain(CPU_SETS.map(String::from)))),
            [name] if CPU_SETS.contains(&name) => hart_list(u64::MAX >> (64 - harts.end)) + "\n",
            [name] if cpus().any(|cpu| cpu == name) => return Some(Node::Directory(Vec::new())),
            _ => return None,
        },
        _ => return None,
    }))
}

fn cpu_info(kernel: &Kernel, hart: usize) -> String {
    let (megahertz, isa) = (
        kernel.machine.harts[hart].cycle_at(1000),
        kernel.machine.harts[hart].standard().with_parts(),
    );
    format!(
        "processor\t: {hart}\nhart\t\t: {hart}\nisa\t\t: {isa}\nmmu\t\t: sv39\n\
         cpu MHz\t\t: {megahertz}.000\n\n"
    )
}

fn memory_info(kernel: &Kernel) -> String {
    let [total, free] = kernel.total_and_free_bytes();
    let none = "Buffers Cached SwapCached Active Inactive SwapTotal SwapFree Dirty Shmem Slab SReclaimable";
    sizes(&[("MemTotal", total), ("MemFree", free), ("MemAvailable", free)])
        + &sizes(&none.split(' ').map(|name| (name, 0)).collect::<Vec<_>>())
}
