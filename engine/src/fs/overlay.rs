//! A private view of the host's files. Changes stay in memory and travel with a snapshot.

use super::private_files::PrivateFiles;
use super::{Change, FileId, FileTree, Inputs, Linkable, Metadata, NewEntry, components, join, split};
use crate::errno::{EBADF, EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, ENXIO, EPERM, SysResult, require};
use libc::{S_IFDIR, S_IFLNK, S_IFMT, S_IFREG};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

const ROOT: FileId = FileId(2);
const DEVICE: u64 = 1;

#[derive(Serialize, Deserialize)]
enum Body {
    /// A host file that the guest has not changed.
    Input(Vec<u8>),
    /// Its bytes are in [`Overlay::private`].
    Private,
    Symlink(Vec<u8>),
    /// Names not among the children are looked up in the host directory. `None` marks a removal.
    Directory {
        input: Option<Vec<u8>>,
        children: BTreeMap<Vec<u8>, Option<FileId>>,
    },
    /// A named pipe or a socket's name, which the guest made.
    Special,
}

#[derive(Serialize, Deserialize)]
struct Node {
    metadata: Metadata,
    body: Body,
    /// Its open files, and one more while it `is_mapped`.
    users: u32,
    #[serde(default)]
    is_mapped: bool,
    /// It is from `O_TMPFILE`, and may still get its first name.
    #[serde(default)]
    is_linkable: bool,
    /// The input whose time stamp it shows, after the guest has opened that for writing.
    #[serde(default)]
    copied_from: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
pub struct Overlay {
    nodes: BTreeMap<FileId, Node>,
    next_id: u64,
    /// The time to stamp on new files.
    pub now: (i64, i64),
    #[serde(skip)]
    private: PrivateFiles,
    #[serde(skip)]
    open_inputs: BTreeMap<FileId, File>,
    #[serde(skip)]
    pub inputs: Inputs,
}

impl Overlay {
    pub fn new(inputs: Inputs) -> Self {
        let mut overlay = Self {
            nodes: BTreeMap::new(),
            next_id: ROOT.0,
            now: (0, 0),
            private: PrivateFiles::default(),
            open_inputs: BTreeMap::new(),
            inputs,
        };
        let root = Body::Directory { input: Some(b"/".to_vec()), children: BTreeMap::new() };
        overlay.add(Metadata::with_mode(S_IFDIR | 0o755), root);
        overlay
    }

    /// The files whose bytes a snapshot must hold.
    pub fn private_files(&self) -> Vec<FileId> {
        self.nodes.keys().copied().filter(|&id| self.is_private(id)).collect()
    }

    /// Whether the guest has made the file, or opened it for writing.
    pub fn is_private(&self, id: FileId) -> bool {
        matches!(self.nodes[&id].body, Body::Private)
    }

    /// Gives a private file new, empty storage.
    pub fn allocate(&mut self, id: FileId) -> SysResult<&File> {
        self.private.create(id);
        self.private.get(id, |id| self.nodes[&id].users == 0)
    }

    /// Whether it is an input of which only the used parts are kept.
    pub fn is_large_input(&self, id: FileId) -> bool {
        matches!(&self.nodes[&id].body, Body::Input(path) if self.inputs.is_large(path))
    }

    /// Notes that the guest has used these bytes of a file.
    pub fn note_use(&mut self, id: FileId, bytes: Range<u64>) {
        if let Some(Node { body: Body::Input(path), .. } | Node { copied_from: Some(path), .. }) = self.nodes.get(&id) {
            let noted = self.inputs.note_use(path, bytes);
            self.inputs.own_work(noted).ok();
        }
    }

    /// Notes that the guest has been shown a file's time.
    pub fn note_time_read(&mut self, file: &Metadata) {
        if let Some(Node { body: Body::Input(path), .. } | Node { copied_from: Some(path), .. }) =
            self.nodes.get(&FileId(file.inode)).filter(|_| file.device == DEVICE && file.is(S_IFREG))
        {
            self.inputs.note_time_read(path, file.modified);
        }
    }

    /// The host file behind the mappings of a large input. They show it as it was, even once the guest has changed it.
    pub fn original(&mut self, id: FileId) -> SysResult<File> {
        match self.nodes.get(&id) {
            Some(Node { body: Body::Input(path), .. } | Node { copied_from: Some(path), .. }) => self.inputs.open(path),
            _ => Err(EBADF),
        }
    }

    /// Keeps a file for its mappings, which may outlive every name and descriptor.
    pub fn hold_for_mapping(&mut self, id: FileId) {
        let node = self.node(id);
        node.users += u32::from(!std::mem::replace(&mut node.is_mapped, true));
    }

    /// Follows the end of a file's last mapping.
    pub fn release_from_mapping(&mut self, id: FileId) {
        if std::mem::take(&mut self.node(id).is_mapped) {
            self.close(id);
        }
    }

    fn add(&mut self, metadata: Metadata, body: Body) -> FileId {
        let id = FileId(self.next_id);
        self.next_id += 1;
        let metadata = Metadata { inode: id.0, device: DEVICE, ..metadata };
        self.nodes
            .insert(id, Node { metadata, body, users: 0, is_mapped: false, is_linkable: false, copied_from: None });
        id
    }

    fn add_new(&mut self, mode: u32, body: Body) -> SysResult<FileId> {
        let size = if let Body::Symlink(target) = &body { target.len() as u64 } else { 0 };
        let id = self.add(Metadata { modified: self.now, size, ..Metadata::with_mode(mode) }, body);
        if mode & S_IFMT == S_IFREG {
            self.allocate(id)?;
        }
        Ok(id)
    }

    fn node(&mut self, id: FileId) -> &mut Node {
        self.nodes.get_mut(&id).expect("a node outlives its names and users")
    }

    fn child(&mut self, directory: FileId, name: &[u8]) -> SysResult<FileId> {
        let Body::Directory { input, children } = &self.nodes[&directory].body else { return Err(ENOTDIR) };
        if let Some(known) = children.get(name) {
            return known.ok_or(ENOENT);
        }
        let path = join(input.as_ref().ok_or(ENOENT)?, name);
        let metadata = self.inputs.metadata(&path)?;
        let body = match metadata.mode & S_IFMT {
            S_IFDIR => Body::Directory { input: Some(path), children: BTreeMap::new() },
            S_IFLNK => Body::Symlink(self.inputs.read_link(&path)?),
            _ => Body::Input(path),
        };
        let id = self.add(metadata, body);
        self.name(directory, name, Some(id));
        Ok(id)
    }

    fn find(&mut self, path: &[u8]) -> SysResult<FileId> {
        components(path).try_fold(ROOT, |directory, name| self.child(directory, name))
    }

    fn name(&mut self, directory: FileId, name: &[u8], child: Option<FileId>) {
        if let Body::Directory { input, children } = &mut self.node(directory).body {
            if child.is_none() && input.is_none() {
                children.remove(name);
            } else {
                children.insert(name.to_vec(), child);
            }
        }
    }

    fn name_path(&mut self, path: &[u8], child: Option<FileId>) -> SysResult<()> {
        let (directory, name) = split(path);
        let directory = self.find(directory)?;
        self.name(directory, name, child);
        Ok(())
    }

    fn release_if_unused(&mut self, id: FileId) {
        let node = &self.nodes[&id];
        if node.users == 0 {
            self.open_inputs.remove(&id);
            if node.metadata.links == 0 {
                self.private.remove(id);
                self.nodes.remove(&id);
            }
        }
    }
}

impl FileTree for Overlay {
    fn metadata(&mut self, path: &[u8]) -> SysResult<Metadata> {
        let id = self.find(path)?;
        self.file_metadata(id)
    }

    fn read_link(&mut self, path: &[u8]) -> SysResult<Vec<u8>> {
        let id = self.find(path)?;
        if let Body::Symlink(target) = &self.nodes[&id].body { Ok(target.clone()) } else { Err(EINVAL) }
    }

    fn list(&mut self, path: &[u8]) -> SysResult<Vec<Vec<u8>>> {
        let id = self.find(path)?;
        let Body::Directory { input, children } = &self.nodes[&id].body else { return Err(ENOTDIR) };
        let mut names = input.as_ref().map_or(Ok(Vec::new()), |input| self.inputs.list(input))?;
        names.retain(|name| !children.contains_key(name));
        names.extend(children.iter().filter(|(_, child)| child.is_some()).map(|(name, _)| name.clone()));
        names.sort();
        Ok(names)
    }

    fn create(&mut self, path: &[u8], entry: NewEntry<'_>) -> SysResult<()> {
        self.find(split(path).0)?;
        match self.find(path) {
            Ok(_) => return Err(EEXIST),
            Err(errno) => require(errno == ENOENT, errno)?,
        }
        let id = match entry {
            NewEntry::File { mode } => self.add_new(S_IFREG | mode, Body::Private)?,
            NewEntry::Directory { mode } => {
                self.add_new(S_IFDIR | mode, Body::Directory { input: None, children: BTreeMap::new() })?
            }
            NewEntry::Symlink { target } => self.add_new(S_IFLNK | 0o777, Body::Symlink(target.to_vec()))?,
            NewEntry::Special { mode } => {
                self.add_new(mode, if mode & S_IFMT == S_IFREG { Body::Private } else { Body::Special })?
            }
            NewEntry::OpenFile(id) => {
                let node = self.node(id);
                require(std::mem::take(&mut node.is_linkable) || node.metadata.links > 0, ENOENT)?;
                node.metadata.links += 1;
                id
            }
            NewEntry::Link { to } => {
                let id = self.find(to)?;
                require(!self.node(id).metadata.is(S_IFDIR), EPERM)?;
                self.node(id).metadata.links += 1;
                id
            }
        };
        self.name_path(path, Some(id))
    }

    fn remove(&mut self, path: &[u8]) -> SysResult<()> {
        let id = self.find(path)?;
        require(id != ROOT && (!self.node(id).metadata.is(S_IFDIR) || self.list(path)?.is_empty()), ENOTEMPTY)?;
        self.name_path(path, None)?;
        self.node(id).metadata.links -= 1;
        self.release_if_unused(id);
        Ok(())
    }

    fn rename(&mut self, from: &[u8], to: &[u8]) -> SysResult<()> {
        let id = self.find(from)?;
        require(!to.starts_with(&join(from, b"")), EINVAL)?;
        self.find(split(to).0)?;
        match self.find(to) {
            Ok(old) if old == id => return Ok(()),
            Ok(old) => match [id, old].map(|id| self.nodes[&id].metadata.is(S_IFDIR)) {
                [true, false] => return Err(ENOTDIR),
                [false, true] => return Err(EISDIR),
                _ => self.remove(to)?,
            },
            Err(errno) => require(errno == ENOENT, errno)?,
        }
        self.name_path(from, None)?;
        self.name_path(to, Some(id))
    }

    fn change(&mut self, path: &[u8], change: Change) -> SysResult<()> {
        let id = self.find(path)?;
        self.change_open(id, change)
    }

    fn change_open(&mut self, id: FileId, change: Change) -> SysResult<()> {
        let metadata = &mut self.node(id).metadata;
        match change {
            Change::Permissions(mode) => metadata.mode = metadata.mode & S_IFMT | mode,
            Change::Modified(time) => metadata.modified = time,
        }
        Ok(())
    }

    fn open(&mut self, path: &[u8], flags: i32) -> SysResult<FileId> {
        let id = self.find(path)?;
        self.reopen(id, flags)
    }

    fn reopen(&mut self, id: FileId, flags: i32) -> SysResult<FileId> {
        require(self.node(id).metadata.is(S_IFREG), ENXIO)?;
        let truncates = flags & libc::O_TRUNC != 0;
        if (truncates || flags & libc::O_ACCMODE != libc::O_RDONLY)
            && let Body::Input(input) = &self.nodes[&id].body
        {
            let input = input.clone();
            let original = if truncates { None } else { Some(self.inputs.open(&input)?) };
            self.note_use(id, 0..if truncates { 0 } else { u64::MAX });
            let mut copy = self.allocate(id)?;
            if let Some(mut original) = original {
                std::io::Seek::rewind(&mut original)?;
                std::io::copy(&mut original, &mut copy)?;
            }
            let node = self.node(id);
            node.body = Body::Private;
            node.copied_from = Some(input);
        }
        self.file(id)?;
        if truncates {
            self.file_to_write(id)?.set_len(0)?;
        }
        self.node(id).users += 1;
        Ok(id)
    }

    fn open_unnamed(&mut self, linkable: Option<Linkable<'_>>) -> SysResult<FileId> {
        let id = self.add_new(S_IFREG | linkable.map_or(0o600, |linkable| linkable.mode), Body::Private)?;
        let node = self.node(id);
        (node.metadata.links, node.users) = (0, 1);
        node.is_linkable = linkable.is_some();
        Ok(id)
    }

    fn has_made(&self, file: &Metadata) -> bool {
        file.device == DEVICE && matches!(self.nodes.get(&FileId(file.inode)), Some(Node { body: Body::Special, .. }))
    }

    fn close(&mut self, id: FileId) {
        self.node(id).users -= 1;
        self.release_if_unused(id);
    }

    fn file(&mut self, id: FileId) -> SysResult<&File> {
        let Body::Input(input) = &self.nodes.get(&id).ok_or(EBADF)?.body else {
            return self.private.get(id, |id| self.nodes[&id].users == 0);
        };
        Ok(match self.open_inputs.entry(id) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(closed) => closed.insert(self.inputs.open(input)?),
        })
    }

    fn read_at(&mut self, id: FileId, into: &mut [u8], offset: u64) -> SysResult<usize> {
        let size = self.file(id)?.read_at(into, offset)?;
        if !self.is_private(id) {
            self.note_use(id, offset..offset + size as u64);
        }
        Ok(size)
    }

    fn file_metadata(&mut self, id: FileId) -> SysResult<Metadata> {
        let Node { metadata, body, .. } = &self.nodes[&id];
        let size = if matches!(body, Body::Private) { self.private.size(id)? } else { metadata.size };
        Ok(Metadata { size, ..*metadata })
    }

    fn file_to_write(&mut self, id: FileId) -> SysResult<&File> {
        self.node(id).metadata.modified = self.now;
        self.file(id)
    }

    fn share(&mut self, id: FileId) -> bool {
        let private = self.is_private(id);
        if private {
            self.hold_for_mapping(id);
        }
        private
    }
}
