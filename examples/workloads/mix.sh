#!/bin/sh
# Runs several functions on one hart, at once or with IN_TURN one after another:
# mix.sh WORKLOADS HEAP FUNCTION...
set -e
workloads=$1 heap=$2
shift 2
running=
for function; do
    case $function in
    *-go) set -- "$workloads/go/$heap/${function%-go}" ;;
    cpp/*) set -- "$workloads/cpp/jemalloc/${function#cpp/}" ;;
    *) set -- python3 "$workloads/python/function.py" "$function" ;;
    esac
    # The order of their lines would depend on the heap.
    "$@" ${SIZE:+"$SIZE"} >/dev/null &
    if [ -z "$IN_TURN" ]; then running="$running $!"; else wait $!; fi
done
for process in $running; do
    wait "$process"
done
