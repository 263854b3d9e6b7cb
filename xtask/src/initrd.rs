//! Initial RAM disks for `memento boot`.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::shell::{Run, command, replace};

pub const INIT: &str = include_str!("init.sh");

/// Puts `/init` among `files`, and the BusyBox of a Debian tree.
pub fn furnish(files: &Path, debian: &Path) -> Result<()> {
    replace(&files.join("init"), INIT.as_bytes(), 0o755)?;
    replace(&files.join("bin/busybox"), &fs::read(debian.join("usr/bin/busybox"))?, 0o755)
}

pub fn archive(files: &Path, target: &Path) -> Result<()> {
    let script = "chmod 755 . && find . | sort | cpio --quiet --create --format=newc --reproducible --owner=0:0";
    let draft = tempfile::NamedTempFile::new()?;
    command("sh").args(["-c", script]).current_dir(files).finish(draft.reopen()?.into())?;
    replace(target, &fs::read(draft)?, 0o644)
}
