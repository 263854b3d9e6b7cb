//! A thread's outermost call of the allocator: whose cycles they are, and what became of the object.

use engine::observer::Allocation;
use engine::{Frame, Stop};
use timing::{Activity, Timing};

use super::functions::{Asked, Role};
use crate::census::MAX_SMALL_BYTES;
use crate::fragmentation::Fragmentation;
use crate::{A0, Kernel, Tid};

#[derive(Clone, Copy)]
pub struct Call {
    pub frame: Frame,
    pub activity: Activity,
    asked: Asked,
    /// The size of the object that `realloc` was given.
    old_size: Option<u64>,
}

impl Kernel {
    /// The thread is at the entry of a function that allocates or frees.
    pub(super) fn begin_call(&mut self, tid: Tid, frame: Frame, asked: Asked) {
        let packing = &mut self.memory.spaces[self.threads[&tid].space].packing;
        let given = asked.pointer().filter(|_| self.watcher.small_objects.fragmentation.is_known());
        let old_size = given.and_then(|pointer| packing.remove(pointer));
        self.watcher.small_objects.untracked += u64::from(given.is_some() && old_size.is_none());
        let is_large = asked.size().max(old_size.unwrap_or(0)) > MAX_SMALL_BYTES;
        let activity = match (asked.role, is_large) {
            (Role::Free, false) => Activity::Free,
            (Role::Free, true) => Activity::FreeLarge,
            (_, false) => Activity::Alloc,
            (_, true) => Activity::AllocLarge,
        };
        self.watch(frame.return_address, false);
        self.thread_mut(tid).calls.allocator = Some(Call { frame, activity, asked, old_size });
    }

    /// The hart has returned from the call.
    pub(super) fn finish_call(&mut self, hart: usize, tid: Tid, call: Call) {
        let Call { asked, old_size, .. } = call;
        let (address, size) = (self.returned_object(hart, tid, asked), asked.size());
        if let Some(observer) = &mut self.machine.observers.allocation {
            let freed = asked.pointer().filter(|_| address != 0 || size == 0);
            let made = (address != 0).then_some((address, size));
            if freed.is_some() || made.is_some() {
                observer(Allocation { thread: tid, freed, made });
            }
        }
        let packing = &mut self.memory.spaces[self.threads[&tid].space].packing;
        if !self.watcher.small_objects.fragmentation.is_known() {
            self.watcher.small_objects.allocs += u64::from(address != 0 && size <= MAX_SMALL_BYTES);
        } else if address != 0 {
            packing.allocate(address, size, &mut self.watcher.small_objects);
        } else if let Some(old_size) = old_size.filter(|_| size != 0) {
            // A `realloc` that fails leaves the object alone.
            packing.insert(asked.arguments[0], old_size);
        }
    }

    /// Runs a skim, which counts small allocations as they begin and loses track of the objects.
    pub(super) fn skim(&mut self, hart: usize, tid: Tid, budget: u64) -> Stop {
        let thread = self.threads.get_mut(&tid).expect("the thread is running");
        let (call, stats) = (thread.calls.allocator.take(), &mut self.watcher.small_objects);
        let is_small = |asked: Asked| asked.role.allocates() && asked.size() <= MAX_SMALL_BYTES;
        stats.allocs += u64::from(call.is_some_and(|call| is_small(call.asked)));
        (stats.fragmentation, self.watcher.has_skimmed) = (Fragmentation::UNKNOWN, true);
        let frame = call.map(|call| (call.frame.return_address, call.frame.stack_pointer));
        let allocators = &self.memory.spaces[thread.space].functions.allocators;
        let probes = self.machine.timing.iter_mut().map(Timing::probes);
        probes.for_each(|probes| probes.count(allocators, MAX_SMALL_BYTES, frame));
        let stop = self.machine.run(hart, budget);
        let Some(probes) = self.machine.timing.as_mut().map(Timing::probes) else { return stop };
        stats.allocs += probes.counted.count;
        thread.calls.allocator = probes.counted.call.map(|(return_address, stack_pointer)| {
            probes.add(return_address, false);
            // It has been counted, so its end must make no object.
            let frame = Frame { return_address, stack_pointer };
            Call { frame, activity: Activity::Alloc, asked: Asked::NOTHING, old_size: None }
        });
        stop
    }

    /// The object that the hart's call has just returned, or 0.
    pub(super) fn returned_object(&mut self, hart: usize, tid: Tid, asked: Asked) -> u64 {
        match (asked.role, self.machine.harts[hart].x(A0)) {
            (Role::PosixMemalign, 0) => {
                let mut word = [0; 8];
                self.peek(tid, asked.arguments[0], &mut word)
                    .map_or(0, |()| u64::from_le_bytes(word))
            }
            (Role::PosixMemalign | Role::Free, _) => 0,
            (_, result) => result,
        }
    }
}
