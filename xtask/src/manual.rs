//! The stage `manual`: builds the book, follows its links, and runs its examples. A block marked
//! `sh run` must succeed, one marked `console run` must also print what it shows, where `...` is
//! any text, and one marked `toml FILE` is saved for the later ones of its page.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command, has_extension, root, sources, target_dir, tools_dir};

/// The path and the text of each page, and of the READMEs.
pub fn pages() -> Result<Vec<(PathBuf, String)>> {
    let readmes = ["README.md", "toolchain-patches/README.md"].map(PathBuf::from);
    let pages = sources("docs")?.into_iter().filter(|file| has_extension(file, &["md"]));
    let read = |page: PathBuf| Ok((page.clone(), fs::read_to_string(root().join(page))?));
    pages.chain(readmes).map(read).collect()
}

pub fn check() -> Result<()> {
    command(tools_dir().join("bin/mdbook")).args(["build", "docs"]).run()?;
    let summary = fs::read_to_string(root().join("docs/SUMMARY.md"))? + "(SUMMARY.md)";
    for (page, text) in pages()? {
        let name = page.strip_prefix("docs").map(|name| format!("({})", name.display()));
        ensure!(name.map_or(true, |name| summary.contains(&name)), "SUMMARY.md lacks {page:?}");
        let links = prose(&text).flat_map(|part| part.split("](").skip(1));
        for link in links.filter_map(|rest| rest.split(')').next()) {
            follow(&page, link).with_context(|| format!("{page:?} links to {link}"))?;
        }
        run_examples(&text).with_context(|| format!("an example in {page:?} failed"))?;
    }
    Ok(())
}

fn prose(text: &str) -> impl Iterator<Item = &str> {
    text.split("\n```").step_by(2)
}

fn follow(page: &Path, link: &str) -> Result<()> {
    if link.starts_with("https://") {
        return Ok(());
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
    let (target, book) = (root().join(target).canonicalize()?, root().join("docs").canonicalize()?);
    ensure!(!page.starts_with("docs") || target.starts_with(book), "that is outside the book");
    let names_anchor = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        let slug = title.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c));
        line.starts_with('#') && slug.eq(anchor.chars())
    };
    let has_it = |text: String| prose(&text).flat_map(str::lines).any(names_anchor);
    ensure!(anchor.is_empty() || has_it(fs::read_to_string(target)?), "there is no such heading");
    Ok(())
}

/// A page's examples share a folder that looks like a checkout after the tutorial.
fn run_examples(text: &str) -> Result<()> {
    let folder = tempfile::tempdir()?;
    for name in ["examples", "guest-runtime", "tests", "toolchain-patches"] {
        symlink(root().join(name), folder.path().join(name))?;
    }
    let moved = |variable, usual: &str| root().join(env::var_os(variable).unwrap_or(usual.into()));
    fs::create_dir(folder.path().join("target"))?;
    symlink(tools_dir(), folder.path().join("target/tools"))?;
    symlink(crate::sysroot::ensure()?, folder.path().join("target/sysroot"))?;
    symlink(
        moved("MEMENTO_WORKLOADS", "target/workloads"),
        folder.path().join("target/workloads"),
    )?;
    symlink("target/sysroot", folder.path().join("riscv"))?;
    let built = target_dir().join("debug");
    let path = format!("{}:{}", built.display(), env::var("PATH")?);
    for block in text.split("\n```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap_or_default();
        if let Some(file) = kind.strip_prefix("toml ") {
            fs::write(folder.path().join(file), body)?;
        } else if kind.ends_with(" run") {
            let body = body.replace("\\\n", "");
            let is_typed = |line: &&str| kind == "sh run" || line.starts_with("$ ");
            let (typed, shown): (Vec<_>, Vec<_>) = body.lines().partition(is_typed);
            let script = Vec::from_iter(typed.iter().map(|line| line.trim_start_matches("$ ")));
            let mut shell = command("timeout");
            shell.args(["300", "sh", "-ec", &format!("exec 2>&1\n{}", script.join("\n"))]);
            let ended = shell.env("PATH", &path).current_dir(&folder).output()?;
            let output = String::from_utf8_lossy(&ended.stdout);
            let mut pieces = shown.iter().flat_map(|line| line.split("..."));
            let rest = pieces.try_fold(&*output, |rest, piece| Some(rest.split_once(piece)?.1));
            ensure!(ended.status.success() && rest.is_some(), "{body}\n\nprinted\n\n{output}");
        }
    }
    Ok(())
}
