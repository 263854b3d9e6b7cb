//! Real runtimes as instances.

use std::process::Command;

use serde_json::Value;

use super::{Site, number};
use crate::support::{Finish, memento, root, sysroot};

/// Runs a handler in `file` that calls three of the examples, and gives its figures on each heap.
/// Its answers, before a reclaim and after, must be those of the host's own runtime.
fn three_functions(file: &str, source: &str, heaps: &str, on_the_host: &[&str]) -> Vec<Value> {
    let site = Site::new();
    site.write(file, source);
    let expected =
        Command::new(on_the_host[0]).args(&on_the_host[1..]).current_dir(site.path()).finish();
    let plan = format!(
        "policies = 'vanilla'\nheaps = {heaps}\nprofile_invocations = 2\nmode = 'execute'\ntraffic.invocations = 1\n[[function]]\nname = 'all'\nfile = '{file}'"
    );
    let outcome = site.run(&plan);
    assert!(!outcome.assert_code(0).stderr.contains("answers differ"), "{outcome}");
    let singles = site.results()["functions"].as_array().unwrap().clone();
    for single in &singles {
        assert_eq!(single["answer"], expected.assert_code(0).stdout.trim(), "{single}");
        assert!(single["changed_answers"] == 0 && single["slowdown"].is_number(), "{single}");
        let [live, reclaimed, frozen, rss] =
            ["live", "reclaimed_uss", "vanilla_uss", "vanilla_rss"].map(|key| number(&single[key]));
        // Each handler leaves megabytes of garbage, and each runtime maps megabytes of code.
        assert!(
            0.0 < live && live < reclaimed && reclaimed + 1e6 < frozen && frozen + 3e6 < rss,
            "{single}"
        );
    }
    singles
}

#[test]
fn node_answers_the_same_after_a_reclaim() {
    let source = "const all = [['page', 50], ['fft', 256], ['union_find', 9000]];
        exports.handler = async () => all.map(([name, size]) => require(`./${name}.js`).handler({ size }));";
    let host = [
        "node",
        "-e",
        "require('./all.js').handler().then((all) => console.log(JSON.stringify(all)))",
    ];
    three_functions("all.js", source, "'system'", &host);
}

#[test]
fn java_answers_the_same_after_a_reclaim() {
    let source = r#"class All {
        static String handler(String event) { return Sort.handler("300") + " " + WordCount.handler("300") + " " + Resize.handler("64") + " " + new byte[20000000].length; }
        public static void main(String[] none) { System.out.println(handler("")); }
    }"#;
    three_functions(
        "All.java",
        source,
        "'system'",
        &["sh", "-c", "javac -d host All.java && java -cp host All"],
    );
}

#[test]
fn python_answers_the_same_after_a_reclaim_and_the_unit_releases_arenas() {
    let source = "import network, records, table
def handler(event):
    print('a handler may print', end='')
    cycle = [bytearray(b'x') * 50000 for _ in range(40)]
    cycle.append(cycle)
    return [network.handler({'size': 100}), records.handler({'size': 200}), table.handler({'size': 9})]";
    let host = [
        "python3",
        "-c",
        "import io, sys, all; sys.stdout = io.StringIO(); print(all.handler(0), file=sys.__stdout__)",
    ];
    let singles = three_functions("all.py", source, "['system', 'memento']", &host);
    assert!(
        singles[0]["arenas_released_serving"] == 0.0
            && number(&singles[1]["arenas_released_serving"]) > 1e4
    );
}

#[test]
fn an_instance_that_crashes_or_hangs_is_replaced() {
    let site = Site::new();
    site.write(
        "bad.py",
        "import os
calls = []
def handler(event):
    calls.append(event)
    if len(calls) == 1: raise ValueError('<b>no')
    if len(calls) == 3:
        if event == 'crash': os.abort()
        while True: pass",
    );
    let mut plan = "policies = 'vanilla'\nmode = ['replay', 'execute']\ntimeout = '3ms'\nprofile_invocations = 3\n".to_owned();
    site.write(
        "trace.csv",
        (0..8).fold("app,func,end_timestamp,duration\n".into(), |text: String, n| {
            text + &format!("a,{},{n},0\n", n % 2)
        }),
    );
    plan += "traffic.trace = 'trace.csv'\n";
    for name in ["crash", "hang"] {
        plan += &format!("[[function]]\nname = '{name}'\nfile = 'bad.py'\nevent = '\"{name}\"'\n");
    }
    let outcome = site.run(&plan);
    for cause in [
        "crash failed 2 times: it threw",
        "crash failed once: guest killed by SIGABRT",
        "hang failed once: it gave no answer within 3ms",
    ] {
        assert_eq!(outcome.assert_code(1).stderr.matches(cause).count(), 2, "{outcome}");
    }
    for run in site.results()["runs"].as_array().unwrap() {
        assert_eq!([&run["requests"], &run["failed"], &run["cold_starts"]], [8, 6, 4]);
    }
    assert!(
        std::fs::read_to_string(site.path().join("plan-results/report.html"))
            .unwrap()
            .contains("&lt;b&gt;no")
    );
}

#[test]
fn the_shipped_plan_is_sound_up_to_its_missing_sysroot() {
    let site = Site::new();
    let mut faas = memento();
    faas.arg("faas").arg(root().join("examples/faas.toml")).current_dir(site.path());
    let outcome =
        faas.arg(format!("--define=sysroot={}", sysroot().join("etc").display())).finish();
    outcome.assert_code(2).assert_message(&["faas.toml:", "the sysroot has no /usr/lib/jvm"]);
}
