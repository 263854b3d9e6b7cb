//! Translates the traces of a region.

use machine::isa::Opcode::*;
use machine::memory::VirtAddr;
use timing::{Layout, MAX_BATCH};

use super::cache::{Cache, Entry, Reason, Visa};
use super::emit::{Emitter, Site};
use super::homes::Homes;
use super::plan::{Step, Trace};
use super::x86::{Alu, Condition, Encode, Place, R15, Size, Transfer};

/// The most instructions that are paid for at once. They fit a signed byte, and the model's queues.
const MAX_SEGMENT: usize = MAX_BATCH - 1;

/// What a translation is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// For a jump from the same page, or an indirect one.
    Near,
    /// For a jump from another page, which needs a gate.
    Far,
    /// For one exit, where a shared probe keeps failing. Nothing else leads to it.
    Careful,
    /// For an instruction in two pages.
    Straddler,
}

impl Cache {
    /// Returns the entry of the first trace.
    pub fn translate(
        &mut self,
        traces: &[Trace],
        visa: Visa,
        purpose: Purpose,
        layout: Option<&Layout>,
    ) -> Entry {
        let (start, first_exit) = (traces[0].start(), self.exits.len());
        let is_near =
            |pc| purpose != Purpose::Straddler && VirtAddr(pc).page() == VirtAddr(start).page();
        let published = if purpose == Purpose::Careful { &[] } else { traces };
        let mut e = Emitter::new(self, layout, visa);
        e.is_careful = purpose == Purpose::Careful;
        let mut gate = 0;
        if matches!(purpose, Purpose::Far | Purpose::Straddler) {
            gate = e.origin;
            e.cache.check_visa(&mut e.ops, e.origin, visa, start);
            e.rehouse(traces[0].homes);
        }
        let mut first = None;
        for (index, trace) in traces.iter().enumerate() {
            let ties = e.cache.tie(trace.homes);
            e.assume(ties);
            let entry = Entry { body: e.here(), gate: std::mem::take(&mut gate), ties };
            first.get_or_insert(entry);
            if purpose != Purpose::Careful {
                e.cache.publish(visa, trace.start(), entry);
            }
            let Some(sequel) = e.trace(trace) else { continue };
            let planned =
                published.iter().find(|other| other.start() == sequel).map(|other| other.homes);
            let existing = || e.cache.entry(visa, sequel).filter(|_| is_near(sequel));
            let homes = planned.or_else(|| existing().map(|entry| e.cache.homes(entry.ties)));
            e.rehouse(homes.unwrap_or(Homes::STANDARD));
            if traces.get(index + 1).is_none_or(|next| next.start() != sequel) {
                e.jump(sequel);
            }
        }
        let origin = e.origin;
        e.finish();
        self.note_piece(origin, Some(start));

        for index in first_exit..self.exits.len() {
            // One that needs a bridge gets it when it is first taken.
            let exit = self.exits[index];
            if (exit.reason, exit.unspent) == (Reason::Link, 0)
                && is_near(exit.pc)
                && let Some(entry) =
                    self.entry(visa, exit.pc).filter(|entry| entry.ties == exit.ties)
            {
                self.link(exit, visa, entry);
            }
        }
        first.expect("a region has a trace")
    }
}

impl<'a> Emitter<'a> {
    /// Emits a trace, and returns the address that the code after it stands for, if that can run.
    fn trace(&mut self, trace: &'a Trace<'a>) -> Option<u64> {
        self.facts.forget();
        let mut rest = &trace.steps[..];
        while !rest.is_empty() {
            let mut most = rest.len().min(MAX_SEGMENT);
            // A branch is paid for together with what it skips.
            most = (0..most).find(|&at| at + usize::from(rest[at].skips) >= most).unwrap_or(most);
            let length =
                rest[..most].iter().position(|step| step.is_fork).map_or(most, |last| last + 1);
            self.segment(rest, length);
            rest = &rest[length..];
        }
        trace.sequel
    }

    /// Pays for the first `length` steps, and emits them.
    fn segment(&mut self, steps: &'a [Step<'a>], length: usize) {
        self.ops.alu_immediate(Alu::Sub, Size::Qword, Place::Register(R15), length as i32);
        self.leave(Transfer::If(Condition::BELOW), Reason::Fuel, steps[0].pc, length as u8);
        let site = |index: usize| Site {
            step: steps[index],
            ahead: &steps[index + 1..],
            unspent: (length - index) as u8,
        };
        if let Some(core) = self.layout {
            self.make_room(core);
            for site in (0..length).map(site) {
                self.timed_instruction(core, site);
                self.facts.pass(&site);
            }
            return;
        }
        let mut index = 0;
        while index < length {
            self.mark_code(steps[index].pc);
            if steps[index].skips > 0 {
                self.select(site(index));
                index += usize::from(steps[index].skips);
            } else if self.fuse(site(index)) {
                index += 1;
            } else {
                self.instruction(site(index));
                self.facts.pass(&steps[index]);
            }
            index += 1;
        }
    }

    /// Emits an instruction that is no jump, and tells whether it has code of its own.
    pub fn straight(&mut self, site: Site<'a>) -> bool {
        site.op.opcode == Fence || self.integer(site) || self.memory(site) || self.float(site)
    }

    pub fn instruction(&mut self, site: Site<'a>) {
        match site.op.opcode {
            _ if site.is_always_slow() => {
                self.leave(Transfer::Jump, Reason::Declined, site.pc, site.unspent)
            }
            Jal | Jalr => self.jump_and_link(site),
            _ if site.is_branch() => self.branch(site),
            _ if self.straight(site) || self.atomic(site) || self.float_csr(site) => {}
            _ if self.layout.is_none() && !self.skims() && self.vector(site) => {}
            _ => {
                self.mark_data(site);
                self.generic(site);
            }
        }
        self.end_instruction();
    }
}
