//! Accesses that the filter does not answer: TLB look-ups, page walks, and the trip to the caches.

use machine::hart::{Fence, Root};
use machine::memory::sv39::{self, ROOT_LEVEL};
use machine::memory::{Access, AccessFault, PhysAddr, VirtAddr};

use super::Model;
use super::cache::{Cache, Entry};
use super::core::Core;
use super::filter::Filter;
use super::hierarchy::{Fill, Request};
use super::parameters::LINE;

/// A TLB's key: the page's number at its level, then the ASID, then the level.
fn key(address: u64, level: u32, satp: u64) -> u64 {
    (address % (1 << 39) / sv39::page_bytes(level))
        | (satp >> 44 & 0xffff) << 32
        | u64::from(level) << 48
}

fn is_superpage(key: u64) -> bool {
    matches!(key >> 48, 1 | 2)
}

/// One look-up, for pages of all sizes: the level and the frame.
#[inline(always)]
fn look_up(tlb: &mut Cache, address: u64, satp: u64) -> Option<(u32, u64)> {
    tlb.stats.accesses += 1;
    for level in 0..ROOT_LEVEL + 1 {
        if let Some(entry) = tlb.touch(key(address, level, satp)) {
            return Some((level, entry.value));
        }
    }
    tlb.stats.misses += 1;
    None
}

impl Core {
    fn filter(&mut self, access: Access) -> &mut Filter {
        if access == Access::Fetch { &mut self.fetches } else { &mut self.data }
    }

    pub fn clear_filters(&mut self) {
        self.fetches.forget_all();
        self.data.forget_all();
        self.fetch_line = u64::MAX;
    }

    pub fn fence(&mut self, fence: Fence) {
        let Fence::Page(address, satp) = fence else {
            [&mut self.fetches.tlb, &mut self.data.tlb, &mut self.l2tlb]
                .into_iter()
                .for_each(Cache::clear);
            return self.clear_filters();
        };
        for key in (0..=ROOT_LEVEL).map(|level| key(address.0, level, satp)) {
            self.l2tlb.remove(key);
            for filter in [&mut self.fetches, &mut self.data] {
                if filter.tlb.remove(key).is_some() {
                    filter.forget(key, is_superpage(key));
                }
            }
        }
        self.fetch_line = u64::MAX;
    }
}

impl Model<'_> {
    /// The physical address of `address`, and when it is known. None if the instruction itself has
    /// just removed the mapping.
    #[inline]
    pub fn translate(&mut self, address: u64, access: Access, time: u64) -> Option<(u64, u64)> {
        match self.core.filter(access).translate(address) {
            Some(physical) => Some((physical, time)),
            None => self.translate_slowly(address, access, time),
        }
    }

    #[inline(never)]
    fn translate_slowly(
        &mut self,
        address: u64,
        access: Access,
        mut time: u64,
    ) -> Option<(u64, u64)> {
        let (satp, filter) = (self.core.context.0, self.core.filter(access));
        let Some(Root::Satp(root) | Root::Extension(root, _)) =
            self.hart.root_for(access, VirtAddr(address))
        else {
            // Without paging every look-up counts as a hit.
            filter.page_hits += 1;
            filter.note_page(address, VirtAddr(address).page().0, filter.tlb.spare());
            return Some((address, time));
        };
        filter.tlb.now = filter.stamp();
        let cached = look_up(&mut filter.tlb, address, satp);
        let (level, base) = match cached {
            Some(found) => found,
            None => {
                time += self.core.constants.l2tlb;
                look_up(&mut self.core.l2tlb, address, satp)
                    .or_else(|| self.walk(root, address, &mut time))?
            }
        };
        let filter = self.core.filter(access);
        if cached.is_none() {
            let victim = filter.tlb.replace(Entry::new(key(address, level, satp), base, false)).key;
            filter.forget(victim, is_superpage(victim));
        }
        let physical = VirtAddr(base + address % sv39::page_bytes(level));
        filter.note_page(address, physical.page().0, filter.tlb.latest);
        Some((physical.0, time))
    }

    /// Reads each level through the data caches, and fills the second-level TLB.
    fn walk(&mut self, root: PhysAddr, address: u64, time: &mut u64) -> Option<(u32, u64)> {
        let ram = &self.bus.ram;
        let leaf = sv39::find_leaf(root, VirtAddr(address), |slot| {
            *time = self.access_physical(slot, false, *time);
            ram.read_u64(slot).ok_or(AccessFault)
        });
        let (level, base) =
            leaf.ok()?.map(|leaf| (leaf.level, leaf.translate(VirtAddr(address)).0))?;
        let base = base - base % sv39::page_bytes(level);
        self.core.l2tlb.insert(Entry::new(key(address, level, self.core.context.0), base, false));
        Some((level, base))
    }

    /// An access through the L1D by the walker, an extension or the kernel. Returns when it is done.
    pub fn access_physical(&mut self, address: PhysAddr, write: bool, time: u64) -> u64 {
        self.access_l1d(address.0 / LINE, write, time)
    }

    /// A store of all of a line, which therefore is not fetched. Returns when it is done.
    pub fn write_line(&mut self, address: PhysAddr, time: u64) -> u64 {
        self.request(address.0 / LINE, true, Fill::Whole, time)
    }

    #[inline(always)]
    fn access_l1d(&mut self, line: u64, write: bool, time: u64) -> u64 {
        let fill = self.fill_of(line);
        let done = self.request(line, write, fill, time);
        if self.shared.memory.private[self.core.id].prefetchers.iter().any(Option::is_some) {
            self.prefetch(line, time);
        }
        done
    }

    #[inline(always)]
    pub(crate) fn fill_of(&mut self, line: u64) -> Fill {
        if self.is_new_line(line) { Fill::Bypass } else { Fill::Dram }
    }

    /// Lets the prefetchers act on the access to `line` that has just been made.
    #[inline(never)]
    fn prefetch(&mut self, line: u64, time: u64) {
        let hart = self.core.id;
        let [in_l1d, in_l2] = self.shared.memory.private[hart].triggers;
        if in_l2 {
            self.run_prefetcher(1, line, time);
        }
        if in_l1d {
            self.run_prefetcher(0, line, time);
        }
    }

    fn run_prefetcher(&mut self, level: usize, line: u64, time: u64) {
        let hart = self.core.id;
        let Some(prefetcher) = &mut self.shared.memory.private[hart].prefetchers[level] else {
            return;
        };
        for line in prefetcher.follow(line) {
            if !self.shared.memory.wants(hart, level, line) {
                continue;
            }
            let request = Request { hart, line, write: false, fill: self.fill_of(line), time };
            let (filter, memory) = (&mut self.core.data, &mut self.shared.memory);
            memory.private[hart].l1d.now = filter.stamp();
            memory.prefetch(request, level);
            if level == 0 {
                filter.forget_line(&memory.private[hart].l1d, line);
                if memory.private[hart].triggers[1] {
                    self.run_prefetcher(1, line, time);
                }
            }
        }
    }

    /// The same by its line, and with a say in where that comes from.
    #[inline(always)]
    pub fn request(&mut self, line: u64, write: bool, fill: Fill, time: u64) -> u64 {
        let (hart, filter, memory) = (self.core.id, &mut self.core.data, &mut self.shared.memory);
        memory.private[hart].l1d.now = filter.stamp();
        memory.private[hart].triggers = [false; 2];
        let entry = memory.data(Request { hart, line, write, fill, time });
        filter.note_line(&memory.private[hart].l1d, line);
        if memory.private[hart].triggers[0] {
            self.core.lsq.age(time, self.core.constants.cycle);
        }
        self.heed_transfers();
        entry.value.max(time + self.core.constants.l1d)
    }

    #[inline(never)]
    pub(crate) fn fetch_slowly(&mut self, pc: u64) {
        let Some((physical, time)) = self.translate(pc, Access::Fetch, self.core.dispatch) else {
            return;
        };
        self.core.dispatch = self.fetch_line(physical / LINE, time);
    }

    /// When dispatch can go on, after a fetch that starts at `time`.
    #[inline(always)]
    pub(super) fn fetch_line(&mut self, line: u64, time: u64) -> u64 {
        let (core, memory) = (&mut *self.core, &mut self.shared.memory);
        memory.private[core.id].l1i.now = core.fetches.stamp();
        let arrival = memory.fetch(core.id, line, time);
        core.fetches.note_line(&memory.private[core.id].l1i, line);
        self.heed_transfers();
        time.max(arrival.map_or(0, |arrival| arrival.saturating_sub(self.core.constants.l1i)))
    }

    #[inline(never)]
    pub(crate) fn access_slowly(
        &mut self,
        address: u64,
        bytes: u64,
        write: bool,
        time: u64,
    ) -> u64 {
        let (contended, address) =
            (self.shared.memory.contended, self.hart.untagged(VirtAddr(address)).0);
        let mut done = self.access_line(address, write, time);
        if address % LINE + bytes > LINE {
            done = done.max(self.access_line(address.wrapping_add(bytes - 1), write, time));
        }
        // Instructions take effect at dispatch. Those that follow the load of a contended line would
        // otherwise use it before it has come, and so before the other hart can want it back.
        if !write && self.shared.memory.contended != contended {
            self.core.dispatch = self.core.dispatch.max(done);
        }
        done
    }

    #[inline(always)]
    fn access_line(&mut self, address: u64, write: bool, time: u64) -> u64 {
        let Some((physical, time)) = self.translate(address, Access::Load, time) else {
            return time;
        };
        if !self.bus.ram.contains(PhysAddr(physical), 1) {
            return time + self.shared.memory.llc_latency;
        }
        self.access_l1d(physical / LINE, write, time)
    }
}
