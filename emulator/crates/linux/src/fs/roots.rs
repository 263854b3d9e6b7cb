//! The guest's root directory: the host's, with a sysroot laid over it.

use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::CWD;

use super::{Stat, open_directory, path_of};
use crate::{Errno, Error};

/// Where Debian's cross packages put the C library.
pub const CROSS_SYSROOT: &str = "/usr/riscv64-linux-gnu";

/// A sysroot's copy of these is never the one that is meant.
const HOST_TREES: [&[u8]; 3] = [b"proc", b"sys", b"dev"];
/// Users' files are here, so these are the host's directories. A sysroot may add files to them.
const HOST_DIRECTORIES: [&str; 9] =
    ["", "home", "media", "mnt", "root", "run", "tmp", "var", "var/tmp"];

pub struct Sysroot {
    pub directory: Arc<OwnedFd>,
    /// Absolute, and through no link.
    pub path: Vec<u8>,
}

impl Sysroot {
    pub fn is(&self, directory: &OwnedFd) -> bool {
        Stat::of(directory).map(|stat| stat.inode) == Stat::of(&self.directory).map(|s| s.inode)
    }
}

pub struct Roots {
    pub host: Arc<OwnedFd>,
    pub sysroot: Option<Sysroot>,
}

impl Roots {
    pub fn new(sysroot: Option<&Path>) -> Result<Self, Error> {
        let host = open_directory(CWD, b"/")
            .map_err(|errno| Error::host("open the root directory", errno.into()))?;
        let open = |given: &Path| {
            let opened = given.canonicalize().and_then(|path| {
                let path = path.as_os_str().as_bytes().to_vec();
                Ok(Sysroot { directory: open_directory(CWD, &path)?, path })
            });
            opened.map_err(|error| Error::host(format!("use {given:?} as the sysroot"), error))
        };
        let sysroot = sysroot.map(open).transpose()?.filter(|sysroot| sysroot.path != b"/");
        Ok(Self { host, sysroot })
    }

    /// The sysroot, if it has a say in the absolute `path`.
    pub fn over(&self, path: &[u8]) -> Option<&Sysroot> {
        let sysroot = self.sysroot.as_ref()?;
        let names = path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
        let is_whole = |own: &&str| own.split_terminator('/').map(str::as_bytes).eq(names.clone());
        let is_hosts = names.clone().next().is_some_and(|first| HOST_TREES.contains(&first))
            || HOST_DIRECTORIES.iter().any(is_whole);
        (!is_hosts).then_some(sysroot)
    }

    /// What the guest calls the file that the host calls `path`.
    pub fn guest_path(&self, path: &[u8]) -> Vec<u8> {
        let inside = self.sysroot.as_ref().and_then(|root| path.strip_prefix(&root.path[..]));
        inside
            .filter(|rest| rest.starts_with(b"/") && self.over(rest).is_some())
            .unwrap_or(path)
            .into()
    }

    /// What the guest calls an open file.
    pub fn path_of(&self, fd: &OwnedFd) -> Result<Vec<u8>, Errno> {
        Ok(self.guest_path(&path_of(fd)?))
    }

    /// The host's paths at which the guest's `path` is looked for, in order.
    pub fn candidates(&self, path: &[u8]) -> Vec<String> {
        let sysroot = self.over(path).filter(|_| path.starts_with(b"/"));
        let paths =
            sysroot.map(|root| [&root.path, path].concat()).into_iter().chain([path.into()]);
        paths.map(|path| path.escape_ascii().to_string()).collect()
    }
}
