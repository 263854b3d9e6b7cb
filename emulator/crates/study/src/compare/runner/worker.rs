//! One run in a child process, where it has standard streams of its own.
//!
//! The child is forked, so it has the very options that were checked, even if they came from a
//! pipe. It answers with a line of JSON for each [`Message`].

#![allow(unsafe_code)]

use std::io::{self, PipeWriter, Write};
use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use engine::system::Exit;
use machine::error::Error;
use machine::warning::diverted;
use overlay::Trail;
use rustix::process::{self, Pid, Signal, WaitOptions};
use serde::{Deserialize, Serialize};
use simulator::Stats;

use super::Study;
use super::descriptors::StandIns;
use crate::compare::{Plan, Run};

/// Instructions between looks at the clock.
const SLICE: u64 = 1 << 20;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// In a child, the pipe to its parent.
static PARENT: OnceLock<PipeWriter> = OnceLock::new();

#[derive(Serialize, Deserialize)]
pub enum Message {
    Progress { instructions: u64 },
    Warning(String),
    Ended { stats: Box<Stats>, message: Option<String>, trail: Trail },
    Failed(String),
}

/// A child process, which ends when this is dropped.
pub struct Worker(Pid);

impl Worker {
    /// Gives `None` in the child, which must drop what is its parent's and then call [`work`].
    pub fn fork() -> io::Result<Option<Self>> {
        let parent = process::getpid();
        // No other thread may hold these when the child gets its copy, and it must not write what is ours.
        let (mut stdout, _stderr) = (io::stdout().lock(), io::stderr().lock());
        let _ = stdout.flush();
        // SAFETY: the child takes no other lock that threads share but the allocator's, which libc keeps sound.
        let child = unsafe { libc::fork() };
        if child < 0 {
            return Err(io::Error::last_os_error());
        } else if child == 0 {
            // Even a parent that is killed outright leaves no children.
            let tied = process::set_parent_process_death_signal(Some(Signal::KILL));
            if tied.is_err() || process::getppid() != Some(parent) {
                leave(1);
            }
        }
        Ok(Pid::from_raw(child).map(Self))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // The number is still the child's, since nobody else waits for it.
        if PARENT.get().is_none() && process::kill_process(self.0, Signal::KILL).is_ok() {
            let _ =
                rustix::io::retry_on_intr(|| process::waitpid(Some(self.0), WaitOptions::empty()));
        }
    }
}

/// The life of a child. `inherited` is dropped, so that no pipe of a sibling stays open here.
pub fn work<T>(
    parent: PipeWriter,
    inherited: T,
    input: OwnedFd,
    run: &Run,
    job: impl FnOnce() -> Result<Message, Error>,
) -> ! {
    PARENT.get_or_init(|| parent);
    drop(inherited);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        rustix::stdio::dup2_stdin(input)
            .and_then(|()| rustix::stdio::dup2_stdout(&run.stdout.0))
            .and_then(|()| rustix::stdio::dup2_stderr(&run.stderr.0))
            .map_err(|errno| Error::host("redirect the standard streams", errno.into()))?;
        log::set_max_level(log::LevelFilter::Off);
        diverted(|warning| send(&Message::Warning(warning)), job)
    }));
    send(&match outcome {
        Ok(ended) => ended.unwrap_or_else(|error| Message::Failed(error.to_string())),
        Err(_) => Message::Failed("the emulator panicked; run --timing will show where".into()),
    });
    leave(0)
}

/// Ends a child without the handlers that its parent has set for its own exit.
fn leave(status: i32) -> ! {
    // SAFETY: `_exit` touches no memory of ours.
    unsafe { libc::_exit(status) }
}

/// `overlay` is the folder of all overlays and its own number there, unless it is to change the user's files.
pub fn run_to_end(
    study: &Study,
    plan: &Plan,
    overlay: Option<(&Path, usize)>,
) -> Result<Message, Error> {
    let of_files = |error| Error::host("keep the run's files apart", error);
    let mut stand_ins = StandIns::default();
    if let Some((folder, number)) = overlay {
        stand_ins = StandIns::install().map_err(of_files)?;
        overlay::begin(folder, &number.to_string(), study.prepare.is_some()).map_err(of_files)?;
    }
    let (mut emulator, mut told) = ((study.load)(&plan.options)?, Instant::now());
    let exit = loop {
        if let Some(exit) = emulator.run_for(SLICE)? {
            break exit;
        } else if overlay::is_blocked() || stand_ins.used().is_some() {
            break emulator.end(Exit::limit());
        } else if told.elapsed() > PROGRESS_INTERVAL {
            send(&Message::Progress { instructions: emulator.instructions() });
            told = Instant::now();
        }
    };
    io::stdout().flush().map_err(|error| Error::host("write the guest's output", error))?;
    let stats = Box::new(emulator.stats());
    // Its shared mappings go back to their files.
    drop(emulator);
    let mut trail = overlay::end(None).map_err(of_files)?;
    stand_ins.add_to(&mut trail);
    Ok(Message::Ended { stats, message: exit.message, trail })
}

fn send(message: &Message) {
    let line = serde_json::to_string(message).expect("every key is a string") + "\n";
    // A parent that is gone takes this process with it.
    let _ = PARENT.get().map(|mut parent| parent.write_all(line.as_bytes()));
}
