//! The shipped evaluation and its workloads, on small inputs.

use std::fs;

use serde_json::Value;

use crate::support::{
    Finish, browser, memento, root, run, run_with_stats, scratch, sysroot, workload,
};

/// One of each group.
const PROGRAMS: &str = "graph_search,movie_id,graph_go,redis,C++ together,Offload,fluctuate";

#[test]
fn a_small_evaluation_fills_in_the_papers_tables() {
    let out = scratch();
    let mut sweep = memento();
    sweep.arg("sweep").arg(root().join("examples/evaluation.toml")).arg("--out").arg(out.path());
    for (name, path) in [
        ("sysroot", sysroot()),
        ("workloads", workload("")),
        ("size", "small".into()),
        ("runs", "1".into()),
    ] {
        sweep.arg(format!("--define={name}={}", path.display()));
    }
    // This loads every program.
    assert!(sweep.arg("--dry-run").finish().assert_code(0).stdout.lines().count() > 100);
    let arguments: Vec<_> = sweep.get_args().filter(|&word| word != "--dry-run").collect();
    let only = |names| memento().args(&arguments).args(["--only", names]).finish();
    // A sweep resumes. In parts, it keeps well within a command's time on a busy host.
    for part in ["graph_search", "fluctuate"] {
        only(part).assert_code(0);
    }
    let outcome = only(PROGRAMS);
    let cells = |name: &str| {
        let line =
            outcome.assert_code(0).stdout.lines().find_map(|line| line.trim().strip_prefix(name));
        line.unwrap_or_else(|| panic!("no {name} in {outcome}"))
            .split_whitespace()
            .collect::<Vec<_>>()
    };

    let results: Value =
        serde_json::from_slice(&fs::read(out.path().join("results.json")).unwrap()).unwrap();
    let jobs = results["jobs"].as_array().unwrap();
    assert!(jobs.iter().all(|job| job["note"].is_null()), "{outcome}");
    let [python, cpp, go, server] = ["Python", "C++", "Go", "Servers"].map(|group| {
        let mut own = jobs.iter().filter(|job| job["group"] == group);
        let mut cycles =
            || own.next().unwrap()["result"]["stats"]["roi"]["cycles"].as_f64().unwrap();
        cycles() / cycles()
    });
    let expected = [1.16, (python * cpp * go).cbrt(), python, cpp, go, server]
        .map(|ratio| format!("{ratio:.2}x"));
    assert_eq!(cells("Speedup  "), expected);
    let cached = jobs.iter().find(|job| job["group"] == "C++" && job["variant"] == "zeroing=cache");
    let speedups =
        [cpp, cached.unwrap()["speedup"].as_f64().unwrap()].map(|ratio| format!("{ratio:.2}x"));
    assert_eq!(cells("Speedup: C++")[1..3], speedups);
    let on = |group: &str, heap: &str| {
        let is_it =
            |job: &&Value| job["group"] == group && job["heap"] == heap && job["variant"] == "";
        &jobs.iter().find(is_it).unwrap()["result"]["stats"]["roi"]
    };
    let [unused, slots] = ["fragmentation_unused", "fragmentation_weight"].map(|key| {
        let sums = ["Python", "C++", "Go"]
            .map(|group| on(group, "memento")["memento"][key].as_f64().unwrap());
        sums.iter().sum::<f64>()
    });
    assert_eq!(cells("Unused slots: Memento")[1], format!("{:.1}%", 100.0 * unused / slots));
    let [alloc, free, pages] = ["alloc", "free", "page_management"]
        .map(|key| on("Python", "system")["timing"]["cycles"][key].as_f64().unwrap());
    let user = 100.0 * (alloc + free) / (alloc + free + pages);
    assert_eq!(cells("The handler, or the steady state")[0], format!("{}%", user.round()));
    let parts = ["obj.alloc", "obj.free", "Page management", "Everything else"];
    let saved: f64 =
        parts.iter().map(|part| cells(part)[3].trim_end_matches('%').parse::<f64>().unwrap()).sum();
    assert!((saved - 100.0 * (1.0 - 1.0 / cpp)).abs() < 0.3, "{outcome}");
    for study in ["9-way", "MAP_POPULATE: peak", "Ideal Mallacc", "mimalloc", "Small objects"] {
        assert_ne!(
            cells(study).iter().nth_back(2),
            Some(&"-"),
            "{study} has no figure for C++: {outcome}"
        );
    }
    let wasted = ["", "learned"].map(|variant| {
        let job = jobs
            .iter()
            .find(|job| job["program"] == "fluctuate" && job["variant"] == variant)
            .unwrap();
        let last = &job["result"]["stats"]["roi"]["footprint"]["final"];
        last["resident"].as_f64().unwrap() - last["live"].as_f64().unwrap()
    });
    assert_eq!(
        cells("fluctuate: lifetime, learned")[6],
        format!("{:.1}%", 100.0 * (1.0 - wasted[1] / wasted[0]))
    );
    let page = browser::inspect(&out.path().join("report.html"), 1100);
    assert_eq!((page.overflow, page.clipped), (0, 0));
}

#[test]
fn every_workload_checks_its_answer_on_the_unit() {
    let tree = sysroot();
    let options = ["--heap", "memento", "-L", tree.to_str().unwrap()];
    let scripts = ["dynamic_html", "dna", "aes", "json_loads", "json_dumps", "mako_table"];
    for name in ["servers/sqlite", "servers/memcached"] {
        run(&options, &workload(name)).arg("small").finish().assert_code(0);
    }
    for name in scripts {
        run(&options, "python3".as_ref())
            .arg(workload(&format!("python/{name}.py")))
            .arg("small")
            .finish()
            .assert_code(0);
    }
    for name in [
        "cpp/url_shorten",
        "cpp/user_mentions",
        "cpp/compose_media",
        "go/memento/html",
        "go/memento/aes",
    ] {
        let (outcome, stats) = run_with_stats(&options, &workload(name), &["small"]);
        outcome.assert_code(0);
        assert!(stats["roi"]["memento"]["allocs"].as_u64() > Some(0), "{name}");
    }
}

#[test]
fn gos_collector_frees_only_garbage_on_the_unit() {
    let stock = crate::support::qemu_user(&workload("go/system/gcstress")).arg("small").finish();
    let options = ["--harts", "4", "-E", "GODEBUG=clobberfree=1"];
    let (outcome, stats) = run_with_stats(&options, &workload("go/memento/gcstress"), &["small"]);
    outcome.assert_code(0).assert_stdout(&stock.assert_code(0).stdout);
    assert!(stats["memento"]["frees"].as_u64() > Some(0));
}

#[test]
fn populating_every_mapping_trades_faults_for_pages() {
    let [lazy, eager] = ["os.populate=false", "os.populate=true"].map(|setting| {
        run_with_stats(
            &["--set", setting],
            &crate::support::Guest::linux("linux/costs.c").build(),
            &["touch", "300"],
        )
        .1
    });
    let faults = |stats: &Value| stats["os"]["page_faults"].as_u64().unwrap();
    assert_eq!(faults(&lazy) - faults(&eager), 300);
    assert!(eager["os"]["peak_pages"].as_u64() >= lazy["os"]["peak_pages"].as_u64());
}
