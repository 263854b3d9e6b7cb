//! `cargo xtask zeroing`: the unit beside a kernel that zeroes pages with `cbo.zero`.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::calibrate::rig::for_all;
use crate::shell::{Run, command};
use crate::tables::publish;
use crate::{sysroot, workloads};

const PROGRAMS: [&str; 4] =
    ["python/json_loads", "python/dynamic-html", "cpp/url_shorten", "cpp/movie_id"];

pub fn run(emulator: &Path) -> Result<()> {
    let (tree, folder) = (sysroot::ensure()?, workloads::build()?);
    let rows = for_all(&PROGRAMS, |name| {
        let cycles = |heap: &str, zeroes: bool| -> Result<f64> {
            let (file, mut run) = (tempfile::NamedTempFile::new()?, command(emulator));
            run.env_clear().args([
                "run",
                "-EPYTHONHASHSEED=0",
                "--timing",
                "--heap",
                heap,
                "--stats",
            ]);
            run.arg(file.path()).arg(format!("--set=os.cbo_zero={zeroes}")).arg("-L").arg(&tree);
            run.args(workloads::words(&folder, name)).read()?;
            let stats: Value = serde_json::from_slice(&std::fs::read(file.path())?)?;
            stats["cycles"].as_f64().context("the statistics have no cycles")
        };
        let [plain, quick] = [cycles("system", false)?, cycles("system", true)?];
        let speedups = [plain / cycles("memento", false)?, quick / cycles("memento", true)?];
        Ok(format!("{name} | {:.3} | {:.3} | {:.3}", plain / quick, speedups[0], speedups[1]))
    })?;
    let head = "Whole run | `cbo.zero` alone | The unit, if the kernel stores zeros | The unit, if it has `cbo.zero`";
    publish("zeroing", &[[vec![head.into()], rows].concat()])
}
