//! Warms the caches and TLBs with the lines that a skim has marked, the oldest first.

use machine::hart::{Bus, Hart};
use machine::memory::marks::{Mark, SLOTS};
use machine::memory::{Access, PhysAddr};
use rustc_hash::FxHashMap;

use super::counters::Counters;
use super::track::Phase;
use crate::hierarchy::{Fill, Request};
use crate::kernel::Code;
use crate::parameters::LINE;
use crate::{Model, Timing};

/// A piece of the kernel's code has a usual time once it has been timed so often. The mean then
/// follows about the last [`MEMORY`] times.
const KNOWN: u64 = 4;
const MEMORY: u64 = 16;

#[derive(Clone, Copy)]
struct Use {
    mark: Mark,
    epoch: u32,
}

/// The lines that one hart has used since its caches were last warmed.
#[derive(Default)]
pub struct Recent {
    /// The hart's table may have some too.
    pub has_marks: bool,
    /// Each line about once, with its latest use.
    uses: Vec<Use>,
    /// By a mark's slot: a guess at its index there.
    places: Vec<u32>,
    kernel: Vec<(Code, u32)>,
}

impl Recent {
    #[inline(always)]
    fn note(&mut self, mark: Mark, epoch: u32) {
        let place = &mut self.places[mark.slot()];
        let is_code = |mark: Mark| mark.access == Access::Fetch;
        match self.uses.get_mut(*place as usize) {
            Some(old) if old.mark.line == mark.line && is_code(old.mark) == is_code(mark) => {
                *old =
                    Use { mark: if mark.access == Access::Store { mark } else { old.mark }, epoch };
            }
            _ => {
                *place = self.uses.len() as u32;
                self.uses.push(Use { mark, epoch });
            }
        }
    }

    /// Sorts the lines by their latest use, and keeps the last `count`. `now` is the present epoch.
    fn keep(&mut self, count: usize, now: u32) {
        self.uses.sort_by_key(|old| std::cmp::Reverse(now.wrapping_sub(old.epoch)));
        self.uses.drain(..self.uses.len().saturating_sub(count));
    }
}

/// For each piece of the kernel's code, how often it has been timed, and its mean wait for the caches.
#[derive(Default)]
pub struct Usual(FxHashMap<PhysAddr, (u64, u64)>);

impl Timing {
    /// Older lines than these are in no cache.
    fn lines_to_keep(&self) -> usize {
        (2 * (self.shared.config.llc_size + self.shared.config.l2_size) / LINE) as usize
    }

    pub(super) fn collect_marks(&mut self, hart: &mut Hart) {
        let (most, recent) = (self.lines_to_keep(), &mut self.cores[hart.id()].recent);
        let has_marks = std::mem::take(&mut recent.has_marks);
        let Some(sampler) = self.shared.sampler.as_ref().filter(|_| has_marks) else { return };
        recent.places.resize(SLOTS, 0);
        hart.tlb.take_marks(|mark| recent.note(mark, sampler.epoch));
        if recent.uses.len() > 4 * most {
            recent.keep(most, sampler.epoch);
            for (index, old) in recent.uses.iter().enumerate() {
                recent.places[old.mark.slot()] = index as u32;
            }
        }
    }

    /// Marks name virtual lines, so call it before a hart gives up its address space.
    pub fn warm(&mut self, hart: &mut Hart, bus: &Bus) {
        let Some(now) = self.shared.sampler.as_ref().map(|sampler| sampler.epoch) else { return };
        self.collect_marks(hart);
        let mut recent = std::mem::take(&mut self.cores[hart.id()].recent);
        recent.keep(self.lines_to_keep(), now);
        let mut driver = self.drive(hart, bus);
        let mut model = driver.model(hart, bus);
        model.settle_skim();
        model.in_no_time(|model| {
            let mut kernel = recent.kernel.drain(..).peekable();
            // Older lines would only pass through the nearer caches.
            let (config, count) = (model.config(), recent.uses.len() as u64);
            let firsts = [config.l1i_size + config.l1d_size, config.l2_size * 3 / 2];
            let firsts = firsts.map(|bytes| count.saturating_sub(bytes / LINE) as usize);
            for (index, old) in recent.uses.drain(..).enumerate() {
                let is_older = |(_, epoch): &(Code, u32)| {
                    now.wrapping_sub(*epoch) > now.wrapping_sub(old.epoch)
                };
                while let Some((code, _)) = kernel.next_if(is_older) {
                    model.bring_in(code, 0);
                }
                model.warm_line(old.mark, firsts.map(|first| index >= first));
            }
            kernel.for_each(|(code, _)| _ = model.bring_in(code, 0));
        });
        self.cores[hart.id()].recent = recent;
    }
}

impl Model<'_> {
    /// Lets `work` change what the caches hold, but neither the clock nor any count.
    fn in_no_time(&mut self, work: impl FnOnce(&mut Self)) {
        let counters = Counters::read(self.core, &mut self.shared.memory);
        let (now, contention) = (self.core.dispatch, self.shared.contention);
        (self.core.dispatch, self.core.accounted) = (0, 0);
        self.shared.memory.dram.is_instant = true;
        work(self);
        self.shared.memory.dram.is_instant = false;
        counters.write(self.core, &mut self.shared.memory);
        (self.core.dispatch, self.core.accounted, self.shared.contention) = (now, now, contention);
    }

    /// The windows stand for the time of this work, but a timer has to follow its state.
    pub(super) fn settle_skim(&mut self) {
        if self.shared.is_skimming {
            self.bus.extensions.unsettled.set(true);
            self.in_no_time(Self::settle);
        }
    }

    #[inline]
    fn warm_line(&mut self, mark: Mark, [in_l1, in_l2]: [bool; 2]) {
        let side = if mark.access == Access::Fetch { Access::Fetch } else { Access::Load };
        let physical = self.translate(mark.address(), side, 0).map(|(physical, _)| physical);
        let in_ram = physical.filter(|&physical| self.bus.ram.contains(PhysAddr(physical), 1));
        let Some(line) = in_ram.map(|physical| physical / LINE) else { return };
        let (hart, write) = (self.core.id, mark.access == Access::Store);
        let fill = if in_l2 && side == Access::Load { self.fill_of(line) } else { Fill::Dram };
        match (in_l1, side) {
            (true, Access::Fetch) => _ = self.fetch_line(line, 0),
            (true, _) => _ = self.request(line, write, fill, 0),
            _ => self.shared.memory.warm(Request { hart, line, write, fill, time: 0 }, in_l2),
        }
    }

    /// The ticks that the kernel waits for a piece of its code. In a skim, only the kernel has pushed
    /// that out of the caches since its last use, so it takes its usual time.
    pub(crate) fn wait_for(&mut self, code: Code) -> u64 {
        let start = self.core.dispatch;
        let ticks = self.bring_in(code, start) - start;
        if let Some(sampler) = self.shared.sampler.as_deref_mut()
            && self.shared.is_skimming
        {
            self.core.recent.kernel.retain(|(other, _)| other.text != code.text);
            self.core.recent.kernel.push((code, sampler.epoch));
            let usual = sampler.usual.0.get(&code.text).filter(|(count, _)| *count >= KNOWN);
            let ticks = usual.map_or(ticks, |&(_, mean)| mean);
            sampler.track().kernel_waits += ticks;
            return ticks;
        }
        if let Some(sampler) = self.shared.sampler.as_deref_mut()
            && matches!(sampler.phase(), Phase::Exact | Phase::Window)
        {
            // The first time is from DRAM, so the second replaces it.
            let (count, mean) = sampler.usual.0.entry(code.text).or_default();
            let weight = (*count).clamp(1, MEMORY);
            (*count, *mean) = (*count + 1, (*mean * (weight - 1) + ticks) / weight);
        }
        ticks
    }
}
