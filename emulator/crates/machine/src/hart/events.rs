//! The event counters of Zihpm, which count what the timing model has seen.

use super::counter::Counter;

/// What a counter can count, numbered as in `mhpmevent`. Any other number counts nothing.
#[derive(Clone, Copy)]
pub enum Event {
    L1iMiss = 1,
    L1dMiss,
    L2Miss,
    LlcMiss,
    L2tlbMiss,
    Misprediction,
    /// Of a hardware allocator.
    AllocHit,
    FreeHit,
}

const EVENTS: usize = Event::FreeHit as usize + 1;
/// The number of the first counter.
const FIRST: usize = 3;

#[derive(Default)]
pub struct Events {
    /// By the event's number. The timing model brings them up to date before a CSR is used.
    totals: [u64; EVENTS],
    /// By the low bits of their CSRs, each with its event.
    counters: [(Counter, usize); 32],
}

impl Events {
    #[inline]
    pub fn set_total(&mut self, event: Event, total: u64) {
        self.totals[event as usize] = total;
    }

    /// Gives the first counters one event each, in order.
    pub(super) fn count_all(&mut self) {
        (1..EVENTS).for_each(|event| self.counters[FIRST + event - 1].1 = event);
    }

    pub(super) fn read(&self, csr: u16) -> u64 {
        let (counter, event) = self.counters[usize::from(csr % 32)];
        counter.read(self.totals[event])
    }

    pub(super) fn write(&mut self, csr: u16, value: u64) {
        let (counter, event) = &mut self.counters[usize::from(csr % 32)];
        counter.write(self.totals[*event], value);
    }

    pub(super) fn event(&self, csr: u16) -> u64 {
        self.counters[usize::from(csr % 32)].1 as u64
    }

    pub(super) fn choose(&mut self, csr: u16, event: u64) {
        let value = self.read(csr);
        self.counters[usize::from(csr % 32)].1 =
            if event < EVENTS as u64 { event as usize } else { 0 };
        self.write(csr, value);
    }

    /// Their bits of `mcountinhibit`.
    pub(super) fn inhibited(&self) -> u64 {
        (FIRST..32).map(|index| u64::from(self.counters[index].0.inhibited) << index).sum()
    }

    pub(super) fn inhibit(&mut self, bits: u64) {
        for (index, (counter, event)) in self.counters.iter_mut().enumerate().skip(FIRST) {
            counter.inhibit(self.totals[*event], bits >> index & 1 != 0);
        }
    }
}
