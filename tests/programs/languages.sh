# shellcheck shell=bash disable=SC2016
# Compilers and interpreters. Most add the squares up to 1000, which make 333833500.

SUM=333833500

check_bash() {
    declare -A squares
    set +x
    for ((n = 1; n <= 1000; n++)); do squares[$n]=$((n * n)); done
    coproc cat
    echo $(($(printf '%s+' "${squares[@]}")0)) >&"${COPROC[1]}"
    read -r n <&"${COPROC[0]}"
    kill $!
    is $SUM <<<"$n"
    diff <(echo a) /dev/stdin <<<a
}

check_bc() { bc <<<'for (n = 1; n <= 1000; n++) s += n ^ 2; s' | is $SUM; }

check_erlang() {
    erl -noshell -eval 'Me = self(), [spawn(fun() -> Me ! N * N end) || N <- lists:seq(1, 1000)],
        io:format("~p~n", [lists:sum([receive S -> S end || _ <- lists:seq(1, 1000)])]), halt().' | is $SUM
}

check_gawk() { seq 1000 | gawk '{ all[$1] = $1 ^ 2 } END { for (n in all) sum += all[n]; print sum }' | is $SUM; }

check_gcc() {
    cat >sum.c <<<'int printf(const char *, ...); int main() { long s = 0; for (int n = 1; n <= 1000; n++) s += n * n; printf("%ld\n", s); }'
    gcc -O2 sum.c -o sum
    ./sum | is $SUM
}

check_guile() { guile-3.0 -c '(display (apply + (map (lambda (n) (* n n)) (iota 1001))))' | is $SUM; }

check_jq() { jq -n '[range(1001) | {square: (. * .)}] | map(.square) | add' | is $SUM; }

check_lua() { lua5.4 -e 'local s = 0 for n = 1, 1000 do s = s + tonumber(tostring(n * n)) end print(s)' | is $SUM; }

check_luajit() { luajit -e 'local s = 0 for n = 1, 1000 do s = s + n * n end print(s)' | is $SUM; }

check_numpy() { python3 -c 'import numpy as n; a = n.arange(1001.); print(int(a @ a * n.linalg.det(n.eye(9))))' | is $SUM; }

check_ocaml() {
    echo 'print_int (List.fold_left (+) 0 (List.init 1001 (fun n -> n * n)))' >sum.ml
    ocaml sum.ml | is $SUM
}

check_perl() { perl -e 'if (open my $child, "-|") { $s += $_ while <$child>; print $s } else { print $_ ** 2, "\n" for 1 .. 1000 }' | is $SUM; }

check_php() { php8.4 -r 'echo array_sum(array_map(fn($n) => $n * $n, range(1, 1000)));' | is $SUM; }

check_pypy3() { pypy3 -c 'print(max(sum(n * n for n in range(1001)) for _ in range(20)))' | is $SUM; }

check_ruby() { ruby -e 'puts (1..1000).each_slice(250).map { |part| Thread.new { part.sum { _1 ** 2 } } }.sum(&:value)' | is $SUM; }

check_sanitizers() {
    cat >faults.c <<'END'
#include <pthread.h>
#include <stdlib.h>
int *cell;
void *add(void *unused) { return ++*cell ? unused : 0; }
int main() {
    pthread_t other;
    cell = calloc(1, sizeof *cell);
    pthread_create(&other, 0, add, 0);
    add(0);
    pthread_join(other, 0);
    return cell[1];
}
END
    for sanitizer in address thread; do
        gcc -fsanitize=$sanitizer faults.c -o $sanitizer
        ./$sanitizer 2>$sanitizer.log || true
    done
    has heap-buffer-overflow <address.log
    has 'data race' <thread.log
}

check_tclsh() { tclsh8.6 <<<'for {set n 1} {$n <= 1000} {incr n} {incr s [expr {$n * $n}]}; puts [exec echo $s]' | is $SUM; }

check_xsltproc() {
    echo '<all><n>3</n><n>4</n></all>' >in.xml
    echo '<stylesheet version="1.0" xmlns="http://www.w3.org/1999/XSL/Transform"><output method="text"/>
        <template match="/"><value-of select="sum(//n)"/></template></stylesheet>' >sum.xsl
    xsltproc sum.xsl in.xml | is 7
}

check_z3() { z3 -in <<<'(declare-const x Int) (assert (and (> x 0) (= (* x x) 1369))) (check-sat) (eval x)' | is $'sat\n37'; }

check_zsh() { zsh -fc 'for n in {1..1000}; do (( s += n * n )); done; cat =(print $s)' | is $SUM; }
