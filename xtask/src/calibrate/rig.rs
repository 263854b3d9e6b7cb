//! One tree of files, in which commands run on a real kernel or in Linux mode.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use crate::shell::{Run, command, root};
use crate::{initrd, kernel, stock, sysroot};

/// With Zicboz a real kernel would zero pages in another way than Linux mode does by default.
const ISA: &str = "rv64gc_zicntr_zba_zbb_zbs";
/// Far beyond any measurement, so that a kernel that hangs is an error.
const LIMIT: &str = "100000000000";

/// A real kernel, and the value of `kernel.profile` that stands for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Distribution,
    Tiny,
}

impl Profile {
    pub fn name(self) -> &'static str {
        ["distribution", "tiny"][self as usize]
    }
}

/// What a job needs of the machine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    pub harts: usize,
    pub huge_pages: &'static str,
}

pub const PLAIN: Setup = Setup { harts: 1, huge_pages: "madvise" };
pub const HUGE: Setup = Setup { huge_pages: "always", ..PLAIN };
/// Has glibc grow its heap in steps that hold whole huge pages. With smaller ones, Linux waits for
/// `khugepaged` to join pages, which Linux mode does not model.
pub const LARGE_STEPS: &str = "MALLOC_TOP_PAD_=33554432";

#[derive(Clone)]
pub struct Job {
    pub name: String,
    /// A line for `runner.c`.
    pub words: Vec<String>,
    pub setup: Setup,
    /// How often it opens the region of interest.
    pub rounds: usize,
}

impl Job {
    pub fn program(name: &str, heap: &str, command: &[&str], setup: Setup) -> Self {
        let words = [heap].iter().chain(command).map(|&word| word.into()).collect();
        Self { name: name.into(), words, setup, rounds: 1 }
    }
}

pub struct Outcome {
    /// The statistics of each round.
    pub rounds: Vec<Value>,
    /// The exit status, and a digest of the output.
    pub result: String,
}

impl Outcome {
    /// The mean over the rounds.
    pub fn number(&self, pointer: &str) -> Result<f64> {
        let numbers = self.rounds.iter().map(|round| round.pointer(pointer)?.as_f64());
        let sum: Option<f64> = numbers.sum();
        Ok(sum.with_context(|| format!("the statistics lack {pointer}"))?
            / self.rounds.len() as f64)
    }

    /// A count of `timing.modes`, for the kernel and the firmware together.
    pub fn in_kernel(&self, key: &str) -> Result<f64> {
        ["supervisor", "machine"]
            .iter()
            .map(|mode| self.number(&format!("/timing/modes/{mode}/{key}")))
            .sum()
    }
}

pub struct Rig {
    folder: TempDir,
    emulator: PathBuf,
    profile: Profile,
    pub jobs: Vec<Job>,
}

impl Rig {
    /// The tree gets what the pattern `from_sysroot` matches, and `/bench` a copy of `bench`.
    pub fn new(
        emulator: &Path,
        profile: Profile,
        jobs: Vec<Job>,
        from_sysroot: &str,
        bench: &Path,
    ) -> Result<Self> {
        let rig = Self { folder: tempfile::tempdir()?, emulator: emulator.into(), profile, jobs };
        let tree = rig.tree();
        fs::create_dir(&tree)?;
        let copy = format!(
            "tar --exclude=python3.13/test -c lib usr/lib/ld-* {from_sysroot} | tar -xC \"$1\""
        );
        let mut bash = command("bash");
        bash.current_dir(sysroot::ensure()?)
            .args(["-o", "pipefail", "-c", &copy, "copy"])
            .arg(&tree)
            .run()?;
        command("cp").arg("-r").arg(bench).arg(tree.join("bench")).run()?;
        compile("xtask/calibration/runner.c", &["-static"], &tree.join("bench/runner"))?;
        let lines = rig.jobs.iter().map(|job| job.words.join("\t") + "\n");
        fs::write(tree.join("bench/jobs"), String::from_iter(lines))?;
        initrd::archive(&tree, &rig.archive())?;
        Ok(rig)
    }

    fn tree(&self) -> PathBuf {
        self.folder.path().join("tree")
    }

    fn archive(&self) -> PathBuf {
        self.folder.path().join("tree.cpio")
    }

    /// Runs all jobs. Neighbours with the same set-up share a boot.
    pub fn on_real_kernel(&self) -> Result<Vec<Outcome>> {
        let (folder, cgroup) = match self.profile {
            Profile::Distribution => (stock::ensure()?, "CGROUP=1"),
            Profile::Tiny => (kernel::ensure()?, ""),
        };
        let mut first = 0;
        let boots = self.jobs.chunk_by(|a, b| a.setup == b.setup);
        let boots = Vec::from_iter(boots.map(|jobs| (first, jobs, first += jobs.len())));
        let outcomes = for_all(&boots, |&(first, jobs, ())| {
            let (huge, count) = (jobs[0].setup.huge_pages, jobs.len());
            let line = format!(
                "quiet {cgroup} transparent_hugepage={huge} rdinit=/bench/runner -- {first} {count}"
            );
            self.measure(jobs, "boot", |boot| {
                boot.args(["--append", &line, "--initrd"]).arg(self.archive());
                boot.arg("--kernel").arg(folder.join("Image"));
            })
        })?;
        Ok(outcomes.into_iter().flatten().collect())
    }

    /// Runs each job on a machine of its own. Copies of a job get different seeds.
    pub fn in_linux_mode(&self, settings: &[String]) -> Result<Vec<Outcome>> {
        let outcomes = for_all(&Vec::from_iter(0..self.jobs.len()), |&index| {
            let (job, copy) = (&self.jobs[index], tempfile::tempdir_in(self.folder.path())?);
            let seed = self.jobs[..index].iter().filter(|other| other.words == job.words).count();
            // A job makes files, but changes none of these.
            command("cp").arg("-al").arg(self.tree()).arg(copy.path()).run()?;
            let tree = copy.path().join("tree");
            self.measure(std::slice::from_ref(job), "run", |run| {
                run.env_clear().env("MEMENTO_LOG", "error").arg(format!("--seed={seed}"));
                run.arg(format!("--set=kernel.profile={}", self.profile.name()));
                run.arg(format!("--set=os.huge_pages={}", job.setup.huge_pages));
                run.args(settings.iter().flat_map(|setting| ["--set", setting]));
                run.arg("-L")
                    .args([&tree, &tree.join("bench/runner")])
                    .args([&index.to_string(), "1"]);
            })
        })?;
        Ok(outcomes.into_iter().flatten().collect())
    }

    fn measure(
        &self,
        jobs: &[Job],
        mode: &str,
        finish: impl FnOnce(&mut Command),
    ) -> Result<Vec<Outcome>> {
        let log = tempfile::NamedTempFile::new_in(self.folder.path())?;
        let mut emulator = command(&self.emulator);
        emulator.args([mode, "--timing", "--memory", "1G", "--max-instructions", LIMIT]);
        emulator.args(["--harts", &jobs[0].setup.harts.to_string(), "--roi-log"]).arg(log.path());
        emulator.args(["--isa", ISA]);
        finish(&mut emulator);
        let output = emulator.stdin(Stdio::null()).read()?;
        let mut results = output.lines().filter(|line| line.starts_with("result: "));
        let log = fs::read_to_string(log)?;
        let mut rounds = log.lines().map(serde_json::from_str);
        let outcomes = jobs.iter().map(|Job { name, rounds: count, .. }| {
            let result = results.next().filter(|line| line.contains("status 0,"));
            let result = result
                .with_context(|| format!("{name} failed under `memento {mode}`:\n{output}"))?;
            let rounds = rounds.by_ref().take(*count).collect::<Result<Vec<_>, _>>()?;
            ensure!(rounds.len() == *count, "{name} marked too few regions");
            Ok(Outcome { rounds, result: result.trim().into() })
        });
        let outcomes = outcomes.collect::<Result<_>>()?;
        ensure!(
            rounds.next().is_none(),
            "the jobs from {} on marked too many regions",
            jobs[0].name
        );
        Ok(outcomes)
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
