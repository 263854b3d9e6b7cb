//! How a guest's end is reported.

use super::{case, guest, results};
use crate::support::{self, Finish};

#[test]
fn a_crash_names_its_cause_and_exits_as_under_qemu() {
    let cases: [(&str, i32, &[&str]); 7] = [
        ("null_store", 139, &["SIGSEGV", "(null_store", "store to address 0x10", "null pointer"]),
        ("read_only", 139, &["SIGSEGV", "(read_only+", "store", "does not allow"]),
        ("unmapped", 139, &["SIGSEGV", "(unmapped+", "load", "nothing is mapped"]),
        ("overflow", 139, &["SIGSEGV", "(overflow", "stack overflow"]),
        ("past_end", 135, &["SIGBUS", "(past_end+", "end of the mapped file"]),
        ("vector", 132, &["SIGILL", "(vector", "extension V"]),
        ("abort", 134, &["SIGABRT", "abort()", "pc 0x"]),
    ];
    for (name, code, words) in cases {
        case(&[support::AS_QEMU], name).assert_code(code).assert_message(words);
        let folder = support::scratch();
        support::qemu_user(&guest("kernel.c"))
            .arg(name)
            .current_dir(&folder)
            .finish()
            .assert_code(code);
    }
}

#[test]
fn a_blocked_signal_waits_and_an_ignored_one_is_lost() {
    assert_eq!(results(case(&[], "blocked").assert_code(143).assert_message(&["SIGTERM"])), ["0"]);
}

#[test]
fn running_out_of_memory_says_so() {
    case(&["--memory", "8M"], "exhaust")
        .assert_code(137)
        .assert_message(&["out of memory", "8 MiB of --memory"]);
}

#[test]
fn a_guest_that_can_never_wake_is_ended() {
    case(&[], "deadlock").assert_code(124).assert_message(&["deadlock"]);
}
