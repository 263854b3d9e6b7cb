//! The shipped evaluation and its workloads, on small inputs.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{
    Finish, Outcome, browser, memento, root, run, run_with_stats, scratch, sysroot, workload,
};

fn sweep(plan: &str, out: &Path, options: &[&str]) -> Command {
    let mut sweep = memento();
    sweep.arg("sweep").arg(root().join(format!("examples/{plan}.toml"))).arg("--out").arg(out);
    sweep.arg(format!("--define=sysroot={}", sysroot().display()));
    sweep.arg(format!("--define=workloads={}", workload("").display())).args(options);
    sweep
}

/// The cells of the first printed row of this name.
fn cells<'a>(outcome: &'a Outcome, name: &str) -> Vec<&'a str> {
    let rows = outcome.assert_code(0).stdout.lines().map(|line| {
        Vec::from_iter(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()))
    });
    let row = rows.into_iter().find(|row| row.first() == Some(&name));
    row.unwrap_or_else(|| panic!("no {name} in {outcome}"))[1..].to_vec()
}

fn jobs(out: &Path) -> Vec<Value> {
    let results: Value =
        serde_json::from_slice(&fs::read(out.join("results.json")).unwrap()).unwrap();
    let jobs = results["jobs"].as_array().unwrap().clone();
    assert_eq!(jobs.iter().find_map(|job| job["note"].as_str()), None);
    jobs
}

fn assert_page_fits(out: &Path) {
    let page = browser::inspect(&out.join("report.html"), 1100);
    assert_eq!((page.overflow, page.clipped), (0, 0));
}

#[test]
fn the_quick_evaluation_fills_in_the_papers_tables() {
    let out = scratch();
    // A sweep resumes. In parts, it keeps well within a command's time on a busy host.
    for part in ["Python", "Servers,Mixes"] {
        sweep("quick", out.path(), &["--only", part]).finish().assert_code(0);
    }
    let outcome = sweep("quick", out.path(), &[]).finish();
    let (jobs, cells) = (jobs(out.path()), |name| cells(&outcome, name));
    let result = |group: &str, variant: &str, heap: &str| {
        let is_it = |job: &&Value| {
            job["group"] == group && job["variant"] == variant && job["heap"] == heap
        };
        &jobs.iter().find(is_it).unwrap()["result"]
    };
    let number = |value: &Value, pointer: &str| value.pointer(pointer).unwrap().as_f64().unwrap();
    let speedup = |group, variant, pointer| {
        number(result(group, variant, "system"), pointer)
            / number(result(group, variant, "memento"), pointer)
    };
    let starts = |cell: &str, ratio: f64| {
        assert!(cell.starts_with(&format!("{ratio:.2}x")), "{cell}, not {ratio}")
    };

    // Functions count whole, if they allocate enough. The others count in their steady state.
    let groups = ["Python", "C++", "Go"];
    let whole = groups.map(|group| speedup(group, "", "/stats/cycles"));
    let passes = groups.map(|group| {
        number(result(group, "profile", "system"), "/profile/allocations")
            / number(result(group, "", "system"), "/stats/instructions")
            >= 0.0005
    });
    assert!(passes[0] && passes[1], "{outcome}");
    let logs = Vec::from_iter((0..3).filter(|&index| passes[index]).map(|index| whole[index].ln()));
    let row = cells("Speedup");
    starts(row[0], (logs.iter().sum::<f64>() / logs.len() as f64).exp());
    assert!(row[0].contains(" ± ") && row[0].ends_with("[1.16x]"), "{outcome}");
    for index in 0..3 {
        let expected = if passes[index] { format!("{:.2}x", whole[index]) } else { "-".into() };
        assert_eq!(row[1 + index].split(' ').next(), Some(&*expected), "{outcome}");
    }
    starts(row[4], speedup("Servers", "", "/stats/roi/cycles"));
    starts(row[5], speedup("Platform", "", "/stats/roi/cycles"));
    starts(cells("Speedup without the filter")[0], whole.iter().product::<f64>().cbrt());
    starts(cells("Speedup of the handler alone")[2], speedup("C++", "", "/stats/roi/cycles"));
    starts(cells("Speedup on the machine server")[2], speedup("C++", "server", "/stats/cycles"));
    let apart = jobs.iter().rfind(|job| job["group"] == "C++" && job["variant"] == "server");
    assert!(
        (number(apart.unwrap(), "/speedup") / speedup("C++", "server", "/stats/roi/cycles") - 1.0)
            .abs()
            < 1e-9
    );
    let cycles = |variant, heap| number(result("C++", variant, heap), "/stats/cycles");
    let (baseline, unit) = (cycles("", "system"), cycles("", "memento"));
    let best = ["jemalloc", "mimalloc", "tcmalloc"]
        .map(|heap| cycles("software", heap))
        .into_iter()
        .fold(baseline, f64::min);
    starts(cells("Speedup over the best software allocator")[2], best / unit);
    starts(cells("In the cache: speedup")[2], baseline / cycles("zeroing=cache", "memento"));
    starts(cells("Kernel: the pool is free")[2], baseline / cycles("kernel", "memento"));
    let both = |part: &str, keys: [&str; 2]| -> f64 {
        let run = result("C++", "kernel", "memento");
        keys.iter().map(|key| number(run, &format!("/stats/{part}/{key}"))).sum()
    };
    let calls =
        both("timing/cycles", ["alloc", "free"]) - both("timing/large_objects", ["alloc", "free"]);
    // A hit in the HOT takes two cycles.
    let hits = 2.0 * both("memento", ["allocs", "frees"]);
    starts(
        cells("Integration: calls are free")[2],
        baseline / (cycles("kernel", "memento") - calls + hits),
    );
    let [alloc, free, pages] = ["alloc", "free", "page_management"]
        .map(|key| number(result("Python", "", "system"), &format!("/stats/timing/cycles/{key}")));
    let user = 100.0 * (alloc + free) / (alloc + free + pages);
    assert_eq!(cells("Memory management in user mode")[1], format!("{user:.1}% [48%]"));
    starts(
        cells("Ideal Mallacc: speedup")[2],
        cycles("Mallacc off", "mallacc") / cycles("Mallacc ideal", "mallacc"),
    );
    let container = number(result("C++", "", "system"), "/stats/config/container.setup");
    starts(cells("Cold start: Memento's speedup")[2], (baseline + container) / (unit + container));
    assert!(!outcome.stdout.contains("Runtime: older"), "{outcome}");

    // With two layouts, the interval is 12.706 times half of their distance, about their middle.
    let second = speedup("C++", "", "/repeats/0/stats/cycles");
    let reach = [1.0, -1.0].map(|sign| {
        ((whole[1] * second).sqrt() * (whole[1] / second).powf(sign * 6.353) - whole[1]).abs()
    });
    assert_eq!(cells("movie_id")[3], format!("{:.2}x ± {:.2}", whole[1], reach[0].max(reach[1])));

    // The gains add up, for Go too, and so do the shares of objects.
    let sum = |names: &[&'static str], column: usize| -> f64 {
        names
            .iter()
            .map(|name| cells(name)[column].split('%').next().unwrap().parse::<f64>().unwrap())
            .sum()
    };
    for (column, speedup) in [(2, whole[1]), (5, speedup("Platform", "", "/stats/roi/cycles"))] {
        let saved = sum(&["obj.alloc", "obj.free", "Page management", "Everything else"], column);
        assert!((saved - 100.0 * (1.0 - 1.0 / speedup)).abs() < 0.3, "{outcome}");
        for shares in [
            &["Up to 512 bytes", "513 to 1,024 bytes", "Larger"][..],
            &[
                "Freed within 16 allocations",
                "Freed within 17 to 256",
                "Freed later",
                "Never freed",
            ],
        ] {
            assert!((sum(shares, column) - 100.0).abs() < 0.3, "{outcome}");
        }
    }
    let [unused, slots] = ["unused", "weight"].map(|key| {
        let kept =
            (0..3).filter(|&index| passes[index]).map(|index| result(groups[index], "", "memento"));
        kept.map(|own| number(own, &format!("/stats/memento/fragmentation_{key}"))).sum::<f64>()
    });
    assert!(
        cells("Unused slots: Memento")[0].starts_with(&format!("{:.1}%", 100.0 * unused / slots))
    );

    // Each row has found its variant.
    let is_wide = |line: &&str| {
        line.starts_with("  ") && line.split("  ").filter(|own| !own.is_empty()).count() == 7
    };
    let names =
        outcome.stdout.lines().filter(is_wide).map(|line| line.trim().split("  ").next().unwrap());
    let (lacking, found): (Vec<_>, Vec<_>) = names.partition(|name| cells(name)[2] == "-");
    assert!(lacking.is_empty() && found.len() > 60, "{lacking:?} {found:?}");
    assert_ne!(cells("Over that when they run in turn"), ["-"]);
    let plot = fs::read_to_string(out.path().join("speedup.svg")).unwrap();
    assert!(plot.contains(">transactions<") && plot.contains(&format!(">{:.2}x<", whole[0])));
    assert_page_fits(out.path());
}

#[test]
fn every_job_of_the_whole_evaluation_can_start() {
    // The trees that only the evaluation needs are not installed here.
    let out = scratch();
    fs::write(out.path().join("installed"), "").unwrap();
    for name in ["usr", "lib"] {
        std::os::unix::fs::symlink(sysroot().join(name), out.path().join(name)).unwrap();
    }
    let [large, older] =
        ["large", "older"].map(|name| format!("--define={name}={}", out.path().display()));
    let listed =
        sweep("evaluation", &out.path().join("results"), &[&large, &older, "--dry-run"]).finish();
    let programs = listed.assert_code(0).stdout.lines().map(|line| line.split(" (").next());
    assert!(programs.clone().count() > 100);
    // The paper's 16 functions, 4 servers and 3 operations, SQLite once more, and ten mixes.
    assert_eq!(BTreeSet::from_iter(programs).len(), 16 + 4 + 3 + 1 + 10);
}

#[test]
fn the_rivals_plans_fill_in_their_tables() {
    let out = scratch();
    let offload =
        sweep("nextgen", out.path(), &["--define=size=small", "--define=runs=1"]).finish();
    let on_xalan =
        Vec::from_iter(jobs(out.path()).into_iter().filter(|job| job["program"] == "xalan"));
    let [first, second] = [0, 1].map(|index| on_xalan[index]["instructions"].as_f64().unwrap());
    assert_eq!(cells(&offload, "system")[1], format!("{:.2}x [1.02x]", second / first));
    assert!(cells(&offload, "8 threads")[0].ends_with("x [4.53x]"), "{offload}");
    let ring = jobs(out.path()).into_iter().find(|job| job["variant"] == "ring").unwrap();
    let speedup = format!("{:.2}x", ring["speedup"].as_f64().unwrap());
    assert_eq!(cells(&offload, "xalan: offload, ring")[0], speedup);
    assert_page_fits(out.path());

    let out = scratch();
    let options = ["--define=size=small", "--define=runs=1", "--only=fluctuate"];
    let outcome = sweep("llama", out.path(), &options).finish();
    let jobs = jobs(out.path());
    let wasted = |variant: &str, held: &str| {
        let job = jobs.iter().find(|job| job["variant"] == variant).unwrap();
        let last = &job["result"]["stats"]["roi"]["footprint"]["final"];
        last[held].as_f64().unwrap() - last["live"].as_f64().unwrap()
    };
    for (column, held) in [(0, "occupied"), (5, "resident")] {
        assert_eq!(
            cells(&outcome, "fluctuate: lifetime, learned")[column],
            format!("{:.0}%", 100.0 * (1.0 - wasted("learned", "resident") / wasted("", held)))
        );
    }
    assert_page_fits(out.path());
}

#[test]
fn every_workload_gives_qemus_answer_on_the_unit() {
    let tree = sysroot();
    let options = ["--heap", "memento", "-E", "PYTHONHASHSEED=0", "-L", tree.to_str().unwrap()];
    // These start a server of the tree, which QEMU cannot. They check each reply.
    for name in ["servers/redis", "servers/memcached"] {
        run(&options, &workload(name)).arg("small").finish().assert_code(0);
    }
    let (python, driver) = (tree.join("usr/bin/python3"), workload("python/function.py"));
    let functions = ["dynamic-html", "pyaes", "json_dumps", "mako"];
    let functions = functions.map(|name| (python.clone(), vec![driver.to_str().unwrap(), name]));
    let others = [
        "cpp/url_shorten",
        "cpp/user_mentions",
        "cpp/compose_media",
        "servers/sqlite",
        "go/memento/graph",
        "go/memento/aes",
        "go/memento/gateway up",
        "go/memento/gateway deploy",
    ];
    let others = others
        .map(|line| Vec::from_iter(line.split(' ')))
        .map(|words| (workload(words[0]), words[1..].to_vec()));
    for (program, words) in functions.into_iter().chain(others) {
        let words = [&words[..], &["small"]].concat();
        let mut qemu = crate::support::qemu_user(&program);
        let qemu =
            qemu.env("QEMU_LD_PREFIX", &tree).env("PYTHONHASHSEED", "0").args(&words).finish();
        let (outcome, stats) = run_with_stats(&options, &program, &words);
        outcome.assert_code(0).assert_stdout(&qemu.assert_code(0).stdout);
        assert!(stats["roi"]["memento"]["allocs"].as_u64() > Some(0), "{words:?}");
    }
}

#[test]
fn a_free_pool_spares_the_kernel_only_the_units_pages() {
    let [paid, free] = ["memento.pool_cost=true", "memento.pool_cost=false"].map(|setting| {
        let program = crate::support::Guest::linux("compare/function.c").build();
        run_with_stats(&["--heap", "memento", "--set", setting], &program, &[]).1
    });
    let taken = |stats: &Value| stats["os"]["costs"]["allocate_page"]["count"].as_u64().unwrap();
    assert_eq!(taken(&paid) - taken(&free), 64 * paid["os"]["pool_refills"].as_u64().unwrap());
    assert_eq!([&paid["memento"], &paid["os"]["pages"]], [&free["memento"], &free["os"]["pages"]]);
    assert!(free["cycles"].as_u64() < paid["cycles"].as_u64());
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
