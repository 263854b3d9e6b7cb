//! Debian's OpenSBI and Debian's own kernel.

use crate::support::{Finish, boot, boot_stock, stock};

#[test]
fn it_boots_to_a_shell_on_one_hart_and_on_two() {
    for harts in ["1", "2"] {
        let script = "echo harts=$(nproc) sum=$((6 * 7)); exit\n";
        let outcome = boot_stock().args(["--harts", harts]).finish_with_input(script.as_bytes());
        assert!(outcome.stdout.contains(&format!("harts={harts} sum=42")), "{outcome}");
        outcome.assert_code(0);
    }
}

#[test]
fn a_panic_ends_the_run_and_says_so() {
    let outcome = boot(&stock("Image")).args(["--memory", "256M"]).finish();
    assert!(outcome.stdout.contains("Kernel panic - not syncing: VFS"), "{outcome}");
    outcome.assert_code(1).assert_message(&["panic"]);
}
