//! Watches the guest's allocator, and the function that `--roi` names, from outside a timed run.
//!
//! The timing model's probes stop a hart at each function's entry and at its return address. No
//! guest byte changes and no simulated time passes. Only a thread's outermost call counts, so
//! `operator new` and the `malloc` beneath it are one allocation.

mod call;
mod functions;
mod go;
mod objects;
mod packing;
mod sorted;
mod stack;

use engine::{Frame, Stop};
use timing::{Activity, Timing};

use self::call::Call;
pub use self::functions::Functions;
use self::functions::Role;
pub use self::go::Parked;
use self::objects::Request;
pub use self::packing::Packing;
use super::{Kernel, Options, Tid};
use crate::census::{Census, Stacks};
use crate::fragmentation::Fragmentation;
use crate::stats::SmallObjectStats;

const A1: usize = 11;

/// The watched calls that a thread is in.
#[derive(Default)]
pub struct Calls {
    /// The outermost call of any allocation function.
    allocator: Option<Call>,
    /// With a census, the outermost call of `malloc` or its kin, which may lie inside that one.
    pub request: Option<Request>,
    region: Option<Frame>,
}

#[derive(Default)]
pub struct Watcher {
    pub census: Option<Census>,
    pub small_objects: SmallObjectStats,
    pub has_skimmed: bool,
    region_symbol: Option<String>,
    walks_stacks: bool,
    has_met_go: bool,
    /// The threads that are in that function.
    in_region: Vec<Tid>,
}

impl Watcher {
    pub fn new(options: &Options) -> Self {
        let mut census = options.takes_census.then(Census::default);
        if let Some(census) = census.as_mut().filter(|_| options.walks_stacks) {
            census.stacks = Some(Stacks::new(u32::MAX, options.seed));
        }
        let (region_symbol, walks_stacks) = (options.roi.clone(), options.walks_stacks);
        Self { census, region_symbol, walks_stacks, ..Self::default() }
    }

    /// Whether the allocator's probes have to stop a skim too.
    fn follows_skims(&self) -> bool {
        self.census.is_some() || self.has_met_go
    }
}

impl Kernel {
    /// [`Machine::run`](engine::Machine::run), with probes served on the way, so that the
    /// scheduler never sees them.
    pub(super) fn run_watched(&mut self, hart: usize, tid: Tid, budget: u64) -> Stop {
        if self.machine.timing.is_none() {
            return self.machine.run(hart, budget);
        }
        self.find_functions(tid);
        self.show_activity(hart, tid);
        let start = self.machine.harts[hart].retired();
        loop {
            let left = budget - (self.machine.harts[hart].retired() - start);
            let skims = self.machine.timing.as_ref().is_some_and(Timing::is_skimming);
            let stop = match skims && !self.watcher.follows_skims() {
                true => self.skim(hart, tid, left),
                false => self.machine.run(hart, left),
            };
            match stop {
                Stop::Probe => self.on_probe(hart, tid),
                stop => return stop,
            }
            if self.machine.is_due(hart) || self.machine.region.is_at_edge() {
                return Stop::Budget;
            }
        }
    }

    /// Puts probes on the functions of any image that is new in the thread's address space.
    pub(super) fn find_functions(&mut self, tid: Tid) {
        let space = &mut self.memory.spaces[self.threads[&tid].space];
        if space.functions.code_changes == space.vmas.code_changes {
            return;
        }
        let symbol = self.watcher.region_symbol.as_deref();
        space.functions = space.functions.updated(space, symbol);
        space.objects.sites.clear();
        space.objects.frames.clear();
        if space.functions.has_go && !std::mem::replace(&mut self.watcher.has_met_go, true) {
            self.watcher.small_objects.fragmentation = Fragmentation::UNKNOWN;
            self.machine.timing.iter_mut().for_each(|own| own.probes().stop_all_skims());
            go::warn(self.watcher.census.is_some(), symbol.is_some());
        }
        for (&address, function) in &space.functions.by_address {
            // A jump out of a function may end the region.
            let unwinds = matches!(function.role, Some(Role::Setjmp | Role::SetLandingPad));
            let stops_skim = self.watcher.follows_skims()
                || function.bounds_region
                || unwinds && symbol.is_some();
            self.machine.timing.iter_mut().for_each(|own| own.probes().add(address, stops_skim));
            self.machine.region.symbol_found |= function.bounds_region;
            if let Some(census) = &mut self.watcher.census {
                census.found_malloc |= function.role == Some(Role::Malloc) && !function.is_runtime;
            }
        }
    }

    /// Adds a probe, which a skim goes past unless it matters to the region or the watcher follows skims.
    fn watch(&mut self, address: u64, bounds_region: bool) {
        let stops_skim = bounds_region || self.watcher.follows_skims();
        self.machine.timing.iter_mut().for_each(|own| own.probes().add(address, stops_skim));
    }

    fn show_activity(&mut self, hart: usize, tid: Tid) {
        let call = self.threads[&tid].calls.allocator;
        if let Some(timing) = &mut self.machine.timing {
            timing.set_activity(hart, call.map_or(Activity::Application, |call| call.activity));
        }
    }

    /// Probes are shared by all processes and never removed, so this one may mean nothing here.
    fn on_probe(&mut self, id: usize, tid: Tid) {
        let thread = self.threads.get_mut(&tid).expect("the thread is running");
        let (hart, space) = (&self.machine.harts[id], &mut self.memory.spaces[thread.space]);
        let (here, calls) = (Frame::of(hart), &mut thread.calls);
        // A signal handler or a coroutine may run on a stack that lies higher.
        let stack = |frame: Frame| Some(space.vmas.at(frame.stack_pointer.wrapping_sub(1))?.0);
        let is_unwound = |frame: Frame| frame.is_unwound(hart) && stack(frame) == stack(here);
        let has_go = space.functions.has_go;
        let has_returned = if has_go { go::has_returned } else { Frame::has_returned };
        let is_over = |frame: Frame| has_returned(frame, hart) || !has_go && is_unwound(frame);
        let ended = calls.allocator.take_if(|call| is_over(call.frame));
        let finished = ended.filter(|call| has_returned(call.frame, hart));
        let ended = calls.request.take_if(|request| is_over(request.frame));
        let returned = ended.filter(|request| has_returned(request.frame, hart));
        let left_region =
            calls.region.take_if(|frame| frame.has_returned(hart) || is_unwound(*frame)).is_some();

        let function = space.functions.by_address.get(&hart.pc).copied().unwrap_or_default();
        function.routine.into_iter().for_each(|own| space.parked.follow(own, hart, calls));
        let entered = if has_go { go::frame(hart) } else { here };
        let landing = match function.role {
            Some(Role::Setjmp) => Some(here.return_address),
            Some(Role::SetLandingPad) => Some(hart.x(A1)),
            _ => None,
        };
        let call = function.asked(hart).filter(|_| landing.is_none());
        let outermost = call.filter(|_| calls.allocator.is_none());
        let request = call.filter(|_| calls.request.is_none() && !function.is_runtime);
        let caller = calls.allocator.map_or(here, |call| call.frame).return_address;
        let enters_region = function.bounds_region && calls.region.is_none();
        if enters_region {
            calls.region = Some(here);
            self.machine.add_probe(here.return_address);
            self.watcher.in_region.retain(|&other| other != tid);
            self.watcher.in_region.push(tid);
        }
        landing
            .into_iter()
            .for_each(|address| self.watch(address, self.watcher.region_symbol.is_some()));
        finished.into_iter().for_each(|call| self.finish_call(id, tid, call));
        if let Some(asked) = outermost {
            self.begin_call(tid, entered, asked);
        }
        if enters_region || left_region {
            self.count_region_callers();
        }
        if self.watcher.census.is_some() {
            returned.into_iter().for_each(|request| self.finish_request(id, tid, request));
            if let Some(request) = request {
                self.begin_request(id, tid, (entered, request), caller);
            } else {
                self.observe_footprint();
            }
        }
        self.show_activity(id, tid);
    }

    /// A thread also leaves the region by its end, or by `execve`.
    pub(super) fn count_region_callers(&mut self) {
        let Watcher { in_region, .. } = &mut self.watcher;
        if !in_region.is_empty() {
            in_region.retain(|tid| self.threads.get(tid).is_some_and(|t| t.calls.region.is_some()));
            self.machine.region.set_callers(in_region.len());
        }
    }
}
