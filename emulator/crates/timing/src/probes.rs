//! Addresses at which a jump stops the run, so that the host can watch calls and returns. A skim
//! goes past those of the allocator, and only counts its calls.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::pipeline::{Calculator, Errand, Field, Operand, Table, Test, field, outside};

pub const HINTS: usize = 1 << 15;
const RA: u8 = 1;
const SP: u8 = 2;
const STOP: u8 = 1;
const ENTRY: u8 = 2;
const RETURN: u8 = 4;

/// By a function's address, the registers whose product is the size that it is asked for.
pub type Allocators = FxHashMap<u64, (u8, Option<u8>)>;

/// The allocations of a skim.
#[derive(Default)]
pub struct Counted {
    allocators: Arc<Allocators>,
    most_bytes: u64,
    /// The return address and the stack pointer of the outermost call, while it lasts.
    pub call: Option<(u64, u64)>,
    /// The outermost calls that asked for at most `most_bytes`.
    pub count: u64,
}

pub struct Probes {
    /// Whether any probe has these low bits. Most jumps need look no further.
    pub hints: Box<[bool; HINTS]>,
    /// The same for a skim, as a set of the three kinds of address that matter to it.
    pub skim_hints: Box<[u8; HINTS]>,
    /// With each, whether it stops a skim too.
    addresses: FxHashMap<u64, bool>,
    pub counted: Counted,
}

impl Default for Probes {
    fn default() -> Self {
        let (hints, skim_hints) = (Box::new([false; HINTS]), Box::new([0; HINTS]));
        Self { hints, skim_hints, addresses: FxHashMap::default(), counted: Counted::default() }
    }
}

const HINT_TABLE: Table = Table { rows: HINTS, row_bytes: 1, address: Some(field!(u64: hints)) };
const HINT: Field = outside!(bool: 0, |driver, index| &mut driver.shared.probes.hints[index]);

/// Stops the run after a jump, if its target has a probe.
#[inline(always)]
pub(crate) fn look<C: Calculator>(c: &mut C, target: Operand<C::Value>) {
    c.attempt(
        &mut (),
        #[inline(always)]
        |c, ()| {
            let row = c.row(HINT_TABLE, target, 1);
            c.require(HINT.at(&row), Test::Equal, 0)
        },
        #[inline(always)]
        |c, ()| _ = c.errand(Errand::Probe, [target, 0.into()]),
    );
}

fn hint(address: u64) -> usize {
    address as usize / 2 % HINTS
}

impl Probes {
    pub fn add(&mut self, address: u64, stops_skim: bool) {
        self.hints[hint(address)] = true;
        self.skim_hints[hint(address)] |= if stops_skim { STOP } else { 0 };
        *self.addresses.entry(address).or_default() |= stops_skim;
    }

    /// Has every probe so far stop a skim.
    pub fn stop_all_skims(&mut self) {
        Vec::from_iter(self.addresses.keys().copied())
            .into_iter()
            .for_each(|at| self.add(at, true));
    }

    #[inline(always)]
    pub fn contains(&self, address: u64) -> bool {
        self.addresses.contains_key(&address)
    }

    #[inline(always)]
    pub fn stops_skim(&self, address: u64) -> bool {
        self.skim_hints[hint(address)] & STOP != 0 && self.addresses.get(&address) == Some(&true)
    }

    /// Has a skim count calls for at most so many bytes, beginning inside `call`.
    pub fn count(
        &mut self,
        allocators: &Arc<Allocators>,
        most_bytes: u64,
        call: Option<(u64, u64)>,
    ) {
        if !Arc::ptr_eq(allocators, &self.counted.allocators) {
            allocators.keys().for_each(|&entry| self.skim_hints[hint(entry)] |= ENTRY);
        }
        call.into_iter().for_each(|(back, _)| self.skim_hints[hint(back)] |= RETURN);
        self.counted = Counted { allocators: allocators.clone(), most_bytes, call, count: 0 };
    }

    /// Follows a jump of a skim, and tells whether that has to stop.
    #[inline(always)]
    pub fn land(&mut self, target: u64, x: impl Fn(u8) -> u64) -> bool {
        let kinds = self.skim_hints[hint(target)];
        if kinds == 0 {
            return false;
        } else if self.stops_skim(target) {
            return true;
        }
        let (counted, here) = (&mut self.counted, (x(RA), x(SP)));
        counted.call.take_if(|call| *call == (target, here.1));
        // An exception may have left the last call. A tail call keeps both registers.
        let is_outermost = counted.call.is_none_or(|call| here.1 >= call.1 && here != call);
        if is_outermost
            && kinds & ENTRY != 0
            && let Some(&(size, factor)) = counted.allocators.get(&target)
        {
            let bytes = x(size).saturating_mul(factor.map_or(1, &x));
            counted.count += u64::from(bytes <= counted.most_bytes);
            counted.call = Some(here);
            self.skim_hints[hint(here.0)] |= RETURN;
        }
        false
    }
}
