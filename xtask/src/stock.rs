//! `cargo xtask stock`: Debian's own riscv64 kernel, and an initrd with BusyBox, for `memento boot`.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::initrd::{self, INIT};
use crate::shell::{Run, command, tools_dir};
use crate::sysroot;

/// What the board's disk needs, under the kernel's `drivers`.
const MODULES: [&str; 2] = ["virtio/virtio_mmio", "block/virtio_blk"];

/// The folder that holds `Image` and `initrd.cpio`, which are made if they are missing or stale.
pub fn ensure() -> Result<PathBuf> {
    let folder = tools_dir().join("stock");
    let (receipt, recipe) = (folder.join("recipe"), format!("{MODULES:?}\n{INIT}"));
    if fs::read_to_string(&receipt).is_ok_and(|made| made == recipe) {
        return Ok(folder);
    }
    fs::create_dir_all(&folder)?;
    let scratch = tempfile::tempdir_in(&folder)?;
    let (tree, files) = (scratch.path().join("debian"), scratch.path().join("initrd"));
    sysroot::extract(&tree, &["linux-image-riscv64", "busybox-static"])?;
    let modules = fs::read_dir(tree.join("usr/lib/modules"))?.next();
    let modules = modules.context("the kernel's package has no modules")??;

    initrd::furnish(&files, &tree)?;
    for module in MODULES {
        let packed = modules.path().join(format!("kernel/drivers/{module}.ko.xz"));
        let name = packed.file_stem().context("a module has a name")?;
        let unpacked = File::create(files.join(name))?;
        command("xz").arg("-dc").arg(&packed).finish(unpacked.into())?;
    }
    initrd::archive(&files, &folder.join("initrd.cpio"))?;
    let kernel = tree.join(format!("boot/vmlinux-{}", modules.file_name().display()));
    fs::rename(&kernel, folder.join("Image"))
        .with_context(|| format!("cannot take {}", kernel.display()))?;
    fs::write(receipt, recipe)?;
    Ok(folder)
}
