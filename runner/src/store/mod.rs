//! The store: every job's output under a hash of all that affects it, and large parts of outputs
//! under a hash of their contents. A file is written under another name and finished by a rename,
//! so whatever is there is whole.

mod format;
pub mod format1;
mod frames;
mod inventory;
pub mod layout;
mod pages;
mod segments;
mod sharing;
#[cfg(test)]
mod tests;

pub use format::{Stored, decode, encode};
pub use frames::StreamKind;
pub use inventory::{Inventory, Item, Prune};
pub use pages::{Absence, Damage, PageReader, PageWriter, Pages};
pub use segments::{SegmentReader, SegmentWriter};
pub use sharing::lock_file;
#[cfg(test)]
pub use {format::Sound, segments::SEGMENTS};

use blake3::Hash;
use rustix::io::Errno;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// The file has been removed, so that it is made again.
    #[error("{} is missing or damaged", .0.display())]
    Damaged(PathBuf),
    #[error("{} was written by a newer dunlin (format {}); upgrade, or use another --out", .0.display(), .1)]
    Newer(PathBuf, u32),
    #[error("{} was written by an older dunlin (format {}); use that one, or use another --out", .0.display(), .1)]
    Older(PathBuf, u32),
    /// The file's checksum is right, so it has been left as it is.
    #[error(
        "{} is intact, but this dunlin cannot read it as a `{kind}` ({cause:.200}); it was probably written by a \
         newer or a modified dunlin, so use that one, or use another --out",
        .path.display()
    )]
    Unreadable { path: PathBuf, kind: String, cause: String },
    #[error(
        "{} is a link to the store {}, which is gone; put that back, or remove the link to start with an empty store",
        .link.display(), .target.display()
    )]
    Gone { link: PathBuf, target: PathBuf },
    #[error("cannot {action} {}: {}", .path.display(), explain(.error))]
    Io { action: &'static str, path: PathBuf, error: io::Error },
}

impl StoreError {
    pub fn unreadable(path: &Path, kind: &str, cause: impl ToString) -> Self {
        Self::Unreadable { path: path.into(), kind: kind.into(), cause: cause.to_string() }
    }
}

pub fn explain(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "the disk is full; free some space and run the same command again, which keeps what is finished".into()
        }
        io::ErrorKind::FileTooLarge => "the file is too large for the file system, or for `ulimit -f`".into(),
        _ if Errno::from_io_error(error) == Some(Errno::MFILE) => {
            "too many files are open; raise `ulimit -n`, or lower --jobs".into()
        }
        _ => error.to_string().split(" (os error").next().unwrap_or_default().to_lowercase(),
    }
}

/// Words a full disk or a limit the same way in a message that was made elsewhere.
pub fn reword(message: String) -> String {
    let errors = [Errno::NOSPC, Errno::DQUOT, Errno::FBIG, Errno::MFILE].map(io::Error::from);
    errors.iter().fold(message, |message, error| message.replace(&error.to_string(), &explain(error)))
}

/// Turns an I/O error into one that says what was being done to which file.
pub fn failed_to(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> StoreError {
    move |error| StoreError::Io { action, path: path.into(), error }
}

fn partial_file(directory: &Path) -> Result<NamedTempFile, StoreError> {
    // The umask decides who else may read it, as for any other file.
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(".partial-")
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(directory)
        .map_err(failed_to("write in", directory))
}

fn finish(file: NamedTempFile, path: &Path) -> Result<(), StoreError> {
    file.persist(path).map(drop).map_err(|error| failed_to("write", path)(error.error))
}

/// Replaces a file with a whole new one, or leaves it as it was.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), StoreError> {
    let mut file = partial_file(path.parent().unwrap_or(Path::new(".")))?;
    file.as_file_mut().write_all(bytes).map_err(failed_to("write", path))?;
    finish(file, path)
}

pub fn write_value<T: Stored>(path: &Path, value: &T) -> Result<(), StoreError> {
    write_whole(path, &encode(value))
}

pub fn read_value<T: Stored>(path: &Path) -> Result<T, StoreError> {
    match fs::read(path) {
        Ok(bytes) => decode(&bytes, path),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(StoreError::Damaged(path.into())),
        Err(error) => Err(failed_to("read", path)(error)),
    }
}

/// The store's folders.
#[derive(Clone, Copy)]
pub enum Shelf {
    /// By job.
    Outputs,
    /// By content.
    Blobs,
    /// Which profiles were made of which command.
    Commands,
    /// The guests' output, by job.
    Logs,
    /// The bundled workloads, compiled.
    Programs,
}

impl Shelf {
    const NAMES: [&str; 5] = ["outputs", "blobs", "commands", "logs", "programs"];
}

#[derive(Clone, Debug)]
pub struct Store {
    root: PathBuf,
}

impl Store {
    /// Nothing is created until [`Self::prepare`].
    pub fn at(root: &Path) -> Self {
        Self { root: std::path::absolute(root).unwrap_or_else(|_| root.into()) }
    }

    pub fn prepare(&self) -> Result<(), StoreError> {
        self.check_link()?;
        fs::create_dir_all(&self.root).map_err(failed_to("create", &self.root))?;
        Shelf::NAMES.iter().try_for_each(|name| self.create_folder(&self.root.join(name)))
    }

    /// Fails if the store is a link to a shared one that is no longer there.
    fn check_link(&self) -> Result<(), StoreError> {
        match fs::read_link(&self.root) {
            Ok(target) if matches!(self.root.try_exists(), Ok(false)) => {
                Err(StoreError::Gone { link: self.root.clone(), target })
            }
            _ => Ok(()),
        }
    }

    /// Keeps the store from being pruned while the file is open, where the file system has locks.
    pub fn hold(&self) -> Option<File> {
        self.lock_file().filter(|file| file.lock_shared().is_ok())
    }

    /// Makes the store a link to one that other studies share.
    pub fn link_to(&self, shared: &Path) -> Result<(), String> {
        let out = self.root.parent().unwrap_or(&self.root);
        let created = [shared, out].map(|folder| fs::create_dir_all(folder).map_err(failed_to("create", folder)));
        let target = created.into_iter().try_for_each(|created| created);
        let target = target.and_then(|()| shared.canonicalize().map_err(failed_to("read", shared)));
        let target = target.map_err(|error| error.to_string())?;
        match std::os::unix::fs::symlink(&target, &self.root) {
            _ if self.root.canonicalize().is_ok_and(|own| own == target) => Ok(()),
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                Err(failed_to("create", &self.root)(error).to_string())
            }
            _ => self.check_link().map_err(|gone| gone.to_string()).and(Err(format!(
                "{} is another store than {}; use another --out",
                self.root.display(),
                shared.display()
            ))),
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn shelf(&self, shelf: Shelf) -> PathBuf {
        self.root.join(Shelf::NAMES[shelf as usize])
    }

    pub fn path(&self, shelf: Shelf, hash: Hash) -> PathBuf {
        self.shelf(shelf).join(hash.to_string())
    }

    /// Removes a file whose checksum is wrong.
    fn discard(path: &Path) -> StoreError {
        fs::remove_file(path).ok();
        StoreError::Damaged(path.into())
    }

    pub fn save<T: Stored>(&self, shelf: Shelf, key: Hash, value: &T) -> Result<(), StoreError> {
        write_value(&self.path(shelf, key), value)
    }

    pub fn load<T: Stored>(&self, shelf: Shelf, key: Hash) -> Result<T, StoreError> {
        let value = read_value(&self.path(shelf, key));
        if let (Shelf::Blobs, Err(StoreError::Unreadable { .. })) = (shelf, &value) {
            // A blob's name is a checksum too, which another blob's contents do not match.
            self.verify_blob(key)?;
        }
        value
    }

    pub fn save_blob<T: Stored>(&self, value: &T) -> Result<Hash, StoreError> {
        let bytes = encode(value);
        let hash = blake3::hash(&bytes);
        write_whole(&self.path(Shelf::Blobs, hash), &bytes).map(|()| hash)
    }

    pub fn load_blob<T: Stored>(&self, hash: Hash) -> Result<T, StoreError> {
        self.load(Shelf::Blobs, hash)
    }

    /// Checks a blob against its name.
    pub fn verify_blob(&self, hash: Hash) -> Result<(), StoreError> {
        let path = self.path(Shelf::Blobs, hash);
        let actual = File::open(&path).and_then(|file| Ok(blake3::Hasher::new().update_reader(file)?.finalize()));
        match actual {
            Ok(actual) if actual == hash => Ok(()),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed_to("read", &path)(error)),
            _ => Err(Self::discard(&path)),
        }
    }

    pub fn new_blob(&self) -> Result<BlobWriter, StoreError> {
        let directory = self.shelf(Shelf::Blobs);
        Ok(BlobWriter {
            file: io::BufWriter::with_capacity(1 << 20, partial_file(&directory)?),
            hasher: blake3::Hasher::new(),
            directory,
        })
    }
}

/// A blob that is too large to hold in memory.
pub struct BlobWriter {
    file: io::BufWriter<NamedTempFile>,
    hasher: blake3::Hasher,
    directory: PathBuf,
}

impl Write for BlobWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        self.hasher.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl BlobWriter {
    pub fn finish(self) -> Result<Hash, StoreError> {
        let hash = self.hasher.finalize();
        let file =
            self.file.into_inner().map_err(|error| failed_to("write in", &self.directory)(error.into_error()))?;
        finish(file, &self.directory.join(hash.to_string())).map(|()| hash)
    }
}
