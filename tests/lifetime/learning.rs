//! From stacks to a model, and from the model to predictions in the guest.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::{Value, json};

use super::heap::{check_the_malloc_tests, on_lifetime};
use super::{count, json, profile, stacks_program};
use crate::support::{Finish, Guest, Outcome, memento, root, run, scratch, sysroot};

/// The one stack of a profile whose named functions are these. Unnamed ones are left out.
fn stack<'a>(profile: &'a Value, functions: &[&str]) -> &'a Value {
    let names = |stack: &'a Value| {
        let all = stack["frames"].as_array().unwrap().iter();
        let all =
            all.map(|id| profile["stacks"]["functions"][count(id) as usize].as_str().unwrap());
        Vec::from_iter(all.filter(|name| !name.contains("+0x")))
    };
    let all = profile["stacks"]["list"].as_array().unwrap();
    let found = all.iter().find(|stack| names(stack).starts_with(functions));
    found.unwrap_or_else(|| {
        panic!("no {functions:?} in {:#?}", Vec::from_iter(all.iter().map(names)))
    })
}

#[test]
fn stacks_unwind_through_libraries_with_tables_and_without() {
    let (folder, tree) = (scratch(), sysroot());
    for (flag, options) in [
        ("-fno-asynchronous-unwind-tables", &[][..]),
        ("-O0", &[]),
        ("-fasynchronous-unwind-tables", &["-L", tree.to_str().unwrap()]),
        ("-O2", &["--heap", "lifetime"]),
    ] {
        let profile = profile(&folder.path().join("p"), options, &stacks_program(flag), &["20000"]);
        stack(
            &profile,
            &["make", "compare", "qsort_r", "sort_numbers", "main", "__libc_start_main"],
        );
        let held = stack(&profile, &["make", "large_frame", "growing_frame", "main"]);
        assert_eq!(held["lifetimes"], json!({"300000": 1}));
        let kept = stack(&profile, &["strdup", "remember"]);
        assert_eq!([&kept["allocations"], &kept["lifetimes"]], [&json!(1), &json!({})]);
        // 64 samples, and one in 16 of the rest. The bounds are four standard deviations.
        let churned = stack(&profile, &["make", "churn", "main"]);
        assert!((1170..1450).contains(&count(&churned["samples"])), "{churned}");
        assert_eq!(count(&churned["allocations"]), 64 + 16 * (count(&churned["samples"]) - 64));
    }
}

fn train(folder: &Path, arguments: &str) -> Outcome {
    memento().arg("train").args(arguments.split(' ')).current_dir(folder).finish()
}

/// A folder with `lifetime.model`, learned from one build, and `scores.json`, with another's too.
static TRAINED: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("model-{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    for (name, flag) in [("a.json", "-O2"), ("b.json", "-O0")] {
        profile(&folder.join(name), &[], &stacks_program(flag), &["500"]);
    }
    train(&folder, "a.json --test b.json --json scores.json --steps 120").assert_code(0);
    folder
});

fn model() -> String {
    format!("--model={}", TRAINED.join("lifetime.model").display())
}

#[test]
fn the_guest_infers_what_the_trainer_does_on_either_build() {
    let scores = json(&TRAINED.join("scores.json"));
    for (trial, flag) in [("training", "-O2"), ("test", "-O0")] {
        let trial =
            scores["trials"].as_array().unwrap().iter().find(|own| own["name"] == trial).unwrap();
        assert!(trial["model"]["weighted"].as_f64().unwrap() > 0.95, "{trial}");
        let outcome =
            run(&["--heap", "lifetime", "--strace", &model()], &stacks_program(flag)).finish();
        let lines = outcome.assert_code(0).stderr.lines();
        let inferred: Vec<_> = lines
            .filter_map(|line| line.split_once("lifetime(\"")?.1.split_once("\") = "))
            .collect();
        let expected = trial["predictions"].as_array().unwrap();
        assert!(inferred.len() >= 5);
        for prediction in expected {
            let found = inferred.iter().find(|(tokens, _)| prediction["tokens"] == *tokens);
            let own: Vec<f64> = serde_json::from_str(
                found.unwrap_or_else(|| panic!("{prediction} in {inferred:#?}")).1,
            )
            .unwrap();
            for (index, score) in own.iter().enumerate() {
                assert!(
                    (score - prediction["scores"][index].as_f64().unwrap()).abs() < 1e-4,
                    "{own:?} and {prediction}"
                );
            }
        }
    }
}

#[test]
fn predictions_are_cached_checked_again_and_paid_for() {
    let program = stacks_program("-O2");
    let added = |settings: &[&str]| {
        let settings = settings.iter().flat_map(|setting| ["--set", setting]);
        let model = model();
        let options = Vec::from_iter(settings.chain([model.as_str()]));
        let [few, many] = ["1", "2003"].map(|rounds| on_lifetime(&options, &program, &[rounds]).1);
        ["/lifetime/stack_walks", "/lifetime/inferences", "/timing/cycles/alloc"]
            .map(|key| count(many.pointer(key).unwrap()) - count(few.pointer(key).unwrap()))
    };
    let [cached, uncached, forgetful] =
        [&["lifetime.recheck=1000"][..], &["lifetime.recheck=0"], &["lifetime.memo=false"]]
            .map(added);
    assert_eq!([&cached[..2], &uncached[..2], &forgetful[..2]], [[2, 0], [2002, 0], [2, 2]]);
    // A token takes 24,576 multiplications, on a core that is four wide.
    assert!(uncached[2] > 2 * cached[2] && forgetful[2] > cached[2] + 2 * 6 * 24_576 / 4);
}

#[test]
fn the_malloc_tests_hold_under_another_programs_model() {
    check_the_malloc_tests(&[&model()]);
}

#[test]
fn a_static_programs_stacks_reach_main() {
    let program = Guest::linux("heap/stacks.c").flag("-fno-builtin").build();
    let outcome = run(&["--heap", "lifetime", "--strace", &model()], &program).finish();
    assert!(
        outcome.stderr.contains("lifetime(\"make @ large_frame @ growing_frame @ main @"),
        "{outcome}"
    );
}

/// A profile in which the second frame decides: `keep` never frees, and `scan` does within 2 us.
fn synthetic() -> Value {
    let functions =
        ["keep", "scan"].map(String::from).into_iter().chain((0..10).map(|n| format!("f{n}")));
    let list = (0..200).map(|n| {
        let lifetimes = if n % 2 == 0 { json!({"1000": 94}) } else { json!({"1000": 95, "900000000": 5}) };
        json!({"frames": [2 + n / 2 % 10, n % 2, 2 + n / 20], "samples": 100, "allocations": 100, "lifetimes": lifetimes})
    });
    json!({"schema": 1, "stacks": {"period": 1, "functions": Vec::from_iter(functions), "list": Vec::from_iter(list)}})
}

#[test]
fn the_model_generalises_where_a_table_cannot_and_follows_its_seed() {
    let folder = scratch();
    fs::write(folder.path().join("p.json"), synthetic().to_string()).unwrap();
    let outcome = train(folder.path(), "p.json --json scores.json --steps 150");
    assert!(
        outcome.assert_code(0).stderr.contains("step 150 of 150")
            && outcome.stdout.contains("On 40 held-out")
    );
    let scores = json(&folder.path().join("scores.json"));
    assert_eq!(scores["stacks"], json!([100, 0, 0, 0, 0, 0, 100]));
    let accuracy = |name: &str| scores["trials"][0][name]["unweighted"].as_f64().unwrap();
    assert!(accuracy("model") > 0.95, "{outcome}");
    assert!(
        ["lookup_table", "call_site_table", "majority"]
            .map(accuracy)
            .iter()
            .all(|&share| share <= 0.5),
        "{outcome}"
    );

    let [first, again, other] = ["1", "1", "2"].map(|seed| {
        train(
            folder.path(),
            &format!("p.json --steps 2 --base 1us --json scores.json --seed {seed}"),
        )
        .assert_code(0);
        fs::read(folder.path().join("lifetime.model")).unwrap()
    });
    assert!(first == again && first != other);
    assert_eq!(json(&folder.path().join("scores.json"))["stacks"][1], 100);
}

/// A profile of stacks with these lifetimes, counts and bytes for each object, each in a function of its own.
fn of_stacks(stacks: &[(u64, u64, u64)]) -> String {
    let list = stacks.iter().enumerate().map(|(index, (nanos, count, size))| {
        json!({"frames": [index], "samples": count, "allocations": count, "bytes": count * size, "lifetimes": {nanos.to_string(): count}})
    });
    let functions = Vec::from_iter((0..stacks.len()).map(|index| format!("f{index}")));
    json!({"stacks": {"period": 1, "functions": functions, "list": Vec::from_iter(list)}})
        .to_string()
}

#[test]
fn the_time_scale_parts_large_brief_objects_from_those_that_would_hold_their_pages() {
    let folder = scratch();
    let scores = |stacks: &[_], options: &str| {
        fs::write(folder.path().join("p.json"), of_stacks(stacks)).unwrap();
        train(folder.path(), &format!("p.json --steps 1 --json s.json{options}")).assert_code(0);
        json(&folder.path().join("s.json"))
    };
    // Only 3 and 4 as the digit put a boundary between 2 and 4 ms, where the many bytes end. The
    // others leave about 100 longer-lived objects on each of their pages, which then stay twice as long.
    let stacks = [(1_000_000, 9000, 1 << 18), (2_000_000, 9000, 1 << 18), (4_000_000, 200_000, 16)];
    for factor in [1, 1000] {
        let scaled = stacks.map(|(nanos, count, size)| (nanos * factor, count, size));
        let chosen = scores(&scaled, "");
        let base = count(&chosen["base_nanos"]);
        assert!([3, 4].contains(&(base / 10u64.pow(base.ilog10()))), "{base}");
        let usual =
            chosen["scales"].as_array().unwrap().iter().find(|own| own["base_nanos"] == 10_000_000);
        assert!((1.9..2.1).contains(&usual.unwrap()["held"].as_f64().unwrap()), "{usual:?}");
    }
    assert_eq!(scores(&stacks, " --base 20us")["base_nanos"], 20_000);
    assert_eq!(scores(&stacks[..1], "")["base_nanos"], 10_000);

    // A stack of 1,000 keeps one in 1,000 with a chance of 63%. The bounds are four standard deviations.
    let thinned = scores(&[(500, 1000, 16); 400], " --thin 1000");
    assert!((214..292).contains(&count(&thinned["stacks"][0])), "{}", thinned["stacks"]);
    train(folder.path(), "p.json --thin 1000000000")
        .assert_code(2)
        .assert_message(&["--thin leaves no"]);
    run(&["--set", "lifetime.base=500ns"], &stacks_program("-O2"))
        .finish()
        .assert_code(2)
        .assert_message(&["at least 1us"]);
}

#[test]
fn bad_profiles_and_damaged_models_are_refused() {
    let (folder, good) = (scratch(), fs::read_to_string(TRAINED.join("lifetime.model")).unwrap());
    let at = |name: &str| folder.path().join(name);
    let profile = synthetic().to_string();
    for (text, cause) in [
        ("hello", "is no JSON"),
        (&profile[..200], "is no whole profile"),
        ("{}", "has no stacks"),
        (&profile.replace("[2,0,2]", "[99]"), "not listed"),
    ] {
        fs::write(at("p.json"), text).unwrap();
        train(folder.path(), "p.json").assert_code(125).assert_message(&["p.json", cause]);
        assert!(!at("lifetime.model").exists());
    }
    train(folder.path(), "p.json --out p.json").assert_code(125).assert_message(&["another input"]);
    train(folder.path(), "p.json --base 15us").assert_code(2);

    let program = stacks_program("-O2");
    for (text, cause) in [
        ("", "is no lifetime model"),
        (&good[..good.len() / 2], "damaged"),
        (&good.replacen("0.0", "0.1", 1), "damaged"),
        (&good.replacen("model 1", "model 2", 1), "of version 2"),
    ] {
        fs::write(at("m"), text).unwrap();
        let outcome =
            run(&["--heap", "lifetime", "--model", at("m").to_str().unwrap()], &program).finish();
        outcome.assert_code(125).assert_message(&[cause]);
    }
    let other =
        run(&["--heap", "lifetime", "--set", "lifetime.base=7s", &model()], &program).finish();
    assert!(other.assert_code(0).stderr.contains("lifetime.base has no effect"), "{other}");
    run(&[&model()], &program).finish().assert_code(2).assert_message(&["for the heap `lifetime`"]);
}

#[test]
fn a_model_an_oracle_and_a_profile_of_the_first_release_still_serve() {
    let (fixture, folder) = (root().join("tests/fixtures/lifetime-1"), scratch());
    let program = Guest::linux(fixture.join("kept.c")).build();
    let [model, oracle, profile] =
        ["kept.model", "kept.oracle", "profile.json"].map(|name| fixture.join(name));
    let learned = folder.path().join("model");
    memento().arg("train").arg(profile).arg("--out").arg(&learned).finish().assert_code(0);
    for (option, file) in [("--model", model), ("--oracle", oracle), ("--model", learned)] {
        let stats = on_lifetime(&[option, file.to_str().unwrap()], &program, &[]).1;
        // The C library keeps a few objects too. They vary with the environment, so an oracle may not know them.
        let [brief, kept] = [0, 6].map(|class| count(&stats["lifetime"]["allocs_by_class"][class]));
        let (all, unknown) =
            (count(&stats["lifetime"]["allocs"]), count(&stats["lifetime"]["oracle_misses"]));
        assert!(brief == 200 + unknown && kept >= 10 && brief + kept == all, "{file:?}: {stats}");
    }
}
