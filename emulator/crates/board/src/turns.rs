//! Whose turn it is. In each round every hart, in order, runs or idles until its clock reaches the
//! round's end, so the harts' clocks never drift further apart than one round.

use std::time::Duration;

use engine::system::Exit;
use engine::{Machine, Turn};
use machine::hart::Interrupt;
use machine::isa::csr;

use super::devices::Virt;
use super::{Halt, console};

/// A round in nanoseconds.
const ROUND: u64 = 1000;
/// A lone hart has nobody to keep up with.
const LONE_ROUND: u64 = 1 << 20;
/// Nanoseconds between looks at the keyboard while harts are busy.
const KEYBOARD_INTERVAL: u64 = 1_000_000;

pub struct Turns {
    pub current: usize,
    round: Turn,
    next_look: u64,
    /// Which harts are in `wfi`.
    waiting: Vec<bool>,
}

fn round(start: u64, harts: usize) -> Turn {
    Turn::new(start, start + if harts == 1 { LONE_ROUND } else { ROUND }, harts == 1)
}

impl Turns {
    pub fn new(harts: usize) -> Self {
        Self { current: 0, round: round(0, harts), next_look: 0, waiting: vec![false; harts] }
    }

    /// The current hart has run a `wfi`.
    pub fn wait(&mut self) {
        self.waiting[self.current] = true;
    }

    /// The hart to run, and the time at which its timer fires or its turn
    /// ends.
    pub fn next(&mut self, machine: &mut Machine) -> Result<(usize, u64), Halt> {
        loop {
            let id = self.current;
            let now = machine.harts[id].nanos();
            let end =
                self.round.deadline(machine, id).filter(|&end| now < end || !self.waiting[id]);
            let Some(end) = end else {
                self.pass(machine)?;
                continue;
            };
            let until = drive_lines(machine, id).unwrap_or(u64::MAX).min(end);
            self.waiting[id] &= !machine.harts[id].wakes();
            if !self.waiting[id] {
                return Ok((id, until));
            }
            // A lone hart's round is long, and the host sleeps only between rounds.
            if self.waiting.len() == 1 && Virt::on(&mut machine.bus).uart.keyboard.is_some() {
                self.round = Turn::new(now, now, true);
            } else {
                machine.harts[id].idle_until(until);
            }
        }
    }

    fn pass(&mut self, machine: &mut Machine) -> Result<(), Halt> {
        self.current = (self.current + 1) % self.waiting.len();
        self.round.pass_on();
        if self.current != 0 {
            return Ok(());
        }
        let round_end = self.round.end(machine);
        // Rounds in which every hart would only wait are skipped.
        let mut start = (0..self.waiting.len()).filter_map(|id| self.wake_time(machine, id)).min();
        let mut has_slept = false;
        if let Some(keyboard) = &mut Virt::on(&mut machine.bus).uart.keyboard {
            let idle = start.unwrap_or(u64::MAX).saturating_sub(round_end);
            if idle > 0 && (start.is_some() || keyboard.may_deliver()) {
                console::flush()?;
                let passed;
                (passed, has_slept) = keyboard.idle(idle);
                start = Some(round_end + passed);
            }
            if round_end >= self.next_look {
                self.next_look = round_end + KEYBOARD_INTERVAL;
                keyboard.listen(Duration::ZERO);
            }
            if keyboard.quit {
                return Err(Exit::status(0).into());
            }
        }
        let start = start.ok_or(Halt::EndlessWait)?;
        machine.harts.iter_mut().for_each(|hart| hart.idle_until(start));
        self.round = round(start, self.waiting.len());
        // The caller may have a signal or a debugger to attend to.
        if has_slept { Err(Halt::Interrupted) } else { Ok(()) }
    }

    /// When a hart next runs, unless another hart wakes it first.
    fn wake_time(&self, machine: &mut Machine, id: usize) -> Option<u64> {
        let deadline = drive_lines(machine, id);
        let hart = &machine.harts[id];
        if !self.waiting[id] || hart.wakes() {
            return Some(self.round.end(machine));
        }
        let enabled = hart.read_csr(&machine.bus, csr::MIE)?;
        deadline.filter(|_| enabled & Interrupt::MachineTimer.bit() != 0)
    }
}

fn drive_lines(machine: &mut Machine, id: usize) -> Option<u64> {
    Virt::on(&mut machine.bus).drive(&mut machine.harts[id])
}
