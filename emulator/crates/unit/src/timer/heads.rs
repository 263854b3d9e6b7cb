//! The heads of a class's two lists, which section 3.1 keeps in the HOT entry.
//!
//! The lists belong to an address space, so its harts pass the heads between their entries. A
//! flush puts them back in the context page.

use isa_ext::SizeClass;

use super::Work;
use crate::context::Record;

#[derive(Clone, Copy)]
pub struct Held {
    record: Record,
    is_dirty: bool,
}

impl Work<'_, '_> {
    /// When the entry has the heads, if it needs them at `time`.
    pub(super) fn use_heads(
        &mut self,
        hart: usize,
        record: Record,
        class: SizeClass,
        changes: bool,
        time: u64,
    ) -> u64 {
        let all = &mut self.timer.heads;
        let found = all.iter_mut().enumerate().find_map(|(holder, heads)| {
            Some((holder, heads[class.index()].take_if(|held| held.record == record)?))
        });
        let is_dirty = changes || found.is_some_and(|(_, held)| held.is_dirty);
        all[hart][class.index()] = Some(Held { record, is_dirty });
        let done = match found {
            Some((holder, _)) if holder == hart => time,
            Some(_) => {
                self.timer.stats.head_transfers += 1;
                self.model.memory().transfers += 1;
                time + self.model.memory().transfer_latency
            }
            None => self.access_physical(record.0, false, time),
        };
        // Where classes share a set, one that has no entry has nowhere to keep its heads.
        let blueprint = self.timer.blueprint;
        let is_homeless =
            blueprint.sets() < blueprint.geometry.classes() && !self.unit.hot(hart).has(class);
        if is_homeless { self.drop_heads(hart, class.index(), done) } else { done }
    }

    pub(super) fn drop_heads(&mut self, hart: usize, class: usize, time: u64) -> u64 {
        match self.timer.heads[hart][class].take() {
            Some(Held { record, is_dirty: true }) => self.post_write(record.0, time),
            _ => time,
        }
    }
}
