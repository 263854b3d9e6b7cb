//! What the costs are fitted to: probes, and programs that the validation does not use.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::rig::{HUGE, Job, LARGE_STEPS, PLAIN, Profile, Rig, Setup, compile};
use crate::shell::{Run, command};

/// As in `probes.c`.
const ROUNDS: usize = 32;
const DASH: &str = "/usr/bin/dash";
const PERL: &str = "/usr/bin/perl";
const TABLE: &str = "my %h; $h{$_} = [($_) x 20] for 1 .. 12000; print scalar %h";

/// `tree` is a link to Perl's library.
const PROGRAMS: &[(&str, &[&str], Setup)] = &[
    (
        "short processes",
        &[DASH, "-c", "for i in 1 2 3 4 5 6 7 8; do /usr/bin/true; expr $i + 1; done"],
        PLAIN,
    ),
    (
        "subshells",
        &[DASH, "-c", "for i in $(seq 20); do x=$(echo $i | (read y; echo $y)); done"],
        PLAIN,
    ),
    ("copy and remove", &[DASH, "-c", "cp -r tree/ copy; rm -r copy"], PLAIN),
    ("list", &["/usr/bin/ls", "-RF", "tree/"], PLAIN),
    ("digest", &[DASH, "-c", "md5sum tree/*.pm tree/*/*.pm /usr/bin/perl"], PLAIN),
    ("pipe", &[DASH, "-c", "cat /usr/bin/perl | tr a-z A-Z | wc -l"], PLAIN),
    (
        "Perl modules",
        &[PERL, "-MPOSIX", "-MIO::File", "-MGetopt::Long", "-MFile::Temp", "-e1"],
        PLAIN,
    ),
    ("Perl table", &[PERL, "-e", TABLE], PLAIN),
    (
        "awk",
        &[
            "/usr/bin/mawk",
            "BEGIN { for (i = 0; i < 150000; i++) s[i % 5000 \"k\"] += i; print s[\"7k\"] }",
        ],
        PLAIN,
    ),
    ("C++ service", &["./url_shorten"], PLAIN),
    ("Perl table on huge pages", &["/usr/bin/env", LARGE_STEPS, PERL, "-e", TABLE], HUGE),
];

const FROM_SYSROOT: &str = "usr/bin/{cat,cp,dash,env,expr,ls,mawk,md5sum,perl,rm,seq,tr,true,wc} \
    usr/lib/riscv64-linux-gnu/{ld-*,perl-base,lib{acl,attr,c,cap,crypt,crypto,gcc_s,gmp,m,pcre2-8,selinux,stdc++,z,zstd}.so*}";

pub fn rig(emulator: &Path, profile: Profile) -> Result<Rig> {
    let folder = tempfile::tempdir()?;
    let bench = folder.path();
    fs::create_dir_all(bench.join("a/b/c/d/e"))?;
    (0..64).try_for_each(|name| fs::create_dir_all(bench.join(format!("names/name-{name}"))))?;
    std::os::unix::fs::symlink("../usr/lib/riscv64-linux-gnu/perl-base", bench.join("tree"))?;
    compile("xtask/calibration/probes.c", &["-static"], &bench.join("probes"))?;
    compile("examples/workloads/cpp/url_shorten.cpp", &[], &bench.join("url_shorten"))?;

    let mut jobs = Vec::new();
    for line in command(emulator).arg("run").arg(bench.join("probes")).read()?.lines() {
        let (name, need) = line.split_once(' ').context("a probe does not say what it needs")?;
        let setup = match (need, profile) {
            ("unit", Profile::Distribution) | ("huge", Profile::Tiny) => continue,
            ("harts", _) => Setup { harts: 2, ..PLAIN },
            _ => PLAIN,
        };
        jobs.extend(["hot", "cold"].map(|state| Job {
            rounds: ROUNDS,
            ..Job::program(name, "probe", &["./probes", name, state], setup)
        }));
    }
    let programs =
        PROGRAMS.iter().filter(|(.., setup)| *setup == PLAIN || profile != Profile::Tiny);
    jobs.extend(
        programs.map(|&(name, command, setup)| Job::program(name, "system", command, setup)),
    );
    jobs.sort_by_key(|job| job.setup != PLAIN);
    Rig::new(emulator, profile, jobs, FROM_SYSROOT, bench)
}
