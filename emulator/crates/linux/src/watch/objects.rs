//! Turns the calls of `malloc` and its kin into the events of a census.

use engine::Frame;

use super::functions::{Asked, Role};
use crate::census::{FootprintStats, Level, Moment, Object, Origin, Sample, SiteId};
use crate::{Kernel, PAGE_SIZE, Tid};

/// A call that allocates or frees, until it returns.
#[derive(Clone)]
pub struct Request {
    pub frame: Frame,
    pub asked: Asked,
    /// The return address of the thread's outermost allocation call.
    caller: u64,
    in_region: bool,
    /// What `realloc` was given. Another thread may get its address before the call returns.
    old: Option<Object>,
    pub sample: Option<Sample>,
}

impl Kernel {
    /// The hart is at the entry of a function that allocates or frees.
    pub(super) fn begin_request(
        &mut self,
        hart: usize,
        tid: Tid,
        (frame, asked): (Frame, Asked),
        caller: u64,
    ) {
        let sample = asked.role.allocates().then(|| self.sample_stack(hart, tid)).flatten();
        let at = self.moment(hart, tid);
        let Some(census) = &mut self.watcher.census else { return };
        let heap = &mut self.memory.spaces[self.threads[&tid].space].objects;
        let given = asked.pointer();
        let mut old = given.and_then(|pointer| heap.remove(pointer));
        if let (Role::Free, Some(pointer)) = (asked.role, given) {
            census.free(heap, at, pointer, old.take());
        }
        self.machine.add_probe(frame.return_address);
        self.thread_mut(tid).calls.request =
            Some(Request { frame, asked, caller, in_region: at.in_region, old, sample });
    }

    /// The hart has returned from the call.
    pub(super) fn finish_request(&mut self, hart: usize, tid: Tid, request: Request) {
        let Request { asked, caller, old, sample, .. } = request;
        if asked.role == Role::Free {
            return;
        }
        let (address, size) = (self.returned_object(hart, tid, asked), asked.size());
        let at = Moment { in_region: request.in_region, ..self.moment(hart, tid) };
        let Some(site) = self.site(tid, caller) else { return };
        let Some(census) = &mut self.watcher.census else { return };
        let heap = &mut self.memory.spaces[self.threads[&tid].space].objects;
        if let Some(first) = asked.pointer() {
            // A failure leaves the object alone, but null for a size of 0 is no failure.
            if address != 0 || size == 0 {
                census.free(heap, at, first, old);
            } else if let Some(old) = old {
                heap.insert(first, old);
            }
        }
        if address != 0 {
            census.allocate(heap, at, address, size, Origin { site, sample });
        }
    }

    fn site(&mut self, tid: Tid, caller: u64) -> Option<SiteId> {
        let space = &mut self.memory.spaces[self.threads[&tid].space];
        if let Some(&site) = space.objects.sites.get(&caller) {
            return Some(site);
        }
        let name = space.describe(caller).or_else(|| space.describe_in_file(caller));
        let site = self.watcher.census.as_mut()?.site(name.unwrap_or(format!("{caller:#x}")));
        space.objects.sites.insert(caller, site);
        Some(site)
    }

    fn moment(&self, hart: usize, tid: Tid) -> Moment {
        let (instructions, in_region) = (self.machine.retired(), self.machine.region.is_open());
        let nanos = self.machine.harts[hart].nanos();
        Moment { instructions, nanos, pid: self.threads[&tid].pid, tid, in_region }
    }

    /// The time and the footprint now.
    fn level(&self) -> (u64, Level) {
        let resident = self.memory.frames.anonymous_pages() * PAGE_SIZE;
        let mut level = Level { resident, ..Level::default() };
        for space in self.memory.spaces.iter() {
            level.live += space.objects.live_bytes;
            level.occupied += space.objects.occupied_bytes();
        }
        (self.machine.harts[self.machine.last_hart()].nanos(), level)
    }

    pub(crate) fn observe_footprint(&mut self) {
        if self.watcher.census.is_some() && self.exit.is_none() {
            let (nanos, level) = self.level();
            if let Some(census) = &mut self.watcher.census {
                census.footprint.observe(nanos, level);
            }
        }
    }

    /// A run that has ended gives what it held before its last exit.
    pub fn footprint(&self) -> Option<FootprintStats> {
        // Nothing tells when an object of Go dies.
        let census = self.watcher.census.as_ref().filter(|_| !self.watcher.has_met_go);
        let mut footprint = census.filter(|census| census.found_malloc)?.footprint.clone();
        if self.exit.is_none() {
            let (nanos, level) = self.level();
            footprint.observe(nanos, level);
        }
        Some(footprint.stats())
    }
}
