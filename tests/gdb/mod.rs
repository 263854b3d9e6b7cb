//! Scripted sessions of real gdb-multiarch.

mod bare;
mod connection;
mod control;
mod crashes;
mod kernel;
mod processes;
mod server;
mod signals;
mod threads;
mod unit;

use std::path::PathBuf;

use crate::support::Guest;

fn linux_subject() -> PathBuf {
    Guest::linux("gdb/subject.c").flag("-g").flag("-O0").build()
}

/// Its argument chooses what it does, so that one build serves all tests.
fn scenes() -> PathBuf {
    Guest::linux("gdb/scenes.c").flag("-g").flag("-O0").build()
}

fn dynamic_scenes() -> PathBuf {
    Guest::dynamic("gdb/scenes.c").flag("-DLOADS").flag("-g").flag("-O0").build()
}

/// The same C program for Linux and for the bare board.
fn subjects() -> [PathBuf; 2] {
    [linux_subject(), Guest::picolibc("gdb/subject.c").flag("-g").flag("-O0").build()]
}

#[test]
fn a_dynamic_program_and_its_libraries() {
    let program = Guest::dynamic("gdb/subject.c").flag("-g").flag("-O0").build();
    let script = "set sysroot /usr/riscv64-linux-gnu
        tbreak add
        continue
        tbreak fflush
        continue
        backtrace
        continue";
    server::debug(&program, script).shows("add (a=0, b=0)\nfflush\nlibc.so.6\nin main ()").ends(3);
}
