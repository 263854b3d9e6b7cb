//! `--config`, `--set` and `memento config`.

use crate::bare::assemble;
use crate::support::{Finish, Outcome, memento, run_with_stats, scratch};

fn set(settings: &[&str]) -> Outcome {
    memento().arg("config").args(settings.iter().flat_map(|text| ["--set", text])).finish()
}

fn read(file: impl AsRef<[u8]>) -> Outcome {
    let folder = scratch();
    let path = folder.path().join("machine.toml");
    std::fs::write(&path, file).unwrap();
    memento().args(["config", "--config"]).arg(path).finish()
}

fn changed(outcome: &Outcome) -> Vec<&str> {
    outcome
        .assert_code(0)
        .stdout
        .lines()
        .filter_map(|line| line.strip_suffix(" # changed"))
        .collect()
}

#[test]
fn what_is_printed_reads_back_the_same() {
    let settings =
        ["core.frequency=3.2GHz", "l2.size=1.5M", "dram.cas=9.999ns", "memento.bypass=off"];
    let printed = set(&settings);
    let expected =
        ["frequency = \"3.2GHz\"", "size = \"1536KiB\"", "cas = \"9.999ns\"", "bypass = false"];
    assert_eq!(changed(&printed), expected);
    assert!(printed.stdout.contains("Default 3GHz (Table 3 of the paper)"));
    let (_, costs) = printed.stdout.split_once("# The kernel's costs").unwrap();
    assert!(costs.lines().filter(|line| line.starts_with('[')).eq([
        "[kernel]",
        "[kernel_code]",
        "[kernel_data]"
    ]));
    for text in [printed.stdout, set(&[]).stdout] {
        assert_eq!(read(&text).assert_code(0).assert_stdout(&text).stderr, "");
    }
}

#[test]
fn either_flag_turns_timing_on_and_the_statistics_say_how() {
    let (folder, program) = (scratch(), assemble("htif_exit zero"));
    let path = folder.path().join("machine.toml");
    std::fs::write(&path, "core.width = 2\nl2 = { latency = 20 }\n").unwrap();
    let (file, setting) = (format!("--config={}", path.display()), "--set=core.width=8");
    for (flags, width, latency) in
        [(&[&*file][..], 2, 20), (&[setting], 8, 14), (&[setting, &file], 8, 20)]
    {
        let (_, stats) = run_with_stats(flags, &program, &[]);
        assert!(stats["cycles"].as_u64() > Some(0));
        assert_eq!(stats["config"]["core.width"], width);
        assert_eq!(stats["config"]["l2.latency"], latency);
        assert_eq!(stats["config"]["memento.bypass"], true);
    }
    assert_eq!(run_with_stats(&[], &program, &[]).1.get("config"), None);
}

#[test]
fn machines_have_names_and_each_of_their_values_a_source() {
    let folder = scratch();
    let named = |name| memento().current_dir(&folder).args(["config", "--config", name]).finish();
    named("paper").assert_code(0).assert_stdout(&set(&[]).stdout);
    let server = named("server");
    assert_eq!((changed(&server), &*server.stderr), (vec![], ""));
    for value in ["width = 6", "size = \"32MiB\"", "prefetcher = \"stride\""] {
        assert!(
            server.stdout.contains(&format!("\n{value} # changed: as on the machine `server` (")),
            "{value}"
        );
    }
    read(&server.stdout).assert_code(0).assert_stdout(&server.stdout);
    named("sever").assert_code(2).assert_message(&["`sever`", "paper and server"]);
    // A file of that name was read before there were machines.
    std::fs::write(folder.path().join("server"), "core.width = 3").unwrap();
    assert_eq!(changed(&named("server")), ["width = 3"]);
}

#[test]
fn a_profile_sets_the_costs_that_no_key_sets() {
    let (profile, own) = ("kernel.profile=tiny", "kernel.brk=12345");
    let (tiny, both) = (set(&[profile]), set(&[own, profile]));
    assert!(changed(&tiny).len() > 30, "{tiny}");
    assert!(changed(&both).contains(&"brk = 12345"));
    assert_eq!(set(&[profile, own]).stdout, both.stdout);
    assert_eq!(read(&tiny.stdout).assert_stdout(&tiny.stdout).stderr, "");
    let edited = set(&[]).stdout.replace("profile = \"distribution\"", "profile = \"tiny\"");
    read(edited).assert_code(0).assert_message(&["machine.toml:", "has no effect"]);
}

#[test]
fn ways_that_do_not_divide_the_size_keep_the_sets() {
    let nine = set(&["l1d.ways=9"]);
    assert_eq!(
        changed(nine.assert_message(&["64 sets", "36KiB"])),
        ["size = \"36KiB\"", "ways = 9"]
    );
    let sixteen = set(&["l1d.ways=16"]);
    assert_eq!((changed(&sixteen), &*sixteen.stderr), (vec!["ways = 16"], ""));
    assert_eq!(changed(&set(&["l1d.size=72KiB", "l1d.ways=9"])), ["size = \"72KiB\"", "ways = 9"]);
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    for (settings, cause) in [
        (&["l1d.sise=64KiB"][..], "the nearest is `l1d.size`"),
        (&["L2.Ways=4"], "the nearest is `l2.ways`"),
        (&["bypass=false"], "the nearest is `memento.bypass`"),
        (&["l1d.size"], "expected KEY=VALUE"),
        (&["l1d.size=big"], "l1d.size takes a whole number of bytes"),
        (&["dram.cas=14"], "with its unit"),
        (&["l1d.ways=0"], "from 1 to 1024"),
        (&["llc.size=99999999999999GiB"], "from 64B to 1GiB"),
        (&["l1d.ways=9", "l1d.size=32KiB"], "no whole number of sets"),
        (&["l1tlb.entries=2"], "l1tlb.ways exceeds"),
        (&["dram.refi=500ns"], "dram.rfc exceeds half"),
        (&["l2.prefetcher=best"], "none or next-line or stride"),
        (&["branch.entries=1000"], "a power of two"),
    ] {
        set(settings).assert_code(2).assert_stdout("").assert_message(&[cause]);
    }
}

#[test]
fn bad_files_are_refused_with_their_line() {
    let nested = format!("a = {}", "{a=".repeat(100_000));
    for (text, parts) in [
        ("[l1d]\n\nwyas = 4", ["machine.toml:3: ", "`l1d.ways`"]),
        ("[l1d]\nsize = 1000\nlatency = 3", ["machine.toml:2: ", "no whole number of sets"]),
        ("[core]\nwidth = -1", ["machine.toml:2: ", "not `-1`"]),
        ("[core]\nwidth = [4]", ["machine.toml:2: ", "not `[4]`"]),
        ("\nl1d.size = 64KiB", ["machine.toml:2: ", "quoted"]),
        ("core.rob = 8\ncore.rob = 9", ["machine.toml:2: ", "duplicate"]),
        ("future = 1\nversion = 2", ["machine.toml:2: ", "version 1 of the format, not 2"]),
        (&nested, ["machine.toml:1: ", "not TOML"]),
    ] {
        read(text).assert_code(2).assert_message(&parts);
    }
    read("").assert_code(0).assert_message(&["machine.toml is empty"]);
    let endless = memento().args(["config", "--config", "/dev/zero"]).finish();
    endless.assert_code(2).assert_message(&["at most 1 MiB"]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = "\u{feff}# Größer\r\nversion =\u{a0}1\r\n[l1d]\r\nsize = \"64KiB\"\r\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let latin1 = text.replace('\u{a0}', " ").chars().skip(1).map(|c| c as u8).collect();
    for file in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1] {
        assert_eq!(changed(&read(file)), ["size = \"64KiB\""]);
    }
}
