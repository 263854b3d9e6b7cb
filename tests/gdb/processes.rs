//! Forks, `exec`, system calls, and what gdb reads of a process.

use super::server::{Server, debug_scene};
use super::{dynamic_scenes, scenes};
use crate::support::Guest;

#[test]
fn gdb_follows_either_side_of_a_fork() {
    let (program, options) = (scenes(), ["--heap", "memento"]);
    for (side, expected) in [
        ("parent", "(forked process 1001)\nmark (value=21)\n(process 1000) exited with code 025"),
        ("child", "(forked process 1001)\nmark (value=20)\n(process 1001) exited with code 024"),
    ] {
        let script = format!(
            "set follow-fork-mode {side}\ncatch fork\nbreak mark\ncontinue\ncontinue\nprint note
            continue"
        );
        let session = debug_scene(&options, &program, "forks", &script);
        session.shows(expected).shows("\"inherited\"").ends(21).changed_nothing(&options, &program);
    }
}

#[test]
fn both_sides_can_be_kept_and_the_one_not_resumed_stands_still() {
    let script = "set detach-on-fork off\nbreak mark\ncontinue\ninferior 2\nprint note\ncontinue
        set var value = 40\ncontinue\ninferior 1\ncontinue\ncontinue";
    let expected = "gdb holds another process\n\"inherited\"\nmark (value=20)
        (process 1001) exited with code 050\nmark (value=41)\n(process 1000) exited with code 051";
    for harts in ["1", "2"] {
        let options = ["--heap", "memento", "--harts", harts];
        debug_scene(&options, &scenes(), "forks", script).shows(expected).ends(41);
    }
}

#[test]
fn a_child_can_be_killed_and_ends_with_the_run() {
    let script = "set follow-fork-mode child\nbreak mark\ncontinue\nkill";
    debug_scene(&[], &scenes(), "forks", script).shows("(process 1001) killed").ends(110);
    debug_scene(&[], &scenes(), "abandons", "set follow-fork-mode child\ncontinue")
        .shows("ended with its first process\nterminated with signal SIGKILL")
        .ends(4);
}

#[test]
fn gdb_follows_either_side_of_a_vfork() {
    for (side, expected) in [
        ("parent", "Detaching after vfork\nmark (value=31)\nexited with code 037"),
        ("child", "1001 is executing new program\nmark (value=30)\nexited with code 036"),
    ] {
        let script = format!("set follow-fork-mode {side}\nbreak mark\ncontinue\ncontinue");
        let session = debug_scene(&[], &scenes(), "vforks", &script);
        session.shows(expected).ends(31).changed_nothing(&[], &scenes());
    }
}

#[test]
fn no_thread_passes_a_breakpoint_during_a_vfork() {
    debug_scene(&[], &scenes(), "vforks_slowly", "break mark\ncontinue\ncontinue")
        .shows("Detaching after vfork\nmark (value=1)\nexited normally");
}

#[test]
fn an_exec_is_caught_and_the_breakpoints_move_to_the_new_program() {
    let script = "set sysroot /usr/riscv64-linux-gnu\ncatch exec\nbreak mark\ncontinue\ncontinue
        backtrace\ncontinue";
    let expected = "Catchpoint 1 (exec'd\nmark (value=30)\nin lands ()\nexited with code 036";
    for (program, scene) in [(dynamic_scenes(), "execs"), (scenes(), "execs_in_thread")] {
        let session = debug_scene(&[], &program, scene, script);
        session.shows(expected).ends(30).changed_nothing(&[], &program);
    }
}

/// gdb 13 sets no such catchpoint for RISC-V, but it does for AArch64, whose numbers are the same.
#[test]
fn gdb_catches_system_calls() {
    let before = "set architecture aarch64\ncatch syscall close clock_nanosleep
        set architecture auto";
    let script = "continue\nprint $a0\ncontinue\nprint $a0\ncontinue\ncontinue\ncontinue";
    let expected = "(call to syscall\n$1 = 77\n(returned from syscall\n$2 = -9
        (call to syscall\nclock_nanosleep\n(returned from syscall\nclock_nanosleep\nexited with code 011";
    for options in [&[][..], &["--timing"]] {
        let server = Server::with_arguments(options, &scenes(), &["calls"]);
        server.debug_after(before, script).shows(expected).changed_nothing(options, &scenes());
    }
}

#[test]
fn the_monitor_catches_them_too() {
    let script = "monitor catch clothes\ntbreak mark\ncontinue\nmonitor catch close\ncontinue
        backtrace\ncontinue\nprint $a0\nmonitor catch all\ncontinue\nmonitor catch none\ncontinue";
    let expected = "no system call is named clothes\nCall to syscall close\nin calls ()
        Returned from syscall close\n$1 = -9\nCall to syscall clock_nanosleep\nexited with code 011";
    debug_scene(&[], &scenes(), "calls", script).shows(expected).changed_nothing(&[], &scenes());
}

#[test]
fn each_thread_has_its_own_variables_in_the_program_and_in_libraries() {
    let script = "break mark\ncontinue\nprint own\nprint (int)errno\nthread 1\nprint own\nthread 2";
    let expected = "$1 = 42\n$2 = 42\n$3 = 5";
    debug_scene(&[], &scenes(), "keeps", script).shows(expected).ends(0);

    let source = Guest::source("c", "__thread long kept = 1; void keep(long n) { kept = n; }");
    let library = Guest::dynamic(source).flag("-shared").flag("-fPIC").flag("-g").build();
    Server::with_arguments(&[], &dynamic_scenes(), &["keeps", library.to_str().unwrap()])
        .debug(&format!("{script}\nprint kept\nthread 1\nprint kept"))
        .shows(&format!("{expected}\n$4 = 43\nCannot find thread-local storage"))
        .ends(0);
}

#[test]
fn gdb_reads_the_guests_files_and_writes_none() {
    let script = "break discard\ncontinue\ninfo proc\ninfo proc mappings\nremote put stderr copy
        remote get /no/such/file copy\nkill";
    debug_scene(&["--heap", "memento"], &dynamic_scenes(), "frees_twice", script).shows(
        "process 1000\nexe = '\nscenes\nr-xp\nscenes\nrw-p [memento]\nlibc.so.6\n[stack]
        Read-only file system\nNo such file",
    );
}
