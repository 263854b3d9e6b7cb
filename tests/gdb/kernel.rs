//! A booted kernel, with paging on.

use super::server::Server;
use crate::support::{boot, patched};

#[test]
fn breakpoints_at_virtual_addresses_stop_either_hart() {
    let kernel = patched("vmlinux");
    let mut command = boot(&kernel);
    command.args(["--harts", "2", "--memory", "64M", "--gdb", "0", "--stats", "stats"]);
    // With no root file system the kernel ends in a panic.
    let script = "tbreak start_kernel
        continue
        print $priv
        print $satp >> 60 & 15
        x/s &linux_banner
        tbreak smp_callin
        continue
        info threads
        set $sscratch = 0x1234
        print/x $sscratch
        set $sscratch = 0
        tbreak panic
        continue
        x/s $a0
        continue";
    let expected = "0xffffffff8
        in start_kernel ()
        $1 = 1
        $2 = 8
        \"Linux version 6.1
        Thread 2 hit
        in smp_callin ()
        (hart 0)
        * 2
        (hart 1)
        $3 = 0x1234
        in panic ()
        exited with code 01";
    Server::spawn(command, &kernel).debug(script).shows(expected).ends(1);
}
