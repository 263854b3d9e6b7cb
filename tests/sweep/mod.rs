//! `memento sweep`.

mod cluster;
mod designs;
mod evaluation;
mod keeping;
mod mistakes;
mod results;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::support::{Guest, memento, scratch};

/// Prints its arguments, and exits with the number of them that say "fail". "spin" never ends.
const ECHO: &str = r#"#include <stdio.h>
    #include <string.h>
    int main(int argc, char **argv) {
        int failures = 0;
        for (int i = 1; i < argc; i++) {
            puts(argv[i]);
            failures += !strcmp(argv[i], "fail");
            while (!strcmp(argv[i], "spin")) __asm__ volatile("");
        }
        return failures;
    }"#;

/// A plan, beside the programs `function` and `echo`, in a folder with an awkward name.
struct Bench {
    _scratch: tempfile::TempDir,
    folder: PathBuf,
}

impl Bench {
    fn new(plan: &str) -> Self {
        let scratch = scratch();
        let folder = scratch.path().join("it's a \"plan\" $HOME");
        fs::create_dir(&folder).unwrap();
        fs::copy(Guest::linux("compare/function.c").build(), folder.join("function")).unwrap();
        fs::copy(Guest::linux(Guest::source("c", ECHO)).build(), folder.join("echo")).unwrap();
        fs::write(folder.join("plan.toml"), plan).unwrap();
        Self { _scratch: scratch, folder }
    }

    fn sweep(&self, options: &[&str]) -> Command {
        let mut command = memento();
        command.args(["sweep", "plan.toml"]).args(options).current_dir(&self.folder);
        command
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.join(name)).unwrap()
    }

    /// The jobs of `results.json` in a folder of results.
    fn jobs(&self, out: &str) -> Vec<Value> {
        let whole: Value =
            serde_json::from_str(&self.read(&format!("{out}/results.json"))).unwrap();
        whole["jobs"].as_array().unwrap().clone()
    }
}

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    for _ in 0..1200 {
        if holds() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    panic!("waited in vain for {what}");
}
