//! A profile's segments as a stream of frames, since there may be millions.

use super::frames::{FrameReader, FrameWriter, StreamKind};
use super::{Store, StoreError, format1};
use blake3::Hash;
use dunlin_analyze::Segment;
use serde::de::DeserializeOwned;

pub const SEGMENTS: StreamKind = ("segments", 1);

pub struct SegmentWriter {
    frames: FrameWriter,
    buffer: Vec<u8>,
}

impl SegmentWriter {
    pub fn new(store: &Store) -> Result<Self, StoreError> {
        Ok(Self { frames: FrameWriter::new(store, SEGMENTS)?, buffer: Vec::new() })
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
        let frames = FrameReader::open(store, SEGMENTS, hash)?;
        if frames.format != 1 {
            frames.require_format(SEGMENTS.1)?;
        }
        Ok(Self(frames))
    }

    /// Fails if the segments ended early, in which case nothing made from them may be kept.
    pub fn finish(self) -> Result<(), StoreError> {
        self.0.finish()
    }
}

/// Profiles are costly, so a segment of format 1 is read through its recorded layout once the type has changed.
pub(super) fn decode_segment<T: DeserializeOwned>(frame: &[u8], is_current: bool) -> Result<T, String> {
    if is_current {
        return postcard::from_bytes(frame).map_err(|error| error.to_string());
    }
    rmp_serde::from_slice(&format1::upgrade(SEGMENTS.0, frame)?).map_err(|error| error.to_string())
}

impl Iterator for SegmentReader {
    type Item = Segment;

    fn next(&mut self) -> Option<Segment> {
        decode_segment(&self.0.next()?, self.0.format == SEGMENTS.1).map_err(|cause| self.0.reject(cause)).ok()
    }
}
