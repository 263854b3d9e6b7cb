//! What cannot be copied for each run: ports, other addresses, and locks on the user's files.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

pub struct Network {
    /// The run that has locked this may use what the host has only one of.
    turn: File,
    has_turn: bool,
    /// The ports and the abstract names of the guest's own sockets.
    own: BTreeSet<Vec<u8>>,
    pub(super) peer: Option<String>,
}

/// The part of a `struct sockaddr` that two sockets cannot both have, unless the host is to choose
/// it, and the address in words.
fn endpoint(address: &[u8]) -> Option<(&[u8], String)> {
    let (family, rest) = address.split_first_chunk()?;
    let host = match i32::from(u16::from_le_bytes(*family)) {
        libc::AF_UNIX => {
            return Some((rest, format!("@{}", rest.strip_prefix(&[0])?.escape_ascii())));
        }
        libc::AF_INET => Ipv4Addr::from(*rest.get(2..)?.first_chunk::<4>()?).into(),
        libc::AF_INET6 => Ipv6Addr::from(*rest.get(6..)?.first_chunk::<16>()?).into(),
        _ => return None,
    };
    let port = u16::from_be_bytes(*rest.first_chunk()?);
    (port != 0).then(|| (&rest[..2], SocketAddr::new(host, port).to_string()))
}

impl Network {
    pub(super) fn new(turn: File) -> Self {
        Self { turn, has_turn: false, own: BTreeSet::new(), peer: None }
    }

    /// Waits until every other run that has taken its turn has ended. No simulated time passes.
    pub fn take_turn(&mut self) {
        if !std::mem::replace(&mut self.has_turn, true) {
            // Some file systems of clusters have no locks.
            let _ = self.turn.lock();
        }
    }

    /// The guest is about to bind a socket to `address`.
    pub fn will_bind(&mut self, address: &[u8]) {
        if endpoint(address).is_some_and(|(name, _)| !self.own.contains(name)) {
            self.take_turn();
        }
    }

    /// One of the guest's sockets has `address`.
    pub fn owns(&mut self, address: &[u8]) {
        self.own.extend(endpoint(address).map(|(name, _)| name.to_vec()));
    }

    /// The guest has connected, or sent something, to `address`.
    pub fn reached(&mut self, address: &[u8]) {
        if let Some((_, words)) = endpoint(address).filter(|(name, _)| !self.own.contains(*name)) {
            self.met(words);
        }
    }

    pub fn met(&mut self, peer: String) {
        self.peer.get_or_insert(peer);
    }
}
