//! The record from which any machine's caches and predictors can be warmed.

use crate::{BranchOutcome, Bytes, LineAddr, ThreadId};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WarmupRecord {
    /// The most memory that the record covers for one thread.
    pub capacity: Bytes,
    /// Whether some thread had used more than that.
    pub truncated: bool,
    /// Each thread's last use and last write of its most recent lines.
    pub touches: Touches,
    pub branches: Vec<BranchHistory>,
}

/// Consecutive lines that a thread last used at about the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    pub thread: ThreadId,
    pub first: LineAddr,
    pub count: u32,
    pub kind: LineUse,
    /// How long ago, in a unit of the record's own.
    pub age: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum LineUse {
    Write,
    Read,
    Fetch,
}

/// Touches, newest first, each as its differences from the one before. There may be millions, of
/// which a machine decodes only as many as fill its caches.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Touches(#[serde(with = "serde_bytes")] Vec<u8>);

const KINDS: [LineUse; 3] = [LineUse::Write, LineUse::Read, LineUse::Fetch];

impl FromIterator<Touch> for Touches {
    fn from_iter<I: IntoIterator<Item = Touch>>(newest_first: I) -> Self {
        let (mut bytes, mut line, mut age) = (Vec::new(), 0u64, 0);
        for touch in newest_first {
            let step = touch.first.0.wrapping_sub(std::mem::replace(&mut line, touch.first.0)) as i64;
            let older = touch.age - std::mem::replace(&mut age, touch.age);
            let owner = u64::from(touch.thread.0) << 2 | touch.kind as u64;
            for mut number in [owner, touch.count.into(), older.into(), (step << 1 ^ step >> 63) as u64] {
                while number >= 0x80 {
                    bytes.push(number as u8 | 0x80);
                    number >>= 7;
                }
                bytes.push(number as u8);
            }
        }
        Self(bytes)
    }
}

impl Touches {
    pub fn newest_first(&self) -> impl Iterator<Item = Touch> {
        let mut numbers = self
            .0
            .split_inclusive(|&byte| byte < 0x80)
            .map(|digits| digits.iter().rev().fold(0, |number, &digit| number << 7 | u64::from(digit & 0x7F)));
        let (mut line, mut age) = (0u64, 0);
        std::iter::from_fn(move || {
            let (owner, count, older, step) = (numbers.next()?, numbers.next()?, numbers.next()?, numbers.next()?);
            (line, age) = (line.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg()), age + older as u32);
            let (thread, kind) = (ThreadId((owner >> 2) as u32), *KINDS.get(owner as usize % 4)?);
            Some(Touch { thread, first: LineAddr(line), count: count as u32, kind, age })
        })
    }
}

/// One thread's latest executions of each branch, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BranchHistory {
    pub thread: ThreadId,
    pub distinct: Vec<BranchOutcome>,
    /// Indexes into `distinct`.
    pub sequence: Vec<u32>,
}

impl BranchHistory {
    pub fn outcomes(&self) -> impl Iterator<Item = &BranchOutcome> {
        self.sequence.iter().map(|&index| &self.distinct[index as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn touches_come_back_as_they_went_in() {
        let touch = |thread, first, count, kind, age| Touch {
            thread: ThreadId(thread),
            first: LineAddr(first),
            count,
            kind,
            age,
        };
        let touches = [
            touch(0, 1 << 40, 1, LineUse::Fetch, 0),
            touch(300, 5, 128, LineUse::Write, 0),
            touch(31, u64::MAX >> 6, u32::MAX, LineUse::Read, u32::MAX),
        ];
        assert_eq!(Touches::from_iter(touches).newest_first().collect::<Vec<_>>(), touches);
    }
}
