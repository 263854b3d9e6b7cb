//! The page allocator's work at the memory controller: bump pointers, the pool, and zeroing.

use machine::memory::{PAGE_SIZE, PhysAddr};
use timing::parameters::LINE;

use super::Work;

/// The values of `memento.zeroing`, in the order of their names.
#[derive(Clone, Copy)]
pub enum Zeroing {
    /// The paper's design: only page tables are zeroed, and those in DRAM.
    None,
    Cache,
    Dram,
}

impl Work<'_, '_> {
    pub(super) fn bump(&mut self, pointer: PhysAddr, time: u64) -> u64 {
        let time = time + self.timer.aac_hit;
        if self.timer.aac.access(self.model.hart.id(), pointer) {
            return time;
        }
        self.model.memory().read_llc(pointer.0 / LINE, false, time)
    }

    /// Takes a page from the pool at `time`, and returns when it is ready for use.
    pub(super) fn take_page(&mut self, page: PhysAddr, is_table: bool, time: u64) -> u64 {
        let (memory, controller) = (self.model.memory(), &mut *self.timer);
        controller.bypass.forget(page);
        let lines = page.0 / LINE..(page.0 + PAGE_SIZE) / LINE;
        // The controller reads links ahead of need, so this is traffic that nothing waits for.
        controller.stats.link_reads += u64::from(memory.consume(lines.start, time));
        let ready = match controller.zeroing {
            Zeroing::None if !is_table => return time,
            Zeroing::Cache => {
                lines.for_each(|line| memory.overwrite_in_llc(line, time));
                time + controller.fill_page
            }
            Zeroing::None | Zeroing::Dram => memory.overwrite_in_dram(lines, time),
        };
        controller.stats.zeroed_lines += PAGE_SIZE / LINE;
        ready
    }
}
