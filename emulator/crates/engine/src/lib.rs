//! Runs harts. An engine stops at whatever needs the board or the kernel, and leaves that to them.

// Layouts and counters that only generated code uses.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code, unused_imports))]

mod commit_log;
mod date;
pub mod debuggee;
mod hardware;
pub mod host_memory;
mod interpreter;
#[cfg_attr(not(target_arch = "x86_64"), path = "no_jit.rs")]
mod jit;
pub mod observer;
pub mod options;
pub mod perf_map;
mod region;
mod step;
pub mod system;
mod trace;
mod turn;

use std::io::{self, Write};

use machine::error::Error;
use machine::extension::{Extensions, Isa};
use machine::hart::{Bus, Devices, Hart, Hit, Privilege, Trap};
use machine::memory::{PAGE_SIZE, Ram, VirtAddr, check_room_for_tlbs};
use timing::{Model, Situation, Timing};

pub use self::date::Date;
pub use self::hardware::Hardware;
use self::interpreter::Interpreter;
use self::jit::Jit;
use self::observer::Observers;
pub use self::region::Frame;
use self::region::{Marker, Region};
use self::trace::Trace;
pub use self::trace::TraceFormat;
pub use self::turn::Turn;
use crate::options::{Engine, Options, ServiceCore};

/// Why [`Machine::run`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The whole budget has retired, the deadline has come, or sampling is at the end of a phase.
    Budget,
    /// The instruction at `pc` trapped, and has not retired.
    Trap(Trap),
    /// A `wfi` retired.
    Wait,
    /// An access to a device, or a watched store, retired.
    Device,
    /// An interrupt is pending and enabled.
    Interrupt,
    /// The instruction at `pc` has met a breakpoint or a watchpoint, and has not run.
    Trigger(Hit),
    /// A jump has landed on one of the timing model's probes.
    Probe,
    /// A marker has retired, and [`Machine::region`] has taken it in.
    Marker(Marker),
}

/// Harts, what they share, and the engine that runs them.
pub struct Machine {
    pub harts: Vec<Hart>,
    pub bus: Bus,
    pub timing: Option<Timing>,
    pub region: Region,
    pub observers: Observers,
    /// In nanoseconds. Only a timed run heeds it.
    deadline: u64,
    /// When the present turn began, if other harts are busy.
    contested: Option<u64>,
    interpreter: Interpreter,
    jit: Option<Jit>,
    trace: Option<Trace>,
    last_hart: usize,
}

impl Machine {
    pub fn new(ram: Ram, devices: Box<dyn Devices>, options: &Options) -> Result<Self, Error> {
        let (harts, timing, hardware) =
            (options.all_harts(), options.timing.as_ref(), options.hardware.iter());
        let extensions = Extensions {
            isa: Isa::new(hardware.clone().map(|design| &design.additions).collect())?,
            states: hardware.clone().map(|design| (design.state)(harts, timing)).collect(),
            standard: options.isa,
            ..Extensions::default()
        };
        let timers = |config| hardware.map(|design| (design.timer)(harts, config)).collect();
        host_memory::check(options.model_bytes())?;
        check_room_for_tlbs(harts)
            .map_err(|error| Error::host("reserve the TLBs of the harts", error))?;
        let mut machine = Self {
            harts: (0..harts).map(|id| Hart::new(id, options.isa)).collect(),
            bus: Bus::new(ram, extensions, devices),
            timing: timing.map(|config| Timing::new(config, harts, timers(config))),
            region: Region::default(),
            observers: Observers::default(),
            deadline: u64::MAX,
            contested: None,
            interpreter: Interpreter::default(),
            jit: None,
            trace: None,
            last_hart: 0,
        };
        machine.harts.iter_mut().for_each(|hart| hart.ask_for_tables(&machine.bus));
        if let Some(config) = timing {
            machine.harts.iter_mut().for_each(|hart| hart.start_timing(config.frequency));
        }
        if let (Some(timing), Some(ServiceCore::Small(bytes))) =
            (&mut machine.timing, options.service_core)
        {
            timing.make_small(options.harts, bytes);
        }
        if let Some(timing) = machine.timing.as_mut().filter(|_| options.shortcuts.any()) {
            timing.take_shortcuts(options.shortcuts, options.seed, options.layout);
        }
        let jit = || Jit::new(machine.timing.as_ref(), options.jit_threshold);
        machine.jit = match options.engine {
            Engine::Interpreter => None,
            Engine::Fastest => jit().ok(),
            Engine::Jit => Some(jit().map_err(|error| Error::host("use the JIT", error))?),
        };
        Ok(machine)
    }

    /// Makes a run of `hart` stop after the first instruction that brings it to this time,
    /// provided that its budget is no more than what this returns.
    pub fn set_deadline(&mut self, hart: usize, nanos: u64) -> u64 {
        self.deadline = nanos;
        let left = nanos.saturating_sub(self.harts[hart].nanos());
        if self.timing.is_some() && left > 0 { u64::MAX } else { left.max(1) }
    }

    /// Whether a hart has reached the deadline.
    #[inline]
    pub fn is_due(&self, hart: usize) -> bool {
        let end = self.cut_short(self.contested, self.deadline);
        self.harts[hart].cycles() >= self.harts[hart].cycle_at(end)
    }

    /// With timing, a turn that is contested from its start on ends sooner once a line has changed hands.
    #[inline]
    fn cut_short(&self, contested: Option<u64>, end: u64) -> u64 {
        let contested = contested.zip(self.timing.as_ref());
        contested.map_or(end, |(start, timing)| end.min(start + timing.turn(start)))
    }

    /// Makes timed runs stop whenever a jump lands on this virtual address.
    pub fn add_probe(&mut self, address: u64) {
        self.timing.iter_mut().for_each(|timing| timing.probes().add(address, true));
    }

    /// Call it before a hart's address space is replaced.
    pub fn leave_space(&mut self, hart: usize) {
        if let Some(timing) = self.timing.as_mut().filter(|timing| timing.is_skimming()) {
            timing.warm(&mut self.harts[hart], &self.bus);
        }
    }

    /// Has a hart spend time in the emulator's own kernel, which counts as S mode.
    pub fn enter_kernel(&mut self, hart: usize, work: impl FnOnce(&mut Model)) {
        let Some(timing) = &mut self.timing else { return };
        timing.expect_kernel(&mut self.harts, hart, &self.bus);
        let hart = &mut self.harts[hart];
        let mut timing = timing.drive(hart, &self.bus);
        timing.enter_mode(Privilege::Supervisor, hart);
        work(&mut timing.model(hart, &self.bus));
        timing.enter_mode(hart.privilege(), hart);
        timing.set_clock(hart);
    }

    /// Instructions retired by all harts.
    pub fn retired(&self) -> u64 {
        self.harts.iter().map(Hart::retired).sum()
    }

    /// Why the hart has just taken this trap, if more can be said than its cause.
    pub fn explain(&self, hart: usize, trap: Trap) -> Option<String> {
        let Bus { extensions, ram, .. } = &self.bus;
        extensions.explain(ram, hart, trap).or_else(|| self.harts[hart].explain_vector(trap))
    }

    /// The hart that ran last.
    pub fn last_hart(&self) -> usize {
        self.last_hart
    }

    /// The code generated since the last call, if there is any and it is wanted for [`perf_map::write`].
    #[inline]
    pub fn take_pieces(&mut self) -> Option<Vec<perf_map::Piece>> {
        self.jit.as_mut()?.take_pieces()
    }

    /// Logs every instruction from now on.
    pub fn set_trace(&mut self, output: Box<dyn Write + Send>, format: TraceFormat) {
        self.trace = Some(Trace::new(output, format));
    }

    /// Ends the log, and reports the first error in writing it.
    pub fn finish_trace(&mut self) -> io::Result<()> {
        self.trace.take().map_or(Ok(()), Trace::finish)
    }

    /// Runs one hart until it has retired `budget` instructions, or until something stops it.
    #[inline]
    pub fn run(&mut self, hart: usize, budget: u64) -> Stop {
        let Some(timing) = self.timing.as_mut().filter(|timing| timing.takes_shortcuts()) else {
            return self.run_span(hart, budget);
        };
        let situation = Situation {
            is_in_region: self.region.is_open(),
            is_contested: self.contested.is_some(),
        };
        let allowed = timing.begin_span((&mut self.harts, hart), &self.bus, situation);
        if allowed == 0 {
            return Stop::Budget;
        }
        let stop = self.run_span(hart, budget.min(allowed));
        self.timing.iter_mut().for_each(|timing| timing.end_span(&self.harts[hart]));
        stop
    }

    fn run_span(&mut self, hart: usize, mut budget: u64) -> Stop {
        if std::mem::replace(&mut self.last_hart, hart) != hart {
            // Another hart may have stored to the reserved address.
            self.harts[hart].drop_reservation();
        }
        let (harts, bus) = (&mut self.harts[..], &mut self.bus);
        let mut timing = self.timing.as_mut().map(|timing| timing.drive(&mut harts[hart], bus));
        if let Some(timing) = &mut timing {
            timing.set_deadline(&harts[hart], self.deadline, self.contested);
            if timing.is_skimming() {
                budget = timing.skim_budget(budget);
            }
        }
        let end = harts[hart].retired().saturating_add(budget);
        loop {
            let retired = harts[hart].retired();
            if retired == end {
                return Stop::Budget;
            }
            if harts[hart].due_interrupt().is_some() {
                return Stop::Interrupt;
            }
            let (left, driver) = (end - retired, timing.as_mut());
            let mut stop = match (&mut self.trace, &mut self.jit) {
                (trace, _) if trace.is_some() || self.observers.need_steps() => {
                    let hart = &mut harts[hart];
                    let next = self.observers.need_steps().then(|| hart.fetch(bus).ok()).flatten();
                    let next = next.map(|bits| Observers::foresee(hart, bits));
                    let stop = match trace {
                        Some(trace) => trace.step(hart, bus, driver),
                        None => step::step(hart, bus, driver),
                    };
                    next.filter(|_| hart.retired() > retired)
                        .into_iter()
                        .for_each(|seen| self.observers.retired(hart, seen));
                    stop
                }
                (_, Some(jit)) => jit.run(&mut self.interpreter, (harts, hart), bus, left, driver),
                _ => self.interpreter.run(harts, hart, bus, left, driver),
            };
            shoot_down(harts, bus);
            if let Some(timing) = &mut timing {
                if timing.is_skimming() {
                    timing.catch_up(&harts[hart]);
                }
                let is_due = timing.is_due() && harts[hart].retired() > retired;
                timing.follow(&mut harts[hart], bus);
                stop = stop
                    .or(timing.take_probed().then_some(Stop::Probe))
                    .or(is_due.then_some(Stop::Budget));
            }
            if let Some(stop) = stop {
                if let Stop::Marker(marker) = stop {
                    self.region.mark(marker);
                }
                return stop;
            }
        }
    }
}

/// Drops every hart's translations of the pages that an extension has just unmapped.
#[inline]
fn shoot_down(harts: &mut [Hart], bus: &mut Bus) {
    let Some(pages) = bus.unmapped.take() else { return };
    for page in pages.step_by(PAGE_SIZE as usize) {
        harts.iter_mut().for_each(|hart| hart.flush_page(VirtAddr(page)));
    }
}
