//! Saves a guest between two turns, and brings it back.

use crate::boundaries::Watcher;
use crate::deferred::{self, Purpose};
use crate::engine::Engine;
use crate::errno::{Errno, SysResult};
use crate::fs::{FileId, FileTree, Inputs, Storage};
use crate::kernel::Kernel;
use crate::layout::PAGE;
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
/// Its bit for a page that is still a file's own.
const OF_FILE: u64 = 1 << 61;
/// A partial snapshot saves at once an area that holds less than this. Stacks, libraries and small heaps are
/// where a thread is likeliest to take another path than it did when the snapshot was taken.
const LEAST_WATCHED_BYTES: u64 = 8 << 20;

/// A stored page's number in its [`PageSink`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PageId(pub u32);

impl PageId {
    /// Pages that a partial snapshot lacks: those that it may still get, and those that were unmapped unused.
    const ABSENT: Self = Self(u32::MAX);
    const LOST: Self = Self(u32::MAX - 1);

    /// A [`PageSource`] must refuse any other.
    pub fn is_stored(self) -> bool {
        self != Self::ABSENT && self != Self::LOST
    }
}

pub trait PageSink {
    fn put(&mut self, page: &[u8]) -> io::Result<PageId>;
}

pub trait PageSource {
    /// Fills `page`, which is as long as what was put.
    fn get(&mut self, id: PageId, page: &mut [u8]) -> io::Result<()>;
}

/// How much of a guest's memory a snapshot holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Extent {
    #[default]
    Whole,
    /// Of its large areas, only what the guest goes on to use. See [`Engine::complete`].
    Partial,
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

/// For each of the host's pages in a range, whether it may differ from the zeroes or the file behind it.
fn touched_pages(range: &Range<u64>) -> io::Result<Vec<bool>> {
    let is_touched = |entry: u64| entry & TOUCHED != 0 && entry & OF_FILE == 0;
    let pagemap = File::open("/proc/self/pagemap")?;
    let (mut touched, mut entries) = (Vec::new(), vec![0; 1 << 16]);
    for first in (range.start / PAGE..range.end / PAGE).step_by(entries.len() / 8) {
        let size = entries.len().min(8 * (range.end / PAGE - first) as usize);
        pagemap.read_exact_at(&mut entries[..size], 8 * first)?;
        touched.extend(entries[..size].as_chunks().0.iter().map(|&entry| is_touched(u64::from_le_bytes(entry))));
    }
    Ok(touched)
}

/// The stored pages of an area that may hold anything but zeroes.
fn used_pages(start: u64, area: &Area) -> Vec<Range<u64>> {
    if !area.used || area.backing.is_some() {
        return Vec::new();
    }
    let touched =
        if area.from_file && area.large_input.is_none() { None } else { touched_pages(&(start..area.end)).ok() };
    let index = |address: u64| ((address - start) / PAGE) as usize;
    let is_used = |page: &Range<u64>| {
        touched.as_ref().is_none_or(|touched| touched[index(page.start)..index(page.end)].contains(&true))
    };
    stored_pages(start..area.end).filter(is_used).collect()
}

fn save_area(
    memory: &mut AddressSpace,
    (start, area): (u64, &Area),
    extent: Extent,
    sink: &mut dyn PageSink,
) -> io::Result<Pages> {
    let (used, mut pages) = (used_pages(start, area), Pages::new());
    let is_large = used.len() as u64 * STORED_PAGE_BYTES >= LEAST_WATCHED_BYTES;
    if used.is_empty() || extent == Extent::Partial && is_large && area.protection != 0 {
        return Ok(used.iter().map(|page| (page.start, PageId::ABSENT)).collect());
    }
    let save = |bytes: &[u8]| {
        for page in used {
            let bytes = &bytes[(page.start - start) as usize..(page.end - start) as usize];
            match area.large_input {
                // Zeroes are a change too.
                Some(_) => pages.push((page.start, sink.put(bytes)?)),
                None => put(sink, &mut pages, page.start, bytes)?,
            }
        }
        Ok(pages)
    };
    memory.inspect(&(start..area.end), save).map_err(io_error)?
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
    pub fn snapshot(&mut self, extent: Extent, sink: &mut dyn PageSink) -> io::Result<Snapshot> {
        deferred::finish()?;
        let state = GuestState { kernel: &self.kernel, watcher: &self.watcher };
        let state = rmp_serde::to_vec_named(&state).map_err(io::Error::other)?;
        let mut snapshot = Snapshot { state, instructions: self.instructions, areas: Vec::new(), files: Vec::new() };
        let Kernel { memory, storage, .. } = &mut self.kernel;
        for (start, area) in memory.areas().map(|(start, area)| (start, area.clone())).collect::<Vec<(u64, Area)>>() {
            let pages = save_area(memory, (start, &area), extent, sink)?;
            snapshot.areas.push((start, area, pages));
        }
        if let Storage::Overlay(overlay) = storage {
            for id in overlay.private_files() {
                let (size, pages) = save_file(overlay.file(id).map_err(io_error)?, sink)?;
                snapshot.files.push((id, size, pages));
            }
        }
        if extent == Extent::Partial {
            deferred::begin(Purpose::Copy(Vec::new()), snapshot.bytes());
            for (_, area, pages) in &snapshot.areas {
                defer(area, pages.iter().filter(|(_, page)| *page == PageId::ABSENT))?;
            }
        }
        Ok(snapshot)
    }

    /// Adds to partial snapshots, oldest first, the pages that the guest has used for the first time since each was taken.
    /// It must follow every turn for as long as any of them is to grow.
    pub fn complete(&mut self, snapshots: &mut [Snapshot], sink: &mut dyn PageSink) -> io::Result<()> {
        for (range, bytes) in deferred::take_copies() {
            let stored = bytes.map_or(Ok(PageId::LOST), |bytes| sink.put(&bytes))?;
            // A page has been watched since a snapshot only if every later one lacks it too.
            let pages = snapshots.iter_mut().rev().map_while(|snapshot| snapshot.absent_page(&range));
            pages.for_each(|page| *page = stored);
        }
        Ok(())
    }

    /// Lets the guest run at full speed again, once no partial snapshot is to grow.
    pub fn stop_completing(&mut self) -> io::Result<()> {
        deferred::finish()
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

fn defer<'a>(area: &Area, pages: impl Iterator<Item = &'a (u64, PageId)>) -> io::Result<()> {
    let pages: Vec<(Range<u64>, PageId)> = pages.map(|&(address, page)| (page_at(address, area.end), page)).collect();
    deferred::defer(&pages, area.protection)
}

impl Snapshot {
    fn bytes(&self) -> u64 {
        self.areas.iter().map(|(.., pages)| pages.len() as u64 * STORED_PAGE_BYTES).sum()
    }

    fn absent_page(&mut self, range: &Range<u64>) -> Option<&mut PageId> {
        let address = range.start;
        let area = self.areas.partition_point(|&(start, ..)| start <= address).checked_sub(1)?;
        let (_, area, pages) = &mut self.areas[area];
        let position = pages.binary_search_by_key(&address, |&(start, _)| start).ok()?;
        let is_same = page_at(address, area.end) == *range;
        Some(&mut pages[position].1).filter(|page| is_same && **page == PageId::ABSENT)
    }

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
        deferred::begin(Purpose::Fill(source), self.bytes());
        for &(start, ref area, ref pages) in &self.areas {
            let mapped: SysResult<()> = match (area.backing, area.large_input) {
                (_, Some(Backing { file, origin })) => overlay
                    .original(file)
                    .and_then(|file| memory.map_file(start, area.clone(), &file, start.wrapping_sub(origin))),
                (Some(Backing { file, origin }), _) => overlay
                    .file(file)
                    .and_then(|file| memory.map_file(start, area.clone(), file, start.wrapping_sub(origin))),
                (None, None) => memory.map(start, area.clone()),
            };
            mapped.map_err(|errno| overlay.inputs.failure.take().unwrap_or(io_error(errno)))?;
            defer(area, pages.iter())?;
        }
        Ok(())
    }
}
