//! Transfers of a line between harts.
//!
//! The caches change when the request is made. A writer cannot know that another wants its line
//! before half a transfer has passed, so until then it has the line on *notice*, and still hits.

use super::cache::Entry;
use super::hierarchy::{Hierarchy, Request};

/// A line that a hart has given up, and may still use.
#[derive(Clone, Copy)]
struct Notice {
    entry: Entry,
    until: u64,
}

#[derive(Default)]
pub struct Notices {
    /// The latest few of one hart.
    lines: [Option<Notice>; 4],
    /// When its latest atomic runs, which is later than it asks for the line.
    pub atomic: u64,
    /// Whether that one acquires. If not, loads are taken to have run ahead of it, and to be repeated.
    pub acquires: bool,
}

impl Notices {
    fn add(&mut self, notice: Notice) {
        let same = |own: &Option<Notice>| own.is_some_and(|own| own.entry.key == notice.entry.key);
        let last = self.lines.iter().position(same).unwrap_or(self.lines.len() - 1);
        self.lines[..=last].rotate_right(1);
        self.lines[0] = Some(notice);
    }
}

impl Hierarchy {
    /// The line as the hart had it, if it is on notice and serves this request.
    #[inline(always)]
    pub(crate) fn on_notice(&self, request: Request) -> Option<Entry> {
        let Request { hart, line, write, time, .. } = request;
        let notices = &self.private[hart].notices;
        let mut lines = notices.lines.iter().map_while(|notice| *notice);
        let Notice { entry, until } = lines.find(|notice| notice.entry.key == line)?;
        let serves =
            if write { time.max(notices.atomic) < until } else { notices.acquires && time < until };
        serves.then_some(entry)
    }

    /// A write takes the line from every other hart, and a read has a dirty copy written back.
    /// Returns when the line arrives, if another hart was involved.
    #[inline(always)]
    pub(crate) fn snoop(&mut self, request: Request) -> Option<u64> {
        if self.private.len() == 1 { None } else { self.snoop_others(request) }
    }

    fn snoop_others(&mut self, Request { hart, line, write, time, .. }: Request) -> Option<u64> {
        let (mut held_from, mut was_dirty, latency) = (None, false, self.transfer_latency);
        // The line goes to one hart after another. A longer wait is only the holder's lead in time.
        let latest = time + (self.private.len() as u64 - 1) * latency;
        for (_, other) in self.private.iter_mut().enumerate().filter(|&(other, _)| other != hart) {
            for (cache, is_l1d) in [(&mut other.l1d, true), (&mut other.l2, false)] {
                let Some(copy) = cache.peek(line).filter(|copy| write || copy.dirty) else {
                    continue;
                };
                if is_l1d && write && copy.dirty {
                    let until = copy.value.clamp(time, latest) + latency / 2;
                    other.notices.add(Notice { entry: *copy, until });
                }
                was_dirty |= std::mem::take(&mut copy.dirty);
                held_from = held_from.max(Some(copy.value));
                if write {
                    cache.remove(line);
                }
            }
        }
        if was_dirty && !write {
            self.write_to_llc(line, time);
        }
        self.transfers += u64::from(held_from.is_some());
        self.contended += u64::from(held_from.is_some_and(|at| time < at + latency));
        held_from.map(|from: u64| from.clamp(time, latest) + latency)
    }
}
