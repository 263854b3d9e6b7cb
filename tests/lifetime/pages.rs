//! Huge pages in Linux mode.

use super::count;
use crate::support::{Finish, Guest, qemu_user, run_with_stats};

fn options(setting: &str) -> [&str; 2] {
    ["--set", setting]
}

#[test]
fn huge_pages_change_nothing_that_a_program_reads() {
    let program = Guest::linux("heap/huge.c").build();
    let expected = qemu_user(&program).finish();
    for setting in ["os.huge_pages=never", "os.huge_pages=madvise", "os.huge_pages=always"] {
        let (outcome, stats) = run_with_stats(&options(setting), &program, &[]);
        outcome.assert_code(0).assert_stdout(&expected.assert_code(0).stdout);
        assert_eq!(count(&stats["os"]["huge_pages"]) >= 16, !setting.ends_with("never"));
    }
}

#[test]
fn a_huge_page_takes_one_fault_and_one_entry_of_the_tlb() {
    let program = Guest::linux("heap/huge.c").build();
    let [small, huge] = ["os.huge_pages=never", "os.huge_pages=madvise"]
        .map(|setting| run_with_stats(&options(setting), &program, &["fill"]).1);
    // The first small page faults twice, since it is read first.
    assert_eq!(count(&small["os"]["page_faults"]) - count(&huge["os"]["page_faults"]), 4097 - 8);
    assert_eq!(small["os"]["pages"]["user_peak"], huge["os"]["pages"]["user_peak"]);
    let [small, huge] = [small, huge].map(|stats| count(&stats["timing"]["dtlb"]["misses"]));
    assert!(small > 4096 && huge < 200, "{small} and {huge}");
}

#[test]
fn small_pages_stand_in_when_no_huge_one_is_left() {
    let program = Guest::linux("heap/huge.c").build();
    let options = ["--set", "os.huge_pages=madvise", "--memory", "17M"];
    let (outcome, stats) = run_with_stats(&options, &program, &["fill"]);
    outcome.assert_code(0);
    assert_eq!([&stats["os"]["huge_pages"], &stats["os"]["huge_fallbacks"]], [7, 1]);
}
