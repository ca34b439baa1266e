//! Reads a stored JSON file run by run.
//!
//! The text of 10,000 runs is as large as all that is read from it, so it is never held whole.
//! serde_json's own reader would do that too, but takes each byte by itself and is much slower.

use dunlin_runner::results::FORMAT;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

const CHUNK: usize = 1 << 20;

pub enum Error {
    Missing,
    Unreadable(io::Error),
    Damaged(String),
    Newer(u64),
}

/// Completes a sentence that begins with the file's name.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => write!(f, "does not exist"),
            Self::Unreadable(error) => write!(f, "cannot be read: {error}"),
            Self::Damaged(how) => write!(f, "is damaged: {how}"),
            Self::Newer(format) => write!(f, "has format {format}, and this dunlin reads format {FORMAT}"),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Self::Missing,
            _ => Self::Unreadable(error),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        // Its line would count from the start of the value, not of the file.
        let text = error.to_string();
        let text = text.rsplit_once(" at line ").map_or(&text[..], |(what, _)| what);
        Self::Damaged(if error.is_eof() { "it ends too soon".into() } else { text.chars().take(200).collect() })
    }
}

pub struct Stream {
    file: File,
    window: Vec<u8>,
    at: usize,
}

impl Stream {
    /// False at the end of the file. The window doubles for a value that is longer than it.
    fn refill(&mut self) -> io::Result<bool> {
        self.window.drain(..std::mem::take(&mut self.at));
        let more = self.window.len().max(CHUNK) as u64;
        Ok((&self.file).take(more).read_to_end(&mut self.window)? > 0)
    }

    /// The next value and its length. The stream stays before it.
    pub fn peek<T: DeserializeOwned>(&mut self) -> Result<(T, usize), Error> {
        loop {
            let mut values = serde_json::Deserializer::from_slice(&self.window[self.at..]).into_iter();
            let (value, length) = (values.next(), values.byte_offset());
            // A number at the window's end may go on.
            let cut = match &value {
                Some(Ok(_)) => self.at + length == self.window.len(),
                Some(Err(error)) => error.is_eof(),
                None => true,
            };
            if !cut || !self.refill()? {
                return Ok((value.ok_or(Error::Damaged("it ends too soon".into()))??, length));
            }
        }
    }

    pub fn skip(&mut self, length: usize) {
        self.at += length;
    }

    pub fn value<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let (value, length) = self.peek()?;
        self.skip(length);
        Ok(value)
    }

    /// The next byte that is not white space. The stream stays before it.
    fn sign(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.window.get(self.at).copied() {
                Some(byte) if byte.is_ascii_whitespace() => self.at += 1,
                None if self.refill()? => {}
                other => return Ok(other),
            }
        }
    }

    fn expect(&mut self, sign: u8) -> Result<(), Error> {
        match self.sign()? {
            Some(found) if found == sign => self.skip(1),
            Some(_) => return Err(Error::Damaged(format!("expected `{}`", sign as char))),
            None => return Err(Error::Damaged("it ends too soon".into())),
        }
        Ok(())
    }

    fn items(
        &mut self,
        [open, close]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.expect(open)?;
        let mut first = true;
        while self.sign()? != Some(close) {
            if !std::mem::take(&mut first) {
                self.expect(b',')?;
            }
            item(self)?;
        }
        self.expect(close)
    }
}

/// Lets `run` take each item of the file's `runs`, and returns the file with that list empty.
pub fn read(path: &Path, mut run: impl FnMut(&mut Stream) -> Result<(), Error>) -> Result<Value, Error> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file").into());
    }
    let (mut stream, mut fields) = (Stream { file: File::open(path)?, window: Vec::new(), at: 0 }, Map::new());
    stream.items(*b"{}", |stream| {
        let key: String = stream.value()?;
        stream.expect(b':')?;
        let value = match &key[..] {
            "runs" => stream.items(*b"[]", &mut run).map(|()| Value::Array(Vec::new()))?,
            _ => stream.value()?,
        };
        if let Some(format) = value.as_u64().filter(|&format| key == "format" && format > FORMAT.into()) {
            return Err(Error::Newer(format));
        }
        fields.insert(key, value);
        Ok(())
    })?;
    match stream.sign()? {
        None => Ok(fields.into()),
        Some(_) => Err(Error::Damaged("something follows its end".into())),
    }
}
