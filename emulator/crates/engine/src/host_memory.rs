//! How much memory the host can give, so that a machine that is too large is refused before it is built.

use std::fs;
use std::path::Path;

use machine::error::Error;

/// The host's RAM, or less if a control group says so.
fn capacity() -> u64 {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let memory = read("/proc/meminfo".as_ref());
    let total = memory.strip_prefix("MemTotal:").and_then(|rest| rest.split_whitespace().next());
    let total = total.and_then(|kibibytes| kibibytes.parse::<u64>().ok()?.checked_mul(1024));
    let groups = read("/proc/self/cgroup".as_ref());
    let limits =
        groups.lines().filter_map(|line| match line.split_once(':')?.1.split_once(':')? {
            ("", group) => Some(("/sys/fs/cgroup", group, "memory.max")),
            ("memory", group) => Some(("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes")),
            _ => None,
        });
    let limits = limits.flat_map(|(top, group, name)| {
        let file = move |group: &Path| format!("{top}{}/{name}", group.display());
        Path::new(group).ancestors().filter_map(move |g| read(file(g).as_ref()).trim().parse().ok())
    });
    limits.chain(total).min().unwrap_or(u64::MAX)
}

/// Below this size a model is not worth the look at the host.
const SMALL: u64 = 64 << 20;

/// Refuses a timing model that takes so many bytes, unless the host has them.
pub fn check(bytes: u64) -> Result<(), Error> {
    // A reservation is never touched, and fails at a limit such as that of `ulimit -v`.
    let can_reserve = || {
        let mut room = Vec::<u8>::new();
        let reserved = room.try_reserve_exact((bytes + SMALL) as usize).is_ok();
        std::hint::black_box(room);
        reserved
    };
    if bytes < SMALL || (bytes + SMALL <= capacity() && can_reserve()) {
        return Ok(());
    }
    Err(Error::Options(format!(
        "the model's caches and TLBs would take {} MiB, which this host cannot give: \
         choose smaller ones, or fewer harts",
        bytes >> 20
    )))
}

/// How many models of so many bytes fit at once, with half of the memory left for their guests.
pub fn room_for(bytes: u64) -> usize {
    (capacity() / 2 / bytes.max(1)).max(1) as usize
}
