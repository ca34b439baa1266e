//! Naming sockets, connecting them and taking connections apart.

use super::address::{Address, Host};
use super::{DESCRIPTOR_FLAGS, Family, Kind, Socket, State};
use crate::errno::{EADDRINUSE, EADDRNOTAVAIL, ECONNREFUSED, ECONNRESET, EEXIST, EINPROGRESS, EINVAL, EISCONN};
use crate::errno::{ENETUNREACH, ENOTCONN, EOPNOTSUPP, EPROTOTYPE, SysResult, require};
use crate::fs::NewEntry;
use crate::kernel::channels::{Channel, EVERY_EVENT};
use crate::kernel::descriptors::Object;
use crate::kernel::paths::CURRENT_DIRECTORY;
use crate::kernel::{Kernel, Outcome};
use libc::{POLLIN, POLLOUT, SHUT_RD, SHUT_RDWR, SHUT_WR};
use std::collections::{BTreeSet, VecDeque};
use std::ops::RangeInclusive;

/// Linux's default range for the ports that it picks.
const EPHEMERAL_PORTS: RangeInclusive<u16> = 32_768..=60_999;
const MAX_BACKLOG: usize = 4096;

impl Socket {
    /// Whether it would get what is sent to `to`, if it were bound to `own`.
    fn covers(&self, own: Host, to: Host) -> bool {
        let takes_both_versions = !own.is_v4() && !self.is_set(libc::IPPROTO_IPV6, libc::IPV6_V6ONLY);
        own == to || own.is_wildcard() && (own.is_v4() == to.is_v4() || takes_both_versions)
    }

    fn is_listening(&self) -> bool {
        matches!(self.state, State::Listening { .. })
    }

    /// Whether `other` keeps it from binding to a host and port.
    fn clashes(&self, host: Host, port: u16, other: &Self) -> bool {
        let Address::Inet(other_host, other_port) = other.address else { return false };
        let both_set = |name: i32| [self, other].iter().all(|socket| socket.is_set(libc::SOL_SOCKET, name));
        let shares = both_set(libc::SO_REUSEPORT) || both_set(libc::SO_REUSEADDR) && !other.is_listening();
        let overlaps = self.covers(host, other_host) || other.covers(other_host, host);
        other.kind == self.kind && other_port == port && overlaps && !shares
    }
}

impl Kernel {
    /// Each socket starts its search elsewhere, because programs close one and count on its port staying free.
    fn free_port(&self, id: u32) -> SysResult<u16> {
        let port = |socket: &Socket| if let Address::Inet(_, port) = socket.address { Some(port) } else { None };
        let taken: BTreeSet<u16> = self.sockets().filter_map(|(_, socket)| port(socket)).collect();
        let ports = EPHEMERAL_PORTS.cycle().skip(id as usize % EPHEMERAL_PORTS.len());
        ports.take(EPHEMERAL_PORTS.len()).find(|port| !taken.contains(port)).ok_or(EADDRINUSE)
    }

    /// Gives an internet socket a port, if it has none.
    pub(super) fn ensure_port(&mut self, id: u32) -> SysResult<()> {
        if let Address::Inet(host, 0) = self.socket(id).address {
            self.socket_mut(id).address = Address::Inet(host, self.free_port(id)?);
        }
        Ok(())
    }

    pub(in crate::kernel) fn bind(&mut self, number: u64, address: u64, size: u64) -> Outcome {
        let (id, _) = self.socket_of(number)?;
        let socket = self.socket(id);
        let mut address = self.read_address(socket.family, address, size)?;
        require(!socket.address.is_bound(), EINVAL)?;
        if let Address::Inet(host, port) = address {
            require(host.is_local(), EADDRNOTAVAIL)?;
            require(port == 0 || !self.sockets().any(|(_, other)| socket.clashes(host, port, other)), EADDRINUSE)?;
        } else if let Some(path) = address.path() {
            let path = self.resolve(CURRENT_DIRECTORY, path, false)?;
            let entry = NewEntry::Special { mode: libc::S_IFSOCK | self.creation_mode(0o777) };
            self.create_at(&path, entry).map_err(|errno| if errno == EEXIST { EADDRINUSE } else { errno })?;
            self.socket_mut(id).file = Some(self.metadata(&path)?.identity());
        } else if address.is_bound() {
            let is_taken = self.sockets().any(|(_, other)| other.kind == socket.kind && other.address == address);
            require(!is_taken, EADDRINUSE)?;
        } else {
            // No name at all asks for an abstract one of five digits.
            address = Address::Unix(format!("\0{id:05x}").into());
        }
        self.socket_mut(id).address = address;
        self.ensure_port(id)?;
        Ok(0)
    }

    pub(in crate::kernel) fn listen(&mut self, number: u64, backlog: u64) -> Outcome {
        let (id, _) = self.socket_of(number)?;
        let socket = self.socket(id);
        require(socket.kind != Kind::Datagram, EOPNOTSUPP)?;
        require(!socket.is_connected() && (socket.is_tcp() || socket.address.is_bound()), EINVAL)?;
        if let Address::Inet(host, port) = socket.address {
            let clashes = |(other_id, other): (u32, &Socket)| {
                other_id != id && other.is_listening() && socket.clashes(host, port, other)
            };
            require(!self.sockets().any(clashes), EADDRINUSE)?;
        }
        // A TCP client that finds the queue full tries again until it gets in.
        let wanted = if socket.is_tcp() { MAX_BACKLOG } else { MAX_BACKLOG.min(backlog as u32 as usize) };
        self.ensure_port(id)?;
        match &mut self.socket_mut(id).state {
            State::Listening { backlog, .. } => *backlog = wanted,
            state => *state = State::Listening { backlog: wanted, unaccepted: VecDeque::new() },
        }
        Ok(0)
    }

    /// Checks where a socket is to send. As on Linux, the wildcard stands for the loopback address.
    pub(super) fn destination(&mut self, id: u32, address: u64, size: u64) -> SysResult<Address> {
        match self.read_address(self.socket(id).family, address, size)? {
            Address::Inet(host, port) if host.is_wildcard() => Ok(Address::Inet(host.loopback(), port)),
            address @ Address::Inet(host, _) if !host.is_local() => {
                self.note(format!(
                    "the program tried to reach {address}, and dunlin has no network; give it files instead"
                ));
                Err(ENETUNREACH)
            }
            address @ Address::Inet(..) => Ok(address),
            address => require(address.is_bound(), EINVAL).map(|()| address),
        }
    }

    /// The address by which others see a socket that sends to `to`.
    pub(super) fn source(&self, id: u32, to: &Address) -> Address {
        match (&self.socket(id).address, to) {
            (&Address::Inet(own, port), Address::Inet(to, _)) if own.is_wildcard() => {
                Address::Inet(to.loopback(), port)
            }
            (own, _) => own.clone(),
        }
    }

    /// The socket that takes what `id` sends to `to`, be that a connection or a datagram.
    pub(super) fn receiver(&mut self, id: u32, to: &Address) -> SysResult<u32> {
        let file = match to.path() {
            Some(path) => {
                let path = self.resolve(CURRENT_DIRECTORY, path, true)?;
                Some(self.metadata(&path)?).filter(|file| file.is(libc::S_IFSOCK)).map(|file| file.identity())
            }
            None => None,
        };
        let kind = self.socket(id).kind;
        let source = self.source(id, to);
        let is_addressed = |other: &Socket| match (&other.address, to) {
            _ if to.path().is_some() => file.is_some() && other.file == file,
            (&Address::Inet(own, port), &Address::Inet(host, wanted)) => {
                let hears_source = !matches!(&other.state, State::Connected { address, .. } if *address != source);
                other.kind == kind && port != 0 && port == wanted && other.covers(own, host) && hears_source
            }
            (own, _) => other.kind == kind && own == to,
        };
        let is_open = |other: &Socket| other.kind == Kind::Datagram || other.is_listening();
        let is_wildcard = |other: &Socket| matches!(other.address, Address::Inet(host, _) if host.is_wildcard());
        let candidates = self.sockets().filter(|(_, other)| is_open(other) && is_addressed(other));
        let Some((found, other)) = candidates.min_by_key(|(_, other)| is_wildcard(other)) else {
            self.note(format!(
                "the program tried to reach {to}, where none of its threads listened; dunlin reaches no other process"
            ));
            return Err(ECONNREFUSED);
        };
        require(other.kind == kind, EPROTOTYPE).map(|()| found)
    }

    pub(in crate::kernel) fn connect(&mut self, number: u64, address: u64, size: u64) -> Outcome {
        let (id, blocks) = self.socket_of(number)?;
        let Socket { kind, family, .. } = *self.socket(id);
        if kind == Kind::Datagram && size as u32 >= 2 && self.memory.bytes(address, 2)? == [libc::AF_UNSPEC as u8, 0] {
            self.socket_mut(id).state = State::Unconnected;
            return Ok(0);
        }
        let to = self.destination(id, address, size)?;
        match (kind, family) {
            (Kind::Datagram, Family::Unix) => {
                let peer = self.receiver(id, &to)?;
                self.point_at(id, peer);
            }
            (Kind::Datagram, _) => {
                self.ensure_port(id)?;
                self.socket_mut(id).address = self.source(id, &to);
                self.socket_mut(id).state = State::Connected { peer: None, address: to };
            }
            _ => return self.connect_to_listener(id, to, blocks),
        }
        Ok(0)
    }

    fn connect_to_listener(&mut self, id: u32, to: Address, blocks: bool) -> Outcome {
        let socket = self.socket(id);
        let is_tcp = socket.is_tcp();
        require(!socket.is_listening(), if is_tcp { EISCONN } else { EINVAL })?;
        require(!socket.is_connected(), EISCONN)?;
        let listener_id = self.receiver(id, &to)?;
        let listener = self.socket(listener_id);
        if matches!(&listener.state, State::Listening { backlog, unaccepted } if unaccepted.len() > *backlog) {
            return Err(self.wait_for_sockets(&[listener_id], blocks, self.socket(id).timeout(libc::SO_SNDTIMEO)));
        }
        let accepted = Socket {
            address: if is_tcp { to.clone() } else { listener.address.clone() },
            options: listener.options.clone(),
            ..Socket::new(listener.family, listener.kind)
        };
        self.ensure_port(id)?;
        self.socket_mut(id).address = self.source(id, &to);
        let accepted = self.channels.add(Channel::Socket(accepted.into()));
        self.point_at(id, accepted);
        self.point_at(accepted, id);
        if let State::Listening { unaccepted, .. } = &mut self.socket_mut(listener_id).state {
            unaccepted.push_back(accepted);
        }
        self.announce(listener_id, POLLIN);
        self.announce(id, POLLOUT);
        // TCP tells a caller that may not block to ask again, however soon it is done.
        require(blocks || !is_tcp, EINPROGRESS)?;
        Ok(0)
    }

    pub(in crate::kernel) fn accept(&mut self, number: u64, address: u64, size: u64, flags: u64) -> Outcome {
        require(flags as i32 & !DESCRIPTOR_FLAGS == 0, EINVAL)?;
        let (id, blocks) = self.socket_of(number)?;
        let listener = self.socket(id);
        require(listener.kind != Kind::Datagram, EOPNOTSUPP)?;
        let State::Listening { unaccepted, .. } = &listener.state else { return Err(EINVAL.into()) };
        let Some(&accepted) = unaccepted.front() else {
            return Err(self.wait_for_sockets(&[id], blocks, listener.timeout(libc::SO_RCVTIMEO)));
        };
        let new = self.descriptors.free_number(0)?;
        if address != 0 {
            self.write_peer_address(accepted, address, size)?;
        }
        if let State::Listening { unaccepted, .. } = &mut self.socket_mut(id).state {
            unaccepted.pop_front();
        }
        self.announce(id, POLLOUT);
        Ok(self.descriptors.install(new, Object::Channel(accepted), b"", flags as i32 | libc::O_RDWR))
    }

    fn write_peer_address(&mut self, id: u32, result: u64, size: u64) -> SysResult<()> {
        let socket = self.socket(id);
        let State::Connected { address, .. } = &socket.state else { return Err(ENOTCONN) };
        self.write_address(socket.family, Some(&address.clone()), result, size)
    }

    pub(in crate::kernel) fn getpeername(&mut self, number: u64, result: u64, size: u64) -> Outcome {
        self.write_peer_address(self.socket_of(number)?.0, result, size)?;
        Ok(0)
    }

    pub(in crate::kernel) fn getsockname(&mut self, number: u64, result: u64, size: u64) -> Outcome {
        let socket = self.socket(self.socket_of(number)?.0);
        self.write_address(socket.family, Some(&socket.address.clone()), result, size)?;
        Ok(0)
    }

    pub(super) fn end_transfers(&mut self, id: u32, reading: bool, writing: bool) {
        let socket = self.socket_mut(id);
        socket.reading_ended |= reading;
        socket.writing_ended |= writing;
        self.announce(id, EVERY_EVENT);
    }

    pub(in crate::kernel) fn shutdown(&mut self, number: u64, how: u64) -> Outcome {
        let (id, _) = self.socket_of(number)?;
        require(matches!(how as i32, SHUT_RD | SHUT_WR | SHUT_RDWR), EINVAL)?;
        let (reading, writing) = (how as i32 != SHUT_WR, how as i32 != SHUT_RD);
        let socket = self.socket(id);
        let is_unix = socket.family == Family::Unix;
        if socket.is_listening() {
            // This is how one thread gets another out of `accept`.
            if reading {
                self.stop_listening(id);
            }
            return Ok(0);
        }
        let result = require(is_unix || socket.is_connected(), ENOTCONN);
        if let Some(peer) = self.live_peer(socket).filter(|_| socket.kind != Kind::Datagram) {
            // TCP does not tell the other end that nobody reads.
            self.end_transfers(peer, writing, reading && is_unix);
        }
        // Linux wakes a reader of UDP even though the call fails.
        if result.is_ok() || self.socket(id).kind == Kind::Datagram {
            self.end_transfers(id, reading, writing);
        }
        Ok(result.map(|()| 0)?)
    }

    fn stop_listening(&mut self, id: u32) {
        if let State::Listening { unaccepted, .. } =
            std::mem::replace(&mut self.socket_mut(id).state, State::Unconnected)
        {
            unaccepted.into_iter().for_each(|socket| self.drop_socket(socket, true));
            self.announce(id, EVERY_EVENT);
        }
    }

    pub(in crate::kernel) fn close_socket(&mut self, id: u32) {
        let socket = self.socket(id);
        self.drop_socket(id, !socket.inbox.is_empty() || socket.is_tcp() && socket.resets_on_close());
    }

    /// With `resets`, the other end learns that something was lost.
    fn drop_socket(&mut self, id: u32, resets: bool) {
        let socket = self.socket(id);
        if let Some(peer) = self.live_peer(socket).filter(|_| socket.kind != Kind::Datagram) {
            // TCP finds out that nobody reads only when it next sends.
            self.end_transfers(peer, true, resets || !socket.is_tcp());
            self.socket_mut(peer).error = resets.then_some(ECONNRESET);
        }
        self.stop_listening(id);
        self.announce_room(id);
        self.channels.remove(id);
    }
}
