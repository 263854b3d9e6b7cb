//! A mistake in a plan is reported with its line, before any job starts.

use std::fs;

use super::Bench;
use crate::support::Finish;

const GOOD: &str = "[[program]]\nname = 'good'\ncommand = ['./echo']\n";

#[test]
fn each_mistake_has_its_line() {
    let bench = Bench::new("");
    let thousand = format!("{:?}", Vec::from_iter(1..=1000));
    // Each follows the three good lines, and is wrong in its own last line.
    for (mistake, words) in [
        ("harts = ", "is not TOML"),
        ("hart = 2", "the nearest is `harts`"),
        ("harts = 65", "from 1 to 64"),
        ("harts = [1, 2]", "expected one value"),
        ("runs = 0", "from 1 to 100"),
        ("[parameters]\nharts = [1,\n65]", "from 1 to 64"),
        ("[parameters]\nseed = [1,\n-1]", "`-1`"),
        ("memory = 'lots'", "such as 512M"),
        ("heaps = []", "empty"),
        ("heaps = ['system',\n'jemalloc']", "`jemalloc` is no heap"),
        ("heaps = ['system', 'system']", "twice"),
        ("heaps = ['./none.so']", "cannot find ./none.so"),
        ("stdin = 'none'", "cannot find none"),
        ("env.A = '${none}'", "not in [define]"),
        ("set.l1d.sise = 1", "the nearest is `l1d.size`"),
        ("[parameters]\nl1d.size = ['32KiB',\n'1000']", "no whole number of sets"),
        (
            &format!("[parameters]\ncore.rob = {thousand}\ncore.lsq = {thousand}"),
            "at most 100000 jobs",
        ),
        ("[[program]]\nname = 'good'", "a name of its own"),
        ("[[program]]\nname = 'b'\ncommand = './echo a'", "expected command = ["),
        ("[[program]]\nname = 'b'\ncommand = ['./none']", "./none"),
        ("[[program]]\nname = 'b'\ncommand = ['./plan.toml']", "ELF"),
        ("[[program]]\nname = 'b'\nroi = 'none'\ncommand = ['./echo']", "no function named none"),
        ("[[variant]]", "has no name"),
        ("[[variant]]\nname = 'v'\nprograms = ['none']", "no program or group"),
    ] {
        fs::write(bench.folder.join("plan.toml"), format!("{GOOD}{mistake}\n")).unwrap();
        let place = format!("plan.toml:{}: ", 3 + mistake.lines().count());
        bench.sweep(&[]).finish().assert_code(2).assert_message(&[&place, words]);
    }
    for (plan, words) in [("", "no [[program]]"), ("version = 2", "version 1")] {
        fs::write(bench.folder.join("plan.toml"), plan).unwrap();
        bench.sweep(&[]).finish().assert_code(2).assert_message(&["plan.toml:1: ", words]);
    }
    assert!(!bench.folder.join("plan-results").exists());
}

#[test]
fn a_plan_reads_the_same_in_any_encoding_or_is_refused() {
    let (bench, plan) = (Bench::new(""), GOOD.replace("good", "caf\u{e9}").replace('\n', "\r\n"));
    let list = |bytes: Vec<u8>| {
        fs::write(bench.folder.join("plan.toml"), bytes).unwrap();
        bench.sweep(&["--dry-run"]).finish()
    };
    let marked = format!("\u{feff}{plan}");
    for bytes in [marked.clone().into(), marked.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        list(bytes)
            .assert_code(0)
            .assert_stdout("to run  caf\u{e9} (system)\nto run  caf\u{e9} (memento)\n");
    }
    list(plan.chars().map(|c| c as u8).collect())
        .assert_code(2)
        .assert_message(&["plan.toml:2: ", "UTF-8"]);
}

#[test]
fn a_plan_that_is_based_on_another_has_a_part_of_its_jobs() {
    let bench = Bench::new(
        "based_on = 'inner/whole.toml'\nonly = 'g'\nwithout = 'v'\ndefine.first = 'memento'\n",
    );
    let program = |name, group| {
        format!("[[program]]\nname = '{name}'\ngroup = '{group}'\ncommand = ['../echo']\n")
    };
    let variants = "[[variant]]\nname = 'v'\n[[variant]]\nname = 'w'\n";
    let whole = format!(
        "heaps = '${{first}}'\ndefine.first = 'system'\n{}{}{variants}",
        program("a", "f"),
        program("b", "g")
    );
    fs::create_dir(bench.folder.join("inner")).unwrap();
    fs::write(bench.folder.join("inner/whole.toml"), whole).unwrap();
    let listed = |options: &[&str]| bench.sweep(&["--dry-run"]).args(options).finish();
    listed(&[]).assert_code(0).assert_stdout("to run  b (memento)\nto run  b (memento, w)\n");
    assert!(listed(&["--define=first=unchanged"]).assert_code(0).stdout.contains("b (unchanged)"));
    listed(&["--only=a"]).assert_code(2).assert_message(&["no program or group `a`"]);
    for (rest, words) in [
        ("'none.toml'", "plan.toml:1: cannot find none.toml"),
        ("'plan.toml'", "plan.toml:1: based_on cannot name a plan that has based_on itself"),
        ("'inner/whole.toml'\nonly = 'c'", "plan.toml:2: the plan has no program or group `c`"),
        ("'inner/whole.toml'\nwithout = 'x'", "plan.toml:2: the plan has no variant `x`"),
        ("'inner/whole.toml'\nruns = 1", "plan.toml:2: `runs` is none of the keys"),
        ("'inner/whole.toml'\ndefine.none = 1", "whole.toml does not define none"),
    ] {
        fs::write(bench.folder.join("plan.toml"), format!("based_on = {rest}\n")).unwrap();
        listed(&[]).assert_code(2).assert_message(&[words]);
    }
}
