//! What the library adds for researchers: changing a guest, observing it, comparing, and hardware of their own.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};

use memento::hardware::*;
use memento::{Emulator, Heap, Options, TimingConfig};

use crate::support::{Finish, Guest, default_options, on_engine, root, scratch};

fn linux(text: &str) -> PathBuf {
    Guest::linux(Guest::source("c", text)).build()
}

fn run_to(emulator: &mut Emulator, symbol: &str) {
    while Some(emulator.pc()) != emulator.symbol(symbol) {
        assert_eq!(emulator.step().unwrap(), None);
    }
}

#[test]
fn registers_and_memory_can_be_written() {
    let program =
        linux("const volatile int extra = 1; int main(int count) { return count + extra; }");
    let mut emulator = Emulator::load(program, &default_options()).unwrap();
    run_to(&mut emulator, "main");
    emulator.set_register(10, 30).unwrap();
    emulator.set_register(0, 5).unwrap();
    emulator.set_float_register(31, 7).unwrap();
    emulator.write_memory(emulator.symbol("extra").unwrap(), &12u32.to_le_bytes()).unwrap();
    assert_eq!((emulator.registers()[0], emulator.float_registers()[31]), (0, 7));
    assert_eq!((emulator.set_register(32, 0), emulator.write_memory(0, &[0])), (None, None));
    assert_eq!(emulator.run().unwrap().code, 42);
    assert_eq!(emulator.set_pc(0), None);
}

#[test]
fn the_streams_can_be_files_in_either_mode() {
    let text = "#include <stdio.h>\nint main(void) { int c = getchar(); putchar(c + 1); fflush(stdout); return 0; }";
    for program in [linux(text), Guest::picolibc(Guest::source("c", text)).build()] {
        let (folder, mut options) = (scratch(), default_options());
        let [input, output] = ["in", "out"].map(|name| folder.path().join(name));
        fs::write(&input, "a").unwrap();
        options.stdin = Some(Arc::new(File::open(input).unwrap()));
        options.stdout = Some(Arc::new(File::create(&output).unwrap()));
        assert_eq!(Emulator::load(program, &options).unwrap().run().unwrap().code, 0);
        assert_eq!(fs::read_to_string(output).unwrap(), "b");
    }
}

#[test]
fn observers_see_everything_and_change_nothing() {
    let program = linux(
        "#include <stdlib.h>\n#include <unistd.h>\nvolatile short cell; void *volatile kept;\n\
         int main(void) { for (int i = 0; i < 9; i++) cell = i; kept = malloc(1234); free(kept); return close(77) + 1; }",
    );
    let mut options = default_options();
    assert!(Emulator::load(&program, &options).unwrap().on_allocation(drop).is_err());
    options.timing = Some(TimingConfig::default());
    let [mut plain, mut watched] = [(); 2].map(|()| Emulator::load(&program, &options).unwrap());
    let (instructions, accesses, calls, objects) =
        (mpsc::channel(), mpsc::channel(), mpsc::channel(), mpsc::channel());
    watched.on_instruction(move |seen| instructions.0.send(seen).unwrap());
    watched.on_access(move |seen| accesses.0.send(seen).unwrap());
    watched.on_system_call(move |seen| calls.0.send(seen).unwrap());
    watched.on_allocation(move |seen| objects.0.send(seen).unwrap()).unwrap();
    assert_eq!([plain.run().unwrap().code, watched.run().unwrap().code], [0, 0]);
    assert_eq!(plain.stats().timing, watched.stats().timing);

    let calls = Vec::from_iter(calls.1.try_iter());
    assert_eq!((instructions.1.try_iter().count() + calls.len()) as u64, plain.instructions());
    assert!(calls.iter().any(|call| (call.number, call.arguments[0], call.result) == (57, 77, -9)));
    let to_cell =
        accesses.1.try_iter().filter(|access| Some(access.address) == plain.symbol("cell"));
    assert_eq!(
        Vec::from_iter(to_cell.map(|access| (access.bytes, access.is_write))),
        [(2, true); 9]
    );
    let objects = Vec::from_iter(
        objects.1.try_iter().skip_while(|seen| seen.made.is_none_or(|made| made.1 != 1234)),
    );
    assert_eq!(objects[1].freed, objects[0].made.map(|made| made.0));
}

#[test]
fn a_comparison_gives_what_the_command_does() {
    let (demo, folder) = (root().join("emulator/guests/demo.elf"), scratch());
    let found =
        memento::compare(&demo, &[Heap::System, Heap::Unchanged], &default_options(), 2).unwrap();
    let path = folder.path().join("out.json");
    on_engine("compare")
        .env_clear()
        .args(["--heaps=system,unchanged", "--runs=2", "--json"])
        .arg(&path)
        .arg(&demo)
        .finish()
        .assert_code(0);
    let json: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    assert_eq!(json!(found.heaps[1].stats.cycles), json["heaps"][1]["figures"]["cycles"]);
    assert!(found.heaps[1].stats.memento.allocs > 0 && found.heaps[1].speedup_interval.is_some());
    assert!(found.to_string().starts_with("Speedup of unchanged over system: 1."), "{found}");
    assert!(memento::compare(&demo, &[Heap::System], &default_options(), 2).is_err());
}

/// `peek rd, rs1, imm` loads a word, and traps with a cause of its own at a 0.
static PEEK: Hardware = Hardware {
    additions: Additions {
        name: "peek",
        instructions: &[Custom {
            name: "peek",
            bits: 0x5b,
            fields: &[Field::Rd, Field::Rs1, Field::Imm],
            run: peek,
        }],
        ..Additions::NONE
    },
    ..Hardware::NONE
};

fn peek(cpu: &mut Cpu, i: Operands) -> Result<(), Trap> {
    let value = cpu.load::<u32>(cpu.x(i.rs1).wrapping_add(i.imm()))?;
    cpu.set(i.rd, value.into());
    if value == 0 { Err(Trap { cause: Cause(48), tval: 5 }) } else { Ok(()) }
}

#[test]
fn an_added_instruction_reaches_memory_and_traps_beside_the_unit() {
    let program = linux(
        r#"int words[4096] = {[4000] = 3}; int main(int count) {
        long sum = 0, value;
        for (int i = 0; i < 50; i++, sum += value) __asm__ volatile(".insn i 0x5b, 0, %0, %1, -8" : "=r"(value) : "r"(words + 4001 + count));
        return sum;
    }"#,
    );
    let end = |options: &Options| Emulator::load(&program, options).unwrap().run().unwrap();
    let mut options = default_options();
    assert_eq!(end(&options).code, 128 + 4);
    (options.hardware, options.heap) = (vec![&PEEK], Heap::Memento);
    assert_eq!(end(&options).code, 150);
    options.timing = Some(TimingConfig::default());
    assert_eq!(end(&options).code, 150);
    options.args.push("one further".into());
    assert!(end(&options).message.unwrap().ends_with("trap 48 with the value 0x5"));
}

#[test]
fn hardware_that_collides_or_is_not_custom_is_refused() {
    for (bits, fields, words) in [
        (0x0b, &[Field::Rd][..], "shares an encoding with obj.alloc"),
        (0x33, &[], "needs one of the opcodes"),
        (0xab, &[Field::Rd], "fixes a bit"),
        (0x2b, &[Field::Rs2, Field::Imm], "can have only"),
    ] {
        let instructions = Vec::leak(vec![Custom { name: "new", bits, fields, run: peek }]);
        let mut options = default_options();
        options.hardware.push(Box::leak(Box::new(Hardware {
            additions: Additions { name: "mine", instructions, ..Additions::NONE },
            ..Hardware::NONE
        })));
        let error = Emulator::load(root().join("emulator/guests/demo.elf"), &options).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn hardware_cannot_take_a_key_of_the_statistics_or_of_the_parameters() {
    added_parameters! { SIZE "l1d.size" Count = 1, 1..=2, "Taken", "assumed"; }
    let (demo, mut options) = (root().join("emulator/guests/demo.elf"), default_options());
    options.timing = Some(TimingConfig::default());
    let Value::Object(stats) = json!(Emulator::load(&demo, &options).unwrap().stats()) else {
        panic!()
    };
    let names = stats.into_iter().map(|(key, _)| (&*key.leak(), &[][..]));
    for (name, parameters) in names.chain([("two words", &[][..]), ("mine", PARAMETERS)]) {
        options.hardware = vec![Box::leak(Box::new(Hardware {
            additions: Additions { name, ..Additions::NONE },
            parameters,
            ..Hardware::NONE
        }))];
        assert!(
            Emulator::load(&demo, &options).unwrap_err().to_string().contains(" must be "),
            "{name}"
        );
    }
}
