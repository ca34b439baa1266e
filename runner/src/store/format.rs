//! The format of a stored value: a line with its kind and version, a checksum, and its compressed
//! `postcard` encoding.

use super::{Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::Path;

pub trait Stored: Serialize + DeserializeOwned {
    const KIND: &str;
    const FORMAT: u32;

    /// The blobs without which the value is of no use.
    fn parts(&self) -> Vec<blake3::Hash> {
        Vec::new()
    }
}

pub fn header(kind: &str, format: u32) -> String {
    format!("dunlin {kind} {format}\n")
}

pub fn encode<T: Stored>(value: &T) -> Vec<u8> {
    let plain = postcard::to_stdvec(value).expect("stored values are plain data");
    let body = zstd::bulk::compress(&plain, 1).expect("compressing in memory cannot fail");
    let header = header(T::KIND, T::FORMAT);
    let checksum = blake3::Hasher::new().update(header.as_bytes()).update(&body).finalize();
    [header.as_bytes(), checksum.as_bytes(), &body].concat()
}

/// The kind, format and body of a value whose checksum is right.
fn open(bytes: &[u8]) -> Option<(&str, u32, &[u8])> {
    let (header, rest) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n')? + 1);
    let (checksum, body) = rest.split_first_chunk::<{ blake3::OUT_LEN }>()?;
    let (kind, format) = str::from_utf8(header).ok()?.strip_prefix("dunlin ")?.trim_end().split_once(' ')?;
    (blake3::Hasher::new().update(header).update(body).finalize() == *checksum).then_some((
        kind,
        format.parse().ok()?,
        body,
    ))
}

/// The kind of a job's output and the blobs that it names, whatever its format. None if it is damaged.
pub fn outline(bytes: &[u8]) -> Option<(&str, Vec<blake3::Hash>)> {
    let (kind, _, body) = open(bytes)?;
    let (_seconds, parts) = postcard::from_bytes::<(f64, _)>(&zstd::decode_all(body).ok()?).ok()?;
    Some((kind, parts))
}

pub fn decode<T: Stored>(bytes: &[u8], path: &Path) -> Result<T, StoreError> {
    let value = match open(bytes).filter(|&(kind, ..)| kind == T::KIND) {
        Some((_, format, _)) if format > T::FORMAT => return Err(StoreError::Newer(path.into(), format)),
        Some((_, _, body)) => zstd::decode_all(body).ok().and_then(|plain| postcard::from_bytes(&plain).ok()),
        None => None,
    };
    value.ok_or_else(|| Store::discard(path))
}
