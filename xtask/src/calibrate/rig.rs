//! One tree of files, in which a command runs on the real kernel or in Linux mode.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use crate::initrd;
use crate::shell::{Run, command, root, tools_dir};

/// Far beyond any measurement, so that a kernel that hangs is an error.
const LIMIT: &str = "20000000000";

pub struct Rig {
    folder: TempDir,
    emulator: PathBuf,
}

/// The arguments of `runner.c`.
pub struct Job {
    pub words: Vec<String>,
    pub harts: usize,
}

pub struct Outcome {
    /// The statistics of the region of interest.
    pub roi: Value,
    /// The exit status, and a digest of the output.
    pub result: String,
}

impl Outcome {
    pub fn number(&self, pointer: &str) -> Result<f64> {
        self.roi
            .pointer(pointer)
            .and_then(Value::as_f64)
            .with_context(|| format!("the statistics lack {pointer}"))
    }

    /// A count of `timing.modes`, for the kernel and the firmware together.
    pub fn in_kernel(&self, key: &str) -> Result<f64> {
        ["supervisor", "machine"]
            .iter()
            .map(|mode| self.number(&format!("/timing/modes/{mode}/{key}")))
            .sum()
    }
}

impl Rig {
    /// `furnish` adds the programs to the tree, which has an empty `/bench` but for the runner.
    pub fn new(emulator: &Path, furnish: impl FnOnce(&Path) -> Result<()>) -> Result<Self> {
        crate::kernel::ensure()?;
        let rig = Self { folder: tempfile::tempdir()?, emulator: emulator.into() };
        let tree = rig.tree();
        fs::create_dir_all(tree.join("bench"))?;
        compile("xtask/calibration/runner.c", &["-static"], &tree.join("bench/runner"))?;
        furnish(&tree)?;
        initrd::archive(&tree, &rig.archive())?;
        Ok(rig)
    }

    pub fn tree(&self) -> PathBuf {
        self.folder.path().join("tree")
    }

    fn archive(&self) -> PathBuf {
        self.folder.path().join("tree.cpio")
    }

    pub fn on_real_kernel(&self, job: &Job) -> Result<Outcome> {
        let words: Vec<_> = job.words.iter().map(|word| format!("\"{word}\"")).collect();
        let line = format!("quiet rdinit=/bench/runner -- {}", words.join(" "));
        self.measure(job, "boot", |boot| {
            boot.args(["--append", &line, "--initrd"]).arg(self.archive());
            boot.arg("--kernel").arg(tools_dir().join("linux/Image"));
        })
    }

    pub fn in_linux_mode(&self, job: &Job, settings: &[String]) -> Result<Outcome> {
        // Each run has files of its own, as each boot does.
        let copy = tempfile::tempdir_in(self.folder.path())?;
        command("cp").arg("-a").arg(self.tree()).arg(copy.path()).run()?;
        let tree = copy.path().join("tree");
        self.measure(job, "run", |run| {
            run.env_clear()
                .env("MEMENTO_LOG", "error")
                .args(settings.iter().flat_map(|setting| ["--set", setting]));
            run.arg("-L").args([&tree, &tree.join("bench/runner")]).args(&job.words);
        })
    }

    fn measure(
        &self,
        job: &Job,
        mode: &str,
        finish: impl FnOnce(&mut std::process::Command),
    ) -> Result<Outcome> {
        let stats = tempfile::NamedTempFile::new_in(self.folder.path())?;
        let mut emulator = command(&self.emulator);
        emulator.args([mode, "--timing", "--memory", "512M", "--max-instructions", LIMIT]);
        emulator.args(["--harts", &job.harts.to_string(), "--stats"]).arg(stats.path());
        finish(&mut emulator);
        let output = emulator.stdin(Stdio::null()).read()?;
        let result = output.lines().find(|line| line.starts_with("result: status 0,"));
        let name = job.words.join(" ");
        let result =
            result.with_context(|| format!("`{name}` failed under `memento {mode}`:\n{output}"))?;
        let mut stats: Value = serde_json::from_slice(&fs::read(stats.path())?)?;
        ensure!(stats["roi"].is_object(), "`{name}` marked no region");
        Ok(Outcome { roi: stats["roi"].take(), result: result.trim().into() })
    }
}

pub fn compile(source: &str, flags: &[&str], program: &Path) -> Result<()> {
    let compiler =
        if source.ends_with(".cpp") { "riscv64-linux-gnu-g++" } else { "riscv64-linux-gnu-gcc" };
    let mut compiler = command(compiler);
    compiler.args(["-O2", "-Iguest-runtime/include"]).arg(root().join(source)).args(flags);
    compiler.arg("-o").arg(program).run()
}

/// Does `work` for each item on all cores, and keeps their order.
pub fn for_all<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut results: Vec<Option<Result<R>>> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.iter().zip(&mut results));
    let next = || queue.lock().ok()?.next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((item, result)) = next() {
                    *result = Some(work(item));
                }
            });
        }
    });
    results.into_iter().flatten().collect()
}
