//! The parts of the paper's set-up: chains, shares of a core, budgets, memory settings and swapping.

use super::{Site, number};
use crate::support::browser;

const HANDLERS: &str = "import time
def squares(event): return [n * n for n in range(event)]
def total(event): return sum(event)
def nap(event): time.sleep(0.05)
kept = bytearray(b'k') * (2 << 20)
def litter(event):
    kept[::4096] = bytes(512)
    cycle = [bytearray(b'x') * (1 << 20)]
    cycle.append(cycle)";

fn site() -> Site {
    let site = Site::new();
    site.write("own.py", HANDLERS);
    site
}

fn function(name: &str, keys: &str) -> String {
    format!("[[function]]\nname = '{name}'\nfile = 'own.py'\nhandler = '{name}'\n{keys}\n")
}

#[test]
fn a_chain_hands_its_answer_on_and_is_one_request() {
    let site = site();
    let plan = |count: u32| {
        let top = "policies = 'vanilla'\nmode = ['replay', 'execute']\nprofile_invocations = 2
            traffic = { rate = 0.1, invocations = 3 }\n";
        top.to_owned()
            + &function("total", "")
            + &function("squares", &format!("event = {count}\nnext = 'total'"))
    };
    site.run(&plan(100)).assert_code(0);
    let results = site.results();
    // The sum of the first hundred squares. Their list is longer than an answer that is shown.
    assert_eq!(results["functions"][0]["answer"], (99 * 100 * 199 / 6).to_string());
    let cold = [0, 1].map(|index| number(&results["functions"][index]["cold_nanos"]));
    for run in results["runs"].as_array().unwrap() {
        assert_eq!([&run["requests"], &run["invocations"], &run["cold_starts"]], [3, 6, 2]);
        assert!((number(&run["p99"]) / (cold[0] + cold[1]) - 1.0).abs() < 0.01, "{run}");
    }
    let outcome = site.run(&plan(100).replace("event = 100", "event = 'null'"));
    assert!(
        outcome.assert_code(1).stderr.contains("total failed while it was profiled with no event")
    );
    let outcome = site.run(&plan(9000));
    assert!(
        outcome
            .assert_code(2)
            .stderr
            .contains("plan.toml:13: its answer is the next function's event")
    );
}

#[test]
fn a_share_of_a_core_stretches_work_but_not_sleep() {
    let site = site();
    let [whole, seventh] = ["1", "0.14"].map(|share| {
        let top = "policies = 'vanilla'\nprofile_invocations = 2\ntraffic = { rate = 0.01, invocations = 9 }";
        site.run(&format!("{top}\ninstance_cpu = {share}\n{}", function("nap", ""))).assert_code(0);
        site.results()["runs"][0].take()
    });
    for key in ["p50", "p99"] {
        let [whole, seventh] = [&whole, &seventh].map(|run| number(&run[key]) - 50e6);
        // Percentiles have four digits.
        assert!(whole >= 0.0 && (seventh - whole / 0.14).abs() < 2e5, "{whole} and {seventh}");
    }
    // Each of the nine sleeps for 50 ms, which takes no core.
    let capacity = 4.0 * 9.0 / number(&whole["throughput"]) * 1e9;
    let work = number(&whole["serving_nanos"]) - 9.0 * 50e6;
    assert!((number(&whole["cpu_busy"]) * capacity / work - 1.0).abs() < 0.01, "{whole}");
}

#[test]
fn budgets_and_seeds_make_a_curve_and_swapping_costs_what_is_touched_again() {
    let site = site();
    let top = "policies = 'vanilla'\nprofile_invocations = 4\nswap_latency = '1ms'
        memory = ['2GiB', '80MiB', '160MiB']\ninstance_memory = ['32MiB', '64MiB']
        traffic = { functions = 20, rate = 0.5, invocations = 500, seed = [1, 2, 3] }\n";
    let outcome = site.run(&(top.to_owned() + &function("litter", "")));
    let results = site.results();
    let runs = results["runs"].as_array().unwrap();
    assert_eq!(
        (outcome.assert_code(0).stdout.matches("Memory settings").count(), runs.len()),
        (1, 18)
    );
    let cold = |size: u64, memory: u64| {
        let own = runs
            .iter()
            .filter(|run| run["instance_memory"] == size << 20 && run["memory"] == memory << 20);
        Vec::from_iter(own.map(|run| number(&run["cold_starts"])))
    };
    let mean = |size, memory| cold(size, memory).iter().sum::<f64>() / 3.0;
    assert!(
        mean(32, 2048) < mean(32, 160)
            && mean(32, 160) < mean(32, 80)
            && mean(32, 160) < mean(64, 160)
    );
    // Student's t is 4.303 for three seeds, and five cold starts are 1%.
    let deviation =
        (cold(32, 160).iter().map(|own| (own - mean(32, 160)).powi(2)).sum::<f64>() / 2.0).sqrt();
    let cell =
        format!("{:.1}% ± {:.1}", mean(32, 160) / 5.0, 4.303 * deviation / 3f64.sqrt() / 5.0);
    assert!(deviation > 0.0 && outcome.stdout.contains(&cell), "{cell}: {outcome}");
    let folder = site.path().join("plan-results");
    let curve = std::fs::read_to_string(folder.join("cold-starts-2.svg")).unwrap();
    assert!(curve.contains("64 MiB each") && curve.matches("<circle").count() == 3);
    assert_eq!(browser::inspect(&folder.join("report.html"), 500).overflow, 0);

    // A reclaim frees the 4 MiB of four invocations. So much swapping of the oldest pages takes
    // much of `kept`, which has 64 clusters, and of the least recent takes garbage in its place.
    let single = &results["functions"][0];
    let reads = |key: &str| number(&single[key]) * 2.0 * number(&single["warm_nanos"]) / 1e6;
    let [oldest, least_recent] = ["swap_slowdown_oldest", "swap_slowdown_least_recent"].map(reads);
    assert!(oldest > least_recent + 16.0, "{single}");

    site.run(
        &(top.replace("['2GiB', '80MiB', '160MiB']", "'16MiB'\nreserve = false")
            + &function("litter", "")),
    )
    .assert_code(0);
    assert!(!folder.join("cold-starts-1.svg").exists());
}
