//! Error numbers. riscv64 uses Linux's generic ones, as x86-64 and aarch64 hosts do, so an
//! error from the host passes to the guest unchanged.

pub use rustix::io::Errno;

// MIPS, SPARC and systems other than Linux number their errors differently.
const _: () = assert!(Errno::NOSYS.raw_os_error() == 38 && Errno::TIMEDOUT.raw_os_error() == 110);

/// From 1 on, in order. A dash stands for an unused number.
const NAMES: &str = "PERM NOENT SRCH INTR IO NXIO 2BIG NOEXEC BADF CHILD AGAIN NOMEM ACCES FAULT \
    NOTBLK BUSY EXIST XDEV NODEV NOTDIR ISDIR INVAL NFILE MFILE NOTTY TXTBSY FBIG NOSPC SPIPE ROFS \
    MLINK PIPE DOM RANGE DEADLK NAMETOOLONG NOLCK NOSYS NOTEMPTY LOOP - NOMSG IDRM CHRNG L2NSYNC \
    L3HLT L3RST LNRNG UNATCH NOCSI L2HLT BADE BADR XFULL NOANO BADRQC BADSLT - BFONT NOSTR NODATA \
    TIME NOSR NONET NOPKG REMOTE NOLINK ADV SRMNT COMM PROTO MULTIHOP DOTDOT BADMSG OVERFLOW \
    NOTUNIQ BADFD REMCHG LIBACC LIBBAD LIBSCN LIBMAX LIBEXEC ILSEQ RESTART STRPIPE USERS NOTSOCK \
    DESTADDRREQ MSGSIZE PROTOTYPE NOPROTOOPT PROTONOSUPPORT SOCKTNOSUPPORT OPNOTSUPP PFNOSUPPORT \
    AFNOSUPPORT ADDRINUSE ADDRNOTAVAIL NETDOWN NETUNREACH NETRESET CONNABORTED CONNRESET NOBUFS \
    ISCONN NOTCONN SHUTDOWN TOOMANYREFS TIMEDOUT CONNREFUSED HOSTDOWN HOSTUNREACH ALREADY \
    INPROGRESS STALE UCLEAN NOTNAM NAVAIL ISNAM REMOTEIO DQUOT";

/// The name in C, such as `ENOENT`.
pub fn name(errno: Errno) -> String {
    let number = errno.raw_os_error();
    match NAMES.split(' ').nth(number as usize - 1) {
        Some(name) if name != "-" => format!("E{name}"),
        _ => format!("error {number}"),
    }
}

/// The error of the host call that `libc` made last.
pub fn last() -> Errno {
    Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_the_hosts_numbers() {
        let errors = [Errno::PERM, Errno::LOOP, Errno::NOTSOCK, Errno::DQUOT];
        assert_eq!(errors.map(name), ["EPERM", "ELOOP", "ENOTSOCK", "EDQUOT"]);
    }
}
