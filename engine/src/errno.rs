//! Linux error numbers.

use std::{fmt, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Errno(pub i32);

pub type SysResult<T> = Result<T, Errno>;

macro_rules! errnos {
    ($($name:ident)*) => { $(pub const $name: Errno = Errno(libc::$name);)* };
}

errnos!(EACCES EAFNOSUPPORT EAGAIN EBADF EDEADLK EEXIST EFAULT EINTR EINVAL EIO EISDIR ELOOP EMFILE);
errnos!(ENAMETOOLONG ENODEV ENOENT ENOEXEC ENOMEM ENOSPC ENOSYS ENOTDIR ENOTEMPTY ENOTSOCK ENOTTY ENXIO);
errnos!(EOPNOTSUPP EPERM EPIPE ERANGE ESPIPE ESRCH ETIMEDOUT E2BIG ECHILD EBUSY EDOM EXDEV);
errnos!(EADDRINUSE EADDRNOTAVAIL ECONNREFUSED ECONNRESET EDESTADDRREQ EINPROGRESS EISCONN EMSGSIZE ENETUNREACH);
errnos!(ENOPROTOOPT ENOTCONN EPROTONOSUPPORT EPROTOTYPE ESOCKTNOSUPPORT);

/// Fails with `errno` unless `condition` holds.
pub fn require(condition: bool, errno: Errno) -> SysResult<()> {
    if condition { Ok(()) } else { Err(errno) }
}

impl From<io::Error> for Errno {
    fn from(error: io::Error) -> Self {
        error.raw_os_error().map_or(EIO, Errno)
    }
}

impl From<rustix::io::Errno> for Errno {
    fn from(error: rustix::io::Errno) -> Self {
        Self(error.raw_os_error())
    }
}

impl fmt::Display for Errno {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = io::Error::from_raw_os_error(self.0).to_string();
        f.write_str(&text.split(" (os error").next().unwrap_or_default().to_lowercase())
    }
}
