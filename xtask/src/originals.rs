//! `cargo xtask originals`: installs the paper's own Python functions into `target/originals`.

use std::fs;
use std::os::unix::fs::symlink;

use anyhow::{Result, ensure};

use crate::calibrate::rig::for_all;
use crate::shell::{Run, command, root};
use crate::sysroot;

const SOURCES: &str = "examples/workloads/originals";
const PACKAGES: [&str; 10] = [
    "base-files",
    "libblas3",
    "liblapack3",
    "python3",
    "python3-igraph",
    "python3-jinja2",
    "python3-numpy",
    "python3-pyaes",
    "python3-sklearn",
    "python3-tqdm",
];
const FUNCTIONS: [&str; 8] = [
    "feature_reducer",
    "dna-visualisation",
    "dynamic-html",
    "graph-bfs",
    "pyaes",
    "json_loads",
    "json_dumps",
    "mako",
];

/// Does nothing if they are there as the sources say.
pub fn ensure() -> Result<()> {
    let (folder, sources) = (root().join("target/originals"), root().join(SOURCES));
    let (requirements, driver) = (sources.join("requirements.txt"), folder.join("function.py"));
    let script = fs::read_to_string(sources.join("function.py"))?;
    let wanted = PACKAGES.join(" ") + &fs::read_to_string(&requirements)? + &script;
    let (receipt, tree) = (folder.join("installed"), folder.join("tree"));
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == wanted) {
        return Ok(());
    }
    command("rm").arg("-rf").arg(&folder).run()?;
    fs::create_dir_all(&folder)?;
    sysroot::extract(&tree, &PACKAGES)?;
    // Debian's scripts would make these links.
    for name in ["blas", "lapack"] {
        let link = tree.join(format!("usr/lib/riscv64-linux-gnu/lib{name}.so.3"));
        symlink(format!("{name}/lib{name}.so.3"), link)?;
    }
    let mut pip = command("pip3");
    pip.args(["install", "--quiet", "--no-deps", "--no-compile", "--only-binary=:all:"]);
    pip.args(["--python-version=3.13", "--require-hashes", "--requirement"]).arg(requirements);
    pip.arg("--target").arg(folder.join("packages")).run()?;
    fs::write(&driver, script)?;

    // These runs also compile the modules that each imports, which would otherwise be measured.
    let emulator = crate::release()?;
    for_all(&FUNCTIONS, |name| {
        let (mut ours, mut qemu) = (command(&emulator), command("qemu-riscv64"));
        ours.env_clear().args(["run", "-EPYTHONHASHSEED=0", "-L"]).arg(&tree).arg("python3");
        qemu.args(["-E", "PYTHONHASHSEED=0,PYTHONDONTWRITEBYTECODE=1", "-L"]);
        qemu.args([&tree, &tree.join("usr/bin/python3")]);
        let [ours, qemu] = [ours, qemu].map(|mut run| run.arg(&driver).arg(name).read());
        ensure!(ours? == qemu?, "{name} gives another answer on qemu-user");
        Ok(())
    })?;
    Ok(fs::write(receipt, wanted)?)
}
