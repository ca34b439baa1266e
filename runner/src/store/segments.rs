//! A profile's segments as a stream of frames, since there may be millions.

use super::frames::{FrameReader, FrameWriter, StreamKind};
use super::{Store, StoreError};
use blake3::Hash;
use dunlin_analyze::Segment;
use std::io;

const KIND: StreamKind = ("segments", 1);

pub struct SegmentWriter {
    frames: FrameWriter,
    buffer: Vec<u8>,
}

impl SegmentWriter {
    pub fn new(store: &Store) -> Result<Self, StoreError> {
        Ok(Self { frames: FrameWriter::new(store, KIND)?, buffer: Vec::new() })
    }

    pub fn push(&mut self, segment: &Segment) -> Result<(), StoreError> {
        self.buffer.clear();
        postcard::to_io(segment, &mut self.buffer).expect("a segment is plain data");
        self.frames.push(&self.buffer)
    }

    pub fn finish(self) -> Result<Hash, StoreError> {
        self.frames.finish()
    }
}

pub struct SegmentReader(FrameReader);

impl SegmentReader {
    pub fn open(store: &Store, hash: Hash) -> Result<Self, StoreError> {
        FrameReader::open(store, KIND, hash).map(Self)
    }

    /// Fails if the segments ended early, in which case nothing made from them may be kept.
    pub fn finish(self) -> Result<(), StoreError> {
        self.0.finish()
    }
}

impl Iterator for SegmentReader {
    type Item = Segment;

    fn next(&mut self) -> Option<Segment> {
        postcard::from_bytes(&self.0.next()?).map_err(|error| self.0.failure = Some(io::Error::other(error))).ok()
    }
}
