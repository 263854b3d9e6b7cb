//! `cargo xtask originals`: installs all that the evaluation needs. Besides the workloads, that is
//! a tree with the larger Python libraries, and a CPython of the paper's time.

use std::fs;
use std::os::unix::fs::symlink;

use anyhow::{Result, ensure};

use crate::calibrate::rig::for_all;
use crate::shell::{RECEIPT, Run, command, once, root};
use crate::{older_python, sysroot, workloads};

const PACKAGES: [&str; 10] = [
    "base-files",
    "libopenblas0-serial",
    "python3",
    "python3-igraph",
    "python3-markupsafe",
    "python3-numpy",
    "python3-pil",
    "python3-sklearn",
    "python3-torchvision",
    "python3-tqdm",
];
/// The functions that need them.
const LARGE: [&str; 4] = ["image-recognition", "feature_reducer", "dna-visualisation", "graph-bfs"];
/// The others, which the older CPython can run too.
const PLAIN: [&str; 5] = ["dynamic-html", "pyaes", "json_loads", "json_dumps", "mako"];

/// Does only what is missing.
pub fn ensure() -> Result<()> {
    let (folder, workloads) = (root().join("target/originals"), workloads::build()?);
    let (tree, older, plain) = (folder.join("tree"), folder.join("python3.9"), sysroot::ensure()?);
    let emulator = crate::release()?;
    let maker = root().join(workloads::SOURCES).join("python/inputs.py");
    once(&tree, &(PACKAGES.join(" ") + &fs::read_to_string(&maker)?), || {
        sysroot::extract(&tree, &PACKAGES)?;
        // Debian's scripts would make these links.
        for name in ["libblas.so.3", "liblapack.so.3", "libopenblas.so.0"] {
            let link = tree.join("usr/lib/riscv64-linux-gnu").join(name);
            symlink(format!("openblas-serial/{name}"), link)?;
        }
        let inputs = tree.join("srv/inputs");
        fs::create_dir_all(&inputs)?;
        let mut run = command(&emulator);
        run.env_clear().args(["run", "-L"]).arg(&tree).arg("python3").args([&maker, &inputs]).run()
    })?;
    once(&older, older_python::RECIPE, || older_python::build(&older))?;

    let driver = workloads.join("python/function.py");
    let cases = [
        &LARGE.map(|name| (name, &tree))[..],
        &PLAIN.map(|name| (name, &plain)),
        &PLAIN.map(|name| (name, &older)),
    ]
    .concat();
    let state = fs::read_to_string(&driver)?;
    let dates = [&tree, &older, &workloads.join("python")]
        .map(|own| fs::metadata(own.join(RECEIPT))?.modified());
    // These runs also compile the modules that each imports, which would otherwise be measured.
    once(&folder.join("checked"), &format!("{state}{dates:?}"), || {
        let checks = for_all(&cases, |&(name, tree)| {
            let (mut ours, mut qemu) = (command(&emulator), command("qemu-riscv64"));
            ours.env_clear().args(["run", "-EPYTHONHASHSEED=0"]);
            qemu.args(["-E", "PYTHONHASHSEED=0,PYTHONDONTWRITEBYTECODE=1"]);
            let [ours, qemu] = [ours, qemu].map(|mut run| {
                run.arg("-L").args([tree, &tree.join("usr/bin/python3"), &driver]).arg(name).read()
            });
            ensure!(ours? == qemu?, "{name} gives another answer on qemu-user");
            Ok(())
        });
        checks.map(drop)
    })
}
