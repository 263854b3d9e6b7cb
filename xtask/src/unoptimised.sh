#!/bin/sh
# Wraps rustc. Even unoptimised, LLVM would inline the instructions into each of the interpreter's
# thousand handlers, which takes longer than the rest of the workspace.
case " $* " in
*" --crate-name engine "*) exec "$@" -C no-prepopulate-passes ;;
*) exec "$@" ;;
esac
