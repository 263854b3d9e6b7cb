//! `--slurm`, on a real Slurm of one node.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Bench, eventually};
use crate::support::{Finish, scratch};

/// Daemons on the loopback address, with a key of their own. They end when this is dropped.
struct Cluster {
    folder: tempfile::TempDir,
    daemons: Vec<Child>,
}

impl Cluster {
    fn start() -> Self {
        let mut cluster = Self { folder: scratch(), daemons: Vec::new() };
        fs::set_permissions(&cluster.folder, fs::Permissions::from_mode(0o755)).unwrap();
        let at = cluster.folder.path().display().to_string();
        let [controller, node] = [(); 2]
            .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
            .map(|port| port.local_addr().unwrap().port());
        let user = Command::new("id").arg("-un").finish().stdout.trim().to_owned();
        let settings = format!(
            "ClusterName=test\nSlurmctldHost=localhost(127.0.0.1)\nSlurmctldPort={controller}\nSlurmdPort={node}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny\nAuthInfo=socket={at}/munge
            SlurmUser={user}\nSlurmdUser={user}\nStateSaveLocation={at}/state\nSlurmdSpoolDir={at}/spool
            SlurmctldPidFile={at}/slurmctld.pid\nSlurmdPidFile={at}/slurmd.pid\nMailProg=/bin/true
            ProctrackType=proctrack/linuxproc\nSelectType=select/cons_res\nSelectTypeParameters=CR_CPU
            SchedulerParameters=batch_sched_delay=0\nSlurmdParameters=config_overrides
            NodeName=node NodeAddr=127.0.0.1 CPUs=4\nPartitionName=all Nodes=node Default=YES\n"
        );
        fs::write(format!("{at}/slurm.conf"), settings).unwrap();
        Command::new("/usr/sbin/mungekey")
            .args(["--create", &format!("--keyfile={at}/key")])
            .finish()
            .assert_code(0);
        let files =
            ["socket=$/munge", "key-file=$/key", "pid-file=$/munged.pid", "seed-file=$/seed"];
        cluster.spawn(
            "munged",
            files
                .map(|option| format!("--{}", option.replace('$', &at)))
                .into_iter()
                .chain(["--foreground".into()]),
        );
        eventually("munged", || cluster.folder.path().join("munge").exists());
        cluster.spawn("slurmctld", ["-D".into()]);
        cluster.spawn("slurmd", ["-D", "-N", "node"].map(String::from));
        eventually("an idle node", || cluster.ask("sinfo", "--format=%t") == "idle\n");
        cluster
    }

    fn spawn(&mut self, daemon: &str, arguments: impl IntoIterator<Item = String>) {
        let mut command = self.join(Command::new(format!("/usr/sbin/{daemon}")));
        command.args(arguments).stdin(Stdio::null()).stdout(Stdio::null());
        let log = fs::File::create(self.folder.path().join(format!("{daemon}.log"))).unwrap();
        self.daemons.push(command.stderr(log).spawn().unwrap());
    }

    fn join(&self, mut command: Command) -> Command {
        command.env("SLURM_CONF", self.folder.path().join("slurm.conf"));
        command
    }

    fn ask(&self, program: &str, format: &str) -> String {
        self.join(Command::new(program)).args(["--noheader", format]).finish().stdout
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for daemon in self.daemons.iter_mut().rev() {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
        for daemon in ["munged", "slurmctld", "slurmd"].iter().filter(|_| std::thread::panicking())
        {
            let log = fs::read_to_string(self.folder.path().join(format!("{daemon}.log")));
            eprintln!("--- {daemon}\n{}", log.unwrap_or_default());
        }
    }
}

#[test]
fn a_cluster_gives_the_local_results_and_is_left_empty() {
    let cluster = Cluster::start();
    let bench = Bench::new(
        r#"[[program]]
        name = "list"
        command = ["./function"]
        [[program]]
        name = "words"
        heaps = "system"
        command = ["./echo", "two words", "it's", "\"$(touch x)\"", "", "$${HOME}", "fail"]"#,
    );
    bench.sweep(&["--out", "local"]).finish().assert_code(1);
    let outcome = cluster.join(bench.sweep(&["--slurm", "--sbatch=--time=5"])).finish();
    assert!(outcome.assert_code(1).stderr.contains("submitted as Slurm job"), "{outcome}");
    assert_eq!(bench.read("plan-results/results.csv"), bench.read("local/results.csv"));
    let key = bench.jobs("plan-results")[2]["key"].as_str().unwrap().to_owned();
    assert_eq!(
        bench.read(&format!("plan-results/jobs/{key}.stdout")),
        "two words\nit's\n\"$(touch x)\"\n\n${HOME}\nfail\n"
    );

    let refused = cluster.join(bench.sweep(&["--slurm", "--sbatch=--partition=none"])).finish();
    assert!(refused.assert_code(125).stderr.contains("nvalid partition"), "{refused}");

    fs::write(
        bench.folder.join("plan.toml"),
        "[[program]]\nname = 'a'\ncommand = ['./echo', 'spin']",
    )
    .unwrap();
    let mut child = cluster.join(bench.sweep(&["--slurm"])).stderr(Stdio::null()).spawn().unwrap();
    eventually("a running job", || cluster.ask("squeue", "--format=%T").contains("RUNNING"));
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    child.wait().unwrap();
    eventually("an empty queue", || cluster.ask("squeue", "--format=%T").is_empty());
}
