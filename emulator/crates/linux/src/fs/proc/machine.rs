//! The files that describe the guest's machine. Runtimes size their heaps and thread pools by
//! them, so the host's would make a run depend on the host.

use super::Node;
use crate::Kernel;
use crate::abi::{CLOCK_TICKS, ticks};

/// Directories of the host, and the names in them that lead here.
pub const REPLACED: &[(&str, &[&str])] = &[
    ("/proc", &["cgroups", "cpuinfo", "loadavg", "meminfo", "stat", "uptime", "version"]),
    ("/proc/sys/kernel", &["hostname", "osrelease"]),
    ("/proc/sys/vm", &["max_map_count", "overcommit_memory"]),
    ("/sys/devices/system", &["cpu", "node"]),
    ("/sys/fs", &["cgroup"]),
    ("/sys/kernel/mm", &["hugepages", "transparent_hugepage"]),
];

const CPU_SETS: [&str; 3] = ["online", "possible", "present"];

/// All harts, as Linux writes a list of processors.
pub fn hart_list(kernel: &Kernel) -> String {
    match kernel.machine.harts.len() {
        1 => "0".into(),
        count => format!("0-{}", count - 1),
    }
}

pub fn node(kernel: &Kernel, names: &[&str]) -> Option<Node> {
    let harts = 0..kernel.machine.harts.len();
    let now = ticks(kernel.scheduler.now());
    let cpus = || harts.clone().map(|hart| format!("cpu{hart}"));
    Some(Node::text(match *names {
        ["proc", "cpuinfo"] => harts.map(|hart| cpu_info(kernel, hart)).collect(),
        ["proc", "loadavg"] => format!("0.00 0.00 0.00 1/{} 1\n", kernel.threads.len()),
        ["proc", "meminfo"] => memory_info(kernel),
        ["proc", "stat"] => {
            let line = |name: String, user| format!("{name} {user} 0 0 0 0 0 0 0 0 0\n");
            let each: String = cpus().map(|name| line(name, now)).collect();
            line("cpu ".into(), now * harts.end as u64) + &each
        }
        ["proc", "uptime"] => format!("{}.{:02} 0.00\n", now / CLOCK_TICKS, now % CLOCK_TICKS),
        ["proc", "version"] => "Linux version 6.1.0 (memento) #1 SMP\n".into(),
        ["proc", "sys", "kernel", "hostname"] => "memento\n".into(),
        ["proc", "sys", "kernel", "osrelease"] => "6.1.0\n".into(),
        ["proc", "sys", "vm", "max_map_count"] => "65530\n".into(),
        ["proc", "sys", "vm", "overcommit_memory"] => "1\n".into(),
        ["sys", "devices", "system", "cpu", ref rest @ ..] => match *rest {
            [] => return Some(Node::directory(cpus().chain(CPU_SETS.map(String::from)))),
            [name] if CPU_SETS.contains(&name) => hart_list(kernel) + "\n",
            [name] if cpus().any(|cpu| cpu == name) => return Some(Node::Directory(Vec::new())),
            _ => return None,
        },
        _ => return None,
    }))
}

fn cpu_info(kernel: &Kernel, hart: usize) -> String {
    let megahertz = kernel.machine.harts[hart].cycle_at(1000);
    format!(
        "processor\t: {hart}\nhart\t\t: {hart}\nisa\t\t: rv64imafdc_zba_zbb_zbs\nmmu\t\t: sv39\n\
         cpu MHz\t\t: {megahertz}.000\n\n"
    )
}

fn memory_info(kernel: &Kernel) -> String {
    let [total, free] = kernel.total_and_free_bytes();
    let sizes = [("MemTotal:", total), ("MemFree:", free), ("MemAvailable:", free)];
    let none = ["Buffers:", "Cached:", "SwapTotal:", "SwapFree:"].map(|name| (name, 0));
    let line = |(name, bytes): (&str, u64)| format!("{name:<16}{:8} kB\n", bytes >> 10);
    sizes.into_iter().chain(none).map(line).collect()
}
