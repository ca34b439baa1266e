//! The host's files as they are, for `exec`.

use super::{
    Change, FileId, FileIdentity, FileTree, Linkable, Metadata, NewEntry, host_link, host_names, host_path, memory_file,
};
use crate::errno::{EBADF, SysResult};
use rustix::fs::{self, AtFlags, CWD, Mode, OFlags, Timespec, Timestamps};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::fd::AsRawFd;

#[derive(Default)]
pub struct HostTree {
    files: BTreeMap<FileId, File>,
    /// Creating and opening are two steps here, and a new read-only file may still be written once.
    created: Option<(Vec<u8>, File)>,
    special_files: BTreeSet<FileIdentity>,
}

/// A path that leads to an open file, even if that has no name.
fn path_of(id: FileId) -> Vec<u8> {
    format!("/proc/self/fd/{}", id.0).into()
}

fn timestamps((tv_sec, tv_nsec): (i64, i64)) -> Timestamps {
    let time = Timespec { tv_sec, tv_nsec };
    Timestamps { last_access: time, last_modification: time }
}

impl HostTree {
    fn adopt(&mut self, file: File) -> FileId {
        let id = FileId(file.as_raw_fd() as u64);
        self.files.insert(id, file);
        id
    }
}

impl FileTree for HostTree {
    fn metadata(&mut self, path: &[u8]) -> SysResult<Metadata> {
        Ok(host_path(path).symlink_metadata()?.into())
    }

    fn read_link(&mut self, path: &[u8]) -> SysResult<Vec<u8>> {
        host_link(host_path(path))
    }

    fn list(&mut self, path: &[u8]) -> SysResult<Vec<Vec<u8>>> {
        host_names(host_path(path))
    }

    fn create(&mut self, path: &[u8], entry: NewEntry<'_>) -> SysResult<()> {
        match entry {
            NewEntry::File { mode } => {
                let flags = OFlags::CREATE | OFlags::EXCL | OFlags::RDWR | OFlags::CLOEXEC;
                self.created = Some((path.to_vec(), fs::open(path, flags, Mode::from_raw_mode(mode))?.into()));
            }
            NewEntry::Directory { mode } => fs::mkdir(path, Mode::from_raw_mode(mode))?,
            NewEntry::Symlink { target } => fs::symlink(target, path)?,
            NewEntry::Link { to } => fs::link(to, path)?,
            NewEntry::OpenFile(id) => fs::linkat(CWD, path_of(id), CWD, path, AtFlags::SYMLINK_FOLLOW)?,
            NewEntry::Special { mode } => {
                fs::mknodat(CWD, path, fs::FileType::from_raw_mode(mode), Mode::from_raw_mode(mode), 0)?;
                let file = self.metadata(path)?.identity();
                self.special_files.insert(file);
            }
        }
        // The host has applied its own umask on top of the guest's.
        if let NewEntry::File { mode } | NewEntry::Directory { mode } | NewEntry::Special { mode } = entry {
            let given = self.metadata(path)?.mode;
            if mode & 0o777 & !given != 0 {
                fs::chmod(path, Mode::from_raw_mode(given | mode & 0o777)).ok();
            }
        }
        Ok(())
    }

    fn remove(&mut self, path: &[u8]) -> SysResult<()> {
        Ok(if self.metadata(path)?.is(libc::S_IFDIR) { fs::rmdir(path) } else { fs::unlink(path) }?)
    }

    fn rename(&mut self, from: &[u8], to: &[u8]) -> SysResult<()> {
        Ok(fs::rename(from, to)?)
    }

    fn change(&mut self, path: &[u8], change: Change) -> SysResult<()> {
        Ok(match change {
            Change::Permissions(mode) => fs::chmod(path, Mode::from_raw_mode(mode)),
            Change::Modified(time) => fs::utimensat(CWD, path, &timestamps(time), AtFlags::SYMLINK_NOFOLLOW),
        }?)
    }

    fn open(&mut self, path: &[u8], flags: i32) -> SysResult<FileId> {
        let file = match self.created.take() {
            Some((created, file)) if created == path => file,
            _ => fs::open(path, OFlags::from_bits_retain(flags as u32) | OFlags::CLOEXEC, Mode::empty())?.into(),
        };
        Ok(self.adopt(file))
    }

    fn open_unnamed(&mut self, linkable: Option<Linkable<'_>>) -> SysResult<FileId> {
        let Some(Linkable { directory, mode }) = linkable else { return Ok(self.adopt(memory_file()?)) };
        let file = fs::open(directory, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::empty())?;
        fs::fchmod(&file, Mode::from_raw_mode(mode))?;
        Ok(self.adopt(file.into()))
    }

    fn reopen(&mut self, id: FileId, flags: i32) -> SysResult<FileId> {
        self.open(&path_of(id), flags)
    }

    fn change_open(&mut self, id: FileId, change: Change) -> SysResult<()> {
        Ok(match change {
            Change::Permissions(mode) => fs::fchmod(self.file(id)?, Mode::from_raw_mode(mode)),
            Change::Modified(time) => fs::futimens(self.file(id)?, &timestamps(time)),
        }?)
    }

    fn has_made(&self, file: &Metadata) -> bool {
        self.special_files.contains(&file.identity())
    }

    fn close(&mut self, id: FileId) {
        self.files.remove(&id);
    }

    fn file(&mut self, id: FileId) -> SysResult<&File> {
        self.files.get(&id).ok_or(EBADF)
    }

    fn file_metadata(&mut self, id: FileId) -> SysResult<Metadata> {
        Ok(self.file(id)?.metadata()?.into())
    }

    fn file_to_write(&mut self, id: FileId) -> SysResult<&File> {
        self.file(id)
    }

    fn share(&mut self, _: FileId) -> bool {
        true
    }
}
