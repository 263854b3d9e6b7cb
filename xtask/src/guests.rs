//! `cargo xtask guests`: builds the Rust examples and test guests into `target/guests`.

use std::path::PathBuf;
use std::{env, fs};

use anyhow::Result;

use crate::images;
use crate::shell::{Run, replace, root};
use crate::toolchain::{Target, guest_build_dir, guest_cargo};

/// A Rust program for RISC-V.
pub struct Guest {
    /// The name of its binary.
    pub name: &'static str,
    /// The directory of its package.
    pub dir: &'static str,
    pub target: Target,
    /// The one that it is built with, if any.
    pub feature: &'static str,
    /// For the malloc library, the root file of the heap behind it, if that is not the unit.
    pub heap: &'static str,
    /// For the compiler, in this package alone.
    pub flags: &'static [&'static str],
}

const GUESTS: &[Guest] = &[
    Guest {
        name: "bare-rust",
        dir: "examples/bare-rust",
        target: Target::Freestanding,
        feature: "",
        heap: "",
        flags: &[],
    },
    Guest {
        name: "linux-rust",
        dir: "examples/linux-rust",
        target: Target::Linux,
        feature: "",
        heap: "",
        flags: &[],
    },
    Guest {
        name: "bare-checks",
        dir: "tests/guests/runtime/bare",
        target: Target::Freestanding,
        feature: "",
        heap: "",
        flags: &[],
    },
    Guest {
        name: "linux-checks",
        dir: "tests/guests/runtime/linux",
        target: Target::Linux,
        feature: "",
        heap: "",
        flags: &[],
    },
];

/// The runtime has different code for each of these targets and features.
const RUNTIME_BUILDS: [(Target, &str); 3] = [
    (Target::Freestanding, "bare-metal"),
    (Target::Freestanding, "freestanding-linux"),
    (Target::Linux, ""),
];

impl Guest {
    /// Builds the program and returns its ELF file.
    pub fn build(&self) -> Result<Vec<u8>> {
        let mut cargo = guest_cargo("rustc", self.target, false)?;
        cargo
            .env("MEMENTO_HEAP", self.heap)
            .current_dir(root().join(self.dir))
            .args(["--bin", self.name, "--features", self.feature, "--"])
            .args(self.flags)
            .run()?;
        Ok(fs::read(guest_build_dir().join(self.target.triple()).join("release").join(self.name))?)
    }

    fn lint(&self) -> Result<()> {
        let mut cargo = guest_cargo("rustc", self.target, true)?;
        cargo.env("MEMENTO_HEAP", self.heap).current_dir(root().join(self.dir)).args([
            "--bin",
            self.name,
            "--features",
            self.feature,
            "--",
            "-Dwarnings",
        ]);
        cargo.run()
    }
}

pub fn build_all() -> Result<()> {
    let default = || root().join("target/guests");
    let dir = env::var_os("MEMENTO_GUESTS").map_or_else(default, PathBuf::from);
    GUESTS.iter().try_for_each(|guest| replace(&dir.join(guest.name), &guest.build()?, 0o755))
}

/// Runs Clippy on all guest code, for the target that it runs on.
pub fn lint() -> Result<()> {
    for (target, features) in RUNTIME_BUILDS {
        let mut cargo = guest_cargo("rustc", target, true)?;
        if let Target::Linux = target {
            // The programs' flags, so that their standard library serves here too.
            cargo.current_dir(root().join("examples/linux-rust"));
        }
        cargo.arg("--manifest-path").arg(root().join("guest-runtime/Cargo.toml"));
        cargo.args(["--features", features, "--", "-Dwarnings"]).run()?;
    }
    GUESTS.iter().chain(images::IMAGES.iter().map(|(_, image)| image)).try_for_each(Guest::lint)
}
