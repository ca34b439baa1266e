//! Reads a text file as people really save it.

use super::UsageError;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 4 << 20;

/// Takes UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`. Nothing says which
/// code page any other bytes are in, so they become U+FFFD, which only comments may hold.
fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (pairs, []) => String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<u16>>()).ok(),
        _ => None,
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => {
            // The Latin and Windows code pages agree on the no-break space.
            let unknown = |&byte: &u8| if byte == 0xA0 { ' ' } else { char::REPLACEMENT_CHARACTER };
            bytes
                .utf8_chunks()
                .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(unknown)))
                .collect()
        }
    };
    // YAML refuses these controls even in comments.
    let text = text
        .replace('\u{FEFF}', "")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(|c| ('\u{80}'..'\u{A0}').contains(&c), "\u{FFFD}");
    Some(text.trim_end_matches('\u{1A}').replace('\u{A0}', " ")).filter(|text| !text.contains('\0'))
}

/// An error calls the file `shown`, and says that it should be a `what`.
pub fn read_text(path: &Path, shown: &Path, what: &str) -> Result<String, UsageError> {
    let (shown, mut bytes) = (shown.display(), Vec::new());
    let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| {
        UsageError::new(format!("cannot read the {what} {shown}: {}", crate::store::explain(&error)))
    })?;
    if bytes.starts_with(b"\x7FELF") || bytes.starts_with(b"#!/") {
        return Err(UsageError::new(format!("{shown} is a program, not a {what}"))
            .help(format!("to study it, put it after `--`: dunlin run -- {shown}")));
    }
    if bytes.len() as u64 > MAX_BYTES {
        return Err(UsageError::new(format!("the {what} {shown} is larger than the limit of {} MiB", MAX_BYTES >> 20)));
    }
    decode(&bytes)
        .ok_or_else(|| UsageError::new(format!("the {what} {shown} is not a text file")).help("save it as UTF-8"))
}
