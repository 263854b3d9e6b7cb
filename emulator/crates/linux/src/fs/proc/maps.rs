//! The files that describe a process's mappings.

use std::ops::Range;

use super::process::Task;
use crate::mm::{AddressSpace, Vma};
use crate::{Access, PAGE_SIZE, USER};

/// The bytes that are resident in some areas.
#[derive(Clone, Copy, Default)]
pub struct Resident {
    /// By whether another process maps them too, and by whether they are not a file's.
    parts: [[u64; 2]; 2],
    /// With each page divided among those who map it.
    proportional: u64,
    pub anonymous: u64,
    locked: u64,
}

impl Resident {
    fn rows(self) -> String {
        let [[private_clean, private_dirty], [shared_clean, shared_dirty]] = self.parts;
        let total = self.parts.as_flattened().iter().sum();
        sizes(&[
            ("Rss", total),
            ("Pss", self.proportional),
            ("Shared_Clean", shared_clean),
            ("Shared_Dirty", shared_dirty),
            ("Private_Clean", private_clean),
            ("Private_Dirty", private_dirty),
            ("Referenced", total),
            ("Anonymous", self.anonymous),
            ("Swap", 0),
            ("SwapPss", 0),
            ("Locked", self.locked),
        ])
    }

    fn add(&mut self, users: u64, is_dirty: bool, bytes: u64) {
        self.parts[usize::from(users > 1)][usize::from(is_dirty)] += bytes;
        self.proportional += bytes / users.max(1);
    }
}

/// Rows as `meminfo` and `smaps` have them.
pub fn sizes(rows: &[(&str, u64)]) -> String {
    rows.iter()
        .map(|(name, bytes)| format!("{:<16}{:8} kB\n", format!("{name}:"), bytes >> 10))
        .collect()
}

fn heading(Range { start, end }: Range<u64>, rights: &str, offset: u64, name: &str) -> String {
    // Devices and inodes are 0, since the host's would change the line's length.
    let line = format!("{start:08x}-{end:08x} {rights} {offset:08x} 00:00 0 ");
    if name.is_empty() { line + "\n" } else { format!("{line:<73}{name}\n") }
}

impl Task<'_> {
    fn heading(&self, space: &AddressSpace, area: Range<u64>, vma: &Vma) -> String {
        let rights = [(Access::Load, 'r'), (Access::Store, 'w'), (Access::Fetch, 'x')]
            .map(|(access, letter)| if vma.protection.allows(access) { letter } else { '-' });
        let rights = String::from_iter(rights) + if vma.is_shared() { "s" } else { "p" };
        let name = match vma.backing.as_ref().and_then(|backing| backing.object.path()) {
            Some(path) => {
                String::from_utf8_lossy(&self.kernel.roots.guest_path(&path)).replace('\n', r"\012")
            }
            None if area.end == USER.end => "[stack]".into(),
            None if area.start < space.brk.end && space.brk.start < area.end => "[heap]".into(),
            None => String::new(),
        };
        heading(area, &rights, vma.backing.as_ref().map_or(0, |backing| backing.offset), &name)
    }

    pub fn maps(&self, space: &AddressSpace) -> String {
        space.areas().map(|(area, vma)| self.heading(space, area, &vma)).collect()
    }

    /// Of a whole space, the pages that lie in no area are those of the hardware's region.
    pub fn resident(&self, space: &AddressSpace, range: Range<u64>) -> Resident {
        let (memory, mut sum, mut pages) = (&self.kernel.memory, Resident::default(), 0);
        for (area, vma) in space.vmas.overlapping(range.clone()) {
            for (page, frame) in space.pages(&self.kernel.machine.bus.ram, area.clone()) {
                let is_cached = vma.backing.as_ref().is_some_and(|backing| {
                    memory.cache.frame(&backing.object, backing.offset + (page - area.start))
                        == Some(frame)
                });
                let users = memory.frames.users(frame) - u64::from(is_cached);
                sum.add(users, !is_cached || (vma.is_shared() && vma.file().is_none()), PAGE_SIZE);
                sum.anonymous += PAGE_SIZE * u64::from(!is_cached);
                sum.locked += PAGE_SIZE * u64::from(vma.is_locked());
                pages += 1;
            }
        }
        if range == USER {
            let in_region = space.resident.pages.saturating_sub(pages) * PAGE_SIZE;
            sum.add(1, true, in_region);
            sum.anonymous += in_region;
        }
        sum
    }

    pub fn smaps(&self, space: &AddressSpace) -> String {
        let describe = |(area, vma): (Range<u64>, Vma)| {
            let flags = [
                ("rd ", vma.protection.allows(Access::Load)),
                ("wr ", vma.protection.allows(Access::Store)),
                ("ex ", vma.protection.allows(Access::Fetch)),
                ("sh ", vma.is_shared()),
                ("lo ", vma.is_locked()),
                ("dc ", vma.advice.skips_fork),
                ("wf ", vma.advice.wipes_on_fork),
                ("hg ", vma.huge),
            ];
            let flags: String =
                flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
            let size = area.end - area.start;
            self.heading(space, area.clone(), &vma)
                + &sizes(&[
                    ("Size", size),
                    ("KernelPageSize", PAGE_SIZE),
                    ("MMUPageSize", PAGE_SIZE),
                ])
                + &self.resident(space, area).rows()
                + &format!("VmFlags: {flags}\n")
        };
        space.areas().map(describe).collect()
    }

    pub fn smaps_rollup(&self, space: &AddressSpace) -> String {
        let start = space.areas().next().map_or(0, |(area, _)| area.start);
        heading(start..USER.end, "---p", 0, "[rollup]") + &self.resident(space, USER).rows()
    }
}
