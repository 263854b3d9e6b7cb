//! Finds the host address of an access in the TLB. Neighbouring accesses share one probe.

use machine::isa::Opcode::*;
use machine::memory::{Access, PAGE_SIZE, tlb_layout as tlb};
use timing::Kind;

use super::cache::Reason;
use super::emit::{Emitter, Site};
use super::facts::{Probe, Span};
use super::x86::{Alu, Condition, Encode, Place, R14, RAX, RCX, RDX, Size, Transfer};
use crate::interpreter::Op;

/// The registers that keep the results of probes.
pub const RESULTS: [u8; 2] = [RCX, RDX];
/// The most bytes for one probe. The more there are, the likelier they lie in two pages.
const MAX_SPAN: i32 = 256;
const LOOK_AHEAD: usize = 32;

const BEXTR: (u8, u8) = (0, 0xf7);
const PEXT: (u8, u8) = (2, 0xf5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Reach {
    pub low: i32,
    pub high: i32,
    pub writes: bool,
}

impl Reach {
    /// That of a load or a store, as offsets on its base register.
    pub fn of(op: &Op) -> Option<Self> {
        let shape = op.shape();
        let is_plain = matches!(shape.kind, Kind::Load | Kind::Store)
            && !matches!(op.opcode, LrW | LrD | Flh | Fsh);
        let (high, writes) = (op.imm + shape.bytes as i32, shape.kind == Kind::Store);
        is_plain.then_some(Self { low: op.imm, high, writes })
    }

    /// Its page and the offset there, if it lies in one page when its base is `base`.
    pub fn in_page(self, base: u64) -> Option<(u64, i32)> {
        let address = base.wrapping_add(self.low as u64);
        let offset = (address % PAGE_SIZE) as i32;
        (offset + self.high - self.low <= PAGE_SIZE as i32)
            .then_some((address - offset as u64, offset))
    }

    fn access(self) -> Access {
        if self.writes { Access::Store } else { Access::Load }
    }
}

impl Emitter<'_> {
    /// Where the host has the bytes that the instruction reaches, and the index of the probe that
    /// has found them. It may use `rax`, but the place does not.
    pub fn locate(&mut self, site: Site, reach: Reach) -> (Place, usize) {
        let constant = self.facts.constant(site.op.rs1).and_then(|base| reach.in_page(base));
        let place = |e: &Self, slot: usize| {
            let probe = e.facts.probes[slot].filter(|probe| probe.is_writable || !reach.writes)?;
            let place = match (probe.span, constant) {
                (Span::Page(own), Some((page, offset))) if own == page => {
                    Place::At(RESULTS[slot], offset)
                }
                (Span::Around { base, low, high, origin }, _)
                    if base == site.op.rs1 && low <= reach.low && reach.high <= high =>
                {
                    match origin {
                        Some(origin) => Place::At(RESULTS[slot], origin + reach.low),
                        None => Place::Indexed(RESULTS[slot], e.home(base)?, 0, reach.low),
                    }
                }
                _ => return None,
            };
            Some((place, slot))
        };
        place(self, 0).or_else(|| place(self, 1)).unwrap_or_else(|| {
            let uses_left = |slot: usize| {
                self.facts.probes[slot].map(|probe| site.ahead.len().saturating_sub(probe.last_use))
            };
            let slot = usize::from(uses_left(1) < uses_left(0));
            self.facts.probes[slot] = Some(match constant {
                Some((page, _)) => self.probe_page(site, reach, page, RESULTS[slot]),
                None => self.probe_around(site, reach, RESULTS[slot]),
            });
            place(self, slot).expect("the probe covers the access")
        })
    }

    fn probe_page(&mut self, site: Site, reach: Reach, page: u64, result: u8) -> Probe {
        let entry = |array: i32| Place::At(R14, array + 8 * tlb::index(page));
        self.ops.constant(result, page);
        self.ops.alu(Alu::Cmp, Size::Qword, result, entry(tlb::tags(reach.access())));
        self.decline_if(Condition::UNEQUAL, site);
        self.ops.alu(Alu::Add, Size::Qword, result, entry(tlb::deltas()));
        Probe { span: Span::Page(page), is_writable: reach.writes, last_use: site.ahead.len() }
    }

    /// Widens a reach to the accesses ahead on the same base. Also gives the `last_use` of its probe.
    fn widen(&self, site: Site, mut all: Reach) -> (Reach, usize) {
        let (base, mut moved, mut last_use) = (site.op.rs1, 0, site.ahead.len());
        let mut op = site.op;
        for (index, step) in site.ahead.iter().enumerate().take(LOOK_AHEAD) {
            if op.rd == base && op.shape().destination(op.operands()) == Some(base) {
                if op.opcode != Addi || op.rs1 != base {
                    break;
                }
                moved += op.imm;
            }
            op = step.op;
            if op.rs1 == base
                && let Some(own) = Reach::of(op)
            {
                let (low, high) = (all.low.min(own.low + moved), all.high.max(own.high + moved));
                if high - low <= MAX_SPAN {
                    all = Reach { low, high, writes: all.writes || own.writes };
                    last_use = site.ahead.len() - 1 - index;
                }
            }
        }
        (all, last_use)
    }

    fn probe_around(&mut self, site: Site, own: Reach, result: u8) -> Probe {
        let (reach, last_use) =
            if self.is_careful { (own, site.ahead.len()) } else { self.widen(site, own) };
        let (base, Reach { low, high, writes }) = (site.op.rs1, reach);
        let register = self.source(base, RAX);
        match low {
            0 => self.ops.mov(RAX, Place::Register(register)),
            _ => self.ops.lea(Size::Qword, RAX, Place::At(register, low)),
        }
        match tlb::index_mask() {
            None => self.ops.bmi(Size::Qword, BEXTR, [result, R14], Place::Register(RAX)),
            Some(mask) => self.ops.bmi(Size::Qword, PEXT, [result, RAX], Place::At(R14, mask)),
        }
        // One comparison shows that the page is the right one, and that all the bytes lie in it.
        let entry = |array: i32| Place::Indexed(R14, result, 3, array);
        self.ops.alu(Alu::Sub, Size::Qword, RAX, entry(tlb::tags(reach.access())));
        self.ops.alu_immediate(
            Alu::Cmp,
            Size::Qword,
            Place::Register(RAX),
            PAGE_SIZE as i32 - (high - low),
        );
        let reason = if reach == own { Reason::Declined } else { Reason::Spread };
        self.leave(Transfer::If(Condition::ABOVE), reason, site.pc, site.unspent);
        self.ops.mov(result, entry(tlb::deltas()));
        let origin = self.home(base).is_none().then(|| {
            self.ops.alu(Alu::Add, Size::Qword, result, self.place(base));
            0
        });
        Probe { span: Span::Around { base, low, high, origin }, is_writable: writes, last_use }
    }
}
