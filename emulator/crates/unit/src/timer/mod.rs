//! The time that the Memento unit takes. The unit logs the steps of whatever is not a HOT hit, and
//! this plays them on the caches.

mod aac;
mod bypass;
mod heads;
mod pages;

use serde::Serialize;

use self::aac::Aac;
#[cfg(feature = "studies")]
pub use self::aac::AacStats;
use self::bypass::Bypass;
use self::heads::Held;
use self::pages::Zeroing;
use crate::instructions::ALLOC;
use crate::parameters::*;
use crate::{Blueprint, Event, Unit};
use machine::memory::{Access, PAGE_SIZE, PhysAddr};
use serde_json::{Map, Value, json};
use timing::parameters::LINE;
use timing::{Activity, Config, Fill, Issued, Model, Timer};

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

pub struct UnitTimer {
    aac: Aac,
    stats: UnitStats,
    bypass: Bypass,
    blueprint: Blueprint,
    /// These two are by hart and by class.
    heads: Vec<Vec<Option<Held>>>,
    /// When it last served an allocation.
    last_alloc: Vec<Vec<u64>>,
    header_lines: u64,
    /// The allocations and the frees of each hart that hit in its HOT.
    hits: Vec<[u64; 2]>,
    seen_hits: [u64; 2],
    /// These five are in ticks.
    hot: u64,
    request: u64,
    aac_hit: u64,
    handler: u64,
    fill_page: u64,
    zeroing: Zeroing,
    bypasses: bool,
    eager_arena: bool,
    background_free: bool,
}

/// The timer at work on a machine.
struct Work<'a, 'b> {
    timer: &'a mut UnitTimer,
    model: &'a mut Model<'b>,
    unit: &'b Unit,
}

impl UnitTimer {
    pub fn new(config: &Config, harts: usize) -> Self {
        let [hot, request, aac_hit, handler] =
            [HOT_LATENCY, REQUEST_LATENCY, AAC_LATENCY, BATCH_HANDLER]
                .map(|latency| config.ticks(config.get(&latency)));
        let [bypasses, eager_arena, background_free] =
            [BYPASS, EAGER_ARENA, BACKGROUND_FREE].map(|switch| config.get(&switch) != 0);
        let blueprint = Blueprint::of(Some(config));
        let classes = blueprint.geometry.classes();
        Self {
            blueprint,
            header_lines: blueprint
                .geometry
                .class(0)
                .map_or(1, |class| class.header_bytes() / LINE),
            aac: Aac::new(config),
            stats: UnitStats::default(),
            bypass: Bypass::new(harts, blueprint.entries),
            heads: vec![vec![None; classes]; harts],
            last_alloc: vec![vec![0; classes]; harts],
            hits: vec![[0; 2]; harts],
            seen_hits: [0; 2],
            hot,
            request,
            aac_hit,
            handler,
            // The LLC takes one line in a cycle.
            fill_page: config.ticks(PAGE_SIZE / LINE),
            zeroing: [Zeroing::None, Zeroing::Cache, Zeroing::Dram][config.get(&ZEROING) as usize],
            bypasses,
            eager_arena,
            background_free,
        }
    }

    #[inline(always)]
    fn on<'a, 'b>(&'a mut self, model: &'a mut Model<'b>) -> Work<'a, 'b> {
        Work {
            unit: model.bus.extensions.get().expect("the timer comes with the unit"),
            timer: self,
            model,
        }
    }
}

impl Timer for UnitTimer {
    fn finish(&mut self, model: &mut Model, Issued { instruction, rs1, start, .. }: Issued) -> u64 {
        let (hart, mut work) = (model.hart.id(), self.on(model));
        // Only the instruction that has just run can have added to the unit's counts.
        let counts = [work.unit.stats.hot_alloc_hits, work.unit.stats.hot_free_hits];
        let (before, own) =
            (std::mem::replace(&mut work.timer.seen_hits, counts), &mut work.timer.hits[hart]);
        *own = [own[0] + counts[0] - before[0], own[1] + counts[1] - before[1]];
        match instruction {
            ALLOC => work.obj_alloc(rs1, start),
            _ => work.obj_free(rs1, start),
        }
    }

    fn hits(&self, hart: usize) -> [u64; 2] {
        self.hits[hart]
    }

    fn settle(&mut self, model: &mut Model) {
        self.on(model).settle();
    }

    fn is_new_line(&mut self, model: &mut Model, line: u64) -> bool {
        self.bypass.is_new_line(model, line)
    }

    fn stats(&self, timing: &mut Map<String, Value>) {
        timing.extend([("aac".into(), json!(self.aac.stats)), ("unit".into(), json!(self.stats))]);
    }
}

impl Work<'_, '_> {
    fn obj_alloc(&mut self, size: u64, start: u64) -> u64 {
        let mut done = start + self.timer.hot;
        let Some(class) = self.timer.blueprint.geometry.class_for(size) else { return done };
        let filled = std::mem::replace(
            &mut self.timer.last_alloc[self.model.hart.id()][class.index()],
            start,
        );
        let events = &self.unit.log;
        if !events.is_empty() {
            let is_early = self.timer.eager_arena && events.any(|&event| event == Event::Replaced);
            done = done.max(self.play(if is_early { filled.min(start) } else { done }));
        }
        self.count_allocation(class, self.unit.latest_object);
        done
    }

    fn obj_free(&mut self, pointer: u64, start: u64) -> u64 {
        let done = start + self.timer.hot;
        let Some(region) = self.unit.region(self.model.hart.id()) else { return done };
        let Some(class) = region.class_of(pointer) else { return done };
        self.count_free(class, pointer);
        let events = &self.unit.log;
        if events.is_empty() {
            return done;
        }
        let runs_handler = events.any(|event| matches!(event, Event::Handler { .. }));
        // The header's address goes through the TLB, unless the arena is gone already.
        let header = region.arena_of(pointer).filter(|_| self.model.bus.unmapped.is_none());
        let translated =
            header.and_then(|arena| self.model.translate(arena.base(), Access::Load, done));
        let finished = self.play(translated.map_or(done, |(_, time)| time));
        if runs_handler {
            self.model.stall(Activity::Free, finished);
        }
        if self.timer.background_free { done } else { finished }
    }

    /// Holds the core while the unit does what a page walk or a CSR write has set off.
    pub fn settle(&mut self) {
        let events = &self.unit.log;
        if !events.is_empty() {
            let wants_page = events.any(|&event| event == Event::Request);
            let finished = self.play(self.model.now());
            let activity = if wants_page { Activity::PageManagement } else { Activity::Kernel };
            self.model.stall(activity, finished);
        }
    }

    /// Carries out the logged events one after another from `time` on, and returns when they end.
    fn play(&mut self, time: u64) -> u64 {
        self.unit.log.take().into_iter().fold(time, |time, event| self.step(event, time))
    }

    fn step(&mut self, event: Event, time: u64) -> u64 {
        match event {
            Event::Read(address) => self.access_physical(address, false, time),
            Event::Write(address) => self.post_write(address, time),
            Event::Claimed(header) => self
                .lines_of(header)
                .map(|line| self.access_physical(line, true, time))
                .fold(time, u64::max),
            Event::Invalidated(header) => {
                // It is one transfer, whether or not the other hart's caches have a copy too.
                let transfers = self.model.memory().transfers + 1;
                let arrival = time + self.model.memory().transfer_latency;
                self.lines_of(header).for_each(|line| _ = self.model.write_line(line, arrival));
                self.model.memory().transfers = transfers;
                arrival
            }
            Event::WrittenBack(header) => {
                self.lines_of(header).for_each(|line| _ = self.model.write_line(line, time));
                time + self.model.ticks(self.timer.header_lines)
            }
            Event::Heads { hart, record, class, changes } => {
                self.use_heads(hart, record, class, changes, time)
            }
            Event::Evicted { hart, class } => self.drop_heads(hart, class.index(), time),
            Event::Entered { hart, entry, arena, header, top_slot } => {
                self.enter_arena((hart, entry), arena, header, top_slot);
                time
            }
            Event::Replaced => time,
            Event::Flushed { hart } => {
                self.timer.bypass.flush(hart);
                (0..self.timer.heads[hart].len())
                    .fold(time, |time, class| self.drop_heads(hart, class, time))
            }
            Event::Request => time + self.timer.request,
            Event::Bump(record) => self.bump(record.bump(), time),
            Event::Taken { page, is_table } => self.take_page(page, is_table, time),
            Event::Backed { arena, header, address, page } => {
                self.back_arena(arena, header, address, page);
                time
            }
            Event::Pooled(page) => {
                self.model.memory().overwrite_in_llc(page.0 / LINE, time);
                time + self.model.ticks(1)
            }
            Event::Shootdown => time + self.model.memory().transfer_latency,
            Event::Handler { frees } => {
                time + self.timer.handler
                    + frees * self.model.ticks(self.model.config().atomic_latency)
            }
        }
    }

    fn lines_of(&self, header: PhysAddr) -> impl Iterator<Item = PhysAddr> + use<> {
        (0..self.timer.header_lines).map(move |line| header + line * LINE)
    }

    /// The model asks no timer about a timer's own access.
    fn access_physical(&mut self, address: PhysAddr, write: bool, time: u64) -> u64 {
        let line = address.0 / LINE;
        let fill =
            if self.timer.bypass.is_new_line(self.model, line) { Fill::Bypass } else { Fill::Dram };
        self.model.request(line, write, fill, time)
    }

    /// A write that nothing waits for.
    fn post_write(&mut self, address: PhysAddr, time: u64) -> u64 {
        self.access_physical(address, true, time);
        time + self.model.ticks(1)
    }
}
