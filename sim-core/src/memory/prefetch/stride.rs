//! Follows each instruction that has missed twice at the same distance.

use super::{Prefetcher, Trigger};
use dunlin_trace::LineAddr;

const STREAMS: usize = 256;
/// How far a stream may gain on its target in one step, as hardware ramps up.
const MAX_LINES_PER_TRIGGER: i64 = 4;

#[derive(Clone, Copy, Default)]
struct Stream {
    instruction: u16,
    last: LineAddr,
    stride: i64,
    /// Strides past `last` that have been asked for.
    ahead: i64,
}

pub struct Stride {
    streams: Box<[Stream; STREAMS]>,
    degree: i64,
}

impl Stride {
    pub fn new(degree: u32) -> Self {
        Self { streams: Box::new([Stream::default(); STREAMS]), degree: degree.into() }
    }
}

impl Prefetcher for Stride {
    fn observe(&mut self, Trigger { line, instruction }: Trigger, wanted: &mut Vec<LineAddr>) {
        let stream = &mut self.streams[instruction as usize % STREAMS];
        let stride = if stream.instruction == instruction { line.0.wrapping_sub(stream.last.0) as i64 } else { 0 };
        let mut ahead = 0;
        if stride != 0 && stride == stream.stride {
            let covered = (stream.ahead - 1).max(0);
            ahead = self.degree.min(covered + MAX_LINES_PER_TRIGGER);
            wanted.extend(
                (covered + 1..=ahead).filter_map(|step| line.0.checked_add_signed(step * stride)).map(LineAddr),
            );
        }
        *stream = Stream { instruction, last: line, stride, ahead };
    }
}
