//! Replay beside execution.

use super::{Site, number};
use crate::support::browser;

#[test]
fn a_replay_agrees_with_full_execution() {
    replay_beside_execution("eager");
    let executed = replay_beside_execution("desiccant");
    assert!(
        number(&executed["reclaims"]) > 3.0 && number(&executed["evictions"]) > 0.0,
        "{executed}"
    );
}

/// Holds the two to each other, and gives the executed run.
fn replay_beside_execution(policy: &str) -> serde_json::Value {
    let site = Site::new();
    let plan = "mode = ['replay', 'execute']
        memory = '45MiB'
        instance_memory = '32MiB'
        profile_invocations = 8
        desiccant.threshold = 0.1
        traffic = { functions = 3, rate = 1, invocations = 16, skew = 2 }
        [[function]]
        name = 'network'
        file = 'network.py'
        event = '{\"size\": 500}'";
    let outcome = site.run(&format!("policies = '{policy}'\n{plan}"));
    assert!(outcome.assert_code(0).stdout.contains("Replay over execution"));
    let mut results = site.results();
    let [replayed, executed] = [0, 1].map(|index| results["runs"][index].take());
    for key in ["cold_starts", "reclaims"] {
        assert_eq!(number(&replayed[key]), number(&executed[key]), "{key}: {outcome}");
    }
    for key in ["p99", "serving_nanos", "reclaiming_nanos", "mean_uss", "mean_pss", "mean_rss"] {
        assert!(
            (number(&replayed[key]) / number(&executed[key]) - 1.0).abs() < 0.1,
            "{key}: {outcome}"
        );
    }
    let page = site.path().join("plan-results/report.html");
    assert_eq!(
        (browser::inspect(&page, 500).overflow, browser::inspect(&page, 1100).clipped),
        (0, 0)
    );
    executed
}

/// Two deployed functions take turns in a memory that holds one frozen instance, and then the
/// first has a long run, with a pause for a reclaim after every sixth request.
fn each_policy_agrees(file: &str, event: &str, memory: &str, requests: u32) {
    let site = Site::new();
    let mut trace = "app,func,end_timestamp,duration\na,first,0,0\na,second,1,0\n".to_owned();
    for request in 0..requests {
        trace +=
            &format!("a,first,{},0\n", 2.0 + 0.3 * f64::from(request) + f64::from(request / 6));
    }
    site.write("trace.csv", trace);
    for policy in ["vanilla", "eager", "desiccant"] {
        let outcome = site.run(&format!(
            "policies = '{policy}'\nmode = ['replay', 'execute']\nmemory = '{memory}'\ninstance_memory = '128MiB'
            profile_invocations = {requests}\ndesiccant = {{ threshold = 0, rise = 0 }}\ntraffic.trace = 'trace.csv'
            [[function]]\nname = 'f'\nfile = '{file}'\nevent = '{event}'"
        ));
        outcome.assert_code(0);
        let [replayed, executed] = [0, 1].map(|index| site.results()["runs"][index].take());
        for (key, bound) in [("p50", 0.15), ("p99", 0.15), ("cold_starts", 0.1)] {
            let error = number(&replayed[key]) / number(&executed[key]) - 1.0;
            assert!(error.abs() <= bound, "{key}: {outcome}");
        }
        let reclaims = if policy == "desiccant" { requests / 6 - 1 } else { 0 };
        assert_eq!([&executed["evictions"], &executed["reclaims"]], [2, reclaims], "{outcome}");
    }
}

#[test]
fn a_short_profile_of_a_compiling_runtime_and_a_close_call_get_warnings() {
    let site = Site::new();
    let warnings = |memory: u64, invocations: u32| {
        let plan = format!(
            "policies = 'vanilla'\nprofile_invocations = 2\nreserve = false\nmemory = '{memory}MiB'\ninstance_memory = '64MiB'
            traffic = {{ functions = 6, skew = 0, rate = 1, invocations = {invocations} }}
            [[function]]\nname = 'f'\nfile = 'Resize.java'\nevent = 4"
        );
        let stderr = site.run(&plan).assert_code(0).stderr.clone();
        ["profile ends", "close call"].map(|words| stderr.contains(words))
    };
    assert_eq!([warnings(1024, 2), warnings(1024, 200)], [[false; 2], [true, false]]);
    // All six fit in this, but not if they are 2% larger.
    let single = site.results()["functions"][0].take();
    let all = 5.0 * number(&single["vanilla_uss"]) + number(&single["vanilla_rss"]);
    assert!(warnings((all as u64).div_ceil(1 << 20), 200)[1], "{all}");
}

#[test]
fn java_is_replayed_as_it_executes_under_each_policy() {
    // It gets ten times as fast after about 25 invocations. In a run of twice that, the median lies
    // on that step, and execution's own interval is from a third of it to twice it.
    each_policy_agrees("Resize.java", "256", "160MiB", 96);
}

#[test]
fn javascript_is_replayed_as_it_executes_under_each_policy() {
    each_policy_agrees("union_find.js", r#"{"size": 2000}"#, "170MiB", 48);
}

#[test]
fn python_is_replayed_as_it_executes_under_each_policy() {
    each_policy_agrees("network.py", r#"{"size": 500}"#, "136MiB", 48);
}
