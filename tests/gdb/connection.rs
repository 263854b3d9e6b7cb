//! What can go wrong between gdb and the emulator.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use super::linux_subject;
use super::server::Server;
use crate::support::{Finish, run};

#[test]
fn a_port_in_use_is_refused() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let outcome = run(&["--gdb", &port], &linux_subject()).finish();
    outcome.assert_code(125).assert_message(&["cannot listen for gdb", &port, "in use"]);
}

/// As when it crosses a stop at a breakpoint whose condition is false.
#[test]
fn a_ctrl_c_between_two_runs_stops_the_next() {
    let server = Server::start(&[], &linux_subject());
    let mut stream = TcpStream::connect(&server.address).unwrap();
    stream.write_all(b"\x03$c#63").unwrap();
    let mut reply = [0; 16];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(&reply, b"+$T02thread:3e8;");
    drop(stream);
    server.finish(String::new()).ends(3);
}

#[test]
fn the_guest_outlives_a_bad_connection() {
    let oversized = format!("${}", "m".repeat(1 << 16));
    let cases = [
        ("", "lost the connection"),
        ("$qSuppo", "lost the connection"),
        ("$g#00", "malformed packet"),
        ("$mzz,zz#81", "malformed packet"),
        ("$X0,2:a#81", "malformed packet"),
        ("$vCont;x#bd", "malformed packet"),
        ("hello\n", "malformed packet"),
        (&oversized, "oversized"),
    ];
    for (bytes, message) in cases {
        let server = Server::start(&[], &linux_subject());
        assert!(server.address.starts_with("127.0.0.1:"));
        let mut stream = TcpStream::connect(&server.address).unwrap();
        stream.write_all(bytes.as_bytes()).unwrap();
        // The emulator may have hung up already.
        let _ = stream.shutdown(Shutdown::Write);
        let _ = stream.read_to_end(&mut Vec::new());
        let session = server.finish(String::new());
        assert!(session.ends(3).stderr.contains(message), "{bytes:.20}: {}", session.stderr);
        assert_eq!(session.stderr.lines().count(), 1);
    }
}
