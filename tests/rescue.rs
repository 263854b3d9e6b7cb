//! A result whose folder goes away during the run is saved elsewhere.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use serde_json::Value;

use crate::support::{Finish, Guest, memento, on_engine, run, scratch};

/// The files that the messages say were saved.
fn rescued(messages: &str) -> Vec<Vec<u8>> {
    let paths = messages.lines().filter_map(|line| line.split_once("it is saved as "));
    paths.map(|(_, path)| fs::read(path).unwrap()).collect()
}

#[test]
fn statistics_go_to_the_working_directory_or_else_to_the_temporary_one() {
    let source =
        "#include <unistd.h>\nint main(int count, char **words) { return rmdir(words[1]); }";
    let (folder, program) = (scratch(), Guest::linux(Guest::source("c", source)).build());
    let [gone, here, temporary] =
        ["gone", "here", "temporary"].map(|name| folder.path().join(name));
    for (directory, expected) in [(&here, &here), (&gone, &temporary)] {
        [&gone, expected].into_iter().for_each(|folder| fs::create_dir(folder).unwrap());
        let mut command = run(&["--stats", gone.join("stats.json").to_str().unwrap()], &program);
        let outcome = command.arg(&gone).current_dir(directory).env("TMPDIR", &temporary).finish();
        outcome.assert_code(125).assert_message(&["gone/stats.json", expected.to_str().unwrap()]);
        let stats: Value = serde_json::from_slice(&rescued(&outcome.stderr)[0]).unwrap();
        assert_eq!(stats["exit_code"], 0);
    }
}

#[test]
fn training_keeps_its_model_and_its_scores() {
    let folder = scratch();
    let at = |name: &str| folder.path().join(name);
    let mut profile = on_engine("profile");
    profile.arg("--json").arg(at("profile")).arg(Guest::linux("compare/function.c").build());
    profile.finish().assert_code(0);
    let train = |profile: &Path| {
        let mut command = memento();
        command.args(["train", "--steps=5", "--out=out/model", "--json=out/json"]);
        command.arg(profile).current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::piped());
        command
    };
    fs::create_dir(at("out")).unwrap();
    train(&at("profile")).finish().assert_code(0);
    let expected = ["out/json", "out/model"].map(|name| fs::read(at(name)).unwrap());

    // Opening the pipe waits until the outputs have been checked.
    std::process::Command::new("mkfifo").arg(at("pipe")).finish().assert_code(0);
    let child = train(&at("pipe")).spawn().unwrap();
    let mut pipe = fs::File::create(at("pipe")).unwrap();
    fs::remove_dir_all(at("out")).unwrap();
    std::io::copy(&mut fs::File::open(at("profile")).unwrap(), &mut pipe).unwrap();
    drop(pipe);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(125));
    assert!(rescued(&String::from_utf8_lossy(&output.stderr)) == expected, "{output:?}");
}
