//! Shows a study's guest only those parts of the host's library search that lead to a library it uses.
//!
//! `LD_LIBRARY_PATH` and the dynamic linker's cache cost instructions even where they find nothing, so
//! either would let an unrelated library change a study. A guest therefore starts with neither. For each
//! library that it looks for, we note what the host's search would have added. If that is a folder or a
//! cache entry that the guest lacks, its profile starts again with that one.

use super::{Inputs, host_names, host_path, join, split};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const LINKER_CACHE: &[u8] = b"/etc/ld.so.cache";
/// glibc's `struct cache_file_new`, and the `struct file_entry_new` that follow it.
const CACHE_MAGIC: &[u8] = b"glibc-ld.so.cache1.1";
const HEADER_BYTES: usize = 48;
const ENTRY_BYTES: usize = 24;
/// An entry's flags for a 64-bit x86 library.
const X86_64_LIBRARY: u32 = 0x303;
/// Where the linker looks within each folder.
const SUBFOLDERS: [&str; 3] = ["", "glibc-hwcaps/x86-64-v2", "glibc-hwcaps/x86-64-v3"];

/// What a profile has learnt about the host's library search.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LibrarySearch {
    /// The guest's working directory, from which relative folders start.
    directory: Vec<u8>,
    /// The guest's `LD_LIBRARY_PATH`, in the host's order.
    folders: Vec<Vec<u8>>,
    /// The guest's linker cache, as names and paths in the host's order.
    cache: Vec<(Vec<u8>, Vec<u8>)>,
    /// For each name that was looked for, the first folder of the host's `LD_LIBRARY_PATH` that has it.
    found_in_folders: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// For each path that the linker tried in its own folder, the file that the host's cache has instead.
    found_in_cache: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
}

/// The names and paths in the host's cache, but for the variants for particular processors.
fn host_cache() -> Vec<(Vec<u8>, Vec<u8>)> {
    let file = std::fs::read(host_path(LINKER_CACHE)).unwrap_or_default();
    // A table in an older format may come first.
    let start = file.windows(CACHE_MAGIC.len()).position(|window| window == CACHE_MAGIC);
    let cache = &file[start.unwrap_or(file.len())..];
    let word = |offset: usize| Some(u32::from_le_bytes(*cache.get(offset..)?.first_chunk()?));
    let text = |offset: usize| Some(cache.get(word(offset)? as usize..)?.split(|&byte| byte == 0).next()?.to_vec());
    let count = word(CACHE_MAGIC.len()).unwrap_or(0) as usize;
    let entries = (HEADER_BYTES..cache.len()).step_by(ENTRY_BYTES).take(count);
    let plain = entries.filter(|&at| [word(at), word(at + 16), word(at + 20)] == [X86_64_LIBRARY, 0, 0].map(Some));
    plain.filter_map(|at| Some((text(at + 4)?, text(at + 8)?))).collect()
}

/// The library that a cache names, if it lies in another folder than the path that the linker `tried`.
fn cached_elsewhere(cache: &[(Vec<u8>, Vec<u8>)], tried: &[u8]) -> Option<Vec<u8>> {
    let (folder, name) = split(tried);
    let (_, path) = cache.iter().find(|(listed, _)| listed == name)?;
    let cached_folder = host_path(split(path).0).canonicalize().ok()?;
    (cached_folder != host_path(folder)).then(|| path.clone())
}

pub fn is_library_name(name: &[u8]) -> bool {
    name.windows(3).any(|part| part == b".so")
}

/// Whether only the linker can tell where a folder is, as with `$ORIGIN/lib`.
fn has_token(folder: &[u8]) -> bool {
    folder.contains(&b'$')
}

impl LibrarySearch {
    pub fn new(directory: &[u8]) -> Self {
        Self { directory: directory.to_vec(), ..Self::default() }
    }

    /// The guest's `LD_LIBRARY_PATH`, as an entry of its environment.
    pub fn variable(&self) -> Option<Vec<u8>> {
        (!self.folders.is_empty()).then(|| [&b"LD_LIBRARY_PATH="[..], &self.folders.join(&b':')].concat())
    }

    /// The guest's `/etc/ld.so.cache`, if it needs one.
    pub fn cache_file(&self) -> Option<Vec<u8>> {
        let first_text = HEADER_BYTES + ENTRY_BYTES * self.cache.len();
        let (mut entries, mut texts) = (Vec::new(), Vec::new());
        for (name, path) in &self.cache {
            entries.extend(X86_64_LIBRARY.to_le_bytes());
            for text in [name, path] {
                entries.extend(((first_text + texts.len()) as u32).to_le_bytes());
                texts.extend(text.iter().chain(&[0]));
            }
            entries.resize(entries.len().next_multiple_of(ENTRY_BYTES), 0);
        }
        let sizes = [self.cache.len(), texts.len()].map(|size| (size as u32).to_le_bytes());
        let mut header = [CACHE_MAGIC, sizes.as_flattened()].concat();
        header.resize(HEADER_BYTES, 0);
        (!self.cache.is_empty()).then(|| [header, entries, texts].concat())
    }

    fn first_folder_with(&self, name: &[u8], folders: &[Vec<u8>]) -> Option<Vec<u8>> {
        let has_library = |folder: &Path| SUBFOLDERS.iter().any(|sub| folder.join(sub).join(host_path(name)).is_file());
        let may_have =
            |folder: &&Vec<u8>| has_token(folder) || has_library(&host_path(&self.directory).join(host_path(folder)));
        folders.iter().find(may_have).cloned()
    }

    /// A library for which the host's search now gives another answer.
    pub(super) fn first_change(&self, folders: &[Vec<u8>]) -> Option<PathBuf> {
        let cache = host_cache();
        let in_folders = self.found_in_folders.iter().find_map(|(name, old)| {
            let new = self.first_folder_with(name, folders);
            (new != *old).then(|| join(new.as_ref().or(old.as_ref()).expect("they differ"), name))
        });
        let in_cache = self.found_in_cache.iter().find_map(|(tried, old)| {
            let new = cached_elsewhere(&cache, tried);
            (new != *old).then(|| new.or(old.clone())).flatten()
        });
        in_folders.or(in_cache).map(|path| host_path(&path).into())
    }
}

/// For a profile that did not note its search: a library in `folders` that may stand in for one that it `read`.
pub(super) fn first_displaced<'a>(read: impl Iterator<Item = &'a Vec<u8>>, folders: &[Vec<u8>]) -> Option<PathBuf> {
    // The linker asks for `libz.so.1` and reads `libz.so.1.2.13`.
    let read: Vec<&[u8]> = read.map(|path| split(path).1).collect();
    let displaces = |name: &Vec<u8>| is_library_name(name) && read.iter().any(|file| file.starts_with(name));
    folders.iter().find_map(|folder| {
        let name = host_names(host_path(folder)).ok()?.into_iter().find(displaces)?;
        Some(host_path(&join(folder, &name)).into())
    })
}

impl Inputs {
    /// The folders of the host's `LD_LIBRARY_PATH`. An empty one is the working directory.
    pub(super) fn library_folders(&self) -> Vec<Vec<u8>> {
        let path = self.library_path.as_encoded_bytes();
        let folders = path.split(|byte| b":;".contains(byte)).filter(|_| !path.is_empty());
        folders.map(|folder| if folder.is_empty() { b".".to_vec() } else { folder.to_vec() }).collect()
    }

    /// Notes that the guest looks for a library. Returns whether it needs a folder that it was not given.
    pub fn search_folders(&mut self, name: &[u8]) -> bool {
        let host_folders = self.library_folders();
        let Some(search) =
            self.manifest.libraries.as_mut().filter(|search| !search.found_in_folders.contains_key(name))
        else {
            return false;
        };
        let found = search.first_folder_with(name, &host_folders);
        search.found_in_folders.insert(name.to_vec(), found.clone());
        let Some(found) = found.filter(|found| !search.folders.contains(found)) else { return false };
        // Whatever comes after a folder with a token may be needed too, since that one need not have the library.
        let position = host_folders.iter().position(|folder| *folder == found).unwrap_or(0);
        let is_needed = |index: usize, folder: &Vec<u8>| {
            index == position || index > position && has_token(&found) || search.folders.contains(folder)
        };
        let needed = host_folders.iter().enumerate().filter(|(index, folder)| is_needed(*index, folder));
        search.folders = needed.map(|(_, folder)| folder.clone()).collect();
        true
    }

    /// Notes that the linker has come to `tried` in its own folder, where it looks after its cache.
    /// Returns whether it needs a cache entry that it was not given.
    pub fn search_cache(&mut self, tried: &[u8]) -> bool {
        let Some(search) = self.manifest.libraries.as_mut().filter(|search| !search.found_in_cache.contains_key(tried))
        else {
            return false;
        };
        let mut cache = host_cache();
        let found = cached_elsewhere(&cache, tried);
        search.found_in_cache.insert(tried.to_vec(), found.clone());
        let Some(path) = found else { return false };
        let entry = (split(tried).1.to_vec(), path);
        cache.retain(|listed| *listed == entry || search.cache.contains(listed));
        search.cache = cache;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ldconfig_reads_the_cache_that_a_guest_gets() {
        let entry = |name: &str| (name.into(), format!("/opt/lib/{name}").into());
        let search = LibrarySearch { cache: vec![entry("libz.so.9"), entry("liba.so")], ..LibrarySearch::default() };
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, search.cache_file().unwrap()).unwrap();
        let listing =
            std::process::Command::new("/sbin/ldconfig").args(["-p", "-C"]).arg(file.path()).output().unwrap();
        let listing = String::from_utf8(listing.stdout).unwrap();
        let expected = ["libz.so.9 (libc6,x86-64) => /opt/lib/libz.so.9", "liba.so (libc6,x86-64) => /opt/lib/liba.so"];
        assert_eq!(listing.lines().skip(1).map(str::trim).collect::<Vec<&str>>(), expected);
    }

    #[test]
    fn the_hosts_cache_reads_as_ldconfig_lists_it() {
        let listing = std::process::Command::new("/sbin/ldconfig").arg("-p").output().unwrap();
        let listing = String::from_utf8_lossy(&listing.stdout);
        let plain = listing.lines().filter(|line| line.contains("(libc6,x86-64") && !line.contains("hwcap"));
        let listed: Vec<&[u8]> = plain.map(|line| line.split_once(" => ").unwrap().1.as_bytes()).collect();
        assert_eq!(host_cache().iter().map(|(_, path)| &path[..]).collect::<Vec<&[u8]>>(), listed);
    }
}
