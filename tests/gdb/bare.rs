//! What only the bare board has: several harts, traps, writable CSRs and `load`.

use super::server::{Server, debug};
use crate::bare::assemble;
use crate::support::Guest;

const TWO: &[&str] = &["--harts", "2"];

#[test]
fn harts_are_threads_and_keep_their_turns() {
    let program = Guest::bare("gdb/harts.S").build();
    let script = "info threads
        break *race
        continue
        continue
        delete
        thread 2
        stepi
        print/d $s0
        tbreak *second
        continue
        stepi
        print $s3
        print $mhartid
        watch *(long *)&counter
        continue
        print $pc == &stored
        delete
        thread 1
        print $s3
        stepi 1100
        continue";
    let expected = "(hart 0)\n(hart 1)\nThread 1 hit Breakpoint 1\nThread 1 hit Breakpoint 1
        $1 = 1\nThread 2 hit Temporary breakpoint 2\n$2 = 77\n$3 = 1
        Thread 2 hit Hardware watchpoint\n$4 = 1\n$5 = 0\nexited";
    Server::start(TWO, &program).debug(script).shows(expected).changed_nothing(TWO, &program);
}

#[test]
fn scheduler_locking_hides_the_stops_of_other_harts() {
    let program = Guest::bare("gdb/harts.S").build();
    let script = "thread 2\nset scheduler-locking on\nbreak *race\ncontinue\ndetach";
    let session = Server::start(TWO, &program).debug(script);
    session.shows("Thread 2 hit Breakpoint 1").changed_nothing(TWO, &program);
}

#[test]
fn a_step_stops_at_the_start_of_a_trap_handler() {
    let script = "tbreak *call\ncontinue\nstepi\nprint $pc == &handler\nprint $mcause
        info registers priv\nset $mscratch = 99\nset $priv = 1\nmaintenance flush register-cache
        print $mscratch\ninfo registers priv\nkill";
    debug(&Guest::bare("gdb/harts.S").build(), script)
        .shows("$1 = 1\n$2 = 11\n[Machine]\n$3 = 99\n[Supervisor]");
}

#[test]
fn load_replaces_the_program() {
    let [first, second] = [5, 6].map(|code| assemble(&format!("li a0, {code}; nop; htif_exit a0")));
    let script = format!("stepi 2\nload {}\ncontinue", second.display());
    debug(&first, &script).shows("Start address 0x0000000080000000\nexited with code 06").ends(6);
}

#[test]
fn a_trap_with_no_handler_stops_at_its_instruction() {
    let program = Guest::bare("bare/double_free.S").build();
    let script = "continue\nx/2wx $pc - 4\nprint $mcause\nprint $mtval == $a0\ninfo registers priv
        eval \"monitor object %ld\", $a0\ncontinue";
    let expected = format!(
        "received signal SIGSEGV\n0x0005100b 0x0005100b\n$1 = {}\n$2 = 1\n[Supervisor]
        slot 0, free\nterminated with signal SIGSEGV",
        isa_ext::cause::INVALID_FREE
    );
    debug(&program, script).shows(&expected).ends(139).changed_nothing(&[], &program);
}

#[test]
fn vector_registers_can_be_read_and_written() {
    let program = assemble(
        ".option arch, +v; li t0, 0x200; csrs mstatus, t0; vsetvli t0, zero, e32; vid.v v8
        .globl filled; filled: vredsum.vs v1, v8, v0; vmv.x.s a0, v1; htif_exit a0",
    );
    let script =
        "break *filled\ncontinue\nprint/d $v8.w\nprint/d $vl\nset var $v8.w[7] = 50\ncontinue";
    let session = Server::start(&["--vlen=256"], &program).debug(script);
    session.shows("$1 = {0, 1, 2, 3, 4, 5, 6, 7}\n$2 = 8").ends(21 + 50);
}
