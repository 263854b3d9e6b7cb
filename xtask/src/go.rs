//! Builds the Go workloads twice: with Go's own runtime, and with its heap on the unit.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command, replace, root};

/// The Go module that holds the programs.
pub const MODULE: &str = "examples/workloads/go";
const PATCH: &str = "toolchain-patches/go-1.19-xmemento.patch";

/// Go, set to compile for the guest without the network or the user's own flags.
pub fn go() -> Command {
    let mut go = command("go");
    go.envs([("GOOS", "linux"), ("GOARCH", "riscv64"), ("CGO_ENABLED", "0")]);
    go.envs([("GOFLAGS", "-buildvcs=false"), ("GOPROXY", "off"), ("GOWORK", "off")]);
    go
}

/// Puts each program in `folder/system` and in `folder/memento`.
pub fn build(folder: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let overlay = patch_runtime(scratch.path())?;
    for (heap, overlay) in [("system", None), ("memento", Some(&overlay))] {
        let drafts = scratch.path().join(heap);
        fs::create_dir(&drafts)?;
        let mut go = go();
        go.current_dir(root().join(MODULE)).args(["build", "-o"]).arg(&drafts);
        if let Some(overlay) = overlay {
            go.arg("-overlay").arg(overlay);
        }
        go.arg("./...").run()?;
        for draft in fs::read_dir(&drafts)? {
            let draft = draft?;
            replace(&folder.join(heap).join(draft.file_name()), &fs::read(draft.path())?, 0o755)?;
        }
    }
    Ok(())
}

/// Patches copies of the runtime's files, and gives the overlay that stands them in for Go's own.
fn patch_runtime(scratch: &Path) -> Result<PathBuf> {
    let settings = go().args(["env", "GOVERSION", "GOROOT"]).read()?;
    let (version, goroot) =
        settings.trim_end().split_once('\n').context("`go env` is too short")?;
    ensure!(version.starts_with("go1.19"), "{PATCH} is for Go 1.19, but `go` is {version}");

    let patch = fs::read_to_string(root().join(PATCH))?;
    let mut copies = BTreeMap::new();
    for file in patch.lines().filter_map(|line| line.strip_prefix("+++ b/")) {
        let (original, copy) = (Path::new(goroot).join(file), scratch.join(file));
        if original.exists() {
            replace(&copy, &fs::read(&original)?, 0o644)?;
        }
        copies.insert(original, copy);
    }
    let mut apply = command("patch");
    apply.current_dir(scratch).args(["-p1", "--silent", "--batch", "--fuzz=0", "--input"]);
    apply.arg(root().join(PATCH)).run()?;

    let overlay = scratch.join("overlay.json");
    fs::write(&overlay, serde_json::json!({ "Replace": copies }).to_string())?;
    Ok(overlay)
}
