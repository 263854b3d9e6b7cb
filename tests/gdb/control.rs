//! Running, stopping and changing a guest, in both modes.

use super::server::{CTRL_C, debug, debug_scene};
use super::{linux_subject, scenes, subjects};
use crate::support::{Guest, rust_guest};

#[test]
fn breakpoints_and_steps_change_nothing() {
    for program in subjects() {
        let script = "break add if b == 20
            continue
            backtrace
            next
            print sum
            finish
            delete
            hbreak scaled
            continue
            info registers fa0 fcsr
            set $before = $pc
            stepi
            print $pc - $before == 2 || $pc - $before == 4
            delete
            continue";
        let expected = "Breakpoint 1, add (a=190, b=20)
            in main ()
            $1 = 210
            Value returned is $2 = 210
            Breakpoint 2, scaled (x=4)
            double = 4}
            fcsr
            $3 = 1
            exited with code 03";
        debug(&program, script).shows(expected).ends(3).changed_nothing(&[], &program);
    }
}

#[test]
fn a_loop_that_is_hot_already_stops_at_a_breakpoint_and_at_a_watchpoint() {
    let script = "tbreak mark
        continue
        rwatch tally.count
        continue
        print tally
        tbreak *$pc
        delete 2
        continue
        print tally
        continue";
    let expected = "{before = 1001, count = 499500, after = 1000}
        {before = 1002, count = 499500, after = 1001}
        exited normally";
    debug_scene(&[], &scenes(), "spins", script).shows(expected).changed_nothing(&[], &scenes());
}

#[test]
fn watchpoints_give_the_values_and_the_next_instruction() {
    for program in subjects() {
        let session = |kind: &str, labels: &[&str]| {
            let stops = labels.iter().map(|label| format!("continue\nprint $pc == &{label}\n"));
            let stops = String::from_iter(stops);
            let start = "tbreak main\ncontinue";
            debug(&program, &format!("{start}\n{kind} counter\n{stops}continue"))
        };
        let writes = "Old value = 5 New value = 7\n$1 = 1\nOld value = 7 New value = 10\n$2 = 1
            Old value = 10 New value = 266\n$3 = 1\nexited with code 03";
        session("watch", &["after_store", "after_amo", "after_byte"])
            .shows(writes)
            .changed_nothing(&[], &program);
        session("rwatch", &["after_load", "after_amo"])
            .shows("Value = 7\n$1 = 1\nValue = 10\n$2 = 1\nexited with code 03");
        session("awatch", &["after_store", "after_load", "after_amo", "after_byte"]).shows(
            "New value = 7\n$1 = 1\nValue = 7\n$2 = 1\nNew value = 10\n$3 = 1
            New value = 266\n$4 = 1\nexited with code 03",
        );
    }
}

#[test]
fn memory_and_registers_can_be_written_and_functions_called() {
    for program in subjects() {
        let script = "tbreak accesses
            continue
            print add(40, 2)
            print scaled(3.0)
            print *(long *)8
            set var *(long *)8 = 1
            set var *(char *)greeting = 'j'
            set var scale = 2.5
            set $frm = 1
            print $fcsr >> 5
            tbreak *scaled
            continue
            set $fa0.double = 8
            continue";
        let expected = "$1 = 42\n$2 = 4.5\nCannot access memory at address 0x8
            Cannot access memory at address 0x8\n$3 = 1";
        assert_eq!(debug(&program, script).shows(expected).ends(3).stdout, "jello 499500 20\n");
    }
}

#[test]
fn code_that_has_run_can_be_patched() {
    for program in subjects() {
        // `c.li a0, 9` and `ret`.
        let script = "tbreak add if b == 500\ncontinue\nset var *(int *)add = 0x80824525\ncontinue";
        assert_eq!(debug(&program, script).ends(3).stdout, "hello 9 6\n");
    }
}

#[test]
fn detach_lets_the_guest_finish_and_kill_does_not() {
    for program in subjects() {
        let session = debug(&program, "break add\ncontinue\nwatch counter\ndetach");
        session.shows("detached").changed_nothing(&[], &program);
        let session = debug(&program, "break add\ncontinue\nkill");
        session.shows("killed]").ends(137);
        assert_eq!((&*session.stdout, &*session.stderr), ("", "memento: killed by gdb\n"));
    }
}

#[test]
fn ctrl_c_stops_a_guest_that_spins_or_waits_for_input() {
    for program in subjects() {
        for ending in ["SPIN", "READ"] {
            let start = format!("tbreak accesses\ncontinue\nset var ending = {ending}\n{CTRL_C}");
            debug(&program, &format!("{start}\ncontinue\nbacktrace\nprint counter\nkill"))
                .shows("received signal SIGINT\nmain ()\n$1 = 266")
                .ends(137);
        }
    }
}

#[test]
fn a_fault_is_a_signal_before_the_guest_dies() {
    let cases = [
        ("WILD_STORE", "print $pc == &wild", "SIGSEGV", "$1 = 1", 139),
        ("ILLEGAL", "print $pc == &illegal", "SIGILL", "$1 = 1", 132),
        ("ABORT", "backtrace", "SIGABRT", "abort ()", 134),
    ];
    for (ending, look, signal, seen, code) in cases {
        let script = format!("set var ending = {ending}\ncontinue\n{look}\ncontinue");
        let session = debug(&linux_subject(), &script);
        session
            .shows(&format!("received signal {signal}\n{seen}\nterminated with signal {signal}"));
        assert!(session.ends(code).stderr.contains(&format!("guest killed by {signal} at pc")));
    }
}

#[test]
fn a_signal_can_be_withheld_or_sent() {
    let script = "set var ending = WILD_STORE\ncontinue\nset $pc += 4\nsignal 0";
    debug(&linux_subject(), script).shows("SIGSEGV\nexited with code 03").ends(3);
    debug(&linux_subject(), "signal SIGUSR1").shows("terminated with signal SIGUSR1").ends(138);
}

#[test]
fn a_linux_thread_shows_its_name_its_mode_and_its_auxiliary_vector() {
    let script = "info threads\ninfo registers priv\ninfo auxv\nset $satp = 0\ncontinue";
    debug(&linux_subject(), script)
        .shows("1000.1000 (subject-\nprv:0 [User\nAT_PAGESZ\n4096\nCould not write register")
        .ends(3);
}

#[test]
fn a_position_independent_program_is_found_where_it_was_loaded() {
    let program =
        Guest::linux("linux/pie.S").flag("-nostdlib").flag("-Wl,-pie,--no-dynamic-linker");
    let session = debug(&program.build(), "print $pc == &_start\nprint (long)$pc > 0x10000\nkill");
    session.shows("$1 = 1\n$2 = 1");
}

#[test]
fn rust_guests_stop_step_and_watch() {
    for (name, main) in [("linux-rust", "main"), ("bare-rust", "__memento_main")] {
        let program = rust_guest(name);
        let script = format!(
            "set language c
            tbreak *{main}
            continue
            watch -l *(long *)($sp - 8)
            continue
            stepi 20
            delete
            info registers mrs
            monitor stats
            continue"
        );
        let expected = format!(
            "Temporary breakpoint 1,\n{main}\nNew value = \nmrs\n\"instructions\"\nexited normally"
        );
        debug(&program, &script).shows(&expected).changed_nothing(&[], &program);
    }
}

#[test]
fn a_rust_guest_shows_its_lines_and_variables() {
    let program = rust_guest("bare-rust");
    let script = "tbreak main.rs:25\ncontinue\nbacktrace 1\nprint squares.len\nnext\ncontinue";
    debug(&program, script)
        .shows("#0\nbare_rust::main () at\nmain.rs:25\n$1 = 1000\nexited normally")
        .changed_nothing(&[], &program);
}
