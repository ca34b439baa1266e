//! Very large inputs, of which only the parts that the profiled run used are kept.
//!
//! A guest reads such a file where it lies, for as long as the host has it unchanged. The chunks that it
//! uses are noted, and are copied into one *excerpt* when the program ends. A later run that finds the file
//! changed or gone reads the excerpt instead, and fails if it needs any other chunk.

use super::inputs::hash_of;
use super::{Inputs, Metadata, host_path, memory_file};
use crate::errno::SysResult;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// Above the files of usual runtimes, such as Java's classes, which are best kept whole.
const LARGE_BYTES: u64 = 192 << 20;
const CHUNK_BYTES: u64 = 16 << 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Excerpt {
    /// The hash of the whole file.
    pub whole: blake3::Hash,
    size: u64,
    /// Empty once the file has been kept whole.
    chunks: BTreeSet<u64>,
    /// The hash of those chunks, one after another, once they have been kept.
    pub copy: Option<blake3::Hash>,
}

/// Where this run reads a large input.
#[derive(Debug)]
pub enum Origin {
    /// The host's file, and how it was when it was opened.
    Host(File, Metadata),
    /// A file with the excerpt's chunks in their places.
    Excerpt(File),
}

impl Excerpt {
    fn bytes_of(&self, chunk: u64) -> Range<u64> {
        chunk * CHUNK_BYTES..self.size.min((chunk + 1) * CHUNK_BYTES)
    }

    fn spread(&self, mut copy: File) -> io::Result<File> {
        let file = memory_file().map_err(|errno| io::Error::from_raw_os_error(errno.0))?;
        file.set_len(self.size)?;
        for bytes in self.chunks.iter().map(|&chunk| self.bytes_of(chunk)) {
            let mut chunk = vec![0; (bytes.end - bytes.start) as usize];
            copy.read_exact(&mut chunk)?;
            file.write_all_at(&chunk, bytes.start)?;
        }
        Ok(file)
    }

    fn collect(&self, whole: &File, into: &mut File) -> io::Result<()> {
        for bytes in self.chunks.iter().map(|&chunk| self.bytes_of(chunk)) {
            let mut chunk = vec![0; (bytes.end - bytes.start) as usize];
            whole.read_exact_at(&mut chunk, bytes.start)?;
            into.write_all(&chunk)?;
        }
        Ok(())
    }
}

fn check_unchanged(path: &[u8], file: &File, opened: &Metadata) -> io::Result<()> {
    let now = Metadata::from(file.metadata()?);
    if (now.size, now.modified) == (opened.size, opened.modified) {
        return Ok(());
    }
    Err(io::Error::other(format!("{} changed while the program read it; run again", host_path(path).display())))
}

impl Inputs {
    pub(super) fn is_large(&self, path: &[u8]) -> bool {
        self.manifest.excerpts.contains_key(path)
    }

    /// Starts an excerpt of a file that is opened for the first time, if it is large and holds no code.
    pub(super) fn consider_excerpt(&mut self, path: &[u8]) -> SysResult<()> {
        let size = self.metadata(path)?.size;
        if size < LARGE_BYTES {
            return Ok(());
        }
        let (source, mut magic) = (self.on_host(path), [0; crate::elf::MAGIC.len()]);
        File::open(&source)?.read_exact(&mut magic)?;
        if magic != crate::elf::MAGIC {
            let excerpt = Excerpt { whole: hash_of(&source)?, size, chunks: BTreeSet::new(), copy: None };
            self.manifest.excerpts.insert(path.to_vec(), excerpt);
        }
        Ok(())
    }

    /// The host's file, if it is still the one that was profiled. Its time spares most jobs hashing it.
    fn unchanged_on_host(&mut self, path: &[u8]) -> Option<Origin> {
        let (source, profiled) = (self.on_host(path), self.metadata(path).ok()?);
        let file = File::open(&source).ok()?;
        let now = Metadata::from(file.metadata().ok()?);
        let has_same_bytes = || hash_of(&source) == Ok(self.manifest.excerpts[path].whole);
        (now.size == profiled.size && (now.modified == profiled.modified || has_same_bytes()))
            .then_some(Origin::Host(file, now))
    }

    fn find_origin(&mut self, path: &[u8]) -> io::Result<Origin> {
        let Excerpt { whole, copy, .. } = self.manifest.excerpts[path];
        if copy == Some(whole) {
            return Ok(Origin::Excerpt(File::open(self.copy_path(whole))?));
        }
        if let Some(origin) = self.unchanged_on_host(path) {
            return Ok(origin);
        }
        let changed = || io::Error::other(format!("{} changed while the program read it", host_path(path).display()));
        let copy = File::open(self.copy_path(copy.ok_or_else(changed)?))?;
        self.manifest.excerpts[path].spread(copy).map(Origin::Excerpt)
    }

    pub(super) fn open_large(&mut self, path: &[u8]) -> io::Result<File> {
        if !self.origins.contains_key(path) {
            let origin = self.find_origin(path)?;
            self.origins.insert(path.to_vec(), origin);
        }
        let (Origin::Host(file, _) | Origin::Excerpt(file)) = &self.origins[path];
        file.try_clone()
    }

    /// Notes that the guest has used these bytes of an open input.
    pub(super) fn note_use(&mut self, path: &[u8], bytes: Range<u64>) -> io::Result<()> {
        let (Some(excerpt), Some(origin)) = (self.manifest.excerpts.get_mut(path), self.origins.get(path)) else {
            return Ok(());
        };
        let end = bytes.end.min(excerpt.size);
        let mut chunks = if bytes.start < end { bytes.start / CHUNK_BYTES..end.div_ceil(CHUNK_BYTES) } else { 0..0 };
        match origin {
            Origin::Host(file, opened) => {
                if excerpt.copy.is_none() {
                    excerpt.chunks.extend(chunks);
                }
                check_unchanged(path, file, opened)
            }
            Origin::Excerpt(_) if excerpt.copy == Some(excerpt.whole) => Ok(()),
            Origin::Excerpt(_) if chunks.all(|chunk| excerpt.chunks.contains(&chunk)) => Ok(()),
            Origin::Excerpt(_) => Err(io::Error::other(format!(
                "they hold only the parts of {} that the profiled run read, and this run needs others; put that file back",
                host_path(path).display()
            ))),
        }
    }

    /// Copies what has been used of each large input. One that was mostly used is kept whole.
    pub fn keep_excerpts(&mut self) -> io::Result<()> {
        for (path, origin) in &self.origins {
            let (Origin::Host(file, opened), Some(excerpt)) = (origin, self.manifest.excerpts.get_mut(path)) else {
                continue;
            };
            if excerpt.copy.is_none() {
                let all = excerpt.size.div_ceil(CHUNK_BYTES);
                if excerpt.chunks.len() as u64 > all / 2 {
                    excerpt.chunks = (0..all).collect();
                }
                excerpt.copy = Some(super::inputs::keep(&self.copies, |copy| excerpt.collect(file, copy))?);
                if excerpt.copy == Some(excerpt.whole) {
                    excerpt.chunks.clear();
                }
            }
            check_unchanged(path, file, opened)?;
        }
        Ok(())
    }
}
