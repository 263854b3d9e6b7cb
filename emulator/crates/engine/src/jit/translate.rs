//! Translates a run of basic blocks, which lie end to end in one page.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::isa::Opcode::*;
use machine::memory::{PAGE_SIZE, VirtAddr, sv39};
use timing::{Kind, MAX_BATCH, is_link, last_parcel};

use super::Jit;
use super::emit::{Emitter, Site, asm};
use super::native::Exit;
use crate::Marker;
use crate::interpreter::{Code, Op};

/// The count of a block's instructions has to fit a byte, and the timing model's queues.
const MAX_INSTRUCTIONS: usize = MAX_BATCH;

fn is_always_slow(op: &Op) -> bool {
    matches!(op.opcode, Ecall | Ebreak | Mret | Sret | Wfi | SfenceVma)
        || Marker::of(op.instruction()).is_some()
}

impl Jit {
    /// The ops from `start` up to a jump, or to code that is translated already or has never run.
    fn gather<'a>(&self, code: &'a Code, page: usize, start: u64) -> Vec<(u64, &'a Op)> {
        let (mut run, mut pc) = (Vec::new(), start);
        while run.len() < MAX_INSTRUCTIONS
            && VirtAddr(pc).page() == VirtAddr(start).page()
            && self.translated(page, pc).is_none()
            && let Some(op) = code.op_at(page, (pc % PAGE_SIZE) as usize)
        {
            run.push((pc, op));
            let comes_back = is_link(op.rd) && self.layout.is_none();
            if is_always_slow(op) || (matches!(op.opcode, Jal | Jalr) && !comes_back) {
                break;
            }
            pc = pc.wrapping_add(op.length.into());
        }
        run
    }

    #[cold]
    pub(super) fn translate(&mut self, code: &Code, page: usize, start: u64) -> Option<usize> {
        // An exit has room for 48 bits of address. Only physical ones beyond 256 GiB are left out.
        let run = if sv39::is_canonical(VirtAddr(start)) {
            self.gather(code, page, start)
        } else {
            return None;
        };
        let &(last_pc, last) = run.last()?;
        let is_direct = |op: &Op| op.opcode == Jal || op.shape().kind == Kind::Branch;
        let targets: Vec<_> = run
            .iter()
            .filter(|(_, op)| is_direct(op))
            .map(|(pc, op)| pc.wrapping_add(op.imm as u64))
            .collect();
        let continues = |(_, op): &(u64, &Op), (next, _): &(u64, &Op)| {
            !is_direct(op) && op.opcode != Jalr && !targets.contains(next)
        };

        let mut emitter =
            Emitter::new(self.buffer.next(), self.thunks, self.layout.as_ref(), &mut self.calls);
        let (mut entries, mut falls_through) = (Vec::new(), true);
        for block in run.chunk_by(continues) {
            entries.push((block[0].0, emitter.here()));
            // Whoever lands here should look for this code.
            block[0].1.heat.set(u8::MAX);
            falls_through = emitter.block(block);
        }
        if falls_through {
            emitter.jump(last_pc, last_pc.wrapping_add(last.length.into()));
        }
        let (bytes, links) = emitter.finish();
        self.buffer.append(&bytes);

        self.blocks.resize_with(self.blocks.len().max(page + 1), Default::default);
        entries.iter().for_each(|&(pc, address)| self.publish(page, pc, address));
        links.into_iter().for_each(|(target, jump)| self.link(page, target, jump));
        Some(entries[0].1)
    }
}

impl<'a> Emitter<'a> {
    /// Emits a basic block, and tells whether the code after it can run.
    fn block(&mut self, block: &[(u64, &'a Op)]) -> bool {
        let starved = self.exit(Exit::Fuel.encode(block[0].0, block.len()));
        asm!(self.ops; sub r15, block.len() as i32; jb =>starved);
        self.probed = None;
        if let Some(core) = self.layout {
            self.make_room(core, |kind| block.iter().any(|(_, op)| op.shape().kind == kind));
        }
        let (mut line, mut falls_through) = (None, true);
        for (index, &(pc, op)) in block.iter().enumerate() {
            let site =
                Site { op, pc, unspent: block.len() - index, done: self.ops.new_dynamic_label() };
            let end = last_parcel(pc, op.length);
            if let Some(core) = self.layout.filter(|_| line.replace(end >> 6) != Some(end >> 6)) {
                self.fetch(core, end, index == 0);
            }
            falls_through = self.instruction(site);
            asm!(self.ops; =>site.done);
            if let Some(core) = self.layout.filter(|_| falls_through) {
                self.leave_if_due(core, site.next_pc(), site.unspent - 1);
            }
        }
        falls_through
    }

    /// Tells whether the code after it can run.
    fn instruction(&mut self, site: Site<'a>) -> bool {
        match (site.op.shape().kind, self.layout) {
            _ if is_always_slow(site.op) => {
                let decline = self.decline(site);
                asm!(self.ops; jmp =>decline);
                return false;
            }
            (Kind::Jal | Kind::Jalr, None) => return self.jump_and_link(site),
            (Kind::Jal | Kind::Jalr, Some(core)) => {
                self.timed_jump(core, site);
                return false;
            }
            (Kind::Branch, None) => self.branch(site),
            (Kind::Branch, Some(core)) => self.timed_branch(core, site),
            _ if site.op.opcode == Fence
                || self.integer(site)
                || self.memory(site)
                || self.float(site) =>
            {
                self.layout.into_iter().for_each(|core| self.retire(core, site));
            }
            _ => self.generic(site),
        }
        true
    }
}
