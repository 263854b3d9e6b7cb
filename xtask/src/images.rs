//! `cargo xtask images`: rebuilds the guest images that the emulator embeds.
//!
//! A clone has no useful file times, and compilers differ from machine to machine, so freshness is
//! judged by a list of checksums, written with the images, of them and of their sources.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::guests::Guest;
use crate::shell::{Run, command, has_extension, replace, root, sources};
use crate::toolchain::{Target, private_dirs};

/// Each with its place in `emulator/crates`.
pub const IMAGES: &[(&str, Guest)] = &[
    (
        "unit/demo.elf",
        Guest { name: "demo", dir: "guest-runtime/images/demo", flags: &[], ..MALLOC },
    ),
    ("unit/malloc.elf", MALLOC),
    (
        "nextgen/offload.elf",
        Guest {
            feature: "offload",
            heap: "guest-runtime/images/malloc/src/offload/root.rs",
            ..MALLOC
        },
    ),
    (
        "llama/lifetime.elf",
        Guest {
            feature: "lifetime",
            heap: "guest-runtime/images/malloc/src/lifetime/root.rs",
            ..MALLOC
        },
    ),
    (
        "mallacc/mallacc.elf",
        Guest { feature: "refills", heap: "emulator/crates/mallacc/guest/root.rs", ..MALLOC },
    ),
];

const MALLOC: Guest = Guest {
    name: "malloc",
    dir: "guest-runtime/images/malloc",
    target: Target::Freestanding,
    feature: "",
    heap: "",
    // The target leaves them out, and a debugger needs them to find the caller of `free`.
    flags: &["-Cforce-unwind-tables=yes"],
};

const SOURCES: [&str; 6] = [
    "guest-runtime",
    "isa-ext",
    "emulator/crates/unwind",
    "emulator/crates/llama/abi",
    "emulator/crates/nextgen/abi",
    "emulator/crates/mallacc/guest",
];
const CHECKSUMS: &str = "emulator/guests/SHA256SUMS";

pub fn rebuild() -> Result<()> {
    for image in IMAGES {
        let elf = image.1.build()?;
        for dir in private_dirs() {
            let name = format!("{}/", dir.display());
            let leaks = elf.windows(name.len()).any(|bytes| bytes == name.as_bytes());
            ensure!(!leaks, "the image {} holds the path {name}", image.0);
        }
        replace(&root().join(path(image)), &elf, 0o755)?;
        eprintln!("{}: {} bytes", path(image).display(), elf.len());
    }
    replace(&root().join(CHECKSUMS), checksums()?.as_bytes(), 0o644)
}

pub fn check() -> Result<()> {
    let recorded = fs::read_to_string(root().join(CHECKSUMS)).unwrap_or_default();
    let changed = changed_files(&recorded, &checksums()?).join(", ");
    ensure!(
        changed.is_empty(),
        "the images are stale; run `cargo xtask images`. Changed: {changed}"
    );
    Ok(())
}

fn path((place, _): &(&str, Guest)) -> PathBuf {
    PathBuf::from("emulator/crates").join(place)
}

fn checksums() -> Result<String> {
    let mut files: Vec<PathBuf> = IMAGES.iter().map(path).collect();
    for dir in SOURCES {
        let is_input = |file: &PathBuf| has_extension(file, &["rs", "toml", "lock", "ld", "s"]);
        files.extend(sources(dir)?.into_iter().filter(is_input));
    }
    command("sha256sum").args(files).read()
}

/// The files that are in only one of two lists of checksums, or differ between them.
fn changed_files(old: &str, new: &str) -> Vec<String> {
    let (old, new): (BTreeSet<_>, BTreeSet<_>) = (old.lines().collect(), new.lines().collect());
    let name = |line: &&str| line.split_once("  ").map_or(*line, |(_, name)| name).to_owned();
    old.symmetric_difference(&new).map(name).collect::<BTreeSet<_>>().into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::changed_files;

    #[test]
    fn an_edited_added_or_removed_source_makes_the_images_stale() {
        let old = "11  same.rs\n22  edited.rs\n33  removed.rs\n";
        let new = "11  same.rs\n44  edited.rs\n55  added.rs\n";
        assert_eq!(changed_files(old, new), ["added.rs", "edited.rs", "removed.rs"]);
        assert!(changed_files(old, old).is_empty());
    }
}
