//! Misses as bytes. Times and lines are kept as differences, which repeat and so compress well.

use super::misses::Miss;

const MISSES_PER_FRAME: usize = 1 << 15;
const STREAMS: usize = 256;

/// Takes each frame of a trace as it is finished.
pub type Sink<'a> = &'a mut dyn FnMut(&[u8]);
/// Yields the frames of a trace.
pub type Frames<'a> = &'a mut dyn Iterator<Item = Vec<u8>>;

/// Small differences of either sign become small numbers.
fn difference(value: u64, previous: &mut u64) -> u64 {
    let signed = value.wrapping_sub(std::mem::replace(previous, value)) as i64;
    (signed << 1 ^ signed >> 63) as u64
}

fn sum(difference: u64, previous: &mut u64) -> u64 {
    *previous = previous.wrapping_add(difference >> 1 ^ (difference & 1).wrapping_neg());
    *previous
}

/// Relates each miss's time to the miss before, and its line to the last one of its instruction.
fn convert(misses: &mut [Miss], relate: impl Fn(u64, &mut u64) -> u64) {
    let (mut issued, mut lines) = (0, [0; STREAMS]);
    for miss in misses {
        miss.issued = relate(miss.issued, &mut issued);
        miss.line.0 = relate(miss.line.0, &mut lines[miss.instruction.0 as usize % STREAMS]);
    }
}

/// Makes a frame of the misses, and clears them.
pub fn flush(misses: &mut Vec<Miss>, sink: Sink<'_>) {
    convert(misses, difference);
    sink(&postcard::to_stdvec(misses).expect("misses are plain data"));
    misses.clear();
}

pub fn flush_if_full(misses: &mut Vec<Miss>, sink: Sink<'_>) {
    if misses.len() >= MISSES_PER_FRAME {
        flush(misses, sink);
    }
}

pub fn misses(frames: Frames<'_>) -> impl Iterator<Item = Miss> {
    frames.flat_map(|frame| {
        let mut misses: Vec<Miss> = postcard::from_bytes(&frame).expect("the store has checked the frames");
        convert(&mut misses, sum);
        misses
    })
}
