//! `cargo xtask kernel`: builds Linux with the Xmemento patch, and an initramfs for it.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::available_parallelism;

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command, replace, root, tools_dir};
use crate::{initrd, sysroot};

/// From Debian's linux-source-6.1.
pub const TARBALL: &str = "/usr/src/linux-source-6.1.tar.xz";
const PATCH: &str = "toolchain-patches/linux-6.1-xmemento.patch";
const CONFIG: &str = "toolchain-patches/linux-6.1-xmemento.config";

/// Most of the tarball, and none of it built.
const UNUSED: [&str; 5] = [
    "Documentation/devicetree",
    "drivers/gpu/*/*/*/*.[ch]",
    "drivers/net/*/*.[ch]",
    "tools/perf",
    "tools/testing",
];
/// Each in the build tree, and by its installed name.
const PRODUCTS: [(&str, &str); 2] = [("arch/riscv/boot/Image", "Image"), ("vmlinux", "vmlinux")];
/// What the cross compiler's dynamic programs need.
const LIBRARIES: [&str; 5] =
    ["ld-linux-riscv64-lp64d.so.1", "libc.so.6", "libm.so.6", "libgcc_s.so.1", "libstdc++.so.6"];

/// The folder that holds `Image`, `vmlinux` and `initramfs.cpio`.
pub fn ensure() -> Result<PathBuf> {
    let folder = std::path::absolute(tools_dir().join("linux"))?;
    ensure!(Path::new(TARBALL).exists(), "{TARBALL} is missing; Debian 12 has it");
    let (stamp, checksums) = (
        folder.join("sources.sha256"),
        command("sha256sum").args([PATCH, CONFIG, TARBALL]).read()?,
    );
    let is_complete = PRODUCTS.iter().all(|(_, name)| folder.join(name).exists());
    if !is_complete || fs::read_to_string(&stamp).ok().as_ref() != Some(&checksums) {
        // Not under `target`, because the kernel refuses a path with a space in it.
        let tree = tempfile::tempdir()?;
        compile(tree.path())?;
        for (built, name) in PRODUCTS {
            replace(&folder.join(name), &fs::read(tree.path().join(built))?, 0o644)?;
        }
        replace(&stamp, checksums.as_bytes(), 0o644)?;
    }
    let files = tempfile::tempdir()?;
    initrd::furnish(files.path(), &sysroot::ensure()?)?;
    let libraries =
        LIBRARIES.map(|name| (Path::new("/usr/riscv64-linux-gnu/lib").join(name), name));
    for (source, name) in
        libraries.into_iter().chain([(root().join("emulator/guests/malloc.elf"), "malloc.so")])
    {
        let bytes =
            fs::read(&source).with_context(|| format!("cannot read {}", source.display()))?;
        replace(&files.path().join("lib").join(name), &bytes, 0o755)?;
    }
    initrd::archive(files.path(), &folder.join("initramfs.cpio"))?;
    Ok(folder)
}

fn compile(tree: &Path) -> Result<()> {
    eprintln!("building Linux");
    let unused = UNUSED.map(|pattern| format!("--exclude=*/{pattern}"));
    command("tar")
        .args(unused)
        .args(["-I", "xz -T0", "--strip-components=1", "-xf", TARBALL])
        .current_dir(tree)
        .run()?;
    let patch = ["--strip=1", "--batch", "--quiet", "--input"];
    command("patch").args(patch).arg(root().join(PATCH)).current_dir(tree).run()?;
    let wanted = fs::read_to_string(root().join(CONFIG))?;
    fs::write(tree.join("wanted.config"), &wanted)?;
    let make = |arguments: &[&str]| {
        let mut make = command("make");
        make.current_dir(tree).args(["--silent", "ARCH=riscv", "CROSS_COMPILE=riscv64-linux-gnu-"]);
        // The same sources then give the same kernel, and so the same cycles.
        make.envs([("KBUILD_BUILD_USER", "memento"), ("KBUILD_BUILD_HOST", "memento")]);
        make.env("KBUILD_BUILD_TIMESTAMP", "1970-01-01 00:00 UTC").args(arguments).run()
    };
    make(&["KCONFIG_ALLCONFIG=wanted.config", "allnoconfig"])?;
    // Kconfig drops an option whose dependencies are not met, without a word.
    let chosen = fs::read_to_string(tree.join(".config"))?;
    for option in wanted.lines().filter(|line| line.starts_with("CONFIG_")) {
        ensure!(chosen.lines().any(|line| line == option), "the kernel did not take {option}");
    }
    make(&[&format!("-j{}", available_parallelism()?), "Image"])
}
