# shellcheck shell=bash disable=SC2016
# Programs that make terminals, or need one.

# Runs a command on a terminal. The other arguments are, in turn, text to wait for and keys to send.
converse() {
    expect -f - "$@" <<'END'
set timeout 120
spawn bash -c "stty rows 24 cols 80; exec [lindex $argv 0]"
foreach {wanted keys} [lrange $argv 1 end] {
    expect -ex $wanted { send -- $keys } default { exit 1 }
}
expect eof { exit [lindex [wait] 3] } timeout { exit 1 }
END
}

check_expect() {
    converse 'env PS1=ready: bash --norc -i' \
        ready: $'bash -c \'echo $((6 * 7)); exec cat\'\r' 42 $'\032' \
        Stopped $'bg; wait; echo $((6 * 8))\r' 48 $'fg\r' \
        'exec cat' $'line\r' $'line\r\nline' $'\003' \
        ready: $'echo status $?\r' 'status 130' $'exit 0\r'
}

check_forkpty() {
    python3 - <<'END'
import os
child, master = os.forkpty()
if child == 0:
    open("/dev/tty", "wb", 0).write(b"%d" % (os.tcgetpgrp(0) == os.getpid()))
    os._exit(0)
assert os.read(master, 1) == b"1" and os.waitpid(child, 0)[1] == 0
END
}

check_fzf() {
    printf 'apple\nbanana\n' | tee fruit | fzf --filter bnn | is banana
    converse 'fzf <fruit >chosen' 2/2 ban 1/2 $'\r'
    is banana <chosen
}

check_htop() { converse htop 'expect -f' q; }

check_less() {
    seq 1000 | sed 's/^/line/' >text
    converse 'less text' line23 G line1000 q
}

check_screen() {
    export SCREENDIR=$PWD/sockets
    screen -dmS test bash --norc
    soon screen -S test -X stuff 'echo $((6 * 7)) >answer; exit\n'
    soon grep -qx 42 answer
}

check_script() {
    script -qec 'tty; exit 3' log || [ $? = 3 ]
    has ^/dev/pts/ <log
}

check_tmux() {
    tmux -S socket new-session -d 'bash --norc'
    tmux -S socket send-keys 'echo $((6 * 7))' Enter
    soon eval 'tmux -S socket capture-pane -p | has ^42'
    converse 'tmux -S socket attach' 42 $'\002d'
    tmux -S socket kill-server
}

check_vim() {
    echo 'one two' >text
    converse 'vim.basic -u NONE -N text' 'one two' $':%s/one/three/\r:wq\r'
    is 'three two' <text
}
