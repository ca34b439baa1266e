//! What a guest has read from the host, kept so that every later pass sees the same files, even on
//! another host or after the program has been rebuilt.

use super::{Metadata, host_link, host_names, host_path};
use crate::errno::SysResult;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// Every answer that the host gave, by guest path.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    metadata: BTreeMap<Vec<u8>, SysResult<Metadata>>,
    links: BTreeMap<Vec<u8>, SysResult<Vec<u8>>>,
    listings: BTreeMap<Vec<u8>, SysResult<Vec<Vec<u8>>>>,
    contents: BTreeMap<Vec<u8>, SysResult<blake3::Hash>>,
}

/// Answers from a [`Manifest`], and asks the host only what that does not know yet.
#[derive(Debug, Default)]
pub struct Inputs {
    pub manifest: Manifest,
    /// Where copies of the files are kept, each named by its hash.
    pub copies: PathBuf,
    /// A guest directory, and the host directory that it shows.
    pub mount: Option<(PathBuf, PathBuf)>,
    /// Left out of listings, so that the study's own output does not change what the guest sees.
    pub hidden: PathBuf,
    /// Why a copy could not be kept. The guest must not take that for the file's own error.
    pub failure: Option<io::Error>,
}

impl Manifest {
    /// The hashes of the files that were read.
    pub fn copies(&self) -> impl Iterator<Item = blake3::Hash> {
        self.contents.values().flatten().copied()
    }
}

fn hash_of(path: &Path) -> SysResult<blake3::Hash> {
    Ok(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize())
}

/// Looks `$path` up in one of the manifest's maps, and records `$ask` there if it is missing.
macro_rules! remembered {
    ($inputs:ident.$map:ident[$path:ident], $ask:expr) => {{
        if !$inputs.manifest.$map.contains_key($path) {
            let answer = $ask;
            $inputs.manifest.$map.insert($path.to_vec(), answer);
        }
        $inputs.manifest.$map[$path].clone()
    }};
}

impl Inputs {
    fn mounted(&self, path: &[u8]) -> Option<PathBuf> {
        let (guest, host) = self.mount.as_ref()?;
        Some(host.join(host_path(path).strip_prefix(guest).ok()?))
    }

    fn on_host(&self, path: &[u8]) -> PathBuf {
        self.mounted(path).unwrap_or_else(|| host_path(path).into())
    }

    /// Leaves out whatever differs between two copies of the same files. A file's time stays,
    /// because Python compares it with the one in its compiled modules.
    fn host_metadata(&self, path: &[u8]) -> SysResult<Metadata> {
        let host = Metadata::from(self.on_host(path).symlink_metadata()?);
        let plain = Metadata::with_mode(host.mode);
        Ok(match host.mode & libc::S_IFMT {
            libc::S_IFDIR => Metadata { size: 4096, ..plain },
            libc::S_IFREG if self.mounted(path).is_none() => {
                Metadata { size: host.size, modified: host.modified, ..plain }
            }
            _ => Metadata { size: host.size, ..plain },
        })
    }

    fn host_listing(&self, path: &[u8]) -> SysResult<Vec<Vec<u8>>> {
        let directory = self.on_host(path);
        let mut names = host_names(&directory)?;
        names.retain(|name| directory.join(host_path(name)) != self.hidden);
        Ok(names)
    }

    pub(super) fn metadata(&mut self, path: &[u8]) -> SysResult<Metadata> {
        remembered!(self.metadata[path], self.host_metadata(path))
    }

    pub(super) fn read_link(&mut self, path: &[u8]) -> SysResult<Vec<u8>> {
        remembered!(self.links[path], host_link(&self.on_host(path)))
    }

    pub(super) fn list(&mut self, path: &[u8]) -> SysResult<Vec<Vec<u8>>> {
        remembered!(self.listings[path], self.host_listing(path))
    }

    /// Opens the kept copy of a regular file.
    pub(super) fn open(&mut self, path: &[u8]) -> SysResult<File> {
        let hash = remembered!(self.contents[path], self.capture(path))?;
        let copy = File::open(self.copies.join(hash.to_string()));
        self.own_work(copy)
    }

    fn capture(&mut self, path: &[u8]) -> SysResult<blake3::Hash> {
        let source = self.on_host(path);
        let hash = hash_of(&source)?;
        let copy = self.copies.join(hash.to_string());
        if hash_of(&copy) != Ok(hash) {
            let kept = tempfile::NamedTempFile::new_in(&self.copies).and_then(|mut partial| {
                io::copy(&mut File::open(&source)?, partial.as_file_mut())?;
                Ok(partial.persist(&copy)?)
            });
            self.own_work(kept)?;
        }
        Ok(hash)
    }

    fn own_work<T>(&mut self, result: io::Result<T>) -> SysResult<T> {
        result.map_err(|error| {
            self.failure = Some(error);
            crate::errno::EIO
        })
    }

    /// The first path about which the host would now give another answer. A file that was only
    /// touched counts as unchanged.
    pub fn first_change(&self) -> Option<PathBuf> {
        fn first<T>(map: &BTreeMap<Vec<u8>, T>, same: impl Fn(&[u8], &T) -> bool) -> Option<&[u8]> {
            map.iter().find(|(path, answer)| !same(path, answer)).map(|(path, _)| path.as_slice())
        }
        let timeless = |answer: SysResult<Metadata>| answer.map(|metadata| (metadata.mode, metadata.size));
        let Manifest { metadata, links, listings, contents } = &self.manifest;
        first(metadata, |path, &answer| timeless(self.host_metadata(path)) == timeless(answer))
            .or_else(|| first(links, |path, answer| host_link(&self.on_host(path)) == *answer))
            .or_else(|| first(listings, |path, answer| self.host_listing(path) == *answer))
            .or_else(|| first(contents, |path, answer| hash_of(&self.on_host(path)) == *answer))
            .map(|path| host_path(path).into())
    }
}
