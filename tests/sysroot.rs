//! `memento sysroot`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Finish, memento, run, scratch};

/// Stands in for mmdebstrap. It makes a file for each package, and some names make it misbehave.
const FAKE: &str = r#"#!/bin/sh
for word; do case $word in --version) exit;; --include=*) names=${word#*=};; esac; tree=$word; done
mkdir "$tree" && cd "$tree" && IFS=, && touch $names
case $names in *missing*) exit 25;; *slow*) touch ../../started; sleep 100;; esac
"#;

fn with_fake(folder: &Path, packages: &[&str]) -> Command {
    let fake = folder.join("bin/mmdebstrap");
    if fs::create_dir(folder.join("bin")).is_ok() {
        // A child of its own writes it, so that no other test's child holds it open for writing.
        Command::new("tee").arg(&fake).finish_with_input(FAKE.as_bytes());
        fs::set_permissions(&fake, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut command = memento();
    command.env("PATH", format!("{}/bin:/usr/bin:/bin", folder.display()));
    command.args(["sysroot", "tree"]).args(packages).current_dir(folder);
    command
}

fn names(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn an_ordinary_user_gets_a_python_that_compiles_nothing() {
    let folder = scratch();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    let (program, tree) = (folder.path().join("memento"), folder.path().join("a tree"));
    Command::new("cp").arg(memento().get_program()).arg(&program).finish().assert_code(0);
    let mut command = Command::new("setpriv");
    if rustix::process::geteuid().is_root() {
        command.args(["--reuid=65534", "--regid=65534", "--clear-groups"]);
    }
    command.arg(program).arg("sysroot").arg(&tree).arg("zstd").current_dir(&folder);
    // The download and the compilation may together take longer than other commands get.
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(names(folder.path()), ["a tree", "memento"]);
    let options = ["-L", tree.to_str().unwrap()];
    let outcome = run(&options, "python3".as_ref()).args(["-IBv", "-c", "import json"]).finish();
    let loaded: Vec<_> = outcome
        .assert_code(0)
        .stderr
        .lines()
        .filter(|line| line.contains("code object from"))
        .collect();
    assert!(loaded.len() > 10 && loaded.iter().all(|line| line.ends_with(".pyc'")), "{outcome}");
    run(&options, "zstd".as_ref()).arg("--version").finish().assert_code(0);
}

#[test]
fn more_packages_keep_the_users_files_and_a_failure_keeps_the_tree() {
    let folder = scratch();
    let tree = folder.path().join("tree");
    with_fake(folder.path(), &["one"]).finish().assert_code(0);
    // A file's time has to tell it from those that came with the tree.
    std::thread::sleep(Duration::from_millis(20));
    for name in ["mine", "one"] {
        fs::write(tree.join(name), "mine").unwrap();
    }
    with_fake(folder.path(), &["two"]).finish().assert_code(0);
    assert_eq!(
        ["mine", "one", "two"].map(|name| fs::read(tree.join(name)).unwrap().len()),
        [4, 4, 0]
    );
    let before = names(&tree);
    assert!(
        with_fake(folder.path(), &["missing"])
            .finish()
            .assert_code(125)
            .stderr
            .contains("mmdebstrap ended")
    );
    assert_eq!((names(&tree), names(folder.path())), (before, vec!["bin".into(), "tree".into()]));
}

#[test]
fn an_interrupted_run_leaves_nothing() {
    let folder = scratch();
    let mut child = with_fake(folder.path(), &["slow"]).stderr(Stdio::null()).spawn().unwrap();
    while fs::remove_file(folder.path().join("started")).is_err() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(5));
    }
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(Signal::TERM.as_raw()));
    assert_eq!(names(folder.path()), ["bin"]);
}

#[test]
fn what_stands_in_the_way_is_named() {
    let folder = scratch();
    let outcome = with_fake(folder.path(), &[]).env("PATH", "/none").finish();
    outcome.assert_code(125).assert_message(&["install", "mmdebstrap"]);
    with_fake(folder.path(), &["a,b"]).finish().assert_code(2);
    fs::create_dir_all(folder.path().join("tree/mine")).unwrap();
    with_fake(folder.path(), &[]).finish().assert_code(125).assert_message(&["holds files"]);
    assert_eq!(names(&folder.path().join("tree")), ["mine"]);
}
