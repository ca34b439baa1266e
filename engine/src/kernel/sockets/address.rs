//! Socket addresses, and their `struct sockaddr` forms.

use super::Family;
use crate::errno::{EAFNOSUPPORT, EINVAL, SysResult, require};
use crate::kernel::Kernel;
use serde::{Deserialize, Serialize};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

const MAX_UNIX_BYTES: usize = size_of::<libc::sockaddr_un>();
const INET_BYTES: usize = size_of::<libc::sockaddr_in>();
/// Without the scope, which older programs leave out.
const MIN_INET6_BYTES: usize = 24;

/// An internet address. One of version 4 is kept in its version 6 form, `::ffff:a.b.c.d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host([u8; 16]);

impl Host {
    fn v4(address: Ipv4Addr) -> Self {
        Self(address.to_ipv6_mapped().octets())
    }

    pub fn is_v4(self) -> bool {
        Ipv6Addr::from(self.0).to_canonical().is_ipv4()
    }

    /// Whether it stands for all of the machine's addresses.
    pub fn is_wildcard(self) -> bool {
        Ipv6Addr::from(self.0).to_canonical().is_unspecified()
    }

    pub fn is_local(self) -> bool {
        self.is_wildcard() || Ipv6Addr::from(self.0).to_canonical().is_loopback()
    }

    /// The usual loopback address of the same version.
    pub fn loopback(self) -> Self {
        if self.is_v4() { Self::v4(Ipv4Addr::LOCALHOST) } else { Self(Ipv6Addr::LOCALHOST.octets()) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Address {
    /// A path, an abstract name with its leading zero, or nothing.
    Unix(Vec<u8>),
    /// Port 0 is no port yet.
    Inet(Host, u16),
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unix(name) => f.write_str(&String::from_utf8_lossy(name).replace('\0', "@")),
            &Self::Inet(host, port) => SocketAddr::new(Ipv6Addr::from(host.0).to_canonical(), port).fmt(f),
        }
    }
}

impl Address {
    pub(super) fn unbound(family: Family) -> Self {
        match family {
            Family::Unix => Self::Unix(Vec::new()),
            Family::Inet => Self::Inet(Host::v4(Ipv4Addr::UNSPECIFIED), 0),
            Family::Inet6 => Self::Inet(Host([0; 16]), 0),
        }
    }

    pub fn is_bound(&self) -> bool {
        match self {
            Self::Unix(name) => !name.is_empty(),
            Self::Inet(_, port) => *port != 0,
        }
    }

    /// The path, if the address names a file.
    pub fn path(&self) -> Option<&[u8]> {
        if let Self::Unix(name) = self {
            Some(&name[..]).filter(|name| name.first().is_some_and(|&byte| byte != 0))
        } else {
            None
        }
    }

    fn decode(family: Family, bytes: &[u8]) -> SysResult<Self> {
        let (&written, rest) = bytes.split_first_chunk().ok_or(EINVAL)?;
        let written = i32::from(u16::from_le_bytes(written));
        let port = || u16::from_be_bytes([rest[0], rest[1]]);
        match family {
            Family::Unix => {
                require(written == libc::AF_UNIX && bytes.len() <= MAX_UNIX_BYTES, EINVAL)?;
                let is_abstract = rest.first() == Some(&0);
                Ok(Self::Unix(rest.iter().copied().take_while(|&byte| is_abstract || byte != 0).collect()))
            }
            Family::Inet => {
                require(bytes.len() >= INET_BYTES, EINVAL)?;
                require(written == libc::AF_INET, EAFNOSUPPORT)?;
                Ok(Self::Inet(Host::v4(Ipv4Addr::new(rest[2], rest[3], rest[4], rest[5])), port()))
            }
            Family::Inet6 => {
                require(bytes.len() >= MIN_INET6_BYTES, EINVAL)?;
                require(written == libc::AF_INET6, EAFNOSUPPORT)?;
                Ok(Self::Inet(Host(*rest[6..].first_chunk().ok_or(EINVAL)?), port()))
            }
        }
    }

    fn encode(&self, family: Family) -> Vec<u8> {
        let (number, rest) = match (self, family) {
            (Self::Unix(name), _) => {
                (libc::AF_UNIX, name.iter().copied().chain(self.path().map(|_| 0)).collect::<Vec<u8>>())
            }
            (Self::Inet(host, port), Family::Inet) => {
                (libc::AF_INET, [&port.to_be_bytes()[..], &host.0[12..], &[0; 8]].concat())
            }
            (Self::Inet(host, port), _) => {
                (libc::AF_INET6, [&port.to_be_bytes()[..], &[0; 4], &host.0, &[0; 4]].concat())
            }
        };
        [&(number as u16).to_le_bytes()[..], &rest].concat()
    }
}

impl Kernel {
    pub(super) fn read_address(&self, family: Family, address: u64, size: u64) -> SysResult<Address> {
        require(size as u32 as usize <= size_of::<libc::sockaddr_storage>(), EINVAL)?;
        Address::decode(family, self.memory.bytes(address, u64::from(size as u32))?)
    }

    /// Writes as much as the length at `size` allows, and then the whole length there. No address has length 0.
    pub(super) fn write_address(
        &mut self,
        family: Family,
        address: Option<&Address>,
        result: u64,
        size: u64,
    ) -> SysResult<()> {
        let bytes = address.map_or(Vec::new(), |address| address.encode(family));
        let room = usize::try_from(self.memory.read_u32(size)? as i32).or(Err(EINVAL))?;
        self.memory.write(result, &bytes[..room.min(bytes.len())])?;
        self.memory.write_u32(size, bytes.len() as u32)
    }
}
