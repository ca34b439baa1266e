//! The bytes of the files that a study's guest has written.
//!
//! Each is a memory file of the host's, so that it can be mapped, and so takes one of the host's
//! descriptors. A program may write far more files than that allows. The bytes of those that it has
//! closed then move to the heap, until they are needed again.

use super::{FileId, data_ranges, memory_file};
use crate::errno::{EBADF, SysResult};
use rustix::process::{Resource, getrlimit};
use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;

/// A file without a descriptor.
struct Parked {
    size: u64,
    /// Its data by offset. Holes stay holes.
    pieces: Vec<(u64, Vec<u8>)>,
}

#[derive(Default)]
pub struct PrivateFiles {
    open: BTreeMap<FileId, File>,
    parked: BTreeMap<FileId, Parked>,
}

impl Parked {
    fn of(file: &File) -> SysResult<Self> {
        let size = file.metadata()?.len();
        let read = |range: std::ops::Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            Ok(file.read_exact_at(&mut bytes, range.start).map(|()| (range.start, bytes))?)
        };
        Ok(Self { size, pieces: data_ranges(file, 0..size)?.into_iter().map(read).collect::<SysResult<_>>()? })
    }

    fn to_file(&self) -> SysResult<File> {
        let file = memory_file()?;
        file.set_len(self.size)?;
        self.pieces.iter().try_for_each(|(offset, bytes)| file.write_all_at(bytes, *offset))?;
        Ok(file)
    }
}

impl PrivateFiles {
    /// Gives a file new, empty storage.
    pub fn create(&mut self, id: FileId) {
        self.open.remove(&id);
        self.parked.insert(id, Parked { size: 0, pieces: Vec::new() });
    }

    pub fn remove(&mut self, id: FileId) {
        self.open.remove(&id);
        self.parked.remove(&id);
    }

    pub fn size(&self, id: FileId) -> SysResult<u64> {
        match self.parked.get(&id) {
            Some(parked) => Ok(parked.size),
            None => Ok(self.open.get(&id).ok_or(EBADF)?.metadata()?.len()),
        }
    }

    /// To make room, it may park any file that `is_idle`, which is to say neither open nor mapped.
    pub fn get(&mut self, id: FileId, is_idle: impl Fn(FileId) -> bool) -> SysResult<&File> {
        if self.parked.contains_key(&id) {
            self.make_room(is_idle)?;
            self.open.insert(id, self.parked[&id].to_file()?);
            self.parked.remove(&id);
        }
        self.open.get(&id).ok_or(EBADF)
    }

    /// Leaves most of the host's descriptors to the files that the guest has open.
    fn make_room(&mut self, is_idle: impl Fn(FileId) -> bool) -> SysResult<()> {
        const MOST_KEPT_OPEN: u64 = 1024;
        let allowed = getrlimit(Resource::Nofile).current.map_or(MOST_KEPT_OPEN, |limit| MOST_KEPT_OPEN.min(limit / 4));
        if self.open.len() as u64 >= allowed {
            for id in self.open.keys().copied().filter(|&id| is_idle(id)).collect::<Vec<FileId>>() {
                self.parked.insert(id, Parked::of(&self.open[&id])?);
                self.open.remove(&id);
            }
        }
        Ok(())
    }
}
