//! A branch over a few instructions becomes conditional moves, if it goes both ways often. RV64GC has
//! no such move, so compilers leave many branches that no predictor can learn.

use machine::isa::Opcode::*;
use machine::isa::X0_SINK;

use super::control::condition_of;
use super::emit::{Emitter, Site};
use super::probe::RESULTS;
use super::x86::{Alu, Encode, Place, R15, RAX, Size};
use crate::interpreter::Op;

pub const MAX_SKIPPED: usize = 3;

/// The registers that the ops write, if they may run whichever way the branch goes: they cannot
/// leave, use no scratch register but `rax`, and write two registers at most.
pub fn results<'a>(skipped: impl Iterator<Item = &'a Op>) -> Option<[Option<u8>; 2]> {
    let mut results = [None; 2];
    for op in skipped {
        let is_plain =
            matches!(op.opcode, Lui | Addi | Addiw | Andi | Ori | Xori | Slli | Srli | Srai)
                || matches!(
                    op.opcode,
                    Add | Addw | Sub | Subw | And | Or | Xor | Slliw | Srliw | Sraiw
                );
        let slot = results.iter_mut().find(|own| own.is_none_or(|own| own == op.rd));
        *slot.filter(|_| is_plain && op.rd != X0_SINK)? = Some(op.rd);
    }
    Some(results)
}

impl<'a> Emitter<'a> {
    /// Runs the instructions that the branch skips, and undoes them if it is taken.
    pub fn select(&mut self, site: Site<'a>) {
        let skipped = &site.ahead[..site.skips.into()];
        let results = results(skipped.iter().map(|step| step.op)).expect("the planner has checked");
        let saved = || results.into_iter().flatten().zip(RESULTS);
        for (slot, (guest, host)) in saved().enumerate() {
            self.facts.probes[slot] = None;
            self.read(host, guest);
        }
        for &step in skipped {
            self.integer(Site { step, ..site });
            self.facts.pass(&step);
        }
        let [a, b] = [site.op.rs1, site.op.rs2].map(|operand| {
            let old = saved().find(|saved| saved.0 == operand);
            old.map_or(self.place(operand), |(_, host)| Place::Register(host))
        });
        let left = if let Place::Register(own) = a { own } else { RAX };
        self.ops.mov(left, a);
        match site.op.rs2 {
            0 => self.ops.encode(Size::Qword, &[0x85], left, Place::Register(left)),
            _ => self.ops.alu(Alu::Cmp, Size::Qword, left, b),
        }
        let taken = condition_of(site.op);
        for (guest, host) in saved() {
            let new = self.source(guest, RAX);
            self.ops.move_if(taken, Size::Qword, new, Place::Register(host));
            self.write(guest, new);
            self.facts.overwrite(guest);
        }
        self.ops.lea(Size::Qword, RAX, Place::At(R15, site.skips.into()));
        self.ops.move_if(taken, Size::Qword, R15, Place::Register(RAX));
    }
}
