"""Types Ctrl-C and Ctrl-Z at the emulator, on a terminal of its own."""

import os
import pty
import signal
import sys

BASH = [sys.argv[1], "run", "-L", sys.argv[2], "-E", "PS1=ready:", "bash", "--norc"]


def as_job(arguments: list[str]) -> None:
    """Leads the session, and reports each stop of the emulator before it continues it."""
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    job = os.fork()
    if job == 0:
        os.setpgid(0, 0)
        os.tcsetpgrp(0, os.getpid())
        for number in (signal.SIGINT, signal.SIGTSTP, signal.SIGTTIN):
            signal.signal(number, signal.SIG_DFL)
        os.execv(BASH[0], BASH + arguments)
    while os.WIFSTOPPED(status := os.waitpid(job, os.WUNTRACED)[1]):
        os.write(1, b"<stopped>")
        os.kill(job, signal.SIGCONT)
    os._exit(os.waitstatus_to_exitcode(status))


def converse(arguments: list[str], steps: list[tuple[bytes, bytes]]) -> None:
    leader, master = pty.fork()
    if leader == 0:
        as_job(arguments)
    seen = b""
    for wanted, keys in steps:
        while wanted not in seen:
            seen += os.read(master, 1000)
        seen = seen.split(wanted, 1)[1]
        os.write(master, keys)
    assert os.waitstatus_to_exitcode(os.waitpid(leader, 0)[1]) == 5


job = b"sh -c 'echo $((6 * 7)); read line'\r"
interrupted = [(b"ready:", job), (b"42", b"\x03")]
stopped = [(b"ready:", job), (b"42", b"\x1a"), (b"Stopped", b"exit 5\rexit 5\r")]
converse(["-i"], interrupted * 3 + stopped)
print("the shell lives")

handler = "trap 'echo handled; trap - TSTP; kill -TSTP $$; exit 5' TSTP; echo set; while :; do :; done"
converse(["-c", handler], [(b"set", b"\x1a"), (b"handled", b""), (b"<stopped>", b"")])
print("stopped after its handler")
