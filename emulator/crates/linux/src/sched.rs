//! The scheduler. Harts take turns on the one host thread, and threads take turns on harts.
//!
//! Each hart has its own clock, and the busy hart that is furthest behind runs next. A system call
//! waits until its hart is that one, so the kernel sees all calls in the order of simulated time.
//!
//! A turn ends at a simulated time and outlasts any call of `run`, so where a caller pauses the
//! machine changes nothing.

use engine::debuggee::Event;
use engine::system::Exit;
use engine::{Stop, Turn};
use machine::hart::Cause;

use super::ptrace::thread_id;
use super::runqueue::SHORT_SLICE;
use super::usage::Meter;
use super::wait::{self, Idle, Wait};
use super::{Cost, Kernel, Signal, Tid, crash};

/// Nanoseconds in a turn of the only busy hart.
const LONG_TURN: u64 = 100_000;
/// Nanoseconds in a turn while other harts are busy. It bounds how far their clocks drift apart.
/// With timing, the model decides.
const SHORT_TURN: u64 = 2_000;
/// Nanoseconds that a thread keeps its hart for while others are ready.
pub const SLICE: u64 = 3_000_000;
/// Nanoseconds between the timer's interrupts of a busy hart, as in Debian's kernel.
const TICK: u64 = 4_000_000;
/// While harts are busy, waits on files are polled once in this many nanoseconds for each wait.
const POLL_INTERVAL: u64 = 20_000;

impl Kernel {
    /// Runs the current hart until its turn ends, it traps, or `budget` is used up. Returns the
    /// number of instructions retired, or none if all threads still wait for the outside world.
    pub(super) fn advance(&mut self, budget: u64) -> Option<u64> {
        let hart = self.scheduler.current;
        let turn_end = self.scheduler.turn.deadline(&mut self.machine, hart);
        let Some((tid, turn_end)) = self.scheduler.thread_on(hart).zip(turn_end) else {
            return self.schedule().then_some(0);
        };
        let retired = self.machine.harts[hart].retired();
        let (thread, mut meter) = (thread_id(tid), self.start_meter(hart, tid));
        let due = self.next_alarm(Some(tid)).unwrap_or(u64::MAX);
        let deadline = due.min(turn_end).min(self.next_tick(hart));
        let budget = budget.min(self.machine.set_deadline(hart, deadline));
        let stop = self.run_thread(hart, tid, budget);
        if let Some(pieces) = self.machine.take_pieces() {
            let code = crash::Code::of(self, tid);
            engine::perf_map::write(pieces, |pc| code.describe(pc));
        }
        self.charge(&mut meter);
        self.keep_time();
        match stop {
            // The thread stays at its `ecall` until the other harts have come as far.
            Stop::Trap(trap) if trap.cause == Cause::USER_ECALL && self.is_ahead(hart) => {
                self.scheduler.turn = Turn::default();
            }
            Stop::Trap(trap) => {
                self.handle_trap(hart, tid, trap);
                self.pay(&mut meter);
                self.keep_time();
            }
            Stop::Trigger(hit) => self.probe.report(thread, Event::Hit(hit)),
            _ => {}
        }
        self.take_ticks(hart, &mut meter);
        self.fire_timers();
        if self.limits_time {
            self.enforce_time_limit(tid);
        }
        if self.probe.event.is_none() {
            self.return_to_user(hart);
        }
        let used = self.machine.harts[hart].retired() - retired;
        if used > 0 {
            self.probe.moved(thread);
        }
        Some(used)
    }

    /// A tick does nothing but take time, so an untimed run has none.
    fn next_tick(&self, hart: usize) -> u64 {
        self.machine.timing.as_ref().map_or(u64::MAX, |_| self.scheduler.cores[hart].next_tick)
    }

    /// Those that fall due meanwhile are left out, or a slow machine would do nothing else.
    fn take_ticks(&mut self, hart: usize, meter: &mut Meter) {
        if let Some(late) = self.machine.harts[hart].nanos().checked_sub(self.next_tick(hart)) {
            self.work().add(Cost::Tick, 1 + late / TICK);
            self.pay(meter);
            self.start_ticks(hart);
        }
    }

    fn start_ticks(&mut self, hart: usize) {
        let nanos = self.machine.harts[hart].nanos();
        self.scheduler.cores[hart].next_tick = (nanos / TICK + 1).saturating_mul(TICK);
    }

    /// The clock and the number of each hart that has a thread.
    fn busy_harts(&self) -> impl Iterator<Item = (u64, usize)> {
        let harts = self.machine.harts.iter().zip(&self.scheduler.cores);
        harts.filter(|(_, core)| core.thread.is_some()).map(|(hart, _)| (hart.nanos(), hart.id()))
    }

    /// Moves simulated time on to the hart that is furthest behind, and names that hart.
    fn keep_time(&mut self) -> Option<usize> {
        let behind = self.busy_harts().min().map(|(_, hart)| hart);
        let hart = behind.unwrap_or(self.scheduler.current);
        self.scheduler.catch_up(self.machine.harts[hart].nanos());
        behind
    }

    fn is_ahead(&self, hart: usize) -> bool {
        self.busy_harts().any(|(nanos, _)| nanos < self.machine.harts[hart].nanos())
    }

    /// Starts the next turn. False if idling brought no news.
    pub(super) fn schedule(&mut self) -> bool {
        let behind = self.keep_time();
        self.fire_timers();
        self.wake_up();
        self.fill_harts();
        if let Some(hart) = behind {
            self.preempt(hart);
        }
        let Some((nanos, hart)) = self.busy_harts().min() else { return self.idle() };
        let is_alone = self.busy_harts().count() == 1;
        let short = self.machine.timing.as_ref().map_or(SHORT_TURN, |timing| timing.config().turn);
        let due = self.scheduler.next_deadline().unwrap_or(u64::MAX);
        let end = due.clamp(nanos + 1, nanos + if is_alone { LONG_TURN } else { short });
        (self.scheduler.current, self.scheduler.turn) = (hart, Turn::new(nanos, end, is_alone));
        self.return_to_user(hart);
        true
    }

    /// Makes ready the threads whose waits are over.
    fn wake_up(&mut self) {
        let scheduler = &mut self.scheduler;
        scheduler.wake_due();
        let vacant = scheduler.thread_on(scheduler.current).is_none() && scheduler.ready.is_empty();
        if vacant || scheduler.now() >= scheduler.next_poll {
            scheduler.wake_polled();
            let waits = scheduler.polled_waits().len() as u64;
            scheduler.next_poll = scheduler.now() + POLL_INTERVAL * waits;
            self.notice_hangups();
            self.signal_owners();
        }
    }

    /// Gives idle harts to the threads that have been ready longest.
    pub(super) fn fill_harts(&mut self) {
        let mut place = 0;
        while self.scheduler.cores.iter().any(|core| core.thread.is_none())
            && let Some(&tid) = self.scheduler.ready.get(place)
        {
            if self.is_held(tid) {
                self.scheduler.add_blocked(tid, Wait::default());
                self.tracer.note_parked(tid);
            } else if let Some(hart) = self.idle_hart_for(tid) {
                self.switch_to(hart, tid);
            } else {
                place += 1;
                continue;
            }
            self.scheduler.ready.remove(place);
        }
    }

    /// The thread's last hart if that is idle, or else one that no other thread would come back
    /// to, or else one that has its address space loaded. Any other choice makes a hardware allocator flush.
    fn idle_hart_for(&self, tid: Tid) -> Option<usize> {
        let thread = &self.threads[&tid];
        let mut cores = self.scheduler.cores.iter();
        if let Some(own) = cores.position(|core| core.held.is_some_and(|(holder, _)| holder == tid))
        {
            return Some(own);
        }
        let cores = self.scheduler.cores.iter().enumerate();
        let idle = cores.filter(|&(hart, core)| {
            core.thread.is_none() && core.held.is_none() && thread.may_run_on(hart)
        });
        let best = idle.min_by_key(|&(hart, core)| {
            let claimed = core.last.is_some_and(|last| self.threads.contains_key(&last));
            (core.last != Some(tid), claimed, !self.memory.is_loaded(hart, thread.space))
        });
        best.map(|(hart, _)| hart)
    }

    /// Replaces the thread on `hart` if its slice is over and another wants the hart.
    fn preempt(&mut self, hart: usize) {
        if self.scheduler.now() >= self.scheduler.cores[hart].slice_end
            && self.scheduler.ready.iter().any(|tid| self.threads[tid].may_run_on(hart))
        {
            self.evict(hart);
            self.fill_harts();
        }
    }

    /// Sends the thread on `hart` to the back of the queue.
    fn evict(&mut self, hart: usize) {
        if let Some(tid) = self.take_off(hart) {
            self.add_usage(tid, |usage| usage.preemptions += 1);
            self.scheduler.add_preempted(tid);
        }
    }

    /// Lets the thread on `hart` go on, if it still may run there, after any signal.
    pub(super) fn return_to_user(&mut self, hart: usize) {
        let Some(tid) = self.scheduler.thread_on(hart) else { return };
        if self.is_held(tid) || !self.threads[&tid].may_run_on(hart) {
            self.evict(hart);
        } else {
            let mut meter = self.start_meter(hart, tid);
            self.deliver_signals(hart);
            self.pay(&mut meter);
        }
    }

    /// Whether the thread has lent its memory to a `vfork` child. Only `SIGKILL` cuts that short.
    /// A debugger may hold it too.
    fn is_held(&self, tid: Tid) -> bool {
        self.threads[&tid].ties.in_vfork && self.pending_signals(tid) & Signal::KILL.bit() == 0
            || self.tracer.holds(tid)
    }

    /// Passes the time while no thread can run. False if that brought no news.
    fn idle(&mut self) -> bool {
        let timer = self.scheduler.next_deadline().map(Wait::until);
        let owned = self.owned_files.wait();
        let waits = self.scheduler.polled_waits().chain(&timer).chain(&owned);
        let signal = self.wait_for_signal(waits.clone());
        let idle = wait::idle(waits.chain(&signal), self.scheduler.now());
        match idle {
            Idle::Woken(now) | Idle::Paused(now) => self.scheduler.catch_up(now),
            Idle::Deadlock if self.stops_for_deadlock() => {}
            Idle::Deadlock => {
                let report = "deadlock: every guest thread waits for something that cannot happen";
                self.exit.get_or_insert(Exit::limit().because(report));
            }
        }
        !matches!(idle, Idle::Paused(_))
    }

    fn switch_to(&mut self, hart: usize, tid: Tid) {
        let now = self.scheduler.now();
        self.machine.harts[hart].idle_until(now);
        self.start_ticks(hart);
        let (mut meter, thread) = (self.start_meter(hart, tid), &self.threads[&tid]);
        self.memory.switch(&mut self.machine, hart, Some(thread.space));
        self.machine.harts[hart].set_registers(&thread.registers);
        self.machine.bus.extensions.switch_thread(hart);
        let is_busy = self.scheduler.preempted.remove(&tid).is_some();
        let core = &mut self.scheduler.cores[hart];
        core.thread = Some(tid);
        if let Some((_, since)) = core.held.take() {
            self.polled_cycles += self.machine.harts[hart].cycles() - since;
            return;
        }
        core.slice_end = now + SLICE;
        core.short_slice_end = now + if is_busy { SHORT_SLICE } else { SLICE };
        if core.last.replace(tid).is_some_and(|last| last != tid) {
            self.memory.counters.context_switches += 1;
            self.work().add(Cost::ContextSwitch, 1);
        }
        self.pay(&mut meter);
    }

    /// Saves the registers of the thread on `hart`, and leaves the hart idle.
    fn take_off(&mut self, hart: usize) -> Option<Tid> {
        let tid = self.scheduler.cores[hart].thread.take()?;
        self.thread_mut(tid).registers = self.machine.harts[hart].registers();
        Some(tid)
    }

    /// Puts the thread on `hart` to sleep.
    pub(super) fn block(&mut self, hart: usize, wait: Wait) {
        if let Some(tid) = self.sleep(hart, wait) {
            self.add_usage(tid, |usage| usage.waits += 1);
        }
    }

    /// The same, for a thread that does not know that it sleeps.
    pub(super) fn sleep(&mut self, hart: usize, wait: Wait) -> Option<Tid> {
        let tid = self.take_off(hart)?;
        self.scheduler.add_blocked(tid, wait);
        Some(tid)
    }
}
