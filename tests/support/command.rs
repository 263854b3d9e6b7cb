//! Runs a command to its end, with a time limit, and checks what it did.

use std::fmt;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::{Duration, Instant};

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// What a finished command left behind.
pub struct Outcome {
    /// As a shell reports it: 128 + n after signal n.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
    command: String,
}

pub trait Finish {
    /// Runs with `input` as standard input. A missing program fails the test, as does a hang past `limit`.
    fn finish_within(&mut self, limit: Duration, input: &[u8]) -> Outcome;

    fn finish_with_input(&mut self, input: &[u8]) -> Outcome {
        self.finish_within(TIME_LIMIT, input)
    }

    fn finish(&mut self) -> Outcome {
        self.finish_with_input(b"")
    }
}

impl Finish for Command {
    fn finish_within(&mut self, limit: Duration, input: &[u8]) -> Outcome {
        let command = format!("{self:?}");
        // Files, unlike pipes, never fill up, so nobody has to drain them meanwhile.
        let [mut stdin, stdout, stderr] = [(); 3].map(|()| tempfile::tempfile().unwrap());
        stdin.write_all(input).unwrap();
        stdin.rewind().unwrap();
        self.stdin(stdin).stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap());
        let mut child = self.spawn().unwrap_or_else(|error| panic!("{command}: {error}"));
        let start = Instant::now();
        let status = loop {
            if let Some(status) = child.try_wait().unwrap() {
                break status;
            }
            if start.elapsed() > limit {
                child.kill().unwrap();
                child.wait().unwrap();
                panic!("{command} still ran after {limit:?}");
            }
            std::thread::sleep(Duration::from_millis(3));
        };
        let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap();
        Outcome { code, stdout: text(stdout), stderr: text(stderr), command }
    }
}

fn text(mut file: File) -> String {
    let mut bytes = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Outcome {
    #[track_caller]
    pub fn assert_code(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{self}");
        self
    }

    #[track_caller]
    pub fn assert_stdout(&self, expected: &str) -> &Self {
        assert_eq!(self.stdout, expected, "{self}");
        self
    }

    /// Standard error is exactly one line, which holds each of `parts`.
    #[track_caller]
    pub fn assert_message(&self, parts: &[&str]) -> &Self {
        assert_eq!(self.stderr.lines().count(), 1, "expected one line from {self}");
        for part in parts {
            assert!(self.stderr.contains(part), "expected {part:?} from {self}");
        }
        self
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { code, stdout, stderr, command } = self;
        write!(f, "{command}\nstatus {code}\n--- stdout\n{stdout}\n--- stderr\n{stderr}")
    }
}
