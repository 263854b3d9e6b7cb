//! `memento profile`, and the allocator's cycles in any timed run, on guests with known answers.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{
    Finish, Guest, Outcome, browser, on_engine, run_with_stats, scratch, sysroot,
};

fn profile(options: &[&str], program: &Path, args: &[&str]) -> (Outcome, Value) {
    let folder = scratch();
    let path = folder.path().join("profile.json");
    let outcome = on_engine("profile")
        .arg("--json")
        .arg(&path)
        .args(options)
        .arg(program)
        .args(args)
        .finish();
    outcome.assert_code(0);
    (outcome, serde_json::from_slice(&fs::read(path).unwrap()).unwrap())
}

/// The allocations, frees and short-lived objects of the class that ends at `size`.
fn class(findings: &Value, size: u64) -> [u64; 3] {
    let class = findings["sizes"].as_array().unwrap().iter().find(|class| class["max"] == size);
    ["allocations", "frees", "short_lived"]
        .map(|key| class.map_or(0, |class| class[key].as_u64().unwrap()))
}

fn objects(guest: fn(&'static str) -> Guest) -> std::path::PathBuf {
    guest("profile/objects.c").flag("-fno-builtin").flag("-Wno-use-after-free").build()
}

#[test]
fn sizes_and_distances_are_those_on_paper_on_every_heap() {
    let (fixed, dynamic, tree) = (objects(Guest::linux), objects(Guest::dynamic), sysroot());
    let jemalloc = tree.join("usr/lib/riscv64-linux-gnu/libjemalloc.so.2");
    let on_jemalloc = ["-L", tree.to_str().unwrap(), "--heap", jemalloc.to_str().unwrap()];
    let on_unit = ["--heap", "memento"];
    for (program, options) in [
        (&fixed, &[][..]),
        (&fixed, &on_unit),
        (&dynamic, &[]),
        (&dynamic, &on_unit),
        (&dynamic, &on_jemalloc),
    ] {
        let (outcome, all) = profile(options, program, &[]);
        let found = &all["roi"];
        let expected =
            [[1000, 984, 984], [1, 1, 1], [7, 7, 7], [100, 83, 0], [10, 10, 10], [1, 0, 0]];
        assert_eq!(
            [24, 104, 200, 512, 1024, 8192].map(|size| class(found, size)),
            expected,
            "{outcome}"
        );
        assert_eq!(
            [&found["allocations"], &found["never_freed"], &found["unmatched_frees"]],
            [1119, 34, 0]
        );
        assert_eq!(found["bytes"], 24_000 + 100 + 1400 + 51_200 + 5130 + 5000);
        assert_eq!(found["distances"][2], json!({"min": 5, "max": 16, "frees": 984}));
        assert_eq!(found["distances"][3], json!({"min": 17, "max": 32, "frees": 83}));
        let joint = json!({"small": {"short_lived": 992, "long_lived": 116}, "large": {"short_lived": 10, "long_lived": 1}});
        assert_eq!(found["joint"], joint);
        let top = &found["call_sites"][0];
        assert!(top["frames"][0].as_str().unwrap().starts_with("queue+0x"), "{top}");
        assert_eq!(top["allocations"], 1110);
        assert_eq!((class(found, 304)[0], class(&all, 304)[0]), (0, 1), "before the region");
        assert!(outcome.stdout.starts_with("1,119 allocations in the region"), "{outcome}");
    }
}

#[test]
fn threads_forks_exceptions_and_long_jumps_confuse_nothing() {
    let source = "profile/control.cpp";
    for (guest, harts) in [(Guest::linux(source), "1"), (Guest::dynamic(source), "3")] {
        let program = guest.flag("-fno-builtin").build();
        let (_, found) = profile(&["--harts", harts], &program, &[]);
        for (size, count) in
            [(408, 5), (416, 3), (424, 20000), (432, 20000), (448, 7), (456, 11), (464, 13)]
        {
            assert_eq!(class(&found, size), [count; 3], "{size} bytes on {harts} harts");
        }
        assert_eq!(class(&found, 440), [1, 0, 0], "the child freed only its copy");
    }
}

#[test]
fn the_cycles_of_an_allocator_are_its_own() {
    // Each function is a chain of dependent additions, which take a cycle each.
    let text = r#"
        #define WORK(n) __asm__ volatile(".rept " #n "\n addi t3, t3, 1\n .endr" ::: "t3")
        static char object[8];
        __attribute__((noipa)) void *malloc(unsigned long size) { WORK(3000); return object; }
        __attribute__((noipa)) void free(void *pointer) { WORK(1000); }
        __attribute__((noipa)) void *PyObject_Malloc(unsigned long size) { WORK(1000); return malloc(size); }
        void _start(void) {
            for (int i = 0; i < 500; i++) { void *p = PyObject_Malloc(8); WORK(2000); free(p); }
            __asm__ volatile("li a0, 0\n li a7, 93\n ecall");
        }"#;
    let program = Guest::linux(Guest::source("c", text))
        .flag("-nostdlib")
        .flag("-fno-builtin")
        .flag("-Wl,--no-relax")
        .build();
    let (_, mut stats) = run_with_stats(&["--timing"], &program, &[]);
    for (activity, each) in [("alloc", 4000.0), ("free", 1000.0), ("application", 2000.0)] {
        let cycles = stats["timing"]["cycles"][activity].as_f64().unwrap() / 500.0;
        assert!((cycles / each - 1.0).abs() < 0.05, "{activity} took {cycles}");
    }
    let (_, mut found) = profile(&[], &program, &[]);
    assert_eq!(class(&found, 8), [500; 3]);
    (stats["host"], found["stats"]["host"]) = (Value::Null, Value::Null);
    assert!(found["stats"].as_object_mut().unwrap().remove("footprint").is_some());
    assert_eq!(found["stats"], stats);
}

#[test]
fn probes_change_no_result() {
    let program = Guest::linux("profile/control.cpp").flag("-fno-builtin").build();
    let folder = scratch();
    let path = folder.path().join("guest");
    // With its symbols renamed, the same program has no probes.
    let run = |prefix: &str| {
        let mut copy = std::process::Command::new("riscv64-linux-gnu-objcopy");
        copy.arg(format!("--prefix-symbols={prefix}"))
            .arg(&program)
            .arg(&path)
            .finish()
            .assert_code(0);
        run_with_stats(&["--timing", "--harts", "2"], &path, &[]).1
    };
    let (watched, unwatched) = (run(""), run("x"));
    assert_eq!(unwatched["timing"]["cycles"]["free"], 0);
    assert_ne!(watched["timing"]["cycles"]["free"], 0);
    for key in ["/cycles", "/instructions", "/timing/l1d", "/timing/dram", "/os/context_switches"] {
        assert_eq!(watched.pointer(key).unwrap(), unwatched.pointer(key).unwrap(), "{key}");
    }
}

#[test]
fn the_trace_and_the_page_tell_the_same_story() {
    let folder = scratch();
    let [trace, page, program] = ["trace", "page", "<script>"].map(|name| folder.path().join(name));
    fs::copy(objects(Guest::dynamic), &program).unwrap();
    let options = ["--alloc-trace", trace.to_str().unwrap(), "--html", page.to_str().unwrap()];
    let (_, found) = profile(&options, &program, &[]);
    let page = fs::read_to_string(page).unwrap();
    assert!(
        page.contains("1,119 allocations")
            && page.contains("&lt;script&gt;")
            && !page.contains("<script")
    );

    let trace = fs::read_to_string(trace).unwrap();
    assert!(
        trace.starts_with("# memento allocation trace 1\nsite 0 ") && trace.ends_with("\nend\n")
    );
    let lines = |kind| {
        trace
            .lines()
            .map(|line| line.split(' ').collect::<Vec<_>>())
            .filter(move |line| line[0] == kind)
    };
    let allocations: Vec<_> = lines("alloc").collect();
    assert_eq!(found["allocations"], allocations.len());
    assert_eq!(found["frees"], lines("free").count());
    for free in lines("free") {
        let allocation = &allocations[free[1].parse::<usize>().unwrap()];
        let distance = match allocation[6] {
            "24" => "16",
            "512" => "17",
            _ => "0",
        };
        assert_eq!([free[5], free[6]], [allocation[5], distance]);
    }
}

#[test]
fn python_shows_its_small_objects() {
    let tree = sysroot();
    let (outcome, found) = profile(
        &["-L", tree.to_str().unwrap()],
        &tree.join("usr/bin/python3"),
        &["-S", "-c", "pass"],
    );
    outcome.assert_message(&["PYTHONMALLOC=malloc"]);
    assert!(found["joint"]["small"]["short_lived"].as_u64().unwrap() > 1000, "{outcome}");
    assert_eq!(found["unmatched_frees"], 0);
}

#[test]
fn python_shows_its_small_objects_on_the_unit_too() {
    let tree = sysroot();
    let options = ["-L", tree.to_str().unwrap(), "--heap", "memento"];
    let (outcome, found) = profile(&options, &tree.join("usr/bin/python3"), &["-S", "-c", "pass"]);
    assert_eq!(outcome.stderr, "");
    let small =
        ["short_lived", "long_lived"].map(|key| found["joint"]["small"][key].as_u64().unwrap());
    assert_eq!(found["stats"]["small_objects"]["allocs"], small[0] + small[1]);
    assert!(small[0] > 1000, "{outcome}");
    assert_eq!(found["unmatched_frees"], 0);
}

#[test]
fn a_program_with_nothing_to_watch_is_refused() {
    let stripped = Guest::linux("profile/objects.c").flag("-s").build();
    let bare = Guest::bare("profile/region.S").flag("-DBARE").build();
    for (program, cause) in [(stripped, "no malloc symbol"), (bare, "bare-metal")] {
        on_engine("profile")
            .arg(program)
            .finish()
            .assert_code(125)
            .assert_stdout("")
            .assert_message(&[cause]);
    }
}

#[test]
fn a_partial_profile_says_so() {
    let text = "#include <memento.h>
        int main(void) {
            struct memento_region region;
            if (!memento_enable(&region)) return 1;
            for (int i = 0; i < 100; i++) memento_free(memento_alloc(8));
        }";
    let (outcome, _) = profile(&[], &Guest::linux(Guest::source("c", text)).build(), &[]);
    outcome.assert_message(&["obj.alloc", "--heap system"]);
    let mut command = on_engine("profile");
    let cut = command.args(["--max-instructions", "50"]).arg(objects(Guest::dynamic)).finish();
    cut.assert_code(124);
    assert!(cut.stdout.starts_with("0 allocations") && cut.stderr.contains("status 124"), "{cut}");
}

#[test]
fn a_live_object_takes_under_64_bytes_of_the_hosts_memory() {
    let source = "#include <stdio.h>
        #include <stdlib.h>
        void *volatile object;
        int main(int count, char **sizes) {
            int pair[] = {atoi(sizes[1]), atoi(sizes[2])};
            for (int i = atoi(sizes[3]); i > 0; i--) object = malloc(pair[i % 2]);
            puts(\"\"), fflush(stdout), getchar();
        }";
    let program = Guest::linux(Guest::source("c", source)).build();
    let peak = |subcommand, arguments: [u64; 3]| {
        let mut command = on_engine(subcommand);
        command.arg(&program).args(arguments.map(|number| number.to_string()));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        assert!(child.wait_with_output().unwrap().status.success());
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        1024 * peak.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    };
    // What profiling takes with no objects, such as the caches of the timing model.
    let fixed = peak("profile", [0; 3]) - peak("run", [0; 3]);
    // The index has just doubled, at a power of two, so these are the worst moments.
    // Fewer large objects fit in memory, so only there does the fixed part have to be set aside.
    for (case, fixed) in [
        ([24, 24, 1_050_000], 0),
        ([600, 600, 263_000], fixed),
        ([4000, 4000, 263_000], fixed),
        ([24, 4000, 263_000], fixed),
    ] {
        let each = (peak("profile", case) - peak("run", case) - fixed) / case[2];
        assert!(each < 64, "{each} bytes for {case:?}");
    }
}

#[test]
fn long_names_keep_their_function_and_a_terminal_shows_progress() {
    let source = "#include <map>
        #include <string>
        #include <vector>
        int main() {
            for (int i = 0; i < 20000; i++) {
                std::vector<std::map<std::string, int>> all;
                for (volatile int j = 0; j < 3; j++) all.emplace_back();
            }
        }";
    let (folder, program) =
        (scratch(), Guest::linux(Guest::source("cpp", source)).flag("-O1").build());
    let mut script = Command::new("script");
    script.args([
        "-qec",
        r#"stty cols 200; "$MEMENTO" profile --html page.html "$GUEST""#,
        "/dev/null",
    ]);
    script.env("MEMENTO", env!("CARGO_BIN_EXE_memento")).env("GUEST", program);
    let outcome = script.env("TERM", "xterm").env("SHELL", "/bin/sh").current_dir(&folder).finish();
    for part in ["M instructions", "  std::vector::_M_realloc_insert()+0x", "was checked against"] {
        assert!(outcome.assert_code(0).stdout.contains(part), "no {part} in {outcome}");
    }
    assert_eq!(browser::inspect(&folder.path().join("page.html"), 1100).clipped, 0);
}

#[test]
fn gos_allocator_is_followed_across_stacks_and_goroutines() {
    let program = crate::support::go_guest("goroutines");
    for harts in ["1", "3"] {
        let (outcome, all) = profile(&["--harts", harts], &program, &["0"]);
        // The guest makes 4 * 10 * 500 objects of 456 bytes, and keeps a tenth of them.
        let [allocations, frees, _] = class(&all, 456);
        assert!(allocations == 20_000 && (1..=18_000).contains(&frees), "{outcome}");
        assert!(outcome.stderr.contains("lifetimes are upper bounds"), "{outcome}");
        assert!(all["cycles"]["free"].as_u64() > Some(0) && all["stats"]["footprint"].is_null());
    }
    let (outcome, _) = run_with_stats(&["--timing", "--roi=main.main"], &program, &["0"]);
    assert!(outcome.stderr.contains("--roi does not follow goroutines"), "{outcome}");
    // A call that was never seen to end would take in the computing that follows.
    for shortcut in ["--timing", "--set=sample.exact=1000000 --set=sample.error=100 --sample"] {
        let options = Vec::from_iter(shortcut.split(' '));
        let [brief, long] = ["0", "10000000"].map(|rounds| {
            let cycles = &run_with_stats(&options, &program, &[rounds]).1["timing"]["cycles"];
            let [alloc, free, rest] =
                ["alloc", "free", "application"].map(|key| cycles[key].as_f64().unwrap());
            [alloc + free, rest]
        });
        assert!(brief[0] > 20_000.0 * 50.0 && long[1] - brief[1] > 1e7, "{brief:?} {long:?}");
        assert!(long[0] - brief[0] < (long[1] - brief[1]) / 10.0, "{brief:?} {long:?}");
    }
}
