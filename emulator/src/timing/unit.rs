//! The time that the Memento unit takes: the HOT, the AAC, the page allocator and main-memory bypass.

use isa_ext::{CLASSES, SizeClass};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::parameters::{Config, LINE};
use super::{Activity, Model};
use crate::memento::Event;
use crate::memory::{Access, PAGE_SIZE, PhysAddr};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct AacStats {
    pub accesses: u64,
    pub hits: u64,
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

/// The part at the memory controller.
pub struct Controller {
    /// The address of the bump pointer that each entry of the AAC holds.
    aac: Vec<Option<PhysAddr>>,
    pub aac_stats: AacStats,
    /// Each arena's bypass counter, by the frame of its header. It is kept here and not in the
    /// header, since the guest can read that and timing must not change what it computes.
    counters: FxHashMap<PhysAddr, u64>,
}

impl Controller {
    pub fn new(config: &Config) -> Self {
        let aac = vec![None; config.aac_entries as usize];
        Self { aac, aac_stats: AacStats::default(), counters: FxHashMap::default() }
    }
}

impl Model<'_> {
    /// The bypass counter of the arena that holds `address`, and the index of the address's line,
    /// if the arena is in this hart's HOT.
    fn bypass_counter(&mut self, address: u64) -> Option<(&mut u64, u64)> {
        let (arena, frame) = self.bus.memento.current_arena_at(self.core.id, address)?;
        let counters = &mut self.shared.controller.counters;
        (self.shared.config.bypass != 0)
            .then(|| (counters.entry(frame).or_default(), (address - arena.base()) / LINE))
    }

    /// Whether an access that misses the L1D goes past its arena's bypass counter, which it then raises.
    #[inline(always)]
    pub(super) fn is_new_line(&mut self, address: u64, line: u64) -> bool {
        let id = self.core.id;
        self.bus.memento.region(id).is_some_and(|region| region.contains(address))
            && self.shared.memory.private[id].l1d.peek(line).is_none()
            && self.bypass_counter(address).is_some_and(|(counter, index)| {
                index > std::mem::replace(counter, index.max(*counter))
            })
    }

    #[inline(never)]
    pub(super) fn obj_alloc(&mut self, size: u64, start: u64) -> u64 {
        let done = start + self.core.latencies.hot;
        let Some(class) = SizeClass::for_size(size) else { return done };
        let filled = std::mem::replace(&mut self.core.unit.last_alloc[class.index()], start);
        let events = &self.bus.memento.log;
        if events.is_empty() {
            return done;
        }
        let is_early =
            self.shared.config.eager_arena != 0 && events.any(|&event| event == Event::Replaced);
        done.max(self.play(if is_early { filled.min(start) } else { done }))
    }

    #[inline(never)]
    pub(super) fn obj_free(&mut self, pointer: u64, start: u64) -> u64 {
        let done = start + self.core.latencies.hot;
        let Some(region) = self.bus.memento.region(self.core.id) else { return done };
        if self.bus.memento.log.is_empty() {
            let last_byte =
                region.class_of(pointer).map(|class| pointer + class.object_bytes() - 1);
            if let Some((counter, index)) = last_byte.and_then(|byte| self.bypass_counter(byte))
                && *counter == index
            {
                *counter = index.saturating_sub(1);
            }
            return done;
        }
        // The header's address goes through the TLB, unless the arena is gone already.
        let header = region.arena_of(pointer).filter(|_| self.bus.released.is_none());
        let translated = header.and_then(|arena| self.translate(arena.base(), Access::Load, done));
        let finished = self.play(translated.map_or(done, |(_, time)| time));
        if self.shared.config.background_free != 0 { done } else { finished }
    }

    /// Holds the core while the unit does what a page walk or a CSR write has set off.
    pub fn settle(&mut self) {
        let events = &self.bus.memento.log;
        if !events.is_empty() {
            let populates = events.any(|event| matches!(event, Event::Populated { .. }));
            let finished = self.play(self.core.dispatch);
            self.core.stall(
                if populates { Activity::PageManagement } else { Activity::Kernel },
                finished,
            );
        }
    }

    /// Carries out the logged events one after another from `time` on, and returns when they end.
    fn play(&mut self, mut time: u64) -> u64 {
        for event in self.bus.memento.log.take() {
            let memory = &mut self.shared.memory;
            time = match event {
                Event::Read(address) => self.access_physical(address, false, time),
                // Nothing waits for a write.
                Event::Write(address) => {
                    self.access_physical(address, true, time);
                    time + self.core.latencies.cycle
                }
                Event::Bump(address, class) => self.bump(address, class, time),
                Event::Populated { page } => {
                    self.shared.controller.counters.remove(&page);
                    // The pool's link is in the page, and has to be read before the zeros go in.
                    let lines = page.0 / LINE..(page.0 + PAGE_SIZE) / LINE;
                    let start = memory.read_llc(lines.start, false, time);
                    lines.map(|line| memory.overwrite(line, start)).max().unwrap_or(start)
                }
                Event::Remote => {
                    memory.transfers += 1;
                    time + memory.transfer_latency
                }
                Event::Shootdown => time + memory.transfer_latency,
                Event::Replaced => time,
            };
        }
        time
    }

    fn bump(&mut self, pointer: PhysAddr, class: SizeClass, time: u64) -> u64 {
        let shared = &mut *self.shared;
        let controller = &mut shared.controller;
        let index = class.index() % controller.aac.len();
        let hit = controller.aac[index].replace(pointer) == Some(pointer);
        controller.aac_stats.accesses += 1;
        controller.aac_stats.hits += u64::from(hit);
        let time = time + shared.config.ticks(shared.config.aac_latency);
        if hit { time } else { shared.memory.read_llc(pointer.0 / LINE, false, time) }
    }
}
