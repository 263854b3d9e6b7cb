//! A thread's call stack, by the names of its functions.

use engine::Frame;
use machine::elf::demangle;
use unwind::{MAX_FRAMES, MAX_STEPS, Position, Rule};

use super::functions::Function;
use crate::census::Sample;
use crate::{AddressSpace, Kernel, Tid};

const S0: usize = 8;

impl AddressSpace {
    /// The way on from a return address, and the name of its function. An allocation function gets
    /// none, so that a stack is the same on every heap.
    pub fn unwind(&self, address: u64) -> (Rule, Option<String>) {
        let image = self.image_at(address.wrapping_sub(1));
        let Some(caller) = image.as_ref().and_then(|image| image.caller(address)) else {
            return (Rule::default(), None);
        };
        let name = match caller.symbol {
            Some(symbol) if Function::named(symbol).is_some_and(Function::makes_objects) => None,
            Some(symbol) => Some(demangle(symbol).replace(char::is_control, "?")),
            None => self.describe_in_file(caller.start),
        };
        (caller.rule, name)
    }

    /// The end of the mapping that a stack pointer lies in.
    pub fn stack_end(&self, pointer: u64) -> u64 {
        self.vmas.at(pointer).map_or(0, |(area, _)| area.end)
    }
}

impl Kernel {
    /// The stack of a hart at the entry of an allocation function, if the census wants it.
    pub(super) fn sample_stack(&mut self, hart: usize, tid: Tid) -> Option<Sample> {
        let (census, hart) = (self.watcher.census.as_mut()?, &self.machine.harts[hart]);
        let (stacks, Frame { return_address, stack_pointer }) =
            (census.stacks.as_mut()?, Frame::of(hart));
        let weight = stacks.draw((return_address, stack_pointer));
        let wants_all = census.recorder.is_some() || self.watcher.walks_stacks;
        if weight == 0 && !wants_all {
            return None;
        }
        let id = self.threads[&tid].space;
        let end = self.memory.spaces[id].stack_end(stack_pointer);
        let mut at = Position { pc: return_address, sp: stack_pointer, s0: hart.x(S0) };
        let mut frames = Vec::with_capacity(MAX_FRAMES);
        for _ in 0..MAX_STEPS {
            let space = &mut self.memory.spaces[id];
            let (rule, function) = space.objects.frames.get(&at.pc).copied().unwrap_or_else(|| {
                let (rule, name) = space.unwind(at.pc);
                let step = (rule, name.map(|name| stacks.function(name)));
                *space.objects.frames.entry(at.pc).or_insert(step)
            });
            frames.extend(function);
            match rule.step(at, end, |address| space.word(&self.machine.bus.ram, address)) {
                Some(caller) if frames.len() < MAX_FRAMES => at = caller,
                _ => break,
            }
        }
        Some(Sample { stack: stacks.find(&frames), weight })
    }
}
