//! Looking at the Memento unit: its CSRs, its pages and the `monitor` commands.

use std::path::PathBuf;

use super::server::debug;
use crate::support::{Guest, root};

fn sparse() -> PathBuf {
    Guest::linux("gdb/sparse.c").flag("-g").build()
}

#[test]
fn looking_populates_no_page_and_changes_no_statistic() {
    let script = r#"monitor hot
        break allocated
        continue
        info registers mrs mre mptr
        print $mrs <= objects[0] && objects[0] < $mre
        print/d objects[20][0]
        print/d objects[150][0]
        print/d untouched[500000]
        dump binary memory dump objects[0] objects[199]
        monitor hot
        monitor arenas
        eval "monitor object %p", objects[1]
        eval "monitor object %p", objects[2] + 8
        eval "monitor walk %p", objects[20]
        eval "monitor walk %p", objects[150]
        eval "monitor walk %p", &objects
        monitor stats
        monitor nonsense
        watch progress
        rwatch -l objects[150][0]
        continue
        continue"#;
    let expected = r#"the Memento unit is off
        mrs 0x
        mre 0x
        mptr 0x
        $1 = 1 $2 = 42 $3 = 0 $4 = 0
        63 512
        199/256 HOT of hart 0
        199/256 HOT of hart 0
        slot 1, free
        slot 2, live (8 bytes into
        root mptr
        level 2
        level 1
        level 0
        physical
        root mptr
        not mapped yet
        root satp
        "allocs": 200,
        unknown command `nonsense`
        Old value = 0 New value = 1
        exited normally"#;
    debug(&sparse(), script).shows(expected).changed_nothing(&[], &sparse());
}

#[test]
fn writing_populates_a_page() {
    let script = "break allocated\ncontinue\nset var objects[150][0] = 9\nprint/d objects[150][0]
        set var untouched[500000] = 8\nprint/d untouched[500000]\nprint/d untouched[600000 & ~4095]
        set var objects[20][0] = 49\ncontinue";
    debug(&sparse(), script).shows("$1 = 9 $2 = 8 $3 = 0").ends(7);
}

/// The walk-through of docs/guides/debug.md.
#[test]
fn a_double_free_is_traced_to_the_first_free() {
    let source = root().join("examples/linux-c/double_free.c");
    let program = Guest::linux(source).flag("-g").flag("-O0").build();
    let script = "continue\nbacktrace\neval \"monitor object %p\", object\ncontinue";
    debug(&program, script)
        .shows("received signal SIGSEGV\nin finish\nslot 2, free\nterminated with signal SIGSEGV")
        .changed_nothing(&[], &program);
    let script = "break memento_free if ((struct job *)object)->id == 2\ncontinue\nbacktrace
        eval \"monitor object %p\", object\ncontinue\ncontinue\ndetach";
    debug(&program, script)
        .shows("in cancel\nslot 2, live\nSIGSEGV")
        .changed_nothing(&[], &program);
}

#[test]
fn the_monitor_follows_the_geometry() {
    let options =
        ["--set=memento.arena_objects=1000", "--set=memento.granule=128", "--set=hot.ways=2"];
    let script = "break allocated\ncontinue\nmonitor geometry\nmonitor hot\neval \"monitor object %p\", objects[1]\nkill";
    let expected = "1000 objects in an arena\n4 classes in steps of 128 bytes, up to 512\n64 HOT entries in sets of 2
        199/1000\nclass 3 (512 bytes)\nslot 1, free";
    super::server::Server::start(&options, &sparse()).debug(script).shows(expected);
}
