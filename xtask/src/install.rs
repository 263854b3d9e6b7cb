//! Checks that `cargo install`, from a git URL and from the packaged crates, gives a program whose
//! demo runs outside the checkout.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::shell::{Run, command, root};
use crate::toolchain::{cargo, unoptimised};

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn check() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    from_git(scratch.path())?;
    from_packages(scratch.path())
}

fn build_dir() -> PathBuf {
    root().join("target/install")
}

/// Installs from a snapshot of the working tree, so that uncommitted changes are checked too.
fn from_git(scratch: &Path) -> Result<()> {
    let repository = build_dir().join("snapshot.git");
    if repository.exists() {
        fs::remove_dir_all(&repository)?;
    }
    command("git").args(["init", "--quiet", "--bare"]).arg(&repository).run()?;
    let git = || {
        let mut git = command("git");
        git.env("GIT_DIR", &repository).env("GIT_WORK_TREE", root()).env_remove("GIT_INDEX_FILE");
        // No signing or hooks of the user's.
        git.env("GIT_CONFIG_GLOBAL", "/dev/null");
        git.args(["-c", "user.name=xtask", "-c", "user.email=xtask@invalid"]);
        git
    };
    git().args(["add", "--all"]).run()?;
    git().args(["commit", "--quiet", "--message", "Snapshot"]).run()?;
    let url = format!("file://{}", repository.display());
    // Cargo takes files in its own home for unchanged, and would reuse the crates of an earlier
    // snapshot. A wrapper at a new path, which does nothing, makes it build ours again.
    let (mut install, wrapper) = (unoptimised("install", "install"), scratch.join("env"));
    std::os::unix::fs::symlink("/usr/bin/env", &wrapper)?;
    install.env("RUSTC_WORKSPACE_WRAPPER", wrapper);
    install_and_run(install.args(["--locked", "--git", &url, "memento"]), scratch)
}

fn from_packages(scratch: &Path) -> Result<()> {
    let package = ["package", "--workspace", "--exclude", "xtask", "--allow-dirty", "--no-verify"];
    cargo().args(package).arg("--target-dir").arg(build_dir()).run()?;
    let unpacked = |name: &str| scratch.join(format!("{name}-{VERSION}"));
    let mut install = unoptimised("install", "install");
    for entry in fs::read_dir(build_dir().join("package"))? {
        let archive = entry?.path();
        let file = archive.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let Some(name) = file.strip_suffix(&format!("-{VERSION}.crate")) else { continue };
        // The patch stands in for the registry, which would hold the published dependency.
        if !["memento", "memento-guest-runtime"].contains(&name) {
            install
                .arg("--config")
                .arg(format!("patch.crates-io.{name}.path={:?}", unpacked(name)));
        }
        command("tar").arg("-xzf").arg(archive).arg("-C").arg(scratch).run()?;
        for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
            ensure!(unpacked(name).join(licence).is_file(), "the package {name} lacks {licence}");
        }
    }
    install.arg("--path").arg(unpacked("memento"));
    install_and_run(&mut install, scratch)
}

fn install_and_run(install: &mut Command, scratch: &Path) -> Result<()> {
    let prefix = tempfile::tempdir_in(scratch)?;
    // What matters here is that no file is missing, so the quickest build will do.
    install.env("CARGO_INCREMENTAL", "0").args(["--quiet", "--debug", "--root"]).arg(prefix.path());
    install.current_dir(scratch).run()?;
    let mut demo = Command::new(prefix.path().join("bin/memento"));
    let output = demo.arg("demo").env_clear().current_dir(prefix.path()).read()?;
    ensure!(output.contains("answers check out"), "the installed demo printed:\n{output}");
    Ok(())
}
