//! A blob that is written and read piece by piece, as one compressed stream of frames.

use super::format::header;
use super::{BlobWriter, Shelf, Store, StoreError, failed_to};
use blake3::Hash;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

/// A stream's kind and format.
pub type StreamKind = (&'static str, u32);

pub struct FrameWriter {
    stream: zstd::Encoder<'static, BlobWriter>,
    directory: PathBuf,
}

impl FrameWriter {
    pub fn new(store: &Store, (kind, format): StreamKind) -> Result<Self, StoreError> {
        let (mut blob, directory) = (store.new_blob()?, store.shelf(Shelf::Blobs));
        let stream = blob.write_all(header(kind, format).as_bytes()).and_then(|()| zstd::Encoder::new(blob, 1));
        Ok(Self { stream: stream.map_err(failed_to("write in", &directory))?, directory })
    }

    pub fn push(&mut self, frame: &[u8]) -> Result<(), StoreError> {
        let size = u32::try_from(frame.len()).map_err(|_| io::ErrorKind::FileTooLarge.into());
        let size = size.and_then(|size| self.stream.write_all(&size.to_le_bytes()));
        size.and_then(|()| self.stream.write_all(frame)).map_err(failed_to("write in", &self.directory))
    }

    pub fn finish(self) -> Result<Hash, StoreError> {
        self.stream.finish().map_err(failed_to("write in", &self.directory))?.finish()
    }
}

pub struct FrameReader {
    stream: BufReader<zstd::Decoder<'static, BufReader<File>>>,
    path: PathBuf,
    pub(super) failure: Option<io::Error>,
}

impl FrameReader {
    pub fn open(store: &Store, (kind, format): StreamKind, hash: Hash) -> Result<Self, StoreError> {
        store.verify_blob(hash)?;
        let path = store.path(Shelf::Blobs, hash);
        let open = || {
            let mut file = File::open(&path)?;
            file.read_exact(&mut header(kind, format).into_bytes())?;
            zstd::Decoder::new(file)
        };
        Ok(Self { stream: BufReader::new(open().map_err(failed_to("read", &path))?), path, failure: None })
    }

    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        if io::BufRead::fill_buf(&mut self.stream)?.is_empty() {
            return Ok(None);
        }
        let mut size = [0; 4];
        self.stream.read_exact(&mut size)?;
        let mut frame = vec![0; u32::from_le_bytes(size) as usize];
        self.stream.read_exact(&mut frame).map(|()| Some(frame))
    }

    /// Fails if the frames ended early, in which case nothing made from them may be kept.
    pub fn finish(self) -> Result<(), StoreError> {
        self.failure.map_or(Ok(()), |error| Err(failed_to("read", &self.path)(error)))
    }
}

impl Iterator for FrameReader {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        self.read().map_err(|error| self.failure = Some(error)).ok().flatten()
    }
}

impl Store {
    /// Saves the frames that `make` hands to its argument, for code that does no I/O itself.
    pub fn save_frames<T>(
        &self,
        kind: StreamKind,
        make: impl FnOnce(&mut dyn FnMut(&[u8])) -> T,
    ) -> Result<(Hash, T), StoreError> {
        let (mut writer, mut failure) = (FrameWriter::new(self, kind)?, None);
        let made = make(&mut |frame| failure = failure.take().or_else(|| writer.push(frame).err()));
        failure.map_or_else(|| Ok((writer.finish()?, made)), Err)
    }

    pub fn read_frames<T>(
        &self,
        kind: StreamKind,
        hash: Hash,
        read: impl FnOnce(&mut FrameReader) -> T,
    ) -> Result<T, StoreError> {
        let mut reader = FrameReader::open(self, kind, hash)?;
        let value = read(&mut reader);
        reader.finish().map(|()| value)
    }
}
