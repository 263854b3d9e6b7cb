//! Paths under the `RESOLVE_` rules of `openat2`. They are walked a name at a time, so that each
//! step can be refused.

use rustix::fs::{self, FileType, ResolveFlags};

use super::{Call, Outcome, require};
use crate::Errno;
use crate::fs::{Follow, PATH_MAX, Target};

const MAX_LINKS: u32 = 40;

pub fn resolve(
    call: &mut Call,
    dirfd: u64,
    path: &[u8],
    follow: Follow,
    rules: ResolveFlags,
) -> Outcome<Target> {
    if (rules - ResolveFlags::CACHED).is_empty() || path.is_empty() {
        return call.resolve_path(dirfd, path, follow);
    }
    let is_scoped = rules.intersects(ResolveFlags::BENEATH | ResolveFlags::IN_ROOT);
    // The way from the start, which has no link in it, and the names still to come.
    let (mut walked, mut names) = (vec![b".".to_vec()], Vec::new());
    let (mut text, mut mount) = (Some(path.to_vec()), None);
    let mut links = 0;
    loop {
        if let Some(text) = text.take() {
            if text.starts_with(b"/") {
                require(!rules.contains(ResolveFlags::BENEATH), Errno::XDEV)?;
                walked = vec![if is_scoped { b".".to_vec() } else { b"/.".to_vec() }];
            }
            let parts = text.rsplit(|&byte| byte == b'/').filter(|name| !name.is_empty());
            names.extend(text.ends_with(b"/").then(|| b".".to_vec()));
            names.extend(parts.map(Vec::from));
            names.push(b".".to_vec());
        }
        match names.pop().unwrap_or_default() {
            name if name == b".." && is_scoped => {
                let has_parent = walked.len() > 1;
                require(has_parent || rules.contains(ResolveFlags::IN_ROOT), Errno::XDEV)?;
                walked.truncate(walked.len() - usize::from(has_parent));
            }
            name if name == b"." => {}
            name => walked.push(name),
        }
        let here = walked.join(&b'/');
        require(here.len() < PATH_MAX, Errno::NAMETOOLONG)?;
        let target = call.resolve_path(dirfd, &here, Follow::Never)?;
        let stat = match target.stat() {
            Err(Errno::NOENT) if names.is_empty() => return Ok(target),
            stat => stat?,
        };
        let is_elsewhere = *mount.get_or_insert(stat.mount) != stat.mount;
        require(!is_elsewhere || !rules.contains(ResolveFlags::NO_XDEV), Errno::XDEV)?;
        if stat.file_type() != FileType::Symlink || (names.is_empty() && follow != Follow::Always) {
            if names.is_empty() {
                return Ok(target);
            }
            require(stat.file_type() == FileType::Directory, Errno::NOTDIR)?;
            continue;
        }
        links += 1;
        require(links <= MAX_LINKS && !rules.contains(ResolveFlags::NO_SYMLINKS), Errno::LOOP)?;
        text = match target {
            Target::Host(entry) => {
                Some(fs::readlinkat(entry.directory, entry.name, Vec::new())?.into_bytes())
            }
            // Of the links in `/proc`, only those to the caller's own directory are plain.
            Target::Link(text) if text.first().is_some_and(u8::is_ascii_digit) => Some(text),
            _ => {
                require(!rules.contains(ResolveFlags::NO_MAGICLINKS), Errno::LOOP)?;
                require(!is_scoped && !rules.contains(ResolveFlags::NO_XDEV), Errno::XDEV)?;
                if names.is_empty() {
                    return call.resolve_path(dirfd, &here, Follow::Always);
                }
                continue;
            }
        };
        walked.pop();
    }
}
