//! The allocation trace, a line for each event. `docs/reference/formats.md` defines the format.

use std::fmt::Arguments;
use std::io::{self, BufWriter, Write};

use super::{Moment, Object, SiteId};

const HEADING: &str = "# memento allocation trace 1";

pub struct Trace {
    output: BufWriter<Box<dyn Write + Send>>,
    status: io::Result<()>,
}

impl Trace {
    pub fn new(output: Box<dyn Write + Send>) -> Self {
        let mut trace = Self { output: BufWriter::with_capacity(1 << 16, output), status: Ok(()) };
        trace.line(format_args!("{HEADING}"));
        trace
    }

    pub fn site(&mut self, site: SiteId, name: &str) {
        self.line(format_args!("site {site} {name}"));
    }

    pub fn allocate(&mut self, object: Object, at: Moment, address: u64, size: u64) {
        self.event("alloc", object, at, address, format_args!("{size} {}", object.site));
    }

    pub fn free(&mut self, object: Object, at: Moment, address: u64, distance: u64) {
        self.event("free", object, at, address, format_args!("{distance}"));
    }

    /// The last line tells a whole trace from one that was cut off.
    pub fn finish(mut self) -> io::Result<()> {
        self.line(format_args!("end"));
        self.status.and_then(|()| self.output.flush())
    }

    fn event(&mut self, kind: &str, object: Object, at: Moment, address: u64, rest: Arguments) {
        let (number, Moment { instructions, pid, tid, .. }) = (object.number, at);
        self.line(format_args!("{kind} {number} {instructions} {pid} {tid} {address:#x} {rest}"));
    }

    fn line(&mut self, text: Arguments) {
        if self.status.is_ok() {
            self.status = writeln!(self.output, "{text}");
        }
    }
}
