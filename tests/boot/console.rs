//! The console of a booted machine: its interrupt, its input, the terminal, and idling.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{LocalModes, tcgetattr};

use super::live::Live;
use crate::support::{Finish, Guest, boot, boot_stock, qemu_system, run};

fn ticker() -> Command {
    let firmware = Guest::bare("bare/ticker.S").build();
    let mut command = boot(&firmware);
    command.arg("--bios").arg(&firmware);
    command
}

/// A pseudo-terminal, with the settings that it had at first.
struct Terminal {
    keys: OwnedFd,
    line: OwnedFd,
    before: String,
}

impl Terminal {
    fn new() -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let keys = openpt(flags).unwrap();
        unlockpt(&keys).unwrap();
        let line = ioctl_tiocgptpeer(&keys, flags).unwrap();
        Self { before: format!("{:?}", tcgetattr(&line).unwrap()), keys, line }
    }

    /// As the controlling terminal, so that Ctrl-C would be a signal.
    fn start(&self, command: &Command) -> Live {
        let mut leader = Command::new("setsid");
        leader.args(["--ctty", "prlimit", "--core=0", "env", "--default-signal"]);
        leader.arg(command.get_program()).args(command.get_args());
        let [line, keys] = [&self.line, &self.keys].map(|end| end.try_clone().unwrap());
        Live::start(&mut leader, line, Some(keys))
    }

    fn is_raw(&self) -> bool {
        let cooked = LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
        !tcgetattr(&self.line).unwrap().local_modes.intersects(cooked)
    }

    fn is_restored(&self) -> bool {
        format!("{:?}", tcgetattr(&self.line).unwrap()) == self.before
    }
}

#[test]
fn the_plic_masks_claims_and_completes_as_qemu_does() {
    let program = Guest::bare("bare/plic.S").build();
    for mut command in [run(&[], &program), qemu_system(&program)] {
        command.finish().assert_code(0).assert_stdout(".");
    }
}

#[test]
fn the_terminal_is_restored_however_the_run_ends() {
    let terminal = Terminal::new();
    let check = |end: &dyn Fn(&mut Live), code| {
        let mut live = terminal.start(&ticker());
        live.expect("Ctrl-A and then x to quit\n>");
        assert!(terminal.is_raw());
        end(&mut live);
        assert_eq!((live.code(), terminal.is_restored()), (code, true));
    };
    check(&|live| live.press("q"), 0);
    check(&|live| live.press("\x01x"), 0);
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::QUIT, Signal::ABORT] {
        check(&|live| live.send(signal), 128 + signal.as_raw());
    }
    for (option, code) in [("--max-instructions=100", 124), ("--stats=/no/such/folder", 125)] {
        let mut live = terminal.start(ticker().arg(option));
        live.expect("Ctrl-A");
        assert_eq!((live.code(), terminal.is_restored()), (code, true));
    }
}

#[test]
fn a_stopped_machine_lends_the_terminal_back() {
    let terminal = Terminal::new();
    let mut live = terminal.start(&ticker());
    live.expect(">");
    live.send(Signal::TSTP);
    live.until("a stop", |live| live.is_stopped());
    assert!(terminal.is_restored());
    live.send(Signal::CONT);
    live.until("raw mode", |_| terminal.is_raw());
    live.press("\x03\x1a\x01\x01\r");
    live.expect(">\x03\x1a\x01\r");
}

#[test]
fn a_ticking_guest_idles_whether_or_not_input_can_come() {
    let closed = Live::start(&mut ticker(), Stdio::null(), None);
    for mut live in [Live::piped(&mut ticker()), closed] {
        live.expect(">");
        live.expect_idle();
        live.send(Signal::TERM);
        assert_eq!(live.code(), 143);
    }
}

#[test]
fn linux_has_an_interactive_shell() {
    let terminal = Terminal::new();
    let mut live = terminal.start(boot_stock().arg("--harts=2"));
    live.press("echo early $((6 * 7))\n");
    live.expect("early 42");
    live.expect_idle();

    let start = Instant::now();
    live.press("sleep 1; sh -c 'echo slept $((6 * 7)); exec sleep 1000'\r");
    live.expect("slept 42");
    assert!(start.elapsed() > Duration::from_millis(800));
    live.press("\x03");
    live.expect("^C");
    live.press("echo status $?; exit\r");
    live.expect("status 130");
    assert_eq!((live.code(), terminal.is_restored()), (0, true));
}

#[test]
fn linux_gets_all_of_a_long_input_and_then_skips_its_sleep() {
    let text: String = (0..30_000).map(|line| format!("{line}\n")).collect();
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, text + "\x04").unwrap();
    let script = "stty -echo; cat >got; seq 0 29999 | cmp got && sleep 100 && echo same $((6 * 7))";
    let mut command = boot_stock();
    command.arg(format!("--append=quiet -- \"{script}\""));
    Live::start(&mut command, File::open(&input).unwrap(), None).expect("same 42");
}
