//! `--roi SYMBOL` on bare metal: each hart is inside from its outermost call until that returns.

use engine::{Frame, Machine};
use machine::elf::Program;

#[derive(Default)]
pub struct Calls {
    entries: Vec<u64>,
    /// By hart.
    frames: Vec<Option<Frame>>,
}

impl Calls {
    pub fn watch(machine: &mut Machine, program: &Program, symbol: &str) -> Self {
        let entries = program.functions_named(symbol);
        entries.iter().for_each(|&entry| machine.add_probe(entry));
        machine.region.symbol_found = !entries.is_empty();
        Self { entries, frames: vec![None; machine.harts.len()] }
    }

    pub fn on_probe(&mut self, machine: &mut Machine, id: usize) {
        let (hart, frame) = (&machine.harts[id], &mut self.frames[id]);
        frame.take_if(|frame| frame.has_returned(hart));
        if frame.is_none() && self.entries.contains(&hart.pc) {
            machine.add_probe(frame.insert(Frame::of(hart)).return_address);
        }
        machine.region.set_callers(self.frames.iter().flatten().count());
    }
}
