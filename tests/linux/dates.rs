//! `--date`, and the times of the files that a guest finds.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::support::{self, Finish};

const DAY: Duration = Duration::from_secs(86_400);

fn shell(options: &[&str], folder: &Path, script: &str) -> String {
    let mut command = support::on_engine("run");
    command.arg("-L").arg(support::sysroot()).args(options).args(["busybox", "sh", "-ec", script]);
    command.current_dir(folder).finish().assert_code(0).stdout.clone()
}

fn modified(path: &Path) -> SystemTime {
    path.metadata().unwrap().modified().unwrap()
}

#[test]
fn the_clock_starts_at_the_date() {
    let start = |date| -> u64 {
        shell(&["--date", date], Path::new("/"), "date +%s").trim().parse().unwrap()
    };
    // As GNU date reads them.
    for date in ["2030-06-01", "2030-06-01T00:00:00Z", "2030-06-01 00:00:00", "@1906502400"] {
        assert_eq!(start(date), 1_906_502_400, "{date}");
    }
    let host = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let (before, shown) = (host(), start("now"));
    assert!((before..=host() + 1).contains(&shown));
    for date in ["yesterday", "2030-02-30", "1969-12-31", "2200-01-01", "@-1", ""] {
        let outcome = support::memento().args(["run", "--date", date, "none"]).finish();
        assert!(
            outcome.code != 0 && outcome.stderr.contains("expected now, or a time"),
            "{outcome}"
        );
    }
}

#[test]
fn the_hosts_files_keep_their_order_and_their_age_in_days() {
    let (folder, now) = (support::scratch(), SystemTime::now());
    let times = [now + DAY, now, now - 3 * DAY, now - 400 * DAY, UNIX_EPOCH + 9000 * DAY];
    for (name, time) in ["ahead", "new", "days", "year", "old"].into_iter().zip(times) {
        File::create(folder.path().join(name)).unwrap().set_modified(time).unwrap();
    }
    let script = "ls -t; find . -type f -mtime -1 | sort; find . -mtime 3; stat -c %Y old; \
        touch mine; [ ! ahead -nt mine ]";
    for options in [&[][..], &["--date", "now"]] {
        let expected = "ahead\nnew\ndays\nyear\nold\n./ahead\n./new\n./days\n777600000\n";
        assert_eq!(shell(options, folder.path(), script), expected, "{options:?}");
        fs::remove_file(folder.path().join("mine")).unwrap();
    }
}

#[test]
fn a_copy_gets_the_true_time_and_attributes_and_a_run_repeats() {
    let folder = support::scratch();
    let [original, copy] = ["original", "copy"].map(|name| folder.path().join(name));
    fs::write(&original, "text").unwrap();
    rustix::fs::setxattr(&original, "user.key", b"value", rustix::fs::XattrFlags::empty()).unwrap();
    let script = "/usr/bin/cp -a original copy; sleep 100; echo >new; stat -c %Y new";
    for _ in 0..2 {
        assert_eq!(shell(&[], folder.path(), script), "1735689700\n");
    }
    assert_eq!(modified(&copy), modified(&original));
    assert_eq!(rustix::fs::getxattr(&copy, "user.key", &mut [0; 8]), Ok(5));
    assert!(modified(&folder.path().join("new")) >= modified(&original));
}

#[test]
fn a_source_from_before_the_date_is_older_than_what_was_built_after_it() {
    let folder = support::scratch();
    for (name, seconds) in [("source", 1_735_000_000), ("built", 1_740_000_000)] {
        let time = UNIX_EPOCH + Duration::from_secs(seconds);
        File::create(folder.path().join(name)).unwrap().set_modified(time).unwrap();
    }
    assert_eq!(shell(&[], folder.path(), "ls -t"), "built\nsource\n");
}

#[test]
fn python_sees_that_a_module_was_rewritten() {
    let script = "echo x = 1 >m.py; /usr/bin/python3 -c 'import m; print(m.x)'; sleep 2; \
        echo x = 2 >m.py; /usr/bin/python3 -c 'import m; print(m.x)'; ls __pycache__";
    let printed = shell(&["-E", "PYTHONDONTWRITEBYTECODE="], support::scratch().path(), script);
    assert_eq!(printed, "1\n2\nm.cpython-313.pyc\n");
}
