//! The kernel that `cargo xtask kernel` builds, running the same guests as Linux mode.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use crate::support::{self, Finish, Guest, patched, root, rust_guest};

/// A program and its arguments, after any variables.
struct Job {
    variables: &'static str,
    program: PathBuf,
    args: &'static str,
}

/// A job's exit status and output.
#[derive(Debug, PartialEq)]
struct Ending(i32, String);

impl Ending {
    /// What each `SHOW` printed after its equals sign, in a job that succeeded.
    fn results(&self) -> Vec<&str> {
        assert_eq!(self.0, 0, "{self:?}");
        self.1.lines().map(|line| line.rsplit(" = ").next().unwrap().trim()).collect()
    }

    fn numbers(&self) -> Vec<i64> {
        // `SHOW` adds the name of an error to -1.
        self.results().iter().map(|text| text.split(' ').next().unwrap().parse().unwrap()).collect()
    }
}

fn job(program: PathBuf, args: &'static str) -> Job {
    Job { variables: "", program, args }
}

fn c_job(source: &str, args: &'static str) -> Job {
    job(Guest::linux(source).build(), args)
}

fn case(name: &'static str) -> Job {
    c_job("boot/patched.c", name)
}

fn in_linux_mode(job: &Job) -> Ending {
    let outcome = support::run(&["--harts", "2"], &job.program).args(job.args.split(' ')).finish();
    Ending(outcome.code, outcome.stdout)
}

/// The initramfs, followed by an archive whose `/jobs/run` deals the jobs out to `lanes` shells.
fn initrd(jobs: &[Job], lanes: usize) -> Vec<u8> {
    let folder = support::scratch();
    let files = folder.path().join("jobs");
    fs::create_dir(&files).unwrap();
    let mut script = "#!/bin/sh\ncd /jobs\n".to_owned();
    for lane in 0..lanes {
        script += "(\n";
        for (n, Job { variables, program, args }) in
            jobs.iter().enumerate().skip(lane).step_by(lanes)
        {
            let name = program.file_name().unwrap().to_str().unwrap();
            fs::copy(program, files.join(name)).unwrap();
            script += &format!("{variables} ./{name} {args} >{n}.out; echo $? >{n}.code\n");
        }
        script += ") &\n";
    }
    script += "wait\n";
    for n in 0..jobs.len() {
        script += &format!("echo -n @@; cat {n}.code {n}.out\n");
    }
    script += "echo @@; dmesg\n";
    fs::write(files.join("run"), script).unwrap();
    fs::set_permissions(files.join("run"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut cpio = Command::new("sh");
    cpio.args(["-c", "find jobs | cpio --quiet --create --format=newc --file=jobs.cpio"]);
    cpio.current_dir(&folder).finish().assert_code(0);
    let archives = [patched("initramfs.cpio"), folder.path().join("jobs.cpio")];
    archives.map(|path| fs::read(path).unwrap()).concat()
}

/// Runs the jobs in one boot on two harts, `lanes` at a time. Also gives the statistics.
fn in_the_kernel(options: &[&str], jobs: &[Job], lanes: usize) -> (Vec<Ending>, serde_json::Value) {
    let folder = support::scratch();
    fs::write(folder.path().join("initrd"), initrd(jobs, lanes)).unwrap();
    fs::write(folder.path().join("disk"), [0; 4096]).unwrap();
    let mut boot = support::boot(&patched("Image"));
    boot.args(["--harts", "2", "--memory", "128M", "--initrd", "initrd", "--stats", "stats.json"]);
    boot.args(["--disk", "disk", "--append", "loglevel=1 -- /jobs/run"]).args(options);
    let outcome = boot.current_dir(&folder).finish();
    let console = outcome.assert_code(0).stdout.replace('\r', "");
    let parts: Vec<_> = console.split("@@").skip(1).collect();
    assert_eq!(parts.len(), jobs.len() + 1, "{outcome}");
    let (log, outputs) = parts.split_last().unwrap();
    assert!(log.contains("Linux version 6.1"), "{outcome}");
    for complaint in ["BUG", "WARNING", "Oops"] {
        assert!(!log.contains(complaint), "{outcome}");
    }
    let endings = outputs.iter().map(|output| {
        let (code, text) = output.split_once('\n').unwrap();
        Ending(code.parse().unwrap(), text.to_owned())
    });
    let stats = fs::read(folder.path().join("stats.json")).unwrap();
    (endings.collect(), serde_json::from_slice(&stats).unwrap())
}

fn one_by_one<const N: usize>(jobs: [Job; N]) -> [Ending; N] {
    in_the_kernel(&[], &jobs, 1).0.try_into().unwrap()
}

#[test]
fn four_processes_share_two_harts_and_end_as_in_linux_mode() {
    let region = ["handover", "abi", "free_twice", "corrupt", "wild", "off"];
    let harts = ["handover 20000", "copy 0", "borrow 0"];
    let mut jobs = Vec::from(["heap", "threads"].map(|name| job(rust_guest("linux-checks"), name)));
    jobs.extend(region.map(|name| c_job("linux/region.c", name)));
    jobs.extend(harts.map(|args| c_job("linux/harts.c", args)));
    jobs.extend(["forks", "faults", "latecomer", "replace", "cycles"].map(case));
    jobs.push(job(rust_guest("linux-rust"), ""));
    jobs.push(job(root().join("emulator/guests/demo.elf"), ""));
    let endings = in_the_kernel(&[], &jobs, 4).0;
    for (job, ending) in jobs.iter().zip(&endings) {
        assert_eq!(*ending, in_linux_mode(job), "{} {}", job.program.display(), job.args);
    }
    let failures = endings.iter().map(|ending| ending.0).filter(|code| *code != 0);
    assert_eq!(failures.collect::<Vec<_>>(), [139, 139, 139, 132]);
}

#[test]
fn releasing_an_arena_reaches_the_other_hart() {
    let (endings, stats) = in_the_kernel(&[], &[case("shootdown")], 1);
    assert_eq!(endings[0].numbers(), [0]);
    assert!(stats["memento"]["shootdowns"].as_u64().unwrap() > 0, "{stats}");
}

#[test]
fn the_malloc_front_end_puts_dynamic_programs_on_the_unit() {
    let dynamic = |source| Guest::dynamic(source).flag("-fno-builtin").build();
    let preloaded =
        |source, args| Job { variables: "LD_PRELOAD=/lib/malloc.so", ..job(dynamic(source), args) };
    let jobs = [preloaded("heap/malloc.c", "on-the-unit"), preloaded("heap/operators.cpp", "")];
    let (endings, stats) = in_the_kernel(&[], &jobs, 2);
    assert_eq!(endings[0].results(), ["the heap holds"]);
    assert_eq!(endings[1], in_linux_mode(&jobs[1]));
    assert!(stats["memento"]["frees"].as_u64().unwrap() > 2 * 513 + 2000, "{stats}");
}

#[test]
fn free_memory_returns_to_its_level() {
    let [generations, accounts] =
        one_by_one([c_job("linux/harts.c", "generations 1000"), case("accounts")]);
    // Each process took over 190 pages, so a leak of one page from each would show.
    let [failures, pages_lost] = generations.numbers()[..] else { panic!("{generations:?}") };
    assert!(failures == 0 && pages_lost.abs() < 500, "{generations:?}");
    let [held, kept, lost] = accounts.numbers()[..] else { panic!("{accounts:?}") };
    assert!((16..=18).contains(&held) && kept <= 2 && lost <= 4, "in MiB: {accounts:?}");
}

#[test]
fn a_process_that_overwrites_headers_or_exhausts_memory_dies_alone() {
    let endings = one_by_one(["vandal", "hog", "reading_hog"].map(case));
    assert_eq!(endings.each_ref().map(Ending::numbers), [[11], [9], [9]]);
}

#[test]
fn system_calls_use_the_region_or_refuse_it() {
    let robust = c_job("linux/harts.c", "robust 0");
    let [robust, futexes, mappings, pinning, limited] =
        one_by_one([robust, case("futexes"), case("mappings"), case("pinning"), case("limited")]);
    assert_eq!(robust.numbers(), [1, 1]);
    assert_eq!(futexes.results(), ["400", "1000", "-1 EFAULT", "-1 EFAULT"]);
    assert_eq!(mappings.results()[0], "-1 EACCES");
    assert_eq!(mappings.results()[1..6], ["-1 EINVAL"; 5]);
    assert_eq!(mappings.results()[6..], ["1", "0", "-1 ENOMEM"]);
    assert_eq!(pinning.results(), ["-1 EFAULT", "8", "-1 EIO", "512", "-1 EFAULT", "-1 EIO"]);
    assert_eq!(limited.results(), ["-1 ENOMEM", "1"]);
}

#[test]
fn without_the_unit_the_prctl_fails_and_programs_fall_back() {
    let jobs = [c_job("linux/region.c", "abi"), job(rust_guest("linux-checks"), "heap")];
    let (endings, _) = in_the_kernel(&["--heap", "system"], &jobs, 1);
    assert_eq!(endings[0].results(), ["-1 EINVAL"]);
    assert_eq!(endings[1].results(), ["passed, unit off"]);
}

#[test]
fn a_marked_region_is_timed_and_split_by_privilege_mode() {
    let source = "#include <memento.h>\n#include <unistd.h>
        int main() { memento_roi_begin(); for (int i = 0; i < 1000; i++) getppid(); memento_roi_end(); }";
    let program = Guest::linux(Guest::source("c", source)).build();
    let modelled = support::run_with_stats(&["--set=kernel.profile=tiny"], &program, &[]).1;
    let real = in_the_kernel(&["--timing"], &[job(program, "")], 1).1;
    let count = |stats: &serde_json::Value, mode, key| {
        stats["roi"]["timing"]["modes"][mode][key].as_f64().unwrap()
    };
    // Linux mode counts each ecall as retired, and hardware does not.
    assert_eq!(
        count(&real, "user", "instructions") + 1000.0,
        count(&modelled, "user", "instructions")
    );
    let all = ["user", "supervisor", "machine"].map(|mode| count(&real, mode, "instructions"));
    assert_eq!(all.iter().sum::<f64>(), real["roi"]["instructions"].as_f64().unwrap());
    let [real, modelled] = [real, modelled].map(|stats| count(&stats, "supervisor", "cycles"));
    assert!(
        (0.7..1.3).contains(&(modelled / real)),
        "{modelled} cycles, and {real} on the real kernel"
    );
}
