//! A profile's segments as one compressed stream, since there may be millions.

use super::format::header;
use super::{BlobWriter, Shelf, Store, StoreError, failed_to};
use blake3::Hash;
use dunlin_analyze::Segment;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

const KIND: &str = "segments";
const FORMAT: u32 = 1;

pub struct SegmentWriter {
    stream: zstd::Encoder<'static, BlobWriter>,
    buffer: Vec<u8>,
    directory: PathBuf,
}

impl SegmentWriter {
    pub fn new(store: &Store) -> Result<Self, StoreError> {
        let (mut blob, directory) = (store.new_blob()?, store.shelf(Shelf::Blobs));
        let stream = blob.write_all(header(KIND, FORMAT).as_bytes()).and_then(|()| zstd::Encoder::new(blob, 1));
        Ok(Self { stream: stream.map_err(failed_to("write in", &directory))?, buffer: Vec::new(), directory })
    }

    pub fn push(&mut self, segment: &Segment) -> Result<(), StoreError> {
        self.buffer.clear();
        postcard::to_io(segment, &mut self.buffer).expect("a segment is plain data");
        let size = self.stream.write_all(&(self.buffer.len() as u32).to_le_bytes());
        size.and_then(|()| self.stream.write_all(&self.buffer)).map_err(failed_to("write in", &self.directory))
    }

    pub fn finish(self) -> Result<Hash, StoreError> {
        self.stream.finish().map_err(failed_to("write in", &self.directory))?.finish()
    }
}

pub struct SegmentReader {
    stream: BufReader<zstd::Decoder<'static, BufReader<File>>>,
    buffer: Vec<u8>,
    path: PathBuf,
    failure: Option<io::Error>,
}

impl SegmentReader {
    pub fn open(store: &Store, hash: Hash) -> Result<Self, StoreError> {
        store.verify_blob(hash)?;
        let path = store.path(Shelf::Blobs, hash);
        let open = || {
            let mut file = File::open(&path)?;
            file.read_exact(&mut header(KIND, FORMAT).into_bytes())?;
            zstd::Decoder::new(file)
        };
        Ok(Self {
            stream: BufReader::new(open().map_err(failed_to("read", &path))?),
            buffer: Vec::new(),
            path,
            failure: None,
        })
    }

    fn read(&mut self) -> io::Result<Option<Segment>> {
        if io::BufRead::fill_buf(&mut self.stream)?.is_empty() {
            return Ok(None);
        }
        let mut size = [0; 4];
        self.stream.read_exact(&mut size)?;
        self.buffer.resize(u32::from_le_bytes(size) as usize, 0);
        self.stream.read_exact(&mut self.buffer)?;
        postcard::from_bytes(&self.buffer).map(Some).map_err(io::Error::other)
    }

    /// Fails if the segments ended early, in which case nothing made from them may be kept.
    pub fn finish(self) -> Result<(), StoreError> {
        self.failure.map_or(Ok(()), |error| Err(failed_to("read", &self.path)(error)))
    }
}

impl Iterator for SegmentReader {
    type Item = Segment;

    fn next(&mut self) -> Option<Segment> {
        self.read().map_err(|error| self.failure = Some(error)).ok().flatten()
    }
}
