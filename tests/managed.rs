//! Node.js and OpenJDK, which generate RISC-V code as they run.

use std::collections::HashSet;
use std::process::Command;

use crate::support::{Finish, root, run, scratch, sysroot};

/// The line that both programs must print, worked out on the host.
fn answer() -> String {
    let (mut hash, mut sum, mut seen) = (0_u32, 0.5, HashSet::new());
    for i in 0..1_000_000 {
        hash = hash.wrapping_mul(31).wrapping_add(i) ^ (hash >> 7);
        sum = sum * 0.999 + f64::from(i).sqrt() / f64::from(i % 7 + 1);
        if i % 100 == 0 {
            seen.insert(hash & 0xffff);
        }
    }
    format!("answer {} {} {}\n", hash as i32, (sum * 2_f64.powi(32)) as u64, seen.len())
}

/// `program` gives the answer, and one line of its log holds all the words of `compiled`.
#[track_caller]
fn assert_compiles_and_answers(program: &str, args: &[&str], compiled: &[&str]) {
    let tree = sysroot();
    let mut command = run(&["-L", tree.to_str().unwrap()], &tree.join(program));
    let outcome = command.args(args).finish();
    let (log, answer) = (&outcome.assert_code(0).stdout, answer());
    assert!(log.contains(&answer), "expected {answer} from {outcome}");
    let is_proof = |line: &str| compiled.iter().all(|word| line.contains(word));
    assert!(log.lines().any(is_proof), "expected {compiled:?} from {outcome}");
}

#[test]
fn node_runs_the_code_that_v8_optimises() {
    let script = root().join("tests/guests/managed/hot.js");
    // The loop waits for the compiler, so it cannot end before its code is ready.
    let args = ["--trace-opt", "--no-concurrent-recompilation", script.to_str().unwrap()];
    let compiled = ["completed compiling", "churn", "TURBOFAN"];
    assert_compiles_and_answers("usr/bin/node", &args, &compiled);
}

#[test]
fn java_runs_the_code_that_hotspot_optimises() {
    let classes = scratch();
    let mut javac = Command::new("javac");
    javac.args(["--release", "17", "-XDstringConcat=inline", "-d"]);
    javac.arg(classes.path()).arg(root().join("tests/guests/managed/Hot.java"));
    javac.finish().assert_code(0);
    // With -Xbatch the loop waits for the compiler, and without tiers that is C2.
    let flags = ["-Xbatch", "-XX:-TieredCompilation", "-XX:-UsePerfData", "-Xlog:nmethod+install"];
    let args = [&flags[..], &["-cp", classes.path().to_str().unwrap(), "Hot"]].concat();
    let java = "usr/lib/jvm/java-21-openjdk-riscv64/bin/java";
    assert_compiles_and_answers(java, &args, &["Installing", "method (4)", "Hot.churn"]);
}
