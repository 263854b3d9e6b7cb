//! Gives every run the same standard input.
//!
//! Input that is complete reaches each run as a file, so that its reads repeat exactly. Input that
//! is still arriving is passed on through pipes, and is only read as fast as a run takes it.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, PipeReader, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};

/// How long, and for how many bytes, the runs wait for the end of a pipe before they start.
const PATIENCE: Duration = Duration::from_secs(1);
const READ_AHEAD: u64 = 256 << 20;
const CHUNK: usize = 1 << 16;

pub struct Input {
    /// What has arrived, from `start` to `end`.
    file: File,
    start: u64,
    end: u64,
    /// Where more may come from.
    source: Option<File>,
    /// Whether it was incomplete when the first run started.
    is_live: bool,
}

/// The pipe to one run.
pub struct Feed {
    /// Closed at the end of the input.
    writer: Option<PipeWriter>,
    /// Tells how much the run has left unread.
    reader: PipeReader,
    sent: u64,
}

impl Input {
    pub fn empty() -> io::Result<Self> {
        Ok(Self::complete(File::open("/dev/null")?, 0))
    }

    fn complete(file: File, start: u64) -> Self {
        Self { file, start, end: start, source: None, is_live: false }
    }

    /// A terminal counts as empty: nobody would see the program's prompts.
    pub fn standard() -> io::Result<Self> {
        let mut source = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        if source.is_terminal() {
            return Self::empty();
        } else if source.metadata()?.is_file() && reopen(&source).is_ok() {
            let start = source.stream_position()?;
            return Ok(Self::complete(source, start));
        }
        let mut input = Self { source: Some(source), ..Self::complete(tempfile::tempfile()?, 0) };
        let deadline = Instant::now() + PATIENCE;
        while input.source.is_some() && input.end < READ_AHEAD {
            let Some(left) = deadline.checked_duration_since(Instant::now()) else { break };
            input.take_more(left)?;
        }
        input.is_live = input.source.is_some();
        Ok(input)
    }

    /// Gives whether anything came within `wait`, be it the end.
    fn take_more(&mut self, wait: Duration) -> io::Result<bool> {
        let Some(source) = &mut self.source else { return Ok(false) };
        let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
        if rustix::event::poll(&mut [PollFd::new(source, PollFlags::IN)], Some(&wait)) != Ok(1) {
            return Ok(false);
        }
        let mut chunk = [0; CHUNK];
        match source.read(&mut chunk) {
            Ok(length @ 1..) => {
                self.file.write_all_at(&chunk[..length], self.end)?;
                self.end += length as u64;
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) =>
            {
                return Ok(false);
            }
            // What cannot be read, as under nohup, has ended too.
            _ => self.source = None,
        }
        Ok(true)
    }

    /// A run's standard input, and the feed that fills it if it is a pipe.
    pub fn open(&self) -> io::Result<(OwnedFd, Option<Feed>)> {
        if !self.is_live {
            let mut file = reopen(&self.file)?;
            file.seek(SeekFrom::Start(self.start))?;
            return Ok((file.into(), None));
        }
        let (reader, writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&writer, true)?;
        Ok((reader.try_clone()?.into(), Some(Feed { writer: Some(writer), reader, sent: 0 })))
    }

    /// Passes on a chunk, if it can do so at once.
    pub fn pump(&mut self, feed: &mut Feed) -> io::Result<()> {
        if feed.sent == self.end {
            self.take_more(Duration::ZERO)?;
        }
        if feed.sent == self.end && self.source.is_none() {
            feed.writer = None;
        }
        let Some(writer) = &mut feed.writer else { return Ok(()) };
        let mut chunk = [0; CHUNK];
        let length = self.file.read_at(&mut chunk, feed.sent)?;
        match writer.write(&chunk[..length]) {
            Ok(length) => feed.sent += length as u64,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// What must be ready before [`Input::pump`] can do more for this feed.
    pub fn awaited<'a>(&'a self, feed: &'a Feed) -> Option<PollFd<'a>> {
        let writer = feed.writer.as_ref()?;
        Some(match self.source.as_ref().filter(|_| feed.sent == self.end) {
            Some(source) => PollFd::new(source, PollFlags::IN),
            None => PollFd::new(writer, PollFlags::OUT),
        })
    }
}

impl Feed {
    pub fn was_read(&self) -> bool {
        rustix::io::ioctl_fionread(&self.reader).is_ok_and(|unread| unread < self.sent)
    }
}

/// The same file with a position of its own.
fn reopen(file: &File) -> io::Result<File> {
    File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))
}
