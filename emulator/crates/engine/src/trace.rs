//! The instruction log of `--trace`: one line for each instruction that retires or traps.

use std::io::{self, BufWriter, Write};

use machine::extension::Extensions;
use machine::hart::{Bus, Hart, Privilege};
use machine::isa::{self, Disassembly, FLOAT_NAMES, Field, INTEGER_NAMES, X0_SINK};
use timing::Driver;

use super::commit_log::Commit;
use super::{Stop, step};

const HEADING: &str = "# memento trace 1: hart mode pc bits instruction ; result";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TraceFormat {
    Memento,
    Spike,
}

pub struct Trace {
    format: TraceFormat,
    output: BufWriter<Box<dyn Write + Send>>,
    /// Writing stops at the first error, and the guest goes on.
    status: io::Result<()>,
}

impl Trace {
    pub fn new(output: Box<dyn Write + Send>, format: TraceFormat) -> Self {
        let mut output = BufWriter::with_capacity(1 << 16, output);
        let status =
            if format == TraceFormat::Spike { Ok(()) } else { writeln!(output, "{HEADING}") };
        Self { format, output, status }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.status?;
        self.output.flush()
    }

    /// Runs one instruction and logs it.
    pub fn step(
        &mut self,
        hart: &mut Hart,
        bus: &mut Bus,
        timing: Option<&mut Driver>,
    ) -> Option<Stop> {
        if self.format == TraceFormat::Spike {
            let commit = Commit::begin(hart, bus);
            let stop = step::step(hart, bus, timing);
            let written = commit.map_or(Ok(()), |commit| commit.end(hart, bus, &mut self.output));
            self.status = std::mem::replace(&mut self.status, Ok(())).and(written);
            return stop;
        }
        let (mode, pc, bits) = (hart.privilege(), hart.pc, hart.fetch(bus).ok());
        let stop = step::step(hart, bus, timing);
        if self.status.is_ok() && !matches!(stop, Some(Stop::Trigger(_))) {
            self.status = self.log(hart, &bus.extensions, (mode, pc, bits), stop);
        }
        stop
    }

    fn log(
        &mut self,
        hart: &Hart,
        extensions: &Extensions,
        (mode, pc, bits): (Privilege, u64, Option<u32>),
        stop: Option<Stop>,
    ) -> io::Result<()> {
        let out = &mut self.output;
        write!(out, "{} {} {pc:016x} ", hart.id(), ['U', 'S', '?', 'M'][mode as usize])?;
        match bits {
            Some(bits) if isa::length_of(bits) == 2 => write!(out, "    {bits:04x} ")?,
            Some(bits) => write!(out, "{bits:08x} ")?,
            None => write!(out, "       - -")?,
        }
        if let Some(bits) = bits {
            write!(out, "{}", Disassembly { isa: &extensions.isa, bits, pc })?;
        }
        if let Some(Stop::Trap(trap)) = stop {
            write!(out, " ; trap {}: {}", trap.cause.0, trap.describe(extensions))?;
        } else if let Some(instruction) = bits.and_then(isa::decode) {
            let rd = usize::from(instruction.operands.rd);
            let custom =
                bits.and_then(|word| extensions.isa.find(word)).map(|known| known.custom.fields);
            match custom.unwrap_or(instruction.opcode.row().fields).first() {
                Some(Field::Rd) if rd != usize::from(X0_SINK) => {
                    write!(out, " ; {}={:#x}", INTEGER_NAMES[rd], hart.x(rd))?;
                }
                Some(Field::Fd) => write!(out, " ; {}={:#x}", FLOAT_NAMES[rd], hart.f(rd))?,
                _ => {}
            }
        }
        writeln!(out)
    }
}
