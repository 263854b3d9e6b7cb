//! The library, used as another crate would use it.

use memento::{Emulator, Error, ExitReason};

use crate::bare::assemble;
use crate::support::{Guest, default_options};

#[test]
fn stepping_shows_registers_and_memory() {
    let program = assemble(
        "li a0, 7; csrw mscratch, a0; store: sd a0, cell, t0; htif_exit a0
        .data; cell: .dword 1",
    );
    let mut emulator = Emulator::load(program, &default_options()).unwrap();
    let cell = |emulator: &Emulator| {
        let mut bytes = [0; 8];
        emulator.read_memory(emulator.symbol("cell").unwrap(), &mut bytes).unwrap();
        u64::from_le_bytes(bytes)
    };
    assert_eq!(emulator.pc(), 0x8000_0000);
    assert_eq!(emulator.step().unwrap(), None);
    assert_eq!((emulator.registers()[10], emulator.csr(0x340)), (7, Some(0)));
    assert_eq!(emulator.step().unwrap(), None);
    assert_eq!(
        (emulator.csr(0x340), emulator.csr(0x7ff), emulator.csr(0xffff)),
        (Some(7), None, None)
    );
    assert_eq!(emulator.describe(emulator.pc()).as_deref(), Some("store"));
    assert_eq!((cell(&emulator), emulator.stats().exit_code), (1, None));
    assert_eq!(emulator.read_memory(u64::MAX, &mut [0; 2]), None);

    let exit = emulator.run().unwrap();
    assert_eq!((exit.code, exit.reason, cell(&emulator)), (7, ExitReason::Exited, 7));
    let retired = emulator.instructions();
    assert_eq!(emulator.step().unwrap(), Some(exit));
    assert_eq!(emulator.stats().instructions, retired);
}

#[test]
fn pieces_of_any_size_give_the_same_run() {
    let busy = "#include <stdlib.h>\nint main() { char *volatile p = calloc(1, 1 << 20); return ++p[9999] - 1; }";
    for (program, harts) in [
        (Guest::bare("bare/harts.S").build(), 4),
        (Guest::linux(Guest::source("c", busy)).build(), 1),
    ] {
        let mut options = default_options();
        options.harts = harts;
        let [whole, pieces @ ..] = [u64::MAX, 1, 7, 1000].map(|piece| {
            let mut emulator = Emulator::load(&program, &options).unwrap();
            let mut calls = 0;
            while emulator.run_for(piece).unwrap().is_none() {
                calls += 1;
                assert_eq!(emulator.instructions(), calls * piece);
            }
            let stats = emulator.stats();
            assert_eq!(stats.exit_code, Some(0));
            (stats.instructions, stats.os, emulator.registers(), emulator.csr(0xb00))
        });
        assert!(pieces.iter().all(|result| *result == whole), "{whole:?}\n{pieces:?}");
    }
}

#[test]
fn errors_are_values() {
    let mut options = default_options();
    let error = Emulator::from_bytes("nothing", b"", &options).unwrap_err();
    assert!(matches!(error, Error::Program { .. }));
    assert_eq!(error.to_string(), "nothing: the file is empty");
    options.harts = 0;
    assert!(matches!(Emulator::load(assemble("nop"), &options), Err(Error::Options(_))));
}
