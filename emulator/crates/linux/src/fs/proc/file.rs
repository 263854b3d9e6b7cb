//! An open file that exists only in the guest. Each read from its start makes its text afresh.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::event::PollFlags;
use rustix::fs::SeekFrom;

use super::{Node, ProcView, number};
use crate::fs::{File, Stat};
use crate::{Errno, Kernel, Thread, Tid};

const WRITABLE: [&str; 2] = ["comm", "oom_score_adj"];

pub struct ProcFile {
    pub path: String,
    stat: Stat,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    text: Option<Vec<u8>>,
    position: u64,
}

impl ProcFile {
    pub fn new(path: String, stat: Stat) -> Self {
        let is_writable = path.rsplit('/').next().is_some_and(|name| WRITABLE.contains(&name));
        let stat = Stat { mode: if is_writable { 0o100644 } else { 0o100444 }, ..stat };
        Self { path, stat, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Readies it for a read by the thread `tid`.
    pub fn refresh(&self, kernel: &Kernel, tid: Tid, offset: Option<u64>) -> Result<(), Errno> {
        let is_under_way =
            |state: &State| state.text.is_some() && offset.unwrap_or(state.position) > 0;
        if is_under_way(&self.state()) {
            return Ok(());
        }
        self.state().text = Some(self.text(kernel, tid)?);
        Ok(())
    }

    /// All that it shows now.
    pub fn text(&self, kernel: &Kernel, tid: Tid) -> Result<Vec<u8>, Errno> {
        match (ProcView { kernel, tid }).node(&self.path) {
            Some(Node::Text(text)) => Ok(text),
            _ => Err(Errno::SRCH),
        }
    }

    pub fn position(&self) -> u64 {
        self.state().position
    }

    pub fn seek(&self, to: SeekFrom) -> Result<u64, Errno> {
        let mut state = self.state();
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => state.position.checked_add_signed(step),
            _ => None,
        };
        state.position = position.filter(|&position| position as i64 >= 0).ok_or(Errno::INVAL)?;
        Ok(state.position)
    }

    /// Sets what the file shows.
    pub fn store(&self, kernel: &mut Kernel, bytes: &[u8]) -> Result<usize, Errno> {
        let mut names = self.path.rsplit('/');
        let (name, id) = (names.next(), names.next().and_then(number));
        let thread = id.and_then(|id| kernel.threads.get_mut(&id)).ok_or(Errno::SRCH)?;
        if name == Some("comm") {
            let name = bytes.iter().copied().take_while(|&byte| byte != 0);
            thread.name = name.take(Thread::MAX_NAME).collect();
        } else {
            let value = str::from_utf8(bytes).ok().and_then(|text| number(text.trim()));
            let (value, pid) = (value.filter(|value| value.unsigned_abs() <= 1000), thread.pid);
            kernel.process_mut(pid).settings.oom_score_adjustment = value.ok_or(Errno::INVAL)?;
        }
        Ok(bytes.len())
    }
}

impl File for ProcFile {
    fn read(&self, buffer: &mut [u8], offset: Option<u64>) -> Result<usize, Errno> {
        let State { text, position } = &mut *self.state();
        let rest = text.as_ref().and_then(|text| text.get(offset.unwrap_or(*position) as usize..));
        let count = std::io::Read::read(&mut rest.unwrap_or_default(), buffer).unwrap_or(0);
        *position += if offset.is_none() { count as u64 } else { 0 };
        Ok(count)
    }

    fn poll(&self, events: PollFlags) -> PollFlags {
        events & (PollFlags::IN | PollFlags::OUT)
    }

    fn stat(&self) -> Result<Stat, Errno> {
        Ok(self.stat)
    }
}
