//! Starts `memento run --gdb 0`, and runs gdb against it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Finish, run, run_with_stats, scratch};

/// In a script: presses Ctrl-C once the guest has printed something.
pub const CTRL_C: &str = "shell (until test -s stdout || ! test -e stdout; do sleep 0.05; done; sleep 0.2; kill -INT $PPID) &";

pub struct Server {
    child: Child,
    folder: tempfile::TempDir,
    program: PathBuf,
    arguments: Vec<String>,
    pub address: String,
}

/// What gdb and the emulator left behind.
pub struct Session {
    pub transcript: String,
    pub code: i32,
    pub stdout: String,
    /// Without the line that announces the port.
    pub stderr: String,
    pub stats: Value,
    arguments: Vec<String>,
}

fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(30), "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

impl Server {
    /// The guest's input stays open and empty.
    pub fn start(options: &[&str], program: &Path) -> Self {
        Self::with_arguments(options, program, &[])
    }

    pub fn with_arguments(options: &[&str], program: &Path, arguments: &[&str]) -> Self {
        let mut command = run(&[options, &["--gdb", "0", "--stats", "stats"]].concat(), program);
        command.args(arguments);
        let mut server = Self::spawn(command, program);
        server.arguments = arguments.iter().map(|&own| own.into()).collect();
        server
    }

    /// The same for a `command` that has `--gdb 0 --stats stats`.
    pub fn spawn(mut command: Command, program: &Path) -> Self {
        let folder = scratch();
        let file = |name| fs::File::create(folder.path().join(name)).unwrap();
        command.current_dir(&folder).stdin(Stdio::piped());
        let child = command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap();
        let (program, arguments) = (program.into(), Vec::new());
        let mut server = Self { child, folder, program, arguments, address: String::new() };
        server.address = eventually("the command that connects", || {
            let line = server.read("stderr");
            Some(line.strip_suffix("'\n")?.split_once("-ex 'target remote ")?.1.to_owned())
        });
        server
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    /// Runs one gdb command for each line of `script`.
    pub fn debug(self, script: &str) -> Session {
        self.debug_after("", script)
    }

    /// The same, with the commands of `before` given before gdb connects.
    pub fn debug_after(self, before: &str, script: &str) -> Session {
        let script = format!("target remote {}\n{script}", self.address);
        let transcript = gdb(self.folder.path(), &self.program, &format!("{before}\n{script}"));
        self.finish(transcript)
    }

    pub fn finish(mut self, transcript: String) -> Session {
        let what = format!("the emulator to end after:\n{transcript}");
        let status = eventually(&what, || self.child.try_wait().unwrap());
        let stderr = self.read("stderr").split_once('\n').unwrap().1.to_owned();
        let stats = fs::read(self.folder.path().join("stats")).expect(&stderr);
        let stats = serde_json::from_slice(&stats).unwrap();
        let (code, stdout) = (status.code().unwrap(), self.read("stdout"));
        Session { transcript, code, stdout, stderr, stats, arguments: self.arguments.clone() }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// What gdb prints for one command on each line of `script`.
pub fn gdb(folder: &Path, program: &Path, script: &str) -> String {
    let mut gdb = Command::new("sh");
    gdb.args(["-c", "exec gdb-multiarch -nx -batch \"$@\" 2>&1", "gdb"]).arg(program);
    gdb.args(script.trim().lines().flat_map(|line| ["-ex", line.trim()])).current_dir(folder);
    gdb.env_remove("DEBUGINFOD_URLS").finish().stdout
}

/// `text` has the trimmed lines of `expected` in this order, with anything between them.
#[track_caller]
pub fn assert_shows(text: &str, expected: &str) {
    let squeeze = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let whole = squeeze(text);
    let mut rest = whole.as_str();
    for part in expected.lines().map(squeeze) {
        let Some((_, after)) = rest.split_once(&part) else {
            panic!("expected {part:?} in:\n{text}");
        };
        rest = after;
    }
}

pub fn debug_scene(options: &[&str], program: &Path, scene: &str, script: &str) -> Session {
    Server::with_arguments(options, program, &[scene]).debug(script)
}

pub fn debug(program: &Path, script: &str) -> Session {
    Server::start(&[], program).debug(script)
}

impl Session {
    /// gdb printed the lines of `expected`.
    #[track_caller]
    pub fn shows(&self, expected: &str) -> &Self {
        assert_shows(&self.transcript, expected);
        self
    }

    /// The same for the emulator's own messages.
    #[track_caller]
    pub fn says(&self, expected: &str) -> &Self {
        assert_shows(&self.stderr, expected);
        self
    }

    #[track_caller]
    pub fn ends(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{}\n{}", self.transcript, self.stderr);
        self
    }

    /// The status, the output and every statistic are those of a run with no debugger.
    #[track_caller]
    pub fn changed_nothing(&self, options: &[&str], program: &Path) {
        let arguments = Vec::from_iter(self.arguments.iter().map(String::as_str));
        let (plain, mut stats) = run_with_stats(options, program, &arguments);
        stats["host"] = self.stats["host"].clone();
        assert_eq!(self.stats, stats, "{}", self.transcript);
        plain.assert_code(self.code).assert_stdout(&self.stdout);
        assert_eq!(self.stderr, plain.stderr);
    }
}
