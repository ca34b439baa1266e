//! System calls that name files: opening, inspecting, listing, creating and removing.

use super::channels::Channel;
use super::descriptors::Object;
use super::pipes::PipeOpening;
use super::resolve::Synthetic;
use super::{Kernel, Outcome, USER_ID};
use crate::errno::{
    EACCES, EBUSY, EEXIST, EINVAL, EISDIR, ELOOP, ENOENT, ENOTDIR, ENXIO, EOPNOTSUPP, EPERM, ERANGE, EXDEV, SysResult,
    require,
};
use crate::fs::{Change, Linkable, Metadata, NewEntry, Storage, components, host_path, join};
use libc::{AT_EMPTY_PATH, AT_SYMLINK_NOFOLLOW, O_ACCMODE, O_CREAT, O_DIRECTORY, O_EXCL, O_TRUNC, S_IFDIR, S_IFREG};
use rustix::fs::{Mode, OFlags};

pub const CURRENT_DIRECTORY: u64 = libc::AT_FDCWD as u64;
const BLOCK_BYTES: u64 = 4096;
const PERMISSIONS: u32 = 0o7777;
const DIRENT_HEADER_BYTES: usize = 19;

fn follows(flags: u64) -> bool {
    flags as i32 & AT_SYMLINK_NOFOLLOW == 0
}

impl Kernel {
    pub(super) fn open(&mut self, directory: u64, path: u64, flags: u64, mode: u64) -> Outcome {
        let path = self.read_path(path)?;
        let number = self.descriptors.free_number(0)?;
        match self.watch_library_search(&path)? {
            Some(substitute) => Ok(self.descriptors.install(number, substitute, &path, flags as i32)),
            None => self.open_path(directory, &path, flags as i32, mode),
        }
    }

    pub(super) fn open_path(&mut self, directory: u64, path: &[u8], flags: i32, mode: u64) -> Outcome {
        let kept = if flags & libc::O_PATH == 0 {
            !0
        } else {
            libc::O_PATH | libc::O_CLOEXEC | O_DIRECTORY | libc::O_NOFOLLOW
        };
        let flags = flags & kept;
        let has = |flag: i32| flags & flag == flag;
        let number = self.descriptors.free_number(0)?;
        let wants_directory = path.ends_with(b"/");
        let path = self.resolve(directory, path, !has(libc::O_NOFOLLOW) && !has(O_CREAT | O_EXCL))?;
        let (metadata, writes) = (self.metadata(&path), flags & O_ACCMODE != libc::O_RDONLY);
        let synthetic = self.synthetic(&path);
        let mode = self.creation_mode(mode);
        let is_own_pipe = metadata.is_ok_and(|file| file.is(libc::S_IFIFO) && self.storage.tree().has_made(&file));
        let tree = self.storage.tree();
        let object = match (metadata, synthetic) {
            (Err(ENOENT), None) if has(O_CREAT) => {
                require(!wants_directory, EISDIR)?;
                tree.create(&path, NewEntry::File { mode })?;
                Object::File(tree.open(&path, flags & O_ACCMODE)?)
            }
            (Err(errno), _) => return Err(errno.into()),
            (Ok(_), _) if has(O_CREAT | O_EXCL) => return Err(EEXIST.into()),
            (Ok(metadata), _) if has(O_DIRECTORY) && !metadata.is(S_IFDIR) => return Err(ENOTDIR.into()),
            (Ok(_), _) if has(libc::O_PATH) => Object::Path,
            (Ok(_), None) if has(libc::O_TMPFILE) => Object::File(
                require(writes, EINVAL).and_then(|()| tree.open_unnamed(Some(Linkable { directory: &path, mode })))?,
            ),
            (Ok(metadata), _) if metadata.is(S_IFDIR) => {
                require(!writes && !has(O_CREAT) && !has(O_TRUNC), EISDIR).map(|()| Object::Directory(Vec::new()))?
            }
            (Ok(metadata), _) if metadata.is(libc::S_IFLNK) => return Err(ELOOP.into()),
            (_, Some(Synthetic::Descriptor(old))) => return Ok(self.reopen(old, number, flags)?),
            (Ok(metadata), _) if is_own_pipe => {
                return self.open_named_pipe(PipeOpening { file: metadata.identity(), path, flags });
            }
            (Ok(metadata), _) if metadata.is(libc::S_IFSOCK) => return Err(ENXIO.into()),
            (_, Some(Synthetic::ThreadName(tid))) => Object::ThreadName(tid),
            (_, Some(Synthetic::Device(device))) => Object::Device(device),
            (_, Some(Synthetic::Text(text))) => require(!writes, EACCES).map(|()| Object::Text(text))?,
            (Ok(metadata), _) if metadata.is(S_IFREG) => Object::File(tree.open(&path, flags & (O_ACCMODE | O_TRUNC))?),
            (Ok(_), _) => self.open_special(&path, flags)?,
        };
        Ok(self.descriptors.install(number, object, &path, flags))
    }

    /// Opens an entry of `/proc/self/fd` whose file has no name, with an offset and flags of its own.
    fn reopen(&mut self, old: u64, number: u64, flags: i32) -> SysResult<u64> {
        let file = self.descriptors.get(old)?;
        let path = file.path.clone();
        match file.object {
            Object::File(id) => {
                let id = self.storage.tree().reopen(id, flags & (O_ACCMODE | O_TRUNC))?;
                Ok(self.descriptors.install(number, Object::File(id), &path, flags))
            }
            Object::Channel(id) => {
                require(matches!(self.channels.get(id), Channel::Pipe(_)), ENXIO)?;
                self.open_pipe_end(id, &path, flags)
            }
            _ => self.descriptors.duplicate(old, number, flags & libc::O_CLOEXEC != 0),
        }
    }

    fn open_special(&mut self, path: &[u8], flags: i32) -> SysResult<Object> {
        if let Storage::Overlay(_) = self.storage {
            let path = host_path(path).display();
            self.note(format!("{path} is a device or a named pipe, which a study cannot repeat; opening it failed"));
            return Err(ENXIO);
        }
        let flags = OFlags::from_bits_retain((flags & (O_ACCMODE | libc::O_NONBLOCK)) as u32) | OFlags::CLOEXEC;
        Ok(self.streams.add(rustix::fs::open(path, flags, Mode::empty())?.into()))
    }

    pub(super) fn creation_mode(&self, mode: u64) -> u32 {
        mode as u32 & PERMISSIONS & !self.process.umask
    }

    fn metadata_at(&mut self, directory: u64, path: u64, flags: u64) -> SysResult<Metadata> {
        const HINTS: i32 = libc::AT_NO_AUTOMOUNT | libc::AT_STATX_SYNC_TYPE;
        require(flags as i32 & !(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | HINTS) == 0, EINVAL)?;
        let mut path = self.read_path(path)?;
        if path.is_empty() && flags as i32 & AT_EMPTY_PATH != 0 {
            if directory as i32 != libc::AT_FDCWD {
                return self.descriptor_metadata(directory);
            }
            path.push(b'.');
        }
        let path = self.resolve(directory, &path, follows(flags))?;
        self.metadata(&path)
    }

    /// Like [`Self::metadata_at`], for the calls that show the guest a file's time.
    fn status_at(&mut self, directory: u64, path: u64, flags: u64) -> SysResult<Metadata> {
        let metadata = self.metadata_at(directory, path, flags)?;
        self.note_time_read(&metadata, self.read_path(path)?.is_empty());
        Ok(metadata)
    }

    fn write_stat(&mut self, result: u64, metadata: Metadata) -> Outcome {
        let Metadata { mode, size, modified, device, inode, links, special_device } = metadata;
        let head = [
            device,
            inode,
            links,
            USER_ID << 32 | u64::from(mode),
            USER_ID,
            special_device,
            size,
            BLOCK_BYTES,
            size.div_ceil(512),
        ];
        let time = [modified.0 as u64, modified.1 as u64];
        self.memory.write_words(result, &[&head[..], &time, &time, &time, &[0; 3]].concat())?;
        Ok(0)
    }

    pub(super) fn stat(&mut self, directory: u64, path: u64, result: u64, flags: u64) -> Outcome {
        let metadata = self.status_at(directory, path, flags)?;
        self.write_stat(result, metadata)
    }

    pub(super) fn fstat(&mut self, number: u64, result: u64) -> Outcome {
        let metadata = self.descriptor_metadata(number)?;
        self.note_time_read(&metadata, true);
        self.write_stat(result, metadata)
    }

    pub(super) fn statx(&mut self, [directory, path, flags, _, result, _]: [u64; 6]) -> Outcome {
        let Metadata { mode, size, modified, device, inode, links, special_device } =
            self.status_at(directory, path, flags)?;
        let fields = BLOCK_BYTES << 32 | u64::from(libc::STATX_BASIC_STATS);
        let head =
            [fields, 0, USER_ID << 32 | links, u64::from(mode) << 32 | USER_ID, inode, size, size.div_ceil(512), 0];
        let times = [[modified.0 as u64, modified.1 as u64]; 4];
        let devices = [special_device, device]
            .map(|number| u64::from(libc::minor(number)) << 32 | u64::from(libc::major(number)));
        self.memory.write_words(result, &[&head[..], times.as_flattened(), &devices, &[0; 14]].concat())?;
        Ok(0)
    }

    /// Every file system looks like the same half-empty terabyte of ext4.
    pub(super) fn statfs(&mut self, result: u64) -> Outcome {
        let (all, free) = (1 << 28, 1 << 27);
        self.memory.write_words(
            result,
            &[0xEF53, BLOCK_BYTES, all, free, free, all, free, 0, 255, BLOCK_BYTES, 0, 0, 0, 0, 0],
        )?;
        Ok(0)
    }

    pub(super) fn access(&mut self, directory: u64, path: u64, mode: u64, flags: u64) -> Outcome {
        require(mode as u32 & !7 == 0, EINVAL)?;
        let granted = self.metadata_at(directory, path, flags & !(libc::AT_EACCESS as u64))?.mode >> 6;
        require(mode as u32 & !granted == 0, EACCES)?;
        Ok(0)
    }

    pub(super) fn readlink(&mut self, directory: u64, path: u64, result: u64, size: u64) -> Outcome {
        require(size as i32 > 0, EINVAL)?;
        let path = self.path_at(directory, path, false)?;
        let mut target = self.link_target(&path)?;
        target.truncate(size as i32 as usize);
        self.memory.write(result, &target)?;
        Ok(target.len() as u64)
    }

    pub(super) fn getdents(&mut self, number: u64, result: u64, size: u64) -> Outcome {
        let file = self.descriptors.get_mut(number)?;
        let Object::Directory(names) = &mut file.object else { return Err(ENOTDIR.into()) };
        let (mut names, directory, mut position) = (std::mem::take(names), file.path.clone(), file.position);
        if position == 0 {
            names = [vec![b".".to_vec(), b"..".to_vec()], self.list(&directory)?].concat();
        }
        let mut records = Vec::new();
        for name in names.iter().skip(position as usize) {
            let length = (DIRENT_HEADER_BYTES + name.len() + 1).next_multiple_of(8);
            if records.len() + length > size as u32 as usize {
                break;
            }
            position += 1;
            let path = if matches!(&name[..], b"." | b"..") { directory.clone() } else { join(&directory, name) };
            let Ok(Metadata { inode, mode, .. }) = self.metadata(&path) else { continue };
            let (kind, end) = ([(mode >> 12) as u8], records.len() + length);
            records.extend(
                [&inode.to_le_bytes()[..], &position.to_le_bytes(), &(length as u16).to_le_bytes(), &kind, name]
                    .concat(),
            );
            records.resize(end, 0);
        }
        let (exhausted, file) = (position as usize >= names.len(), self.descriptors.get_mut(number)?);
        file.object = Object::Directory(names);
        require(exhausted || !records.is_empty(), EINVAL)?;
        self.memory.write(result, &records)?;
        file.position = position;
        Ok(records.len() as u64)
    }

    pub(super) fn getcwd(&mut self, result: u64, size: u64) -> Outcome {
        let path = [&self.process.directory[..], &[0]].concat();
        require(path.len() as u64 <= size, ERANGE)?;
        self.memory.write(result, &path)?;
        Ok(path.len() as u64)
    }

    pub(super) fn chdir(&mut self, directory: u64, path: &[u8]) -> Outcome {
        let path = self.resolve(directory, path, true)?;
        require(self.metadata(&path)?.is(S_IFDIR), ENOTDIR)?;
        self.process.directory = path;
        Ok(0)
    }

    fn create(&mut self, directory: u64, path: u64, entry: NewEntry<'_>) -> Outcome {
        let (path, slash) = self.entry_at(directory, path)?;
        require(!slash || matches!(entry, NewEntry::Directory { .. }) || self.metadata(&path).is_ok(), ENOENT)?;
        self.create_at(&path, entry)?;
        Ok(0)
    }

    /// Takes a resolved path.
    pub(super) fn create_at(&mut self, path: &[u8], entry: NewEntry<'_>) -> SysResult<()> {
        require(self.metadata(path).is_err(), EEXIST)?;
        require(self.synthetic(path).is_none(), EACCES)?;
        self.storage.tree().create(path, entry)
    }

    pub(super) fn mknod(&mut self, directory: u64, path: u64, mode: u64) -> Outcome {
        let permissions = self.creation_mode(mode);
        let kind = match mode as u32 & libc::S_IFMT {
            0 => S_IFREG,
            kind @ (S_IFREG | libc::S_IFIFO | libc::S_IFSOCK) => kind,
            libc::S_IFCHR | libc::S_IFBLK | S_IFDIR => return Err(EPERM.into()),
            _ => return Err(EINVAL.into()),
        };
        self.create(directory, path, NewEntry::Special { mode: kind | permissions })
    }

    pub(super) fn mkdir(&mut self, directory: u64, path: u64, mode: u64) -> Outcome {
        self.create(directory, path, NewEntry::Directory { mode: self.creation_mode(mode) })
    }

    pub(super) fn symlink(&mut self, target: u64, directory: u64, path: u64) -> Outcome {
        let target = self.read_path(target)?;
        require(!target.is_empty(), ENOENT)?;
        self.create(directory, path, NewEntry::Symlink { target: &target })
    }

    pub(super) fn link(&mut self, old_directory: u64, old: u64, directory: u64, path: u64, flags: u64) -> Outcome {
        require(flags as i32 & !(libc::AT_SYMLINK_FOLLOW | AT_EMPTY_PATH) == 0, EINVAL)?;
        if flags as i32 & AT_EMPTY_PATH != 0 && self.read_path(old)?.is_empty() {
            return self.link_descriptor(old_directory, directory, path);
        }
        let follow = flags as i32 & libc::AT_SYMLINK_FOLLOW != 0;
        let to = self.path_at(old_directory, old, follow)?;
        match self.synthetic(&to) {
            None => self.create(directory, path, NewEntry::Link { to: &to }),
            Some(Synthetic::Descriptor(number)) if follow => self.link_descriptor(number, directory, path),
            Some(_) => Err(EPERM.into()),
        }
    }

    /// Gives an open file a name, as is done with one from `O_TMPFILE`.
    fn link_descriptor(&mut self, number: u64, directory: u64, path: u64) -> Outcome {
        let file = self.descriptors.get(number)?;
        match file.object {
            Object::File(id) if !file.path.starts_with(super::seals::MEMFD_PREFIX) => {
                self.create(directory, path, NewEntry::OpenFile(id))
            }
            _ => Err(EXDEV.into()),
        }
    }

    pub(super) fn unlink(&mut self, directory: u64, path: u64, flags: u64) -> Outcome {
        require(flags as i32 & !libc::AT_REMOVEDIR == 0, EINVAL)?;
        let wants_directory = flags as i32 != 0;
        require(!wants_directory || components(&self.read_path(path)?).next_back() != Some(b"."), EINVAL)?;
        let (path, slash) = self.entry_at(directory, path)?;
        require(self.synthetic(&path).is_none(), EPERM)?;
        let is_directory = self.metadata(&path)?.is(S_IFDIR);
        require(is_directory || !wants_directory && !slash, ENOTDIR)?;
        require(!is_directory || wants_directory, EISDIR)?;
        self.storage.tree().remove(&path)?;
        Ok(0)
    }

    pub(super) fn rename(&mut self, old_directory: u64, old: u64, directory: u64, path: u64, flags: u64) -> Outcome {
        require(flags as u32 & !libc::RENAME_NOREPLACE == 0, EINVAL)?;
        let ((from, old_slash), (to, new_slash)) =
            (self.entry_at(old_directory, old)?, self.entry_at(directory, path)?);
        for (written, resolved) in [(old, &from), (path, &to)] {
            require(!matches!(components(&self.read_path(written)?).next_back(), None | Some(b"." | b"..")), EBUSY)?;
            require(self.synthetic(resolved).is_none(), EPERM)?;
        }
        require(self.metadata(&from)?.is(S_IFDIR) || !old_slash && !new_slash, ENOTDIR)?;
        require(flags as u32 == 0 || self.metadata(&to).is_err(), EEXIST)?;
        self.storage.tree().rename(&from, &to)?;
        self.descriptors.follow_rename(&from, &to);
        super::descriptors::follow_rename(&mut self.process.directory, &from, &to);
        Ok(0)
    }

    pub(super) fn truncate(&mut self, path: u64, size: u64) -> Outcome {
        let number = self.open(CURRENT_DIRECTORY, path, libc::O_WRONLY as u64, 0)?;
        let outcome = self.ftruncate(number, size);
        self.close(number).and(outcome)
    }

    /// With no path, changes the file that `directory` has open.
    fn change(&mut self, directory: u64, path: Option<u64>, flags: u64, change: Change) -> Outcome {
        let path = match path {
            Some(path) => self.changeable_path_at(directory, path, follows(flags))?,
            None => {
                self.descriptors.opened(directory)?;
                if let Object::File(id) = self.descriptors.get(directory)?.object {
                    return Ok(self.storage.tree().change_open(id, change).map(|()| 0)?);
                }
                let Some(path) = self.name_of(directory) else { return Ok(0) };
                path
            }
        };
        self.storage.tree().change(&path, change)?;
        Ok(0)
    }

    pub(super) fn chmod(&mut self, directory: u64, path: Option<u64>, mode: u64) -> Outcome {
        self.change(directory, path, 0, Change::Permissions(mode as u32 & PERMISSIONS))
    }

    pub(super) fn fchmodat2(&mut self, directory: u64, path: u64, mode: u64, flags: u64) -> Outcome {
        require(flags as i32 & !(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) == 0, EINVAL)?;
        require(!self.metadata_at(directory, path, flags)?.is(libc::S_IFLNK), EOPNOTSUPP)?;
        let has_path = !self.read_path(path)?.is_empty();
        self.chmod(directory, has_path.then_some(path), mode)
    }

    pub(super) fn utimensat(&mut self, directory: u64, path: u64, times: u64, flags: u64) -> Outcome {
        let [_, access_nanoseconds, seconds, nanoseconds] =
            if times == 0 { [libc::UTIME_NOW as u64; 4] } else { self.memory.read_words(times)? };
        require(matches!(access_nanoseconds as i64, 0..1_000_000_000 | libc::UTIME_NOW | libc::UTIME_OMIT), EINVAL)?;
        let time = match nanoseconds as i64 {
            libc::UTIME_OMIT => return Ok(0),
            libc::UTIME_NOW => self.file_time(),
            nanoseconds @ 0..1_000_000_000 => (seconds as i64, nanoseconds),
            _ => return Err(EINVAL.into()),
        };
        self.change(directory, (path != 0).then_some(path), flags, Change::Modified(time))
    }
}
