//! Stops at signals that the guest handles, and at a deadlock.

use super::server::{debug, debug_scene};
use super::{dynamic_scenes, scenes};
use crate::bare::assemble;

#[test]
fn a_handled_signal_stops_first_and_then_reaches_its_handler() {
    let script = "break handler\ncontinue\nprint handled\nprint $_siginfo.si_code\ncontinue
        backtrace\ncontinue";
    let expected = "received signal SIGUSR1\n$1 = 0\n$2 = -6\nBreakpoint 1, handler (number=10
        <signal handler called>\nin raises ()\nin main (";
    for options in [&[][..], &["--timing"]] {
        let session = debug_scene(options, &scenes(), "raises", script);
        session.shows(expected).ends(11).changed_nothing(options, &scenes());
    }
}

#[test]
fn it_can_be_withheld_or_passed_in_silence_and_outlasts_a_call() {
    for (script, code) in [
        ("continue\nsignal 0", 0),
        ("continue\nsignal SIGTERM", 143),
        ("continue\nprint mark(1)\ncontinue", 11),
        ("continue\ndetach", 11),
        ("handle SIGUSR1 nostop noprint\ncontinue", 11),
    ] {
        let session = debug_scene(&[], &scenes(), "raises", script);
        let stops = session.ends(code).transcript.matches("received signal SIGUSR1").count();
        assert_eq!(stops, usize::from(script.starts_with("continue")), "{}", session.transcript);
    }
}

#[test]
fn a_signal_that_ends_a_wait_stops_there() {
    debug_scene(&[], &scenes(), "sleeps", "handle SIGALRM stop\ncontinue\nbacktrace\ncontinue")
        .shows("received signal SIGALRM\npause\nin sleeps ()")
        .ends(1)
        .changed_nothing(&[], &scenes());
}

#[test]
fn a_handled_fault_stops_at_its_instruction() {
    let script = "continue\nprint $_siginfo._sifields._sigfault.si_addr\ncontinue";
    for options in [&[][..], &["--timing"]] {
        debug_scene(options, &scenes(), "faults", script)
            .shows("received signal SIGSEGV\nin faults ()\n$1 = (void *) 0x18")
            .ends(7)
            .changed_nothing(options, &scenes());
    }
}

#[test]
fn the_signal_of_a_thread_that_gdb_has_not_resumed_waits_for_it() {
    let script = "break mark\ncontinue\ndelete\nhandle SIGUSR1 nostop print
        set scheduler-locking on\nprint (int)usleep(1000)\nprint handled
        set scheduler-locking off\ncontinue";
    for harts in ["1", "2"] {
        let session = debug_scene(&["--harts", harts], &scenes(), "races", script);
        session.shows("$2 = 0").ends(5);
        let stops = session.transcript.matches("received signal SIGUSR1").count();
        assert_eq!(stops, 5, "{}", session.transcript);
    }
}

#[test]
fn a_deadlock_stops_until_it_is_broken_or_gdb_leaves() {
    let script = "continue\nthread apply all backtrace\ncontinue\ndetach";
    debug_scene(&[], &scenes(), "deadlocks", script)
        .shows("Deadlock\nstopped\npthread_mutex_lock\nin deadlocks\nDeadlock")
        .says("memento: deadlock")
        .ends(124)
        .changed_nothing(&[], &scenes());
    let script = "continue\nprint (int)pthread_mutex_unlock(&lock)\ncontinue";
    debug_scene(&[], &scenes(), "deadlocks", script).shows("Deadlock\nexited normally").ends(0);
}

#[test]
fn the_monitor_finds_the_callers_of_a_stripped_library() {
    debug_scene(&[], &dynamic_scenes(), "deadlocks", "continue\nmonitor backtrace\nkill").shows(
        "Thread 1000.1000:\n#0\nlibc.so.6\ndeadlocks+\nmain+
        Thread 1000.1001:\n#0\npthread_mutex_lock+\nlocker+",
    );
}

#[test]
fn a_board_that_waits_for_ever_stops_too() {
    let program = assemble("1: wfi; j 1b");
    debug(&program, "continue\ncontinue\ndetach")
        .shows("Deadlock\nDeadlock")
        .says("no interrupt can ever come")
        .ends(124)
        .changed_nothing(&[], &program);
}
