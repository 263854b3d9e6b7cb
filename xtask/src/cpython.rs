//! Runs modules of CPython's own test suite on Memento and on qemu-user, and lists the test cases
//! that only qemu-user passes.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::shell::{self, command};
use crate::sysroot;

/// The part that CI runs.
const QUICK: &[&str] = &["mmap", "threadsignals", "epoll"];

const MODULES: &str = "os threading signal mmap subprocess socket time faulthandler threadsignals \
    eintr epoll fcntl select poll selectors thread threading_local queue fork1 wait3 wait4 pty \
    resource file_eintr fileio file stat glob tempfile errno pwd grp struct binascii bisect heapq \
    math cmath csv textwrap contextlib enumerate gc";

/// Cases that neither emulator runs, as patterns for `--ignore`.
const LEFT_OUT: &[&str] = &[
    // They may ask a name server.
    "testHostnameRes",
    "test_host_resolution*",
    "testSockName",
    "test_idna",
    "*etaddrinfo*",
    "*getnameinfo*",
    "test_getfqdn*",
    "testInterpreterCrash",
    "test_flowinfo",
    // They use an address or a family beyond loopback.
    "testSendtoErrors",
    "CreateServer*Test",
    "*CANTest",
    "ISOTPTest",
    "J1939Test",
    "*RDSTest",
    "*VSOCK*",
    "*QIPCRTR*",
    "*Bluetooth*",
    "*HyperV*",
    "TIPC*",
    // It crashes CPython under qemu-user, and takes the rest of its module with it.
    "test_stress_modifying_handlers",
    // Under qemu-user as root, they change the host's name or clock.
    "test_sethostname",
    "test_clock_settime",
    "test_monotonic_settime",
];

/// Cases that only qemu-user passes, for the reasons in `docs/trust/validation.md`.
const KNOWN_DIFFERENCES: &[&str] = &["test_process_cpu_count_affinity", "test_fcntl_64_bit"];

/// For one module on one emulator.
const TIME_LIMIT: &str = "1800";

pub fn quick() -> Result<()> {
    run(QUICK)
}

/// Runs the `chosen` modules, or all of them.
pub fn run(chosen: &[&str]) -> Result<()> {
    let known: Vec<&str> = MODULES.split(' ').collect();
    let chosen: Vec<&str> = chosen.iter().map(|name| name.trim_start_matches("test_")).collect();
    // Others have not been read for what they contact.
    for name in &chosen {
        ensure!(known.contains(name), "{name} is not among the modules: {MODULES}");
    }
    let sysroot = sysroot::ensure()?;
    crate::build()?;
    let suite = Suite { sysroot, target: crate::shell::target_dir() };
    println!(
        "{:<18}{:>8}{:>10}{:>11}{:>9}",
        "module", "Memento", "qemu-user", "only qemu", "seconds"
    );
    let mut missed = 0;
    for module in if chosen.is_empty() { known } else { chosen } {
        missed += suite.compare(module)?;
    }
    let logs = suite.logs().display().to_string();
    ensure!(
        missed == 0,
        "{missed} more cases than the known ones pass only on qemu-user; the logs are in {logs}"
    );
    Ok(())
}

#[derive(Clone, Copy, Debug)]
enum Emulator {
    Memento,
    Qemu,
}

struct Suite {
    sysroot: PathBuf,
    target: PathBuf,
}

impl Suite {
    fn logs(&self) -> PathBuf {
        self.target.join("cpython")
    }

    /// Prints a module's row and the cases that only qemu-user passes, and counts the new ones.
    fn compare(&self, module: &str) -> Result<usize> {
        let start = Instant::now();
        let (ours, qemu) = std::thread::scope(|scope| {
            let qemu = scope.spawn(|| self.passes(Emulator::Qemu, module));
            (self.passes(Emulator::Memento, module), qemu.join().expect("it does not panic"))
        });
        let (ours, qemu) = (ours?, qemu?);
        let missed: Vec<_> = qemu.difference(&ours).collect();
        let (counts, seconds) = ([ours.len(), qemu.len(), missed.len()], start.elapsed().as_secs());
        println!("{module:<18}{:>8}{:>10}{:>11}{seconds:>9}", counts[0], counts[1], counts[2]);
        if ours.is_empty() {
            println!("    all of them: no case passed, or the run did not finish");
        } else {
            missed.iter().for_each(|case| println!("    {case}"));
        }
        ensure!(!qemu.is_empty(), "qemu-user passes nothing in {module}: see {:?}", self.logs());
        let is_known = |case: &str| {
            case.rsplit('.').next().is_some_and(|name| KNOWN_DIFFERENCES.contains(&name))
        };
        Ok(missed.into_iter().filter(|case| !is_known(case)).count())
    }

    fn passes(&self, emulator: Emulator, module: &str) -> Result<BTreeSet<String>> {
        let scratch = tempfile::tempdir()?;
        let (folder, python) = (scratch.path(), self.sysroot.join("usr/bin/python3"));
        fs::create_dir_all(self.logs())?;
        let log = File::create(self.logs().join(format!("{module}.{emulator:?}.log")))?;
        let mut run = command("timeout");
        run.args(["--foreground", "--signal=KILL", TIME_LIMIT]);
        match emulator {
            Emulator::Memento => {
                run.arg(self.target.join("debug/memento")).args(["run", "-L"]);
                run.arg(&self.sysroot).arg(python)
            }
            Emulator::Qemu => run.arg(qemu_wrapper(folder, &self.sysroot)?),
        };
        // All of test_eintr counts as slow. No module gets the network.
        let resources = if module == "eintr" { "walltime" } else { "none" };
        let report = folder.join("report.xml");
        run.args(["-m", "test", "--verbose", "--use", resources, "--randseed", "1", "--junit-xml"]);
        run.arg(&report).args(LEFT_OUT.iter().flat_map(|pattern| ["--ignore", pattern]));
        run.arg(format!("test_{module}")).current_dir(folder).env("TMPDIR", folder);
        run.env("PYTHONDONTWRITEBYTECODE", "1");
        run.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        run.status().context("cannot run `timeout`")?;
        Ok(passed(&fs::read_to_string(report).unwrap_or_default()))
    }
}

/// A script that CPython takes for its own executable. Without it, qemu-user fails each case that
/// starts another interpreter, unless the host has registered it with `binfmt_misc`.
fn qemu_wrapper(folder: &Path, sysroot: &Path) -> Result<PathBuf> {
    let script = r#"#!/bin/sh
root=${0%/*}/sysroot
exec qemu-riscv64 -L "$root" -0 "$0" "$root/usr/bin/python3" "$@"
"#;
    std::os::unix::fs::symlink(sysroot, folder.join("sysroot"))?;
    let path = folder.join("python3");
    shell::replace(&path, script.as_bytes(), 0o755)?;
    Ok(path)
}

/// The cases in a JUnit report that ran with no failure, in any subtest either.
fn passed(report: &str) -> BTreeSet<String> {
    let (mut good, mut bad) = (BTreeSet::new(), BTreeSet::new());
    for case in report.split("<testcase name=\"").skip(1) {
        let name = case.split(['"', ' ']).next().unwrap_or_default().to_owned();
        let fails = ["<failure", "<error", "<skipped"].iter().any(|tag| case.contains(tag));
        if fails { &mut bad } else { &mut good }.insert(name);
    }
    &good - &bad
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_clean_cases_count_as_passed() {
        let report = r#"<testsuite errors="1"><testcase name="a" status="run" />
            <testcase name="b"><skipped>why</skipped></testcase>
            <testcase name="c"><error type="OSError" /></testcase>
            <testcase name="d (n=1)"><failure /></testcase><testcase name="d" />
            <testcase name="e"><system-out>&lt;error</system-out></testcase></testsuite>"#;
        assert_eq!(Vec::from_iter(super::passed(report)), ["a", "e"]);
    }
}
