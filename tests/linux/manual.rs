//! What Linux's manual pages promise. Each guest checks itself, on the host's kernel and on ours.

use std::path::Path;
use std::process::Command;

use crate::support::{self, Finish, Guest, Outcome, isolated, open_folder};

fn on_host(source: &str, start: fn(&Path) -> Command) -> Outcome {
    let (folder, source) = (open_folder(), support::root().join("tests/guests").join(source));
    let program = folder.path().join("check");
    Command::new("cc").arg(source).arg("-o").arg(&program).finish().assert_code(0);
    start(&program).current_dir(&folder).finish()
}

fn agrees(name: &str, start: fn(&Path) -> Command) {
    let source = format!("linux/manual/{name}.c");
    let (expected, folder) = (on_host(&source, start), open_folder());
    let holds = |line: &str| line.ends_with(" holds");
    assert!(
        expected.stdout.lines().count() > 1 && expected.stdout.lines().all(holds),
        "{expected}"
    );
    let outcome = support::run(&[], &Guest::linux(source).build()).current_dir(&folder).finish();
    outcome.assert_stdout(&expected.stdout).assert_code(0);
    assert!(!outcome.stderr.contains("not implemented"), "{outcome}");
}

macro_rules! pages {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            agrees(stringify!($name), isolated);
        }
    )*};
}

pages!(copies, dates, ipc, limits, memory, opening, proc, processes, sockets, terminals);

#[test]
fn users() {
    agrees("users", |program| Command::new(program));
}

#[test]
fn memory_calls_take_a_small_object_of_any_heap() {
    let guest = Guest::dynamic("linux/manual/memory.c").build();
    for heap in ["memento", "offload", "lifetime"] {
        for case in ["small_objects", "protected_objects"] {
            support::run(&["--heap", heap], &guest).arg(case).finish().assert_code(0);
        }
    }
}

#[test]
fn an_unknown_command_of_a_call_gets_one_warning() {
    let source = "#include <sys/syscall.h>\n#include <unistd.h>\nint main(void) {
        for (int n = 0; n < 2; n++) {
            syscall(SYS_ioctl, 0, 0x1234), syscall(SYS_fcntl, 0, 777), syscall(SYS_prctl, 777);
            syscall(SYS_madvise, 0, 0, 777), syscall(SYS_semctl, 0, 0, 777), syscall(SYS_socket, 44, 1, 0);
            syscall(SYS_setsockopt, syscall(SYS_socket, 1, 1, 0), 1, 777, 0, 0);
        }
    }";
    let outcome = support::run(&[], &Guest::linux(Guest::source("c", source)).build()).finish();
    let expected = [
        ("ioctl request 0x1234", "ENOTTY"),
        ("fcntl command 777", "EINVAL"),
        ("prctl option 777", "EINVAL"),
        ("madvise advice 777", "EINVAL"),
        ("semctl command 777", "EINVAL"),
        ("socket family 44 with protocol 0", "EAFNOSUPPORT"),
        ("socket option 777 of level 1", "ENOPROTOOPT"),
    ];
    let line = |(what, errno)| {
        format!("memento: warning: {what} is not implemented: it returns {errno}\n")
    };
    assert_eq!(outcome.assert_code(0).stderr, expected.map(line).concat());
}

/// GCC 12's own checks use a wrong offset, so only the runtime is linked.
#[test]
fn the_address_sanitizer_starts() {
    let source = Guest::source(
        "c",
        "#include <stdlib.h>\nint main(void) { void *volatile p = malloc(8); free(p); free(p); }",
    );
    let guest = Guest::dynamic(source).flag("-Wl,--no-as-needed").flag("-lasan").build();
    let outcome = support::run(&[], &guest).finish();
    assert!(outcome.assert_code(1).stderr.contains("attempting double-free"), "{outcome}");
}

fn allocating(body: &str) -> std::path::PathBuf {
    let source = format!("#include <stdlib.h>\n#include <sys/resource.h>\nint main() {{ {body} }}");
    Guest::dynamic(Guest::source("c", &source)).flag("-fno-builtin").build()
}

#[test]
fn a_limit_that_misses_the_units_objects_is_warned_about() {
    let [object, limit] =
        ["malloc(8);", "setrlimit(RLIMIT_AS, &(struct rlimit){1L << 32, 1L << 32});"];
    for body in [[object, limit], [limit, object]] {
        let outcome = support::run(&["--heap", "memento"], &allocating(&body.concat())).finish();
        outcome.assert_code(0).assert_message(&["RLIMIT_AS", "do not count"]);
    }
}

#[test]
fn a_first_calloc_touches_no_pages() {
    let guest = allocating("return !calloc(512, 1 << 20);");
    for heap in ["system", "memento", "offload"] {
        support::run(&["--memory", "64M", "--heap", heap], &guest).finish().assert_code(0);
    }
}

#[test]
fn mostly_untouched_buffers_stay_so_when_their_space_is_reused() {
    let guest = allocating(
        "static char *all[1000];
        for (int n = 0; n < 1000; n++) all[n] = calloc(1, 200000), all[n][n * 199] = 1;
        for (int n = 0; n < 1000; n++) all[n] = realloc(all[n], 400000), all[n] = realloc(all[n], 1 << 20);
        for (int n = 0; n < 1000; n += 2) free(all[n]);
        for (int n = 0; n < 1000; n += 2) all[n] = calloc(1, 1 << 20);
        for (int n = 0; n < 1000; n++) for (int at = 0; at < 1000; at++) if (all[n][at * 199] != (n % 2 && at == n)) return 1;",
    );
    // glibc fits the first two loops, but clears the space that it reuses in the fourth.
    for heap in ["offload", "lifetime"] {
        support::run(&["--memory", "64M", "--heap", heap], &guest).finish().assert_code(0);
    }
}

#[test]
fn a_buffer_far_larger_than_ram_fits_if_it_is_mostly_untouched() {
    let guest = allocating(
        "enum { M = 1 << 20 };
        char *used = malloc(300000);
        used[299999] = 1, free(used);
        char *buffer = calloc(160, M);
        if (buffer[299999]) return 1;
        for (long at = 0; at < 160; at++) buffer[at * M + at * 41] = at + 1;
        buffer = realloc(buffer, 400 * M);
        for (long at = 0; at < 160; at++) if (buffer[at * M + at * 41] != at + 1 || buffer[at * M + 9000]) return 2;",
    );
    for heap in ["system", "memento", "offload", "lifetime"] {
        let outcome = support::run(&["--memory", "64M", "--heap", heap], &guest).finish();
        let is_warned = outcome.assert_code(0).stderr.matches("huge pages were split").count();
        assert_eq!(is_warned, usize::from(heap == "lifetime"), "{outcome}");
    }
}
