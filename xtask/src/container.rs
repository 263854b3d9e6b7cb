//! `cargo xtask container`: what setting up a container costs on Debian's kernel, for cold starts.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::calibrate::rig::{Job, PLAIN, Profile, Rig};
use crate::shell::{Run, command};
use crate::sysroot;
use crate::tables::publish;

const PREPARE: &str = "/usr/bin/busybox --install -s /usr/bin && mkdir -p /proc /run /root/usr/bin /root/proc /root/dev \
    && mount -t proc proc /proc && mkdir -p /sys/fs/cgroup && mount -t cgroup2 none /sys/fs/cgroup \
    && cp /usr/bin/busybox /root/usr/bin && cp -a /bench/lib/. /usr/lib/riscv64-linux-gnu";
const NOTHING: [&str; 2] = ["/usr/bin/busybox", "true"];

pub fn run(emulator: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (debian, bench) = (scratch.path().join("debian"), scratch.path().join("bench"));
    sysroot::extract(&debian, &["crun"])?;
    fs::create_dir(&bench)?;
    for (from, to) in [("usr/bin/crun", "crun"), ("usr/lib/riscv64-linux-gnu", "lib")] {
        fs::rename(debian.join(from), bench.join(to))?;
    }
    let namespaces =
        ["pid", "network", "ipc", "uts", "mount", "cgroup"].map(|own| json!({ "type": own }));
    let bundle = json!({
        "ociVersion": "1.0.0",
        "process": { "args": NOTHING, "cwd": "/", "user": { "uid": 0, "gid": 0 } },
        "root": { "path": "/root" },
        "mounts": [
            { "destination": "/proc", "type": "proc", "source": "proc" },
            { "destination": "/dev", "type": "tmpfs", "source": "tmpfs" },
        ],
        "linux": { "namespaces": namespaces, "resources": { "memory": { "limit": 128 << 20 } } },
    });
    fs::write(bench.join("config.json"), bundle.to_string())?;

    // The root is the initial RAM disk, which no process can pivot away from.
    let crun = ["/bench/crun", "run", "--no-pivot", "box"];
    let commands = [&["/usr/bin/busybox", "sh", "-c", PREPARE][..], &crun, &crun, &NOTHING];
    let jobs = commands.map(|words| Job::program(words[0], "system", words, PLAIN)).into();
    let rig =
        Rig::new(emulator, Profile::Distribution, jobs, "usr/bin/busybox usr/lib/*/ld-*", &bench)?;
    let outcomes = rig.on_real_kernel()?;
    // The kernel's waits, as for grace periods, are time in which the host does other work.
    let busy = |job: usize| -> Result<f64> {
        Ok(outcomes[job].number("/cycles")? - outcomes[job].number("/timing/cycles/idle")?)
    };
    let (inside, alone) = (busy(2)?, busy(3)?);
    let rows = [("With crun", inside), ("Alone", alone), ("The container", inside - alone)];
    let rows = rows.map(|(name, cycles)| format!("{name} | {:.1} M", cycles / 1e6));
    publish(
        "container",
        &[[&["A program that does nothing | Busy cycles".into()], &rows[..]].concat()],
    )?;

    let config = command(emulator).arg("config").read()?;
    let default =
        config.lines().find_map(|line| line.strip_prefix("setup = ")?.parse::<f64>().ok());
    let default = default.context("there is no parameter container.setup")?;
    let measured = inside - alone;
    ensure!((default / measured - 1.0).abs() < 0.05, "container.setup should be {measured}");
    Ok(())
}
