//! The heads of a class's two lists, which section 3.1 keeps in the HOT entry.
//!
//! The lists belong to an address space, so its harts pass the heads between their entries. A
//! flush puts them back in the context page.

use isa_ext::{CLASSES, SizeClass};

use super::Work;
use crate::ContextPage;

#[derive(Clone, Copy)]
pub struct Held {
    context: ContextPage,
    is_dirty: bool,
}

/// One HOT's heads, by class.
pub type Heads = [Option<Held>; CLASSES];

impl Work<'_, '_> {
    /// When the entry has the heads, if it needs them at `time`.
    pub(super) fn use_heads(
        &mut self,
        hart: usize,
        context: ContextPage,
        class: SizeClass,
        changes: bool,
        time: u64,
    ) -> u64 {
        let all = &mut self.timer.heads;
        let found = all.iter_mut().enumerate().find_map(|(holder, heads)| {
            Some((holder, heads[class.index()].take_if(|held| held.context == context)?))
        });
        let is_dirty = changes || found.is_some_and(|(_, held)| held.is_dirty);
        all[hart][class.index()] = Some(Held { context, is_dirty });
        match found {
            Some((holder, _)) if holder == hart => time,
            Some(_) => {
                self.timer.stats.head_transfers += 1;
                self.model.memory().transfers += 1;
                time + self.model.memory().transfer_latency
            }
            None => self.access_physical(context.heads(class), false, time),
        }
    }

    pub(super) fn flush_heads(&mut self, hart: usize, mut time: u64) -> u64 {
        let heads = std::mem::replace(&mut self.timer.heads[hart], [None; CLASSES]);
        for (class, held) in SizeClass::all().zip(heads) {
            if let Some(Held { context, is_dirty: true }) = held {
                time = self.post_write(context.heads(class), time);
            }
        }
        time
    }
}
