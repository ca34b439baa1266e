//! Saves a guest between two turns, and brings it back.

use crate::boundaries::Watcher;
use crate::deferred;
use crate::engine::Engine;
use crate::errno::{Errno, SysResult};
use crate::fs::{FileId, FileTree, Inputs, Storage};
use crate::kernel::Kernel;
use crate::layout::{GUEST, PAGE};
use crate::memory::{AddressSpace, Area, Backing};
use crate::translate::Mode;
use dunlin_trace::SourceError;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// The unit in which memory and files are stored. Four of the guest's pages compress better than one.
pub const STORED_PAGE_BYTES: u64 = 4 * PAGE;
/// A `pagemap` entry's bits for a page that is resident or swapped out.
const TOUCHED: u64 = 0b11 << 62;

/// A stored page's number in its [`PageSink`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PageId(pub u32);

pub trait PageSink {
    fn put(&mut self, page: &[u8]) -> io::Result<PageId>;
}

pub trait PageSource {
    /// Fills `page`, which is as long as what was put.
    fn get(&mut self, id: PageId, page: &mut [u8]) -> io::Result<()>;
}

/// The pages that are not all zero, each with its address or offset.
type Pages = Vec<(u64, PageId)>;

/// The kernel and the watcher, which are stored with their fields' names. A new field of either
/// needs `#[serde(default)]`, so that older checkpoints still open.
#[derive(Serialize, Deserialize)]
pub struct GuestState<K = Kernel, W = Watcher> {
    kernel: K,
    watcher: W,
}

/// A guest's whole state, but for the pages that it names.
#[derive(Clone, Serialize, Deserialize)]
pub struct Snapshot {
    /// A [`GuestState`] in MessagePack. Decoded, it would own the guest's address space.
    #[serde(with = "serde_bytes")]
    state: Vec<u8>,
    instructions: u64,
    areas: Vec<(u64, Area, Pages)>,
    files: Vec<(FileId, u64, Pages)>,
}

/// The stored page that starts at `start`. Pages are aligned, so that equal memory is stored once.
fn page_at(start: u64, end: u64) -> Range<u64> {
    start..(start + 1).next_multiple_of(STORED_PAGE_BYTES).min(end)
}

fn stored_pages(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    std::iter::successors(Some(page_at(range.start, range.end)), move |page| Some(page_at(page.end, range.end)))
        .take_while(|page| !page.is_empty())
}

fn put(sink: &mut dyn PageSink, pages: &mut Pages, start: u64, bytes: &[u8]) -> io::Result<()> {
    if bytes != &[0; STORED_PAGE_BYTES as usize][..bytes.len()] {
        pages.push((start, sink.put(bytes)?));
    }
    Ok(())
}

/// For each of the host's pages in a range, whether it may hold anything but zeroes.
fn touched_pages(range: &Range<u64>) -> io::Result<Vec<bool>> {
    let pagemap = File::open("/proc/self/pagemap")?;
    let (mut touched, mut entries) = (Vec::new(), vec![0; 1 << 16]);
    for first in (range.start / PAGE..range.end / PAGE).step_by(entries.len() / 8) {
        let size = entries.len().min(8 * (range.end / PAGE - first) as usize);
        pagemap.read_exact_at(&mut entries[..size], 8 * first)?;
        touched.extend(entries[..size].as_chunks().0.iter().map(|&entry| u64::from_le_bytes(entry) & TOUCHED != 0));
    }
    Ok(touched)
}

fn save_area(memory: &mut AddressSpace, start: u64, area: &Area, sink: &mut dyn PageSink) -> io::Result<Pages> {
    let (range, mut pages) = (start..area.end, Pages::new());
    if !area.used || area.backing.is_some() {
        return Ok(pages);
    }
    let touched = if area.from_file { None } else { touched_pages(&range).ok() };
    let save = |bytes: &[u8]| {
        for page in stored_pages(range.clone()) {
            let (from, to) = ((page.start - start) as usize, (page.end - start) as usize);
            if touched.as_ref().is_none_or(|touched| touched[from / PAGE as usize..to / PAGE as usize].contains(&true))
            {
                put(sink, &mut pages, page.start, &bytes[from..to])?;
            }
        }
        Ok(pages)
    };
    memory.inspect(&range, save).map_err(io_error)?
}

fn save_file(file: &File, sink: &mut dyn PageSink) -> io::Result<(u64, Pages)> {
    let (size, mut pages, mut buffer) = (file.metadata()?.len(), Pages::new(), [0; STORED_PAGE_BYTES as usize]);
    for page in stored_pages(0..size) {
        let bytes = &mut buffer[..(page.end - page.start) as usize];
        file.read_exact_at(bytes, page.start)?;
        put(sink, &mut pages, page.start, bytes)?;
    }
    Ok((size, pages))
}

fn io_error(errno: Errno) -> io::Error {
    io::Error::from_raw_os_error(errno.0)
}

impl Engine {
    /// Fails for a guest that uses the host's own files.
    pub fn snapshot(&mut self, sink: &mut dyn PageSink) -> io::Result<Snapshot> {
        deferred::load(&GUEST);
        deferred::check()?;
        let state = GuestState { kernel: &self.kernel, watcher: &self.watcher };
        let state = rmp_serde::to_vec_named(&state).map_err(io::Error::other)?;
        let mut snapshot = Snapshot { state, instructions: self.instructions, areas: Vec::new(), files: Vec::new() };
        let Kernel { memory, storage, .. } = &mut self.kernel;
        for (start, area) in memory.areas().map(|(start, area)| (start, area.clone())).collect::<Vec<(u64, Area)>>() {
            let pages = save_area(memory, start, &area, sink)?;
            snapshot.areas.push((start, area, pages));
        }
        if let Storage::Overlay(overlay) = storage {
            for (id, file) in overlay.private_files() {
                let (size, pages) = save_file(file, sink)?;
                snapshot.files.push((id, size, pages));
            }
        }
        Ok(snapshot)
    }

    /// Memory is read from `pages` as the guest comes to use it.
    pub fn restore(
        snapshot: &Snapshot,
        pages: Box<dyn PageSource>,
        inputs: Inputs,
        mode: Mode,
    ) -> Result<Self, SourceError> {
        let cache = Self::claim_process(mode)?;
        let failed = |error: io::Error| SourceError(format!("cannot restore a checkpoint: {error}"));
        let GuestState { mut kernel, watcher } = rmp_serde::from_slice(&snapshot.state).map_err(|error| {
            SourceError(format!(
                "this dunlin cannot read a checkpoint's kernel ({error}); it was probably written by a newer or a \
                 modified dunlin, so use that one, or run `dunlin store prune --checkpoints`"
            ))
        })?;
        snapshot.fill(&mut kernel, pages, inputs).map_err(failed)?;
        Ok(Self::assemble(kernel, watcher, snapshot.instructions, cache))
    }
}

impl Snapshot {
    fn fill(&self, kernel: &mut Kernel, mut source: Box<dyn PageSource>, inputs: Inputs) -> io::Result<()> {
        let Kernel { memory, storage: Storage::Overlay(overlay), .. } = kernel else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        overlay.inputs = inputs;
        let mut buffer = [0; STORED_PAGE_BYTES as usize];
        for &(id, size, ref pages) in &self.files {
            let file = overlay.allocate(id).map_err(io_error)?;
            file.set_len(size)?;
            for &(offset, page) in pages {
                let bytes = &mut buffer[..(page_at(offset, size).end - offset) as usize];
                source.get(page, bytes)?;
                file.write_all_at(bytes, offset)?;
            }
        }
        deferred::begin(source, self.areas.iter().map(|(.., pages)| pages.len() as u64 * STORED_PAGE_BYTES).sum());
        for &(start, ref area, ref pages) in &self.areas {
            let mapped: SysResult<()> = match area.backing {
                Some(Backing { file, origin }) => overlay
                    .file(file)
                    .and_then(|file| memory.map_file(start, area.clone(), file, start.wrapping_sub(origin))),
                None => memory.map(start, area.clone()),
            };
            mapped.map_err(io_error)?;
            let pages: Vec<(Range<u64>, PageId)> =
                pages.iter().map(|&(address, page)| (page_at(address, area.end), page)).collect();
            deferred::defer(&pages, area.protection)?;
        }
        Ok(())
    }
}
