//! `--signature`: the words that a test of the architecture leaves in memory.

use machine::Mode;
use machine::error::Error;
use machine::memory::PhysAddr;
use simulator::Emulator;
use study::output::Output;

pub struct Signature {
    start: PhysAddr,
    bytes: usize,
    output: Output,
}

impl Signature {
    /// Refuses a program that has none, before it runs.
    pub fn find(emulator: &Emulator, output: Output) -> Result<Self, Error> {
        let (program, ram) = (emulator.system().program(), &emulator.system().machine().bus.ram);
        let refusal = |need: &str| program.error(format!("--signature needs {need}"));
        let ends = emulator.symbol("begin_signature").zip(emulator.symbol("end_signature"));
        let (start, end) =
            ends.ok_or_else(|| refusal("the symbols begin_signature and end_signature"))?;
        let is_in_ram =
            |bytes: &u64| emulator.mode() == Mode::Bare && ram.contains(PhysAddr(start), *bytes);
        let bytes = end.checked_sub(start).filter(is_in_ram);
        let bytes = bytes
            .ok_or_else(|| refusal("a bare-metal program with both symbols in RAM, in order"))?;
        Ok(Self { start: PhysAddr(start), bytes: bytes as usize, output })
    }

    /// A line has one word of four bytes. A last part of one is filled up with zeros.
    pub fn write(self, emulator: &Emulator) -> Result<(), Error> {
        let bytes =
            emulator.system().machine().bus.ram.bytes(self.start, self.bytes).unwrap_or_default();
        let words = bytes
            .chunks(4)
            .map(|own| own.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)));
        self.output
            .write_whole(String::from_iter(words.map(|word| format!("{word:08x}\n"))).as_bytes())
    }
}
