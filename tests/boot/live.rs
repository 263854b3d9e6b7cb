//! A machine that a test talks to while it runs.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

pub struct Live {
    child: Child,
    keys: Option<File>,
    /// Standard output and standard error.
    screen: NamedTempFile,
}

impl Live {
    /// What is written to `keys` comes out of `input`.
    pub fn start(command: &mut Command, input: impl Into<Stdio>, keys: Option<OwnedFd>) -> Self {
        let screen = NamedTempFile::new().unwrap();
        let [stdout, stderr] = [(); 2].map(|()| screen.as_file().try_clone().unwrap());
        let child = command.stdin(input).stdout(stdout).stderr(stderr).spawn().unwrap();
        Self { child, keys: keys.map(File::from), screen }
    }

    pub fn piped(command: &mut Command) -> Self {
        let (input, keys) = std::io::pipe().unwrap();
        Self::start(command, input, Some(keys.into()))
    }

    pub fn press(&mut self, keys: &str) {
        self.keys.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
    }

    pub fn send(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    fn screen(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.screen).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn until(&mut self, what: &str, mut holds: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !holds(self) {
            assert!(start.elapsed().as_secs() < 90, "waited for {what} after:\n{}", self.screen());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        self.until(text, |live| live.screen().contains(text));
    }

    /// Waits for the end, and gives the status as a shell reports it.
    #[track_caller]
    pub fn code(&mut self) -> i32 {
        self.until("the end", |live| live.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap();
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap()
    }

    /// The fields of `/proc/PID/stat` from the state on.
    fn status(&self) -> Vec<String> {
        let line = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        line.rsplit_once(") ").unwrap().1.split(' ').map(String::from).collect()
    }

    pub fn is_stopped(&self) -> bool {
        self.status()[0] == "T"
    }

    /// Waits for a second in which the process takes at most a twentieth of a core.
    #[track_caller]
    pub fn expect_idle(&mut self) {
        let ticks = |live: &Self| -> u64 {
            live.status()[11..13].iter().map(|field| field.parse::<u64>().unwrap()).sum()
        };
        self.until("an idle second", |live| {
            let before = ticks(live);
            std::thread::sleep(Duration::from_secs(1));
            ticks(live) - before <= 5 && live.status()[0] == "S"
        });
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
