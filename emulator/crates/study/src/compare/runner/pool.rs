//! Keeps the runs going side by side, and shows their progress on a terminal.

use std::io::{self, PipeReader, Read};
use std::mem::ManuallyDrop;
use std::num::NonZero;

use engine::host_memory;
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use machine::error::Error;
use rustix::event::{PollFd, PollFlags, Timespec};

use super::Study;
use super::input::{Feed, Input};
use super::worker::{self, Message, Worker};
use crate::compare::{Plan, Purpose, Run, Runs};
use crate::console::progress_bar;
use crate::output::Scratch;
use crate::{prepare, signals};

const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
const LIVE_INPUT: &str = "standard input was still arriving during the run, so its counts depend \
    on when it came: redirect it from a file";

/// A run that has started.
struct Job<'a> {
    plan: &'a Plan,
    run: Run,
    /// It is never dropped, since a forked child would then draw on the terminal.
    bar: ManuallyDrop<ProgressBar>,
    worker: Worker,
    feed: Option<Feed>,
    messages: PipeReader,
    /// The start of a message.
    unread: Vec<u8>,
}

/// Adds the run of each plan to `runs`. After an error or a signal, no child is left.
pub fn run_all(
    study: &Study,
    plans: &[Plan],
    input: &mut Input,
    runs: &mut Runs,
) -> Result<(), Error> {
    let failed = |plan: &Plan, error| Error::host(format!("run on {}", plan.name), error);
    let scratch = tempfile::Builder::new().prefix("memento-").tempdir();
    let scratch =
        Scratch(scratch.map_err(|error| Error::host("make a temporary folder", error))?.keep());
    // Three runs end sooner by sharing two cores than by taking turns.
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let largest = plans.iter().map(|plan| plan.options.machine().model_bytes()).max().unwrap_or(0);
    let most = study.jobs.map_or(2 * cores, NonZero::get).min(host_memory::room_for(largest));
    let most = if study.prepare.is_some() { 1 } else { most };
    let display = Display::new(plans);
    let (mut jobs, mut waiting) = (Vec::new(), plans.iter().enumerate());
    while !(jobs.is_empty() && waiting.len() == 0) {
        for (index, plan) in waiting.by_ref().take(most - jobs.len()) {
            study.prepare.map_or(Ok(()), prepare::run)?;
            let overlay = (plan.purpose != Purpose::ForReal).then_some((&*scratch.0, index));
            let mut start = || {
                let (run, (stdin, feed), (messages, parent)) =
                    (Run::new(plan)?, input.open()?, io::pipe()?);
                rustix::io::ioctl_fionbio(&messages, true)?;
                let Some(worker) = Worker::fork()? else {
                    let inherited = (std::mem::take(&mut jobs), feed, messages);
                    worker::work(parent, inherited, stdin, &run, || {
                        worker::run_to_end(study, plan, overlay)
                    })
                };
                let bar = display.begin(plan);
                jobs.push(Job { plan, run, bar, worker, feed, messages, unread: Vec::new() });
                Ok(())
            };
            start().map_err(|error| failed(plan, error))?;
        }
        wait(&jobs, input);
        if signals::caught().is_some() {
            return Err(Error::host("compare", io::ErrorKind::Interrupted.into()));
        }
        for at in (0..jobs.len()).rev() {
            if jobs[at].serve(input).map_err(|error| failed(jobs[at].plan, error))? {
                let Job { plan, run, bar, worker, .. } = jobs.remove(at);
                drop(worker);
                display.end(&bar);
                runs.add(plan, run);
            }
        }
    }
    Ok(())
}

/// Sleeps until a job may need serving, a signal comes, or the display is due.
fn wait(jobs: &[Job], input: &Input) {
    let feeds = jobs.iter().filter_map(|job| input.awaited(job.feed.as_ref()?));
    let messages = jobs.iter().map(|job| PollFd::new(&job.messages, PollFlags::IN));
    let _ = rustix::event::poll(&mut feeds.chain(messages).collect::<Vec<_>>(), Some(&TICK));
}

impl Job<'_> {
    /// Does what can be done without waiting, and gives whether the run has ended.
    fn serve(&mut self, input: &mut Input) -> io::Result<bool> {
        let (run, bar) = (&mut self.run, &self.bar);
        self.feed.iter_mut().try_for_each(|feed| input.pump(feed))?;
        bar.tick();
        let is_closed = self.messages.read_to_end(&mut self.unread).is_ok();
        while let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
            match serde_json::from_slice(self.unread.drain(..=end).as_slice())? {
                Message::Progress { instructions } => {
                    let millions = instructions / 1_000_000;
                    let is_stalled = millions == bar.position() && self.feed.is_some();
                    let state = if is_stalled { "standard input is still open" } else { "running" };
                    bar.set_message(state);
                    bar.set_position(millions);
                }
                Message::Warning(warning) => run.warnings.push(warning),
                Message::Failed(cause) => return Err(io::Error::other(cause)),
                Message::Ended { stats, message, trail } => {
                    (run.stats, run.message, run.trail) = (*stats, message, trail);
                    if self.feed.as_ref().is_some_and(Feed::was_read) {
                        run.warnings.push(LIVE_INPUT.into());
                    }
                    return Ok(true);
                }
            }
        }
        if is_closed { Err(io::Error::other("its process was killed")) } else { Ok(false) }
    }
}

/// A count of the runs and a line for each that is under way. They are drawn only if standard
/// error is a terminal, and erased at the end.
struct Display {
    lines: MultiProgress,
    total: ProgressBar,
    style: ProgressStyle,
}

impl Display {
    fn new(plans: &[Plan]) -> Self {
        let width = plans.iter().map(|plan| plan.name.chars().count()).max().unwrap_or(0).min(40);
        let line = format!(
            "{{spinner}} {{prefix:{width}!}} {{human_pos:>7}} M instructions {{elapsed:>4}}  {{msg}}"
        );
        let lines = MultiProgress::new();
        let total =
            lines.add(progress_bar(plans.len(), "runs").with_finish(ProgressFinish::AndClear));
        let style = ProgressStyle::with_template(&line).expect("the template is valid");
        Self { lines, total, style }
    }

    fn begin(&self, plan: &Plan) -> ManuallyDrop<ProgressBar> {
        let bar = ProgressBar::no_length().with_style(self.style.clone()).with_message("running");
        self.total.tick();
        ManuallyDrop::new(self.lines.add(bar.with_prefix(plan.name.replace(char::is_control, "?"))))
    }

    fn end(&self, bar: &ProgressBar) {
        self.lines.remove(bar);
        self.total.inc(1);
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        let _ = self.lines.clear();
        self.lines.set_draw_target(ProgressDrawTarget::hidden());
    }
}
