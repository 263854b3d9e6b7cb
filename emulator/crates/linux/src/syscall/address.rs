//! Socket addresses, between the guest and the host. Only the path of a Unix socket differs.

use std::ffi::OsStr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use overlay::{self, Change};
use rustix::fs::CWD;

use super::socket::note_address;
use super::{Call, Outcome, require};
use crate::errno::Errno;
use crate::fs::socket::{MAX_ADDRESS, Socket};
use crate::fs::{Entry, Follow, Stat, open_directory};

const UNIX_FAMILY: [u8; 2] = (libc::AF_UNIX as u16).to_le_bytes();
/// The size of a `struct sockaddr_un`.
const MAX_UNIX_ADDRESS: usize = 110;
/// How the host reaches a directory that we have open, with a descriptor's number after it.
const DETOUR: &str = "/proc/self/fd/";

#[derive(Clone, Default)]
pub struct Address {
    /// As the host takes it.
    pub bytes: Vec<u8>,
    /// Under an overlay, the guest's own path, and the directory that `bytes` lead through.
    detour: Option<(Vec<u8>, Arc<OwnedFd>)>,
}

impl Address {
    /// The host would take a relative path from the emulator's working directory, and knows of no
    /// overlay, so a path takes a detour if the guest's file is elsewhere.
    pub(super) fn read(
        call: &mut Call,
        pointer: u64,
        length: u64,
        change: Change,
    ) -> Outcome<Self> {
        require(length as u32 as usize <= MAX_ADDRESS, Errno::INVAL)?;
        let bytes = call.mm().read_vec(pointer, length as u32 as usize)?;
        let Some(path @ [1..=u8::MAX, ..]) = bytes.strip_prefix(&UNIX_FAMILY) else {
            return Ok(Self { bytes, detour: None });
        };
        let path = path.split(|&byte| byte == 0).next().unwrap_or(path);
        let cwd = Arc::clone(&call.process().cwd);
        let Entry { directory, name } = if overlay::is_up() {
            let follow = if change == Change::Create { Follow::Never } else { Follow::Always };
            let target = call.kernel.resolver(call.tid).resolve(&cwd, path, follow)?;
            target.for_change(change)?.into_entry()?
        } else if path.starts_with(b"/") || Stat::of(&cwd)?.inode == Stat::of(CWD)?.inode {
            return Ok(Self { bytes, detour: None });
        } else {
            Entry { directory: cwd, name: path.into() }
        };
        let way = format!("{DETOUR}{}/", directory.as_raw_fd());
        let detour = overlay::is_up().then(|| (path.into(), directory));
        let bytes = [&UNIX_FAMILY, way.as_bytes(), &name].concat();
        require(bytes.len() <= MAX_UNIX_ADDRESS, Errno::NAMETOOLONG)?;
        Ok(Self { bytes, detour })
    }

    /// The name that binding to it makes, if it is a path whose directory is there.
    pub fn entry(&self) -> Option<Entry> {
        let path = self.bytes.strip_prefix(&UNIX_FAMILY)?.split(|&byte| byte == 0).next()?;
        let path = Path::new(OsStr::from_bytes(path));
        let parent = path.parent()?.join(".");
        let directory = open_directory(CWD, parent.as_os_str().as_bytes()).ok()?;
        Some(Entry { directory, name: path.file_name()?.as_bytes().into() })
    }

    /// A socket has been bound to it, so the host may give it back.
    pub(super) fn remember(self, call: &mut Call) {
        call.kernel.socket_paths.extend(self.detour.is_some().then_some(self));
    }

    /// `socket` has connected, or sent something, to it.
    pub fn note_reached(&self, socket: Socket) {
        if !self.bytes.is_empty() {
            note_address(socket);
        }
        overlay::with(|overlay| match &self.detour {
            Some((_, directory)) if overlay.tree.is_private(directory) => {}
            Some((path, _)) => overlay.network.met(OsStr::from_bytes(path).display().to_string()),
            None => overlay.network.reached(&self.bytes),
        });
    }
}

/// Reads the `socklen_t` at `pointer`.
pub fn read_length(call: &mut Call, pointer: u64) -> Outcome<usize> {
    Ok(usize::try_from(i32::from_le_bytes(call.mm().read_array(pointer)?))
        .map_err(|_| Errno::INVAL)?)
}

/// Stores as much of an address as the length at `length` allows, and its whole length there.
pub fn write_address(call: &mut Call, mut address: Vec<u8>, pointer: u64, length: u64) -> Outcome {
    let is_it = |bound: &&Address| address.strip_suffix(&[0]) == Some(&bound.bytes);
    let bound = call.kernel.socket_paths.iter().rfind(is_it);
    if let Some((path, _)) = bound.and_then(|bound| bound.detour.as_ref()) {
        address = [&UNIX_FAMILY, &path[..], &[0]].concat();
    } else if let Some(path) = address.strip_prefix(&UNIX_FAMILY)
        && let Some(rest) = path.strip_prefix(DETOUR.as_bytes())
        && let Some(slash) = rest.iter().position(|&byte| byte == b'/')
    {
        address = [&UNIX_FAMILY, &rest[slash + 1..]].concat();
    }
    let room = read_length(call, length)?;
    call.write(pointer, &address[..room.min(address.len())])?;
    call.write(length, &(address.len() as u32).to_le_bytes())
}
