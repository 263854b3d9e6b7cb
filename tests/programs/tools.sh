# shellcheck shell=bash disable=SC2016
# Programs that work on files and processes.

check_7zip() {
    seq 50000 | tee plain >kept
    7z a packed.7z plain -sdel
    7z x packed.7z
    cmp plain kept
}

check_acl() {
    mkdir shared
    setfacl -d -m u:1234:rw,o::- shared
    touch shared/file
    getfacl -n shared/file | has '^user:1234:rw-'
    stat -c %a shared/file | is 660
}

check_bzip2() { round_trip bzip2; }

check_cp() {
    mkdir from
    truncate -s 1G from/sparse
    setfattr -n user.key -v value from/sparse
    ln from/sparse from/twin
    touch -d '2001-02-03 04:05:06.7' from/sparse
    cp -a from to
    getfattr --only-values -n user.key to/twin | is value
    stat -c '%h %s %y' to/sparse | is '2 1073741824 2001-02-03 04:05:06.700000000 +0000'
    [ "$(stat -c %b to/sparse)" -lt 100 ]
}

check_cpio() {
    mkdir out
    seq 100 >file
    echo file | cpio -o | (cd out && cpio -i)
    cmp file out/file
}

check_fakeroot() { fakeroot-sysv bash -c 'touch file && chown 12:34 file && stat -c %u:%g file' | is 12:34; }

check_fd() {
    mkdir -p a/b
    touch a/b/new.txt
    touch -d '9 days ago' a/old.txt
    fdfind -e txt --changed-within 1d | is a/b/new.txt
}

check_find() {
    touch new
    touch -d '3 days ago' old
    find . -type f -mtime +1 | is ./old
    find . -type f -mmin -5 -newer old -exec echo {} + | is ./new
}

check_git() {
    local git=(git -c user.name=test -c user.email=test@example.invalid)
    git init -q first
    echo hello >first/file
    git -C first add file
    "${git[@]}" -C first commit -qm one
    git -C first gc -q
    git clone -q "file://$PWD/first" second
    git -C second rev-parse HEAD:file | is ce013625030ba8dba906f756967f9e9ca394464a
    git -C second status --short | is ''
}

check_gpg() {
    local gpg=(gpg --batch --passphrase '' --pinentry-mode loopback)
    "${gpg[@]}" --quick-generate-key test@example.invalid future-default
    echo secret | "${gpg[@]}" -ser test@example.invalid | "${gpg[@]}" -d | is secret
    gpgconf --kill all
}

check_inotifywait() {
    inotifywait -e close_write --format %f . >seen 2>ready &
    soon grep -q established ready
    echo >file
    wait $!
    is file <seen
}

check_ip() { ip -brief address show lo | has '127\.0\.0\.1/8'; }

check_lsof() {
    exec 7>held
    lsof -Fn -a -p $$ -d 7 | has "^n$PWD/held"
}

check_make() {
    printf 'all: a b\n%%: %%.in\n\tcp $< $@\n' >Makefile
    touch a.in b.in
    make -sj2 2>&1 | is ''
    make -q a b
    sleep 1
    touch a.in
    make 2>&1 | is 'cp a.in a'
}

check_ninja() {
    printf 'rule copy\n command = cp $in $out\nbuild b: copy a\nbuild c: copy b\n' >build.ninja
    echo text >a
    ninja
    ninja | has 'no work to do'
    is text <c
}

check_openssl() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout key -out own -subj /CN=test -days 1
    openssl verify -CAfile own own | is 'own: OK'
    printf abc | openssl dgst -sha256 -r | has ^ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad
}

check_patch() {
    seq 100 >old
    seq 100 | sed 's/^5/x/' >new
    { diff -u old new || true; } | patch old
    cmp old new
}

check_ps() {
    sleep 100 &
    soon pgrep -x sleep
    ps -eo pid,ppid,stat,args | has "^ *$! +$$ S.* sleep 100"
    ps aux | has 'sleep 100'
    top -bn1 | has ' sleep$'
    free | has '^Mem: +4194304'
    pkill -x sleep
}

check_pstree() {
    sleep 100 >held &
    soon pgrep -x sleep
    pstree -A $$ | has 'sleep'
    killall sleep
}

check_psutil() {
    python3 -W error - <<'END'
import os, psutil, subprocess, time
child = psutil.Process(subprocess.Popen(["sleep", "100"]).pid)
me = psutil.Process()
assert me.children() == [child] and child.pid in psutil.pids() and abs(child.create_time() - time.time()) < 5
facts = me.as_dict()
assert facts["cwd"] == os.getcwd() and facts["memory_full_info"].uss > 1 << 20 and facts["num_threads"] >= 1
assert child.cmdline() == ["sleep", "100"] and psutil.virtual_memory().total == 4 << 30
child.terminate()
assert child.wait() == -15
END
}

check_pv() { seq 100000 | pv -q | tee copy | pv -q | cmp - <(seq 100000); }

check_ripgrep() {
    mkdir folder
    seq 10000 >folder/numbers
    rg -j2 -c '^7+$' folder | is folder/numbers:4
}

check_rsync() {
    mkdir -p from/inner
    seq 10000 >from/inner/file
    ln -s inner/file from/link
    rsync -aX from/ to
    diff -r from to
    rsync -aXi from/ to | is ''
}

check_tar() {
    mkdir from to
    seq 1000 >from/file
    tar -C from -czf all.tgz .
    tar -C to -xzf all.tgz 2>&1 | is ''
    tar -C to -dzf all.tgz
}

check_util_linux() {
    ipcmk -M 8192 -S 2 -Q
    ipcs | has ' 8192 '
    ipcrm --all
    prlimit --nofile=20 bash -c 'ulimit -n' | is 20
    ionice -c 3 ionice | is idle
    chrt -b 0 setsid -w flock lock flock -nE 9 lock true || [ $? = 9 ]
}

check_xz() { round_trip xz -T2 -1; }

check_zstd() { round_trip zstd -T2; }
