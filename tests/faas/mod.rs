//! `memento faas`. The policy's own tests are beside it, in the library.

mod instances;
mod replay;
mod settings;
mod traffic;

use std::fs;
use std::path::Path;
use std::time::Duration;

use serde_json::Value;

use crate::support::{Finish, Outcome, memento, root, scratch, sysroot};

/// One plan may start a dozen instances of Node.js.
const TIME_LIMIT: Duration = Duration::from_secs(900);

/// A folder with copies of the example functions.
struct Site(tempfile::TempDir);

impl Site {
    fn new() -> Self {
        let site = Self(scratch());
        for entry in fs::read_dir(root().join("examples/functions")).unwrap().flatten() {
            fs::copy(entry.path(), site.path().join(entry.file_name())).unwrap();
        }
        site
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    /// The plan gets a first line, which names the sysroot.
    fn run(&self, plan: &str) -> Outcome {
        self.write("plan.toml", format!("sysroot = {:?}\n{plan}", sysroot()));
        memento()
            .args(["faas", "plan.toml"])
            .current_dir(self.path())
            .finish_within(TIME_LIMIT, b"")
    }

    fn results(&self) -> Value {
        serde_json::from_slice(&fs::read(self.path().join("plan-results/results.json")).unwrap())
            .unwrap()
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}
