//! The HTML page, in Chromium.

use super::{assert_holds, compare, function};
use crate::support::{Guest, browser, scratch, sysroot};

#[test]
fn the_page_fits_any_window_and_keeps_a_name_as_text() {
    let folder = scratch();
    let name = "<script>document.write(1)<img src=x onerror=\"a()\">&amp;";
    let (program, page) = (folder.path().join(name), folder.path().join("page.html"));
    std::fs::copy(function(), &program).unwrap();
    let argument = "</title></code><script>a()</script>";
    let (outcome, _) = compare(&["--html", page.to_str().unwrap()], &program, argument);
    let headline = outcome.assert_code(0).stdout.lines().next().unwrap();
    for width in [1100, 360] {
        let seen = browser::inspect(&page, width);
        assert_holds(
            &seen.text,
            &[name, argument, headline, "its interval is", "was checked against", "Fragmentation"],
        );
        assert!(seen.active == 0 && seen.overflow == 0 && seen.bars >= 8, "{seen:?}");
        assert!(seen.clipped == 0 || width < 1100, "{seen:?}");
    }
}

#[test]
fn no_table_is_clipped_however_many_heaps_there_are() {
    let (folder, tree) = (scratch(), sysroot());
    let libraries = (0..7).map(|number| {
        let link =
            folder.path().join(format!("a_malloc_library_with_a_rather_long_name_{number}.so"));
        std::os::unix::fs::symlink(tree.join("usr/lib/riscv64-linux-gnu/libmimalloc.so.3"), &link)
            .unwrap();
        link.display().to_string()
    });
    let heaps = format!("--heaps=system,memento,offload,{}", Vec::from_iter(libraries).join(","));
    let page = folder.path().join("page.html");
    let options =
        [&heaps, "--runs=1", "-L", tree.to_str().unwrap(), "--html", page.to_str().unwrap()];
    compare(&options, &Guest::dynamic("compare/function.c").build(), "").0.assert_code(0);
    let seen = browser::inspect(&page, 1100);
    assert_eq!((seen.clipped, seen.overflow), (0, 0));
}
