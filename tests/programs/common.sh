# shellcheck shell=bash
# What the checks share. Each runs in the guest's bash, in an empty folder, and PORT is a free one.

export LANG=C.UTF-8 TERM=xterm SHELL=/usr/bin/bash
# The tree's packages are only unpacked, so nothing has chosen among alternatives.
export LD_LIBRARY_PATH=/usr/lib/riscv64-linux-gnu/blas:/usr/lib/riscv64-linux-gnu/lapack

# Fails unless the standard input is this text.
is() { [ "$(cat)" = "$1" ]; }

# Fails unless it has a line that matches.
has() { grep -aE -- "$1" >/dev/null; }

# Tries a command until it succeeds.
soon() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.2
    done
    false
}

# Packs a file and unpacks it again.
round_trip() {
    seq 50000 >plain
    "$@" <plain >packed
    [ "$(wc -c <packed)" -lt 150000 ]
    "$@" -d <packed | cmp - plain
}
