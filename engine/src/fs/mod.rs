//! The files that a guest sees: the host's own under `exec`, a private overlay in a study.

mod excerpts;
mod host;
mod inputs;
mod libraries;
mod overlay;
mod private_files;

pub use host::HostTree;
pub use inputs::{Inputs, Manifest};
pub use libraries::{LINKER_CACHE, is_library_name};
pub use overlay::Overlay;

use crate::errno::SysResult;
use rustix::fs::{SeekFrom, seek};
use serde::{Deserialize, Serialize};
use std::ffi::OsStr;
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// An open file of a [`FileTree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FileId(pub u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metadata {
    /// The file's type and permissions, as in `st_mode`.
    pub mode: u32,
    pub size: u64,
    /// Seconds and nanoseconds since 1970.
    pub modified: (i64, i64),
    pub device: u64,
    pub inode: u64,
    pub links: u64,
    /// The device that a special file stands for, as in `st_rdev`.
    #[serde(default)]
    pub special_device: u64,
}

/// Tells a file from all others, whatever its names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FileIdentity {
    device: u64,
    inode: u64,
}

impl Metadata {
    pub fn with_mode(mode: u32) -> Self {
        Self { mode, links: 1, ..Self::default() }
    }

    pub fn identity(&self) -> FileIdentity {
        FileIdentity { device: self.device, inode: self.inode }
    }

    pub fn is(&self, kind: u32) -> bool {
        self.mode & libc::S_IFMT == kind
    }
}

impl From<std::fs::Metadata> for Metadata {
    fn from(host: std::fs::Metadata) -> Self {
        let modified = (host.mtime(), host.mtime_nsec());
        Self {
            mode: host.mode(),
            size: host.size(),
            modified,
            device: host.dev(),
            inode: host.ino(),
            links: host.nlink(),
            special_device: host.rdev(),
        }
    }
}

/// What a new directory entry is to be.
#[derive(Clone, Copy)]
pub enum NewEntry<'a> {
    File {
        mode: u32,
    },
    Directory {
        mode: u32,
    },
    Symlink {
        target: &'a [u8],
    },
    Link {
        to: &'a [u8],
    },
    /// A link to a file that may have no name yet.
    OpenFile(FileId),
    /// What `mknod` makes, such as a named pipe. The mode includes the type.
    Special {
        mode: u32,
    },
}

/// Where a file without a name may be given one, and its permissions.
#[derive(Clone, Copy)]
pub struct Linkable<'a> {
    pub directory: &'a [u8],
    pub mode: u32,
}

#[derive(Clone, Copy)]
pub enum Change {
    Permissions(u32),
    Modified((i64, i64)),
}

/// Paths are absolute, and only their last component may be a symbolic link, which is not followed.
pub trait FileTree {
    fn metadata(&mut self, path: &[u8]) -> SysResult<Metadata>;
    fn read_link(&mut self, path: &[u8]) -> SysResult<Vec<u8>>;
    /// A directory's names, sorted.
    fn list(&mut self, path: &[u8]) -> SysResult<Vec<Vec<u8>>>;
    fn create(&mut self, path: &[u8], entry: NewEntry<'_>) -> SysResult<()>;
    /// Removes a file, a link or an empty directory.
    fn remove(&mut self, path: &[u8]) -> SysResult<()>;
    fn rename(&mut self, from: &[u8], to: &[u8]) -> SysResult<()>;
    fn change(&mut self, path: &[u8], change: Change) -> SysResult<()>;
    /// `flags` holds the access mode and `O_TRUNC`.
    fn open(&mut self, path: &[u8], flags: i32) -> SysResult<FileId>;
    /// Opens a new file that has no name.
    fn open_unnamed(&mut self, linkable: Option<Linkable<'_>>) -> SysResult<FileId>;
    /// Like [`Self::open`], for a file that is open already.
    fn reopen(&mut self, id: FileId, flags: i32) -> SysResult<FileId>;
    fn change_open(&mut self, id: FileId, change: Change) -> SysResult<()>;
    /// Whether the guest itself made a special file.
    fn has_made(&self, file: &Metadata) -> bool;
    fn close(&mut self, id: FileId);
    /// The host file that holds an open file's bytes.
    fn file(&mut self, id: FileId) -> SysResult<&File>;
    fn read_at(&mut self, id: FileId, into: &mut [u8], offset: u64) -> SysResult<usize> {
        Ok(self.file(id)?.read_at(into, offset)?)
    }
    fn file_metadata(&mut self, id: FileId) -> SysResult<Metadata>;
    /// Like [`Self::file`], and marks the file as modified.
    fn file_to_write(&mut self, id: FileId) -> SysResult<&File>;
    /// Prepares for a shared mapping, and says whether the file may change while it is mapped.
    fn share(&mut self, id: FileId) -> bool;
}

#[derive(Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "a process holds one")]
pub enum Storage {
    Overlay(Overlay),
    #[serde(skip)]
    Host(HostTree),
}

impl Storage {
    pub fn tree(&mut self) -> &mut dyn FileTree {
        match self {
            Self::Overlay(overlay) => overlay,
            Self::Host(host) => host,
        }
    }
}

pub fn host_path(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

pub fn components(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|part| !part.is_empty())
}

pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    [directory.strip_suffix(b"/").unwrap_or(directory), name].join(&b'/')
}

/// An absolute path's directory and last component.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let slash = path.iter().rposition(|&byte| byte == b'/').unwrap_or(0);
    (&path[..slash.max(1)], &path[slash + 1..])
}

/// The parts of a range of a file that are no holes.
pub fn data_ranges(file: &File, within: Range<u64>) -> SysResult<Vec<Range<u64>>> {
    let (mut ranges, mut reached) = (Vec::new(), within.start);
    while let Some(data) = seek(file, SeekFrom::Data(reached)).ok().filter(|&data| data < within.end) {
        reached = seek(file, SeekFrom::Hole(data))?.min(within.end);
        ranges.push(data..reached);
    }
    Ok(ranges)
}

fn memory_file() -> SysResult<File> {
    Ok(rustix::fs::memfd_create("dunlin", rustix::fs::MemfdFlags::CLOEXEC)?.into())
}

fn host_names(directory: &Path) -> SysResult<Vec<Vec<u8>>> {
    let names = std::fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name().into_encoded_bytes()));
    let mut names = names.collect::<SysResult<Vec<Vec<u8>>>>()?;
    names.sort();
    Ok(names)
}

fn host_link(path: &Path) -> SysResult<Vec<u8>> {
    Ok(std::fs::read_link(path)?.into_os_string().into_encoded_bytes())
}
