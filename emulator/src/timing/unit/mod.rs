//! The time that the Memento unit takes. The unit logs the steps of whatever is not a HOT hit, and
//! this plays them on the caches.

mod aac;
mod bypass;
mod heads;
mod pages;

use isa_ext::{CLASSES, SizeClass};
use serde::Serialize;

use self::aac::Aac;
pub use self::aac::AacStats;
use self::bypass::Bypass;
use self::heads::Heads;
use super::parameters::{Config, LINE};
use super::{Activity, Model};
use crate::memento::Event;
use crate::memory::{Access, PhysAddr};

/// Work of the unit that only the timing model knows of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct UnitStats {
    /// Lines that the page allocator filled with zeros, in the LLC or in DRAM.
    pub zeroed_lines: u64,
    /// Links of the pool that it had to read from DRAM.
    pub link_reads: u64,
    /// Times that a HOT entry took its list heads from another hart's.
    pub head_transfers: u64,
}

/// One hart's part.
pub struct UnitState {
    /// When each class last served an allocation.
    last_alloc: [u64; CLASSES],
}

impl Default for UnitState {
    fn default() -> Self {
        Self { last_alloc: [0; CLASSES] }
    }
}

/// The part that any hart's work can reach.
pub struct Controller {
    pub aac: Aac,
    pub stats: UnitStats,
    bypass: Bypass,
    /// By hart.
    heads: Vec<Heads>,
}

impl Controller {
    pub fn new(config: &Config, harts: usize) -> Self {
        Self {
            aac: Aac::new(config),
            stats: UnitStats::default(),
            bypass: Bypass::new(harts),
            heads: vec![[None; CLASSES]; harts],
        }
    }
}

impl Model<'_> {
    #[inline(never)]
    pub(super) fn obj_alloc(&mut self, size: u64, start: u64) -> u64 {
        let mut done = start + self.core.latencies.hot;
        let Some(class) = SizeClass::for_size(size) else { return done };
        let filled = std::mem::replace(&mut self.core.unit.last_alloc[class.index()], start);
        let events = &self.bus.memento.log;
        if !events.is_empty() {
            let is_early = self.shared.config.eager_arena != 0
                && events.any(|&event| event == Event::Replaced);
            done = done.max(self.play(if is_early { filled.min(start) } else { done }));
        }
        self.count_allocation(class, self.bus.memento.latest_object);
        done
    }

    #[inline(never)]
    pub(super) fn obj_free(&mut self, pointer: u64, start: u64) -> u64 {
        let done = start + self.core.latencies.hot;
        let Some(region) = self.bus.memento.region(self.core.id) else { return done };
        let Some(class) = region.class_of(pointer) else { return done };
        self.count_free(class, pointer);
        let events = &self.bus.memento.log;
        if events.is_empty() {
            return done;
        }
        let runs_handler = events.any(|event| matches!(event, Event::Handler { .. }));
        // The header's address goes through the TLB, unless the arena is gone already.
        let header = region.arena_of(pointer).filter(|_| self.bus.released.is_none());
        let translated = header.and_then(|arena| self.translate(arena.base(), Access::Load, done));
        let finished = self.play(translated.map_or(done, |(_, time)| time));
        if runs_handler {
            self.core.stall(Activity::Free, finished);
        }
        if self.shared.config.background_free != 0 { done } else { finished }
    }

    /// Holds the core while the unit does what a page walk or a CSR write has set off.
    pub fn settle(&mut self) {
        let events = &self.bus.memento.log;
        if !events.is_empty() {
            let wants_page = events.any(|&event| event == Event::Request);
            let finished = self.play(self.core.dispatch);
            let activity = if wants_page { Activity::PageManagement } else { Activity::Kernel };
            self.core.stall(activity, finished);
        }
    }

    /// Carries out the logged events one after another from `time` on, and returns when they end.
    fn play(&mut self, time: u64) -> u64 {
        self.bus.memento.log.take().into_iter().fold(time, |time, event| self.step(event, time))
    }

    fn step(&mut self, event: Event, time: u64) -> u64 {
        let config = &self.shared.config;
        match event {
            Event::Read(address) => self.access_physical(address, false, time),
            Event::Write(address) => self.post_write(address, time),
            Event::Claimed(header) => self.access_physical(header, true, time),
            Event::Invalidated(header) => {
                // It is one transfer, whether or not the other hart's caches have a copy too.
                let transfers = self.shared.memory.transfers + 1;
                let arrival = time + self.shared.memory.transfer_latency;
                self.write_line(header, arrival);
                self.shared.memory.transfers = transfers;
                arrival
            }
            Event::WrittenBack(header) => {
                self.write_line(header, time);
                time + self.core.latencies.cycle
            }
            Event::Heads { hart, context, class, changes } => {
                self.use_heads(hart, context, class, changes, time)
            }
            Event::Entered { hart, arena, header, top_slot } => {
                self.enter_arena(hart, arena, header, top_slot);
                time
            }
            Event::Replaced => time,
            Event::Flushed { hart } => {
                self.shared.controller.bypass.flush(hart);
                self.flush_heads(hart, time)
            }
            Event::Request => time + config.ticks(config.request_latency),
            Event::Bump(context, class) => self.bump(context.bump(class), time),
            Event::Taken { page, is_table } => self.take_page(page, is_table, time),
            Event::Backed { arena, header, address, page } => {
                self.back_arena(arena, header, address, page);
                time
            }
            Event::Pooled(page) => {
                self.shared.memory.overwrite_in_llc(page.0 / LINE, time);
                time + self.core.latencies.cycle
            }
            Event::Shootdown => time + self.shared.memory.transfer_latency,
            Event::Handler { frees } => {
                time + config.ticks(config.batch_handler) + frees * self.core.latencies.atomic
            }
        }
    }

    /// A write that nothing waits for.
    fn post_write(&mut self, address: PhysAddr, time: u64) -> u64 {
        self.access_physical(address, true, time);
        time + self.core.latencies.cycle
    }
}
