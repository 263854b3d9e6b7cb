//! Pairs of instructions of which the second overwrites the first one's result.

use machine::isa::Opcode::*;
use machine::isa::X0_SINK;

use super::emit::{Emitter, Site};
use super::plan::Step;
use super::probe::Reach;
use super::skim::share_a_line;
use super::x86::Size;

impl<'a> Emitter<'a> {
    /// Emits the instruction and the next one, if they make such a pair. It brings the facts past both.
    pub fn fuse(&mut self, site: Site<'a>) -> bool {
        let Some((&next, ahead)) = site.ahead.split_first().filter(|_| site.unspent > 1) else {
            return false;
        };
        let (first, second, rd) = (site.op, next.op, site.op.rd);
        let fits = second.rd == rd && rd != X0_SINK && (second.rs1 == rd || second.rs2 == rd);
        // A skim marks each line, and may leave before a jump.
        let is_apart = self.skims() && (second.opcode == Jalr || !share_a_line(site.pc, next.pc));
        if !fits || is_apart || !matches!(first.opcode, Lui | Auipc | Slli) {
            return false;
        }
        match (self.facts.result(&site), second.opcode) {
            (Some(_), Addi | Addiw | Jalr) if second.rs1 == rd => {
                self.facts.pass(&site);
                self.instruction(Site { step: next, ahead, unspent: site.unspent - 1 });
            }
            (Some(base), Lb | Lh | Lw | Ld | Lbu | Lhu | Lwu)
                if second.rs1 == rd
                    && Reach::of(second).and_then(|own| own.in_page(base)).is_some() =>
            {
                self.facts.pass(&site);
                // If the load declines, both run again.
                self.memory(Site { step: Step { pc: site.pc, ..next }, ahead, ..site });
            }
            (None, Srli) if second.rs1 == rd && matches!(first.imm, 32 | 48 | 56) => {
                self.extract(rd, first.rs1, Size::of((64 - first.imm) / 8), first.imm - second.imm);
                self.facts.pass(&site);
            }
            (None, Add) if first.imm <= 3 && second.rs1 != second.rs2 => {
                let base = second.rs1 ^ second.rs2 ^ rd;
                self.scaled_sum(rd, (first.rs1, Size::Qword), first.imm as u8, base);
                self.facts.pass(&site);
            }
            _ => return false,
        }
        self.facts.pass(&next);
        true
    }
}
