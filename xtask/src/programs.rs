//! `cargo xtask programs`: puts Debian's programs to work on each heap. The scripts are in
//! `tests/programs`, and each function there checks what one program did.

use std::fs::{self, File, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::shell::{self, command, root};
use crate::sysroot;

const FOLDER: &str = "tests/programs";
const SCRIPTS: [&str; 4] = ["languages.sh", "tools.sh", "terminals.sh", "servers.sh"];
const HEAPS: [&str; 5] = ["system", "memento", "offload", "lifetime", "mallacc"];
/// For one program on one heap.
const TIME_LIMIT: &str = "600";

/// `chosen` names programs and heaps. Where it has none of a kind, all of that kind run.
pub fn run(memento: &Path, chosen: &[&str]) -> Result<()> {
    let mut checks = Vec::new();
    for script in SCRIPTS.map(|name| root().join(FOLDER).join(name)) {
        for line in fs::read_to_string(&script)?.lines() {
            let name = line.strip_prefix("check_").and_then(|rest| rest.split_once("()"));
            checks.extend(name.map(|(name, _)| (name.to_owned(), script.clone())));
        }
    }
    for word in chosen {
        let is_known = HEAPS.contains(word) || checks.iter().any(|(name, _)| name == word);
        ensure!(is_known, "{word} is neither a heap nor a program in {FOLDER}");
    }
    let mut heaps = HEAPS.to_vec();
    if heaps.iter().any(|heap| chosen.contains(heap)) {
        heaps.retain(|heap| chosen.contains(heap));
    }
    if chosen.iter().any(|word| !HEAPS.contains(word)) {
        checks.retain(|(name, _)| chosen.contains(&name.as_str()));
    }
    let (tree, logs) = (tree()?, shell::target_dir().join("program-logs"));
    fs::create_dir_all(&logs)?;
    let mut failed = 0;
    for (name, script) in &checks {
        let (mut row, start) = (format!("{name:<14}"), Instant::now());
        for heap in &heaps {
            let log = File::create(logs.join(format!("{name}-{heap}.log")))?;
            let passed = passes(memento, &tree, heap, (script, name), log)?;
            failed += usize::from(!passed);
            row += &format!("{heap}: {:<8}", if passed { "right" } else { "WRONG" });
        }
        println!("{row}{:.0} s", start.elapsed().as_secs_f64());
    }
    let runs = checks.len() * heaps.len();
    ensure!(failed == 0, "{failed} of {runs} runs went wrong; the logs are in {}", logs.display());
    println!("all {runs} runs of {} programs are right", checks.len());
    Ok(())
}

/// A tree of its own, since the sysroot of the tests should stay small.
pub fn tree() -> Result<PathBuf> {
    let list = fs::read_to_string(root().join(FOLDER).join("packages"))?;
    let (tree, packages) =
        (shell::target_dir().join("programs"), Vec::from_iter(list.split_whitespace()));
    let stamp = tree.join(".packages");
    if fs::read_to_string(&stamp).ok().as_ref() != Some(&list) {
        if tree.exists() {
            fs::remove_dir_all(&tree)?;
        }
        sysroot::extract(&tree, &packages)?;
        fs::write(stamp, &list)?;
    }
    Ok(tree)
}

fn passes(
    memento: &Path,
    tree: &Path,
    heap: &str,
    (script, name): (&Path, &str),
    log: File,
) -> Result<bool> {
    // Servers that root starts go on as another user.
    let folder = tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir()?;
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string();
    let mut run = command("/usr/bin/timeout");
    run.args(["--kill-after=10", TIME_LIMIT])
        .arg(memento)
        .args(["run", "--heap", heap, "-L"])
        .arg(tree);
    run.args(["bash", "-euxo", "pipefail", "-c", r#". "$0"; . "$1"; "check_$2""#]);
    run.arg(script.with_file_name("common.sh")).arg(script).arg(name);
    run.env_clear().env("HOME", folder.path()).env("PORT", port).env("PATH", "/usr/bin:/usr/sbin");
    run.current_dir(&folder).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
    Ok(run.status()?.success())
}
