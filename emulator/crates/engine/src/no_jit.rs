//! Stands in for the JIT on hosts other than x86-64.

use std::io;

use machine::hart::{Bus, Hart};
use timing::{Driver, Timing};

use super::Stop;
use super::interpreter::Interpreter;
use super::perf_map::Piece;

pub enum Jit {}

impl Jit {
    pub fn new(_: Option<&Timing>, _: u8) -> io::Result<Self> {
        Err(io::Error::other("it needs an x86-64 host"))
    }

    pub fn take_pieces(&mut self) -> Option<Vec<Piece>> {
        match *self {}
    }

    pub fn run(
        &mut self,
        _: &mut Interpreter,
        _: (&mut [Hart], usize),
        _: &mut Bus,
        _: u64,
        _: Option<&mut Driver>,
    ) -> Option<Stop> {
        match *self {}
    }
}
