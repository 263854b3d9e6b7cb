#!/bin/sh
# Runs several functions on one hart: mix.sh together|in-turn RUNNER FUNCTION...
set -e
order=$1 runner=$2
shift 2
running=
for function; do
    # The order of their lines would depend on the heap. Each checks its own answer.
    "$runner" "$function" ${SIZE:+"$SIZE"} >/dev/null &
    if [ "$order" = together ]; then running="$running $!"; else wait $!; fi
done
for process in $running; do
    wait "$process"
done
