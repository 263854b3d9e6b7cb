//! Adds `hamming rd, rs1, rs2`, which counts the bits in which two registers differ, and times a
//! program that uses it: `cargo run -- PROGRAM [KEY=VALUE...]`. `guest.c` is such a program.

use memento::hardware::*;
use memento::{Emulator, Error, Options, TimingConfig};

added_parameters! {
    LATENCY "hamming.latency" Cycles = 3, 1..=100, "From the operands to the result", "assumed";
}

static HAMMING: Hardware = Hardware {
    additions: Additions {
        name: "hamming",
        // The major opcode is custom-1.
        instructions: &[Custom {
            name: "hamming",
            bits: 0x2b,
            fields: &[Field::Rd, Field::Rs1, Field::Rs2],
            run,
        }],
        ..Additions::NONE
    },
    parameters: PARAMETERS,
    state: |_harts, _config| Box::new(Uses(0)),
    timer: |_harts, config| Box::new(Counter { latency: config.get(&LATENCY), free_at: 0 }),
    ..Hardware::NONE
};

struct Uses(u64);

impl Extension for Uses {
    fn stats(&self) -> Option<Value> {
        Some(json!({ "uses": self.0 }))
    }
}

fn run(cpu: &mut Cpu, i: Operands) -> Result<(), Trap> {
    cpu.set(i.rd, (cpu.x(i.rs1) ^ cpu.x(i.rs2)).count_ones().into());
    cpu.bus.extensions.get_mut::<Uses>().ok_or(Trap::ILLEGAL)?.0 += 1;
    Ok(())
}

/// It is not pipelined, so an instruction waits for the one before it.
struct Counter {
    latency: u64,
    free_at: u64,
}

impl Timer for Counter {
    fn finish(&mut self, model: &mut Model, issued: Issued) -> u64 {
        self.free_at = self.free_at.max(issued.start) + model.ticks(self.latency);
        self.free_at
    }
}

fn main() -> Result<(), Error> {
    let words: Vec<String> = std::env::args().collect();
    let [_, program, settings @ ..] = &words[..] else {
        return Err(Error::Options("expected PROGRAM [KEY=VALUE...]".into()));
    };
    let settings: Vec<&str> = settings.iter().map(String::as_str).collect();
    let mut options = Options::default();
    options.hardware.push(&HAMMING);
    options.timing = Some(TimingConfig::default().knowing(&HAMMING).with(&settings)?);
    let mut emulator = Emulator::load(program, &options)?;
    let (exit, stats) = (emulator.run()?, emulator.stats());
    println!(
        "status {}, {} uses, {} cycles",
        exit.code,
        stats.parts["hamming"]["uses"],
        stats.elapsed()
    );
    Ok(())
}
