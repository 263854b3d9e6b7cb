//! The virtio block device, under Linux's own driver.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::process::Signal;
use tempfile::NamedTempFile;

use super::live::Live;
use crate::support::{Finish, boot_stock};

const SIZE: usize = 2 << 20;

fn image() -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, [b"first\n".as_slice(), &vec![0; SIZE - 6]].concat()).unwrap();
    file
}

fn shell_with(disk: &Path) -> Live {
    Live::piped(boot_stock().args(["--append=quiet", "--disk"]).arg(disk))
}

#[test]
fn flushed_writes_outlive_a_kill_and_nobody_shares_the_image() {
    let disk = image();
    let mut live = shell_with(disk.path());
    live.press("cd /sys/block/vda; echo $(head -n1 /dev/vda; cat size cache_type serial)\n");
    live.expect("first 4096 write back memento");
    let second = boot_stock().arg("--disk").arg(disk.path()).finish();
    second.assert_code(125).assert_message(&[disk.path().to_str().unwrap(), "in use"]);

    live.press("seq 50000 | dd of=/dev/vda bs=1k seek=1 conv=fsync; echo synced $?\n");
    live.expect("synced 0");
    live.send(Signal::KILL);
    assert_eq!(live.code(), 137);
    let text: String = (1..=50_000).map(|line| format!("{line}\n")).collect();
    let mut expected = fs::read(image()).unwrap();
    expected[1024..][..text.len()].copy_from_slice(text.as_bytes());
    assert!(fs::read(&disk).unwrap() == expected);
}

#[test]
fn a_read_only_disk_refuses_writes_and_host_errors_reach_the_guest() {
    let disk = image();
    let owner = File::options().write(true).open(&disk).unwrap();
    owner.set_permissions(Permissions::from_mode(0o444)).unwrap();
    let mut live = shell_with(disk.path());
    live.press("echo x >/dev/vda; echo wrote $? $(cat /sys/block/vda/ro; head -n1 /dev/vda)\n");
    live.expect("wrote 1 1 first");

    owner.set_len(512).unwrap();
    live.press("dd if=/dev/vda of=/dev/null skip=3000 count=1; echo read $?\n");
    live.expect("read 1");
    live.expect(&format!("the disk {} has failed", disk.path().display()));
}
