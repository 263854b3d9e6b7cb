//! Semihosting's files: the host's own, the console `:tt`, and the list of features.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{Cursor, Read, Seek, SeekFrom, Write};
use std::os::unix::ffi::OsStrExt;

use overlay::{Change, prepare_path};
use tempfile::TempDir;

use super::caller::Caller;
use super::{Failure, Reply};
use crate::console::{self, Stream};

/// The magic number, then the bits for `SYS_EXIT_EXTENDED` and for a separate standard error.
const FEATURES: &[u8] = b"SHFB\x03";
const MAX_HANDLES: u64 = 1024;
const BAD_HANDLE: Failure = Failure::Errno(libc::EBADF);

/// Moves up to a length of bytes between a handle and an address, and gives how many it moved.
pub type Transfer = fn(&mut Files, &mut Caller, u64, u64, u64) -> Reply;

enum Handle {
    Input,
    Console(Stream),
    Features(Cursor<&'static [u8]>),
    File(File),
}

pub struct Files {
    handles: BTreeMap<u64, Handle>,
    /// Holds the files that `SYS_TMPNAM` names, until the run ends.
    scratch: Option<TempDir>,
}

impl Files {
    /// Handles 0 to 2 start out open, since picolibc's `read` and `write` assume so.
    pub fn new() -> Self {
        let standard =
            [Handle::Input, Handle::Console(Stream::Output), Handle::Console(Stream::Error)];
        Self { handles: (0..).zip(standard).collect(), scratch: None }
    }

    pub fn open(&mut self, caller: &Caller) -> Reply {
        let [name, mode, length] = caller.fields()?;
        let path = caller.path(name, length)?;
        // A successful open never gives 0.
        let free = (1..MAX_HANDLES).find(|index| !self.handles.contains_key(index));
        let index = free.ok_or(Failure::Errno(libc::EMFILE))?;
        // The modes are fopen's r, w and a, each as plain, b, + and +b.
        let (letter, update) = (mode / 4, mode & 2 != 0);
        let handle = match (path.as_os_str().as_bytes(), letter) {
            (_, 3..) => return Err(Failure::Errno(libc::EINVAL)),
            (b":tt", 0) => Handle::Input,
            (b":tt", 1) => Handle::Console(Stream::Output),
            (b":tt", _) => Handle::Console(Stream::Error),
            (b":semihosting-features", _) if mode > 1 => return Err(Failure::Errno(libc::EACCES)),
            (b":semihosting-features", _) => Handle::Features(Cursor::new(FEATURES)),
            _ => {
                let mut options = OpenOptions::new();
                options.read(letter == 0 || update).write(letter != 0 || update);
                options.create(letter != 0).truncate(letter == 1).append(letter == 2);
                let write =
                    Change::Write { creates: letter != 0, empties: letter == 1, reads: update };
                let change = if letter != 0 || update { write } else { Change::Read };
                Handle::File(options.open(prepare_path(path, change)?)?)
            }
        };
        self.handles.insert(index, handle);
        Ok(index)
    }

    pub fn close(&mut self, caller: &Caller) -> Reply {
        let [handle] = caller.fields()?;
        self.handles.remove(&handle).map(|_| 0).ok_or(BAD_HANDLE)
    }

    pub fn read(&mut self, caller: &mut Caller, handle: u64, address: u64, length: u64) -> Reply {
        // Reading the buffer first means that no input is lost to a bad address.
        let mut buffer = caller.bytes(address, length)?;
        let count = match self.get(handle)? {
            Handle::Input => console::read(&mut buffer)?,
            Handle::Console(_) => return Err(BAD_HANDLE),
            Handle::Features(features) => features.read(&mut buffer)?,
            Handle::File(file) => file.read(&mut buffer)?,
        };
        caller.write(address, &buffer[..count])?;
        Ok(count as u64)
    }

    pub fn write(&mut self, caller: &mut Caller, handle: u64, address: u64, length: u64) -> Reply {
        let bytes = caller.bytes(address, length)?;
        match self.get(handle)? {
            Handle::Console(stream) => console::write(*stream, &bytes)?,
            Handle::File(file) => return Ok(file.write(&bytes)? as u64),
            Handle::Input | Handle::Features(_) => return Err(BAD_HANDLE),
        }
        Ok(length)
    }

    pub fn is_console(&mut self, caller: &Caller) -> Reply {
        let [handle] = caller.fields()?;
        Ok(matches!(self.get(handle)?, Handle::Input | Handle::Console(_)).into())
    }

    pub fn seek(&mut self, caller: &Caller) -> Reply {
        let [handle, position] = caller.fields()?;
        match self.get(handle)? {
            Handle::Features(features) => features.set_position(position),
            Handle::File(file) => _ = file.seek(SeekFrom::Start(position))?,
            Handle::Input | Handle::Console(_) => return Err(Failure::Errno(libc::ESPIPE)),
        }
        Ok(0)
    }

    pub fn length(&mut self, caller: &Caller) -> Reply {
        let [handle] = caller.fields()?;
        Ok(match self.get(handle)? {
            Handle::Features(_) => FEATURES.len() as u64,
            Handle::File(file) => file.metadata()?.len(),
            Handle::Input | Handle::Console(_) => 0,
        })
    }

    pub fn temporary_name(&mut self, caller: &mut Caller) -> Reply {
        let [address, identifier, capacity] = caller.fields()?;
        let scratch = self.scratch.take().map_or_else(TempDir::new, Ok)?;
        let path = self.scratch.insert(scratch).path().join(format!("{:02x}", identifier as u8));
        caller.write_string(address, capacity, path.as_os_str().as_bytes())
    }

    fn get(&mut self, handle: u64) -> Result<&mut Handle, Failure> {
        self.handles.get_mut(&handle).ok_or(BAD_HANDLE)
    }
}

pub fn remove(caller: &Caller) -> Reply {
    let [name, length] = caller.fields()?;
    fs::remove_file(prepare_path(caller.path(name, length)?, Change::Remove)?)?;
    Ok(0)
}

pub fn rename(caller: &Caller) -> Reply {
    let [from, from_length, to, to_length] = caller.fields()?;
    let from = prepare_path(caller.path(from, from_length)?, Change::Move)?;
    fs::rename(from, prepare_path(caller.path(to, to_length)?, Change::Replace)?)?;
    Ok(0)
}
