# shellcheck shell=bash
# Servers, each with a client in the same run, on the loopback interface.

# Fetches a file of 1 MB from the server that was started last, and stops that server.
fetch_and_stop() {
    soon curl -sf -o fetched "http://127.0.0.1:$PORT/file"
    cmp file fetched
    kill $!
    wait $!
}

check_curl() {
    seq 150000 >file
    php8.4 -S "127.0.0.1:$PORT" &
    soon curl -sf -o fetched "http://127.0.0.1:$PORT/file"
    cmp file fetched
    kill $!
}

check_haproxy() {
    seq 1000 >file
    cat >config <<END
frontend front
    mode http
    timeout client 60s
    bind 127.0.0.1:$PORT
    http-request return status 200 content-type text/plain file file
END
    haproxy -W -db -f config &
    fetch_and_stop || [ $? = 143 ]
    cmp file fetched
}

check_lighttpd() {
    seq 150000 >file
    printf 'server.document-root = "%s"\nserver.bind = "127.0.0.1"\nserver.port = %s\n' "$PWD" "$PORT" >config
    lighttpd -D -f config &
    fetch_and_stop
}

check_nginx() {
    seq 150000 >file
    cat >config <<END
daemon off; worker_processes 2; pid pid; events {}
http {
    access_log off; sendfile on;
    client_body_temp_path spool; proxy_temp_path spool; fastcgi_temp_path spool; uwsgi_temp_path spool; scgi_temp_path spool;
    server { listen 127.0.0.1:$PORT; root .; }
}
END
    nginx -p "$PWD" -e stderr -c config &
    fetch_and_stop
}

check_postgresql() {
    local bin=/usr/lib/postgresql/17/bin as=()
    mkdir data
    if [ "$EUID" = 0 ]; then
        chown 65534 data
        as=(setpriv --reuid 65534 --regid 65534 --clear-groups)
    fi
    "${as[@]}" $bin/initdb --no-sync --locale C -U test data
    "${as[@]}" $bin/postgres -D data -h 127.0.0.1 -p "$PORT" -k '' &
    soon $bin/pg_isready -h 127.0.0.1 -p "$PORT"
    $bin/psql -h 127.0.0.1 -p "$PORT" -U test -d postgres -Atqc \
        'create table n as select generate_series(1, 1000) as i; select sum(i * i) from n' | is 333833500
    kill $!
    wait $!
}

check_socat() {
    socat UNIX-LISTEN:socket EXEC:'head -n 1',pty,setsid,ctty,rawer &
    soon test -S socket
    echo hello | socat -t 30 - UNIX-CONNECT:socket,shut-none | is hello
}

check_ssh_agent() {
    ssh-keygen -qt ed25519 -N '' -f key
    ssh-agent -Da socket &
    soon test -S socket
    SSH_AUTH_SOCK=socket ssh-add key
    SSH_AUTH_SOCK=socket ssh-add -L | cmp - key.pub
    kill $!
}
