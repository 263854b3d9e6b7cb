//! Plans, traces and synthetic traffic.

use std::fs;
use std::process::Command;

use serde_json::Value;

use super::{Site, number};
use crate::support::{Finish, memento, root, sysroot};

const FUNCTION: &str = "[[function]]\nname = 'table'\nfile = 'table.py'\nevent = '{\"size\": 2}'";

fn plan(traffic: &str) -> String {
    format!("policies = 'vanilla'\nprofile_invocations = 2\ntraffic = {{ {traffic} }}\n{FUNCTION}")
}

#[test]
fn each_kind_of_traffic_arrives_at_its_rate_from_one_profile() {
    let site = Site::new();
    let run = |traffic: &str| {
        site.run(&plan(traffic)).assert_code(0);
        site.results()["runs"][0].take()
    };
    // The mean of 20,000 gaps is within 3% at four standard deviations.
    let synthetic = |seed| {
        run(&format!("rate = 5, scale = 4, invocations = 20000, functions = 7, seed = {seed}"))
    };
    let first = synthetic(1);
    assert!((number(&first["throughput"]) / 20.0 - 1.0).abs() < 0.03, "{first}");
    assert!(first == synthetic(1) && first != synthetic(2));

    // These start 0, 50, 100 and 25 seconds after the first. A name is unique only in its app.
    let rows =
        "app,func,end_timestamp,duration\na,f,1000.5,0.5\nb,f,1050,0\na,f,1101,1\na,g,1125,100\n";
    site.write("trace.csv", rows);
    let plain = run("trace = 'trace.csv', scale = 10");
    assert_eq!([&plain["requests"], &plain["cold_starts"]], [4, 3]);
    assert!((number(&plain["throughput"]) - 0.4).abs() < 0.001, "{plain}");
    let utf16 = format!("\u{feff}{}", rows.replace(',', "\t"))
        .encode_utf16()
        .flat_map(u16::to_be_bytes)
        .collect();
    let german =
        format!("\u{feff}{}", rows.replace(',', ";").replace('.', ",").replace('\n', "\r\n"));
    for bytes in [utf16, german.into_bytes()] {
        site.write("trace.csv", bytes);
        assert_eq!(run("trace = 'trace.csv', scale = 10"), plain);
    }

    site.write("trace.csv", "HashOwner,HashApp,HashFunction,Trigger,1,2,3,Sum\no,a,f,http,600,0,0,600\no,a,g,timer,0,0,1200,1200\no,a,h,http,9,9,9,27\n,,,,,,,\n");
    let outcome = site.run(&plan("trace = 'trace.csv', functions = 2, warm_up = '120s'"));
    assert!(
        outcome.stderr.contains("1 rows of the trace are left out")
            && outcome.stderr.contains("0 profiles to measure"),
        "{outcome}"
    );
    let third_minute = &site.results()["runs"][0];
    assert!(
        third_minute["requests"] == 1200
            && (number(&third_minute["throughput"]) - 20.0).abs() < 0.2,
        "{third_minute}"
    );
}

#[test]
fn days_read_the_same_however_they_were_joined_packed_or_saved() {
    let site = Site::new();
    let run = |trace: &str| {
        let outcome = site.run(&plan(&format!("trace = {trace}")));
        assert!(!outcome.assert_code(0).stderr.contains("warning"), "{outcome}");
        site.results()["runs"][0].take()
    };
    let days =
        ["HashApp,HashFunction,1,2\na,f,30,0\n", "HashApp,HashFunction,1,2\nb,g,0,10\na,f,0,0\n"];
    // The second day follows the first, so the last request comes in the fourth minute.
    site.write("clean.csv", days.concat());
    let clean = run("'clean.csv'");
    let seconds = 40.0 / number(&clean["throughput"]);
    assert!(clean["requests"] == 40 && (180.0..241.0).contains(&seconds), "{clean}");
    let edits: [fn(&str) -> String; 7] = [
        |day| format!("\u{feff}{}", day.replace('\n', "\r\n")),
        |day| day.replace(",0", ",0.0").replace(",10", ",1e+01"),
        |day| day.replace(",1,2", ",361,362"),
        |day| day.replace("HashApp,HashFunction,1,2", r#""HashApp","HashFunction","X1","X2""#),
        |day| format!("sep=:\n{}", day.replace(',', ":")),
        |day| format!("Invocations for each function,,,\n\n{day}"),
        |day| day.replace("a,", "\"Orders, \"\"new\"\"\","),
    ];
    for edit in edits {
        site.write("joined.csv", days.map(edit).concat());
        assert_eq!(run("'joined.csv'"), clean, "{}", edit(days[0]));
    }
    site.write("1.csv", days[0].trim_end());
    site.write("2.csv", days[1].replace(',', ";"));
    let pack = "gzip -k 2.csv && (cat 1.csv; echo) | gzip | cat - 2.csv.gz >both.gz && head -c 50 both.gz >cut.gz && xz -k 1.csv";
    Command::new("sh").args(["-c", pack]).current_dir(site.path()).finish().assert_code(0);
    assert_eq!([run("['1.csv', '2.csv.gz']"), run("'both.gz'")], [clean.clone(), clean]);
    for (trace, complaint) in
        [("'cut.gz'", "damaged or cut short"), ("'1.csv.xz'", "packed with xz"), ("[]", "empty")]
    {
        site.run(&plan(&format!("trace = {trace}"))).assert_code(2).assert_message(&[complaint]);
    }
    site.write("bare.csv", format!("{}a,f,1,1\n", days[0]));
    assert!(
        site.run(&plan("trace = 'bare.csv'"))
            .stderr
            .contains("1 rows of the trace repeat a function")
    );

    let outcome = site.run(&plan("rate = 1e6, invocations = 20000"));
    assert!(outcome.assert_code(0).stderr.contains("vanilla is overloaded"), "{outcome}");
}

#[test]
fn a_bad_row_is_reported_with_its_line_before_anything_runs() {
    let site = Site::new();
    for (text, complaint) in [
        ("time,name\n", "trace.csv:1: expected the header"),
        (
            "app,func,end_timestamp,duration\r\n\r\na,f,1,0\r\na,f,soon,0\r\n",
            "trace.csv:4: end_timestamp must be a number of seconds, not `soon`",
        ),
        ("app,func,end_timestamp,duration\na,f,1,NaN", "trace.csv:2: duration must be"),
        ("app,func,end_timestamp,duration\na,f,1\n", "trace.csv:2: expected 4 fields, not 3"),
        ("app,func,end_timestamp,duration\n", "has no invocation"),
        (
            "HashOwner,HashApp,HashFunction,Trigger,1,2\no,a,f,t,1,-1\n",
            "trace.csv:2: minute 2 must have a whole count",
        ),
        ("HashApp,HashFunction,1,3\na,f,1,1\n", "trace.csv:1: minute 3 is out of order"),
        ("HashApp,HashFunction,1\na,f,1\nTotal,,1\n", "trace.csv:3: this row names no function"),
        (
            "HashApp,HashFunction,1\na,f,\"1,000\"\n",
            "trace.csv:2: minute 1 must have a whole count with no mark",
        ),
        (
            "HashApp,HashFunction,1\na,\"f,1\n",
            "trace.csv:2: expected 3 fields, not 2; a quote must close",
        ),
        (
            "HashApp,HashFunction,1,2\na,f,1\nHashApp,HashFunction,1,2\n",
            "trace.csv:2: expected 4 fields, not 3",
        ),
        (
            "HashApp,HashFunction,1\na,f,1\napp,func,end_timestamp,duration\n",
            "trace.csv:3: this header is of another format",
        ),
        (
            "HashOwner,HashApp,HashFunction,1\no,a,f,1HashOwner,HashApp,HashFunction,1\n",
            "trace.csv:2: a header follows a row",
        ),
        (
            "HashApp,HashFunction,1\na,f,1HashApp,HashFunction,1\nb,g,1\n",
            "trace.csv:2: expected 3 fields, not 5",
        ),
        (
            "HashOwner,HashApp,HashFunction,Average,Count\n",
            "trace.csv:1: the header names no minute",
        ),
        ("HashApp,HashFunction,1,2,2.1\n", "trace.csv:1: the column `2.1` is no minute"),
        (
            "HashApp,HashFunction,1,2,3,4,5,6,7,8\napp,name,1,2,3,4,5,6,7,8\n",
            "trace.csv:2: this looks like a header",
        ),
        ("app,func,end_timestamp,duration\na,f,\"1,000\",0\n", "trace.csv:2: the comma of `1,000`"),
        ("HashApp,HashFunction,NaN,2\n", "trace.csv:1: expected minute 1 or Trigger, not `NaN`"),
        (&"x".repeat(300_000), "trace.csv:1: a line can have at most"),
    ] {
        site.write("trace.csv", text);
        site.run(&plan("trace = 'trace.csv'")).assert_code(2).assert_message(&[complaint]);
        assert!(!site.path().join("plan-results").exists());
    }
}

#[test]
fn a_mistake_in_a_plan_is_reported_with_its_line() {
    let site = Site::new();
    site.write("Broken.java", "class Broken {");
    for (text, complaint) in [
        ("memroy = '1GiB'", "plan.toml:2: unknown key `memroy` here; the nearest is `memory`"),
        ("memory = '128MiB'", "plan.toml:2: `128MiB`: expected whole MiB, from 256"),
        ("policies = ['lazy']", "plan.toml:2: `lazy`: expected vanilla or eager or desiccant"),
        ("timeout = 3", "plan.toml:2: `3`: expected a time with its unit"),
        ("desiccant.threshold = 60", "plan.toml:2: `60`: expected a number from 0 to 1"),
        ("instance_cpu = 14", "plan.toml:2: `14`: expected a number from 0.01 to 1"),
        (
            "memory = ['1GiB', '512MiB']\ninstance_memory = ['64MiB', '1GiB']",
            "plan.toml:2: `512MiB`: expected whole MiB, from 1024",
        ),
        (
            "[[function]]\nname = 'a'\nfile = 'fft.js'\nnext = 'b'",
            "plan.toml:5: `b`: the plan has no function of that name",
        ),
        (
            "[[function]]\nname = 'a'\nfile = 'fft.js'\nnext = 'table'",
            "plan.toml:9: this function's event is the answer of the one before it",
        ),
        (
            "[[function]]\nname = 'a'\nfile = 'fft.js'\nnext = 'a'",
            "plan.toml:5: this chain leads back to itself",
        ),
        (
            "[[function]]\nname = 'a'\nfile = 'fft.js'\nnext = 'b'\n[[function]]\nname = 'b'\nfile = 'fft.js'\nnext = 'b'",
            "plan.toml:9: a function can follow only one other",
        ),
        ("[[function]]\nname = 'a'\nfile = 'none.py'", "plan.toml:4: cannot find none.py"),
        (
            "[[function]]\nname = 'a'\nfile = 'plan.toml'",
            "plan.toml:4: expected a file that ends in",
        ),
        (
            "[[function]]\nname = 'a'\nfile = 'fft.js'\nevent = '{size'",
            "plan.toml:5: the event is no JSON",
        ),
        ("[[function]]\nname = 'a'\nfile = 'Broken.java'", "Broken.java:1: error"),
    ] {
        site.run(&format!("{text}\n{FUNCTION}")).assert_code(2).assert_message(&[complaint]);
    }
}

#[test]
fn a_plan_and_a_profile_of_the_first_release_give_the_figures_that_they_had() {
    let (site, fixture) = (Site::new(), root().join("tests/fixtures/faas-1"));
    fs::copy(fixture.join("plan.toml"), site.path().join("plan.toml")).unwrap();
    let run = || {
        let sysroot = format!("--define=sysroot={}", sysroot().display());
        memento()
            .args(["faas", "plan.toml", &sysroot])
            .current_dir(site.path())
            .finish()
            .assert_code(0);
    };
    run();
    // Its name is a digest of the emulator, among other things.
    for entry in fs::read_dir(site.path().join("plan-results/profiles")).unwrap().flatten() {
        fs::copy(fixture.join("profile.json"), entry.path()).unwrap();
    }
    run();
    let old: Value =
        serde_json::from_slice(&fs::read(fixture.join("results.json")).unwrap()).unwrap();
    for list in ["runs", "functions"] {
        let new = site.results()[list][0].take();
        for (key, value) in old[list][0].as_object().unwrap() {
            assert_eq!(new[key], *value, "{key}");
        }
    }
}
