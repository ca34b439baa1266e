//! The guest's address space: real host mappings, and a map of them that keeps the engine from
//! touching what the guest could not.

use crate::deferred;
use crate::errno::{EFAULT, ENAMETOOLONG, ENOMEM, Errno, SysResult, require};
use crate::fs::FileId;
use crate::layout::{ARENA, GUEST, PAGE, overlap, page_floor};
use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, MAP_SHARED, PROT_EXEC, PROT_READ, PROT_WRITE};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;

pub const READ_WRITE: i32 = PROT_READ | PROT_WRITE;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Area {
    pub end: u64,
    pub protection: i32,
    pub shared: bool,
    /// The file that a shared area shows.
    pub backing: Option<Backing>,
    /// Its first contents came from a file, so a page that is not resident need not be zero.
    pub from_file: bool,
    /// Clear for a reservation that was never accessible, which a snapshot need not scan.
    pub used: bool,
    /// It shares a file that may not be written through it.
    #[serde(default)]
    pub read_only: bool,
    /// The very large input that a private area shows. A snapshot holds only the pages that the guest has changed.
    #[serde(default)]
    pub large_input: Option<Backing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Backing {
    pub file: FileId,
    /// The address of the file's first byte, which stays the same when an area is split.
    pub origin: u64,
}

impl Area {
    pub fn anonymous(end: u64, protection: i32) -> Self {
        Self {
            end,
            protection,
            shared: false,
            backing: None,
            from_file: false,
            used: protection != 0,
            read_only: false,
            large_input: None,
        }
    }
}

/// At most one exists at a time, which [`crate::Engine`] ensures.
#[derive(Default)]
pub struct AddressSpace {
    areas: BTreeMap<u64, Area>,
    /// Executable ranges that changed, whose translations must be dropped.
    pub stale_code: Vec<Range<u64>>,
    /// Whether an area that shows a large input has come or gone.
    pub inputs_changed: bool,
    /// What the engine itself has touched of such areas.
    pub input_accesses: RefCell<Vec<Range<u64>>>,
}

/// Guest code runs from the code cache, so the host needs only to read it.
pub fn host_protection(protection: i32) -> i32 {
    if protection == 0 { 0 } else { PROT_READ | protection & PROT_WRITE }
}

fn length(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}

fn last_errno() -> Errno {
    std::io::Error::last_os_error().into()
}

/// Whether reading this page of a mapped file would end the engine with `SIGBUS`.
fn is_past_end_of_file(page: u64) -> bool {
    // SAFETY: this advice changes no byte, and Linux before 5.14 refuses it with another error.
    let status = unsafe { libc::madvise(page as _, PAGE as usize, libc::MADV_POPULATE_READ) };
    status != 0 && last_errno() == EFAULT
}

/// The first page of a range whose last page lies past the end of its file.
fn end_of_file(range: Range<u64>) -> u64 {
    let (mut low, mut high) = (page_floor(range.start), page_floor(range.end - 1));
    while low < high {
        let middle = page_floor(low.midpoint(high));
        (low, high) = if is_past_end_of_file(middle) { (low, middle) } else { (middle + PAGE, high) };
    }
    high
}

impl AddressSpace {
    pub fn may_map(range: &Range<u64>) -> bool {
        GUEST.start <= range.start && range.start < range.end && range.end <= GUEST.end && !overlap(range, &ARENA)
    }

    pub fn areas(&self) -> impl Iterator<Item = (u64, &Area)> {
        self.areas.iter().map(|(&start, area)| (start, area))
    }

    /// The areas that overlap a range, from the highest down.
    pub fn areas_in(&self, range: &Range<u64>) -> impl Iterator<Item = (u64, &Area)> {
        let below_end = self.areas.range(..range.end).rev().map(|(&start, area)| (start, area));
        below_end.take_while(|(_, area)| area.end > range.start)
    }

    pub fn area(&self, address: u64) -> Option<&Area> {
        self.areas.range(..=address).next_back().map(|(_, area)| area).filter(|area| address < area.end)
    }

    pub fn is_free(&self, range: &Range<u64>) -> bool {
        self.areas.range(..range.end).next_back().is_none_or(|(_, area)| area.end <= range.start)
    }

    /// The top of the highest gap of `size` bytes within `zone`, as on Linux. The order decides where in
    /// a page the dynamic linker puts thread-local data, and so which sets of a cache that falls into.
    pub fn find_free(&self, zone: &Range<u64>, size: u64) -> Option<u64> {
        let mut end = zone.end;
        for (&start, area) in self.areas.range(..zone.end).rev() {
            if end.saturating_sub(area.end) >= size {
                break;
            }
            end = start;
        }
        end.checked_sub(size).filter(|&start| start >= zone.start)
    }

    /// How many bytes from `start`, up to `limit`, the guest could touch with a protection that `allows`.
    fn extent(&self, start: u64, limit: u64, allows: impl Fn(i32) -> bool) -> u64 {
        let (mut reached, wanted) = (start, start.saturating_add(limit));
        while reached < wanted
            && let Some(area) = self.area(reached).filter(|area| allows(area.protection))
        {
            let end = area.end.min(wanted);
            if area.large_input.is_some() {
                self.input_accesses.borrow_mut().push(reached..end);
            }
            if area.from_file && is_past_end_of_file(page_floor(end - 1)) {
                return end_of_file(reached..end).saturating_sub(start);
            }
            reached = end;
        }
        reached - start
    }

    pub fn is_mapped(&self, range: &Range<u64>) -> bool {
        let mut ends = std::iter::successors(Some(range.start), |&reached| Some(self.area(reached)?.end));
        ends.any(|reached| reached >= range.end)
    }

    /// Maps zeroes from `start`, replacing whatever was there.
    pub fn map(&mut self, start: u64, area: Area) -> SysResult<()> {
        self.map_on_host(start, area, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    }

    /// Maps a host file. A private area must not reach a whole page past the file's end.
    pub fn map_file(&mut self, start: u64, area: Area, file: &File, offset: u64) -> SysResult<()> {
        let sharing = if area.backing.is_some() { MAP_SHARED } else { MAP_PRIVATE };
        self.map_on_host(start, area, sharing, file.as_raw_fd(), offset)
    }

    fn map_on_host(&mut self, start: u64, area: Area, flags: i32, descriptor: i32, offset: u64) -> SysResult<()> {
        let range = start..area.end;
        require(Self::may_map(&range), ENOMEM)?;
        deferred::forget(&range);
        let (protection, flags) = (host_protection(area.protection), flags | MAP_FIXED | MAP_NORESERVE);
        // SAFETY: the range lies in the guest's part of the address space, which holds no host data.
        let mapped = unsafe { libc::mmap(start as _, length(&range), protection, flags, descriptor, offset as i64) };
        if mapped == libc::MAP_FAILED {
            return Err(last_errno());
        }
        self.carve(&range);
        self.insert(start, area);
        Ok(())
    }

    /// Continues the file mapping that ends at `start` over a free range. Its file may be long closed.
    pub fn extend_file_mapping(&mut self, start: u64, area: Area) -> SysResult<()> {
        let range = start..area.end;
        require(Self::may_map(&range) && self.is_free(&range) && self.area(start - PAGE).is_some(), ENOMEM)?;
        deferred::load(&(start - PAGE..start));
        // SAFETY: without `MREMAP_MAYMOVE` the guest's last page grows in place, or the call fails.
        let grown = unsafe { libc::mremap((start - PAGE) as _, PAGE as usize, PAGE as usize + length(&range), 0) };
        if grown == libc::MAP_FAILED {
            return Err(last_errno());
        }
        self.insert(start, area);
        Ok(())
    }

    pub fn unmap(&mut self, range: &Range<u64>) {
        deferred::forget(range);
        for (start, area) in self.carve(range) {
            // SAFETY: the area was the guest's, and `&mut self` rules out a borrowed slice of it.
            unsafe { libc::munmap(start as _, length(&(start..area.end))) };
        }
    }

    pub fn protect(&mut self, range: &Range<u64>, protection: i32) -> SysResult<()> {
        require(self.is_mapped(range), ENOMEM)?;
        Self::protect_on_host(range, protection)?;
        for (start, area) in self.carve(range) {
            self.insert(start, Area { protection, used: area.used || protection != 0, ..area });
        }
        Ok(())
    }

    fn protect_on_host(range: &Range<u64>, protection: i32) -> SysResult<()> {
        deferred::load(range);
        // SAFETY: callers pass a mapped guest range, and hold no slice of it.
        unsafe { crate::protect::protect(range.clone(), host_protection(protection)) }.map_err(|_| last_errno())
    }

    /// Zeroes the private anonymous memory in a range, as `MADV_DONTNEED` does.
    pub fn discard(&mut self, range: &Range<u64>) {
        deferred::load(range);
        for (start, area) in self.carve(range) {
            if !area.from_file && !area.shared {
                // SAFETY: the area is the guest's, and `&mut self` rules out a borrowed slice of it.
                unsafe { libc::madvise(start as _, length(&(start..area.end)), libc::MADV_DONTNEED) };
            }
            self.insert(start, area);
        }
    }

    /// Zeroes a range of shared memory, and the files behind it, as `MADV_REMOVE` does.
    pub fn remove_contents(&mut self, range: &Range<u64>) -> SysResult<()> {
        deferred::load(range);
        for (start, area) in self.areas_in(range) {
            let part = start.max(range.start)..area.end.min(range.end);
            // Shared memory without a file is private on the host.
            let advice = if area.backing.is_some() { libc::MADV_REMOVE } else { libc::MADV_DONTNEED };
            // SAFETY: the area is the guest's, and `&mut self` rules out a borrowed slice of it.
            require(unsafe { libc::madvise(part.start as _, length(&part), advice) } == 0, last_errno())?;
        }
        Ok(())
    }

    /// Moves mapped pages to a free range of the same size.
    pub fn relocate(&mut self, from: &Range<u64>, to: u64) -> SysResult<()> {
        require(Self::may_map(&(to..to.saturating_add(from.end - from.start))) && self.is_mapped(from), ENOMEM)?;
        deferred::load(from);
        for (start, area) in self.carve(from) {
            let shift = |address: u64| address.wrapping_sub(from.start).wrapping_add(to);
            Self::relocate_on_host(start..area.end, shift(start))?;
            let moved = |file: Option<Backing>| file.map(|file| Backing { origin: shift(file.origin), ..file });
            let (backing, large_input) = (moved(area.backing), moved(area.large_input));
            self.insert(shift(start), Area { end: shift(area.end), backing, large_input, ..area });
        }
        Ok(())
    }

    /// The host may hold as several mappings what is one area here, and moves only one at a time.
    fn relocate_on_host(from: Range<u64>, to: u64) -> SysResult<()> {
        let (size, flags) = (length(&from), libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED);
        // SAFETY: both ranges lie in the guest's part of the address space.
        if unsafe { libc::mremap(from.start as _, size, size, flags, to as *mut libc::c_void) } != libc::MAP_FAILED {
            return Ok(());
        }
        let half = page_floor(size as u64 / 2);
        require(half >= PAGE, last_errno())?;
        Self::relocate_on_host(from.start..from.start + half, to)?;
        Self::relocate_on_host(from.start + half..from.end, to + half)
    }

    /// Takes a range out of the map, and returns the parts of areas that were in it.
    fn carve(&mut self, range: &Range<u64>) -> Vec<(u64, Area)> {
        for cut in [range.start, range.end] {
            if let Some((_, area)) = self.areas.range_mut(..cut).next_back().filter(|(_, area)| cut < area.end) {
                let upper = area.clone();
                area.end = cut;
                self.areas.insert(cut, upper);
            }
        }
        let removed: Vec<(u64, Area)> = self.areas.extract_if(range.clone(), |_, _| true).collect();
        let code = removed.iter().filter(|(_, area)| area.protection & PROT_EXEC != 0);
        self.stale_code.extend(code.map(|(start, area)| *start..area.end));
        self.inputs_changed |= removed.iter().any(|(_, area)| area.large_input.is_some());
        removed
    }

    /// Merges equal neighbours, which keeps searches short after many small mappings.
    fn insert(&mut self, mut start: u64, mut area: Area) {
        self.inputs_changed |= area.large_input.is_some();
        let alike = |a: &Area, b: &Area| Area { end: b.end, ..a.clone() } == *b;
        if let Some((&lower, below)) = self.areas.range(..start).next_back()
            && below.end == start
            && alike(below, &area)
        {
            start = lower;
        }
        if self.areas.get(&area.end).is_some_and(|above| alike(above, &area)) {
            area = self.areas.remove(&area.end).expect("was just found");
        }
        self.areas.insert(start, area);
    }

    fn slice(&self, start: u64, size: u64) -> &[u8] {
        if size == 0 {
            return &[];
        }
        deferred::load(&(start..start + size));
        // SAFETY: callers checked that the bytes are mapped and readable. Guest code, the only
        // other writer, runs only while the address space is borrowed mutably.
        unsafe { std::slice::from_raw_parts(start as *const u8, size as usize) }
    }

    /// Up to `limit` executable bytes from `start`.
    pub fn code(&self, start: u64, limit: u64) -> &[u8] {
        self.slice(start, self.extent(start, limit, |protection| protection & PROT_EXEC != 0))
    }

    pub fn bytes(&self, start: u64, size: u64) -> SysResult<&[u8]> {
        require(self.extent(start, size, |protection| protection != 0) == size, EFAULT)?;
        Ok(self.slice(start, size))
    }

    pub fn bytes_mut(&mut self, start: u64, size: u64) -> SysResult<&mut [u8]> {
        require(self.extent(start, size, |protection| protection & PROT_WRITE != 0) == size, EFAULT)?;
        if size == 0 {
            return Ok(&mut []);
        }
        deferred::load(&(start..start + size));
        // SAFETY: the bytes are mapped and writable, and `&mut self` makes the slice unique.
        Ok(unsafe { std::slice::from_raw_parts_mut(start as *mut u8, size as usize) })
    }

    /// Shows a range within one area to `inspect`, whatever its protection.
    pub fn inspect<T>(&mut self, range: &Range<u64>, inspect: impl FnOnce(&[u8]) -> T) -> SysResult<T> {
        let hidden = self.area(range.start).filter(|area| range.end <= area.end).ok_or(EFAULT)?.protection == 0;
        if hidden {
            Self::protect_on_host(range, PROT_READ)?;
        }
        let result = inspect(self.slice(range.start, range.end - range.start));
        if hidden {
            Self::protect_on_host(range, 0)?;
        }
        Ok(result)
    }

    pub fn write(&mut self, start: u64, bytes: &[u8]) -> SysResult<()> {
        self.bytes_mut(start, bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(())
    }

    pub fn read_u32(&self, address: u64) -> SysResult<u32> {
        Ok(u32::from_le_bytes(self.bytes(address, 4)?.try_into().expect("is four bytes")))
    }

    pub fn write_u32(&mut self, address: u64, value: u32) -> SysResult<()> {
        self.write(address, &value.to_le_bytes())
    }

    pub fn read_u64(&self, address: u64) -> SysResult<u64> {
        self.read_words(address).map(|[word]| word)
    }

    pub fn read_words<const N: usize>(&self, address: u64) -> SysResult<[u64; N]> {
        let (words, _) = self.bytes(address, 8 * N as u64)?.as_chunks();
        Ok(std::array::from_fn(|i| u64::from_le_bytes(words[i])))
    }

    pub fn write_words(&mut self, address: u64, words: &[u64]) -> SysResult<()> {
        let (slots, _) = self.bytes_mut(address, 8 * words.len() as u64)?.as_chunks_mut();
        slots.iter_mut().zip(words).for_each(|(slot, word)| *slot = word.to_le_bytes());
        Ok(())
    }

    /// Like [`Self::write_words`], for an optional result that a null address declines.
    pub fn offer_words(&mut self, address: u64, words: &[u64]) -> SysResult<()> {
        if address == 0 { Ok(()) } else { self.write_words(address, words) }
    }

    /// A NUL-terminated string of fewer than `limit` bytes.
    pub fn c_string(&self, start: u64, limit: u64) -> SysResult<Vec<u8>> {
        let bytes = self.slice(start, self.extent(start, limit, |protection| protection != 0));
        match bytes.iter().position(|&byte| byte == 0) {
            Some(end) => Ok(bytes[..end].to_vec()),
            None if bytes.len() as u64 == limit => Err(ENAMETOOLONG),
            None => Err(EFAULT),
        }
    }
}

impl Drop for AddressSpace {
    fn drop(&mut self) {
        self.unmap(&GUEST);
        deferred::end();
    }
}
