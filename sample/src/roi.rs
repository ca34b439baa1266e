//! Finds the region of interest among a profile's cuts.

use dunlin_analyze::CutName;
use dunlin_trace::BoundaryKind;
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Roi {
    /// `Markers` if there are any, else `Whole`.
    #[default]
    Auto,
    Whole,
    /// From the first fork or new thread to the last join or end of a thread.
    Parallel,
    /// From each begin marker to the next end marker.
    Markers,
}

impl Roi {
    pub const NAMES: [(&str, Self); 4] =
        [("auto", Self::Auto), ("whole", Self::Whole), ("parallel", Self::Parallel), ("markers", Self::Markers)];

    /// The stretches of interest, as indexes of their first and last cut.
    pub(crate) fn stretches<'a>(self, cuts: impl Iterator<Item = &'a CutName>) -> Result<Vec<Range<usize>>, String> {
        use BoundaryKind::{Fork, Join, RoiBegin, RoiEnd, ThreadExit, ThreadStart};
        let kinds: Vec<Option<BoundaryKind>> =
            cuts.map(|cut| if let CutName::Boundary(boundary) = cut { Some(boundary.kind) } else { None }).collect();
        let last = kinds.len() - 1;
        let first_marker = kinds.iter().flatten().find(|kind| matches!(kind, RoiBegin | RoiEnd));
        let stretch = match (self, first_marker) {
            (Self::Whole, _) | (Self::Auto, None) => 0..last,
            (Self::Markers, None) => {
                return Err("`roi: markers` was asked for, but the program passed no marker; \
                            call dunlin_roi_begin() from dunlin.h, or use `roi: whole`"
                    .into());
            }
            (Self::Auto | Self::Markers, Some(first)) => {
                let (mut stretches, mut begin) = (Vec::new(), (*first == RoiEnd).then_some(0));
                for (index, kind) in kinds.iter().enumerate() {
                    match kind {
                        Some(RoiBegin) => begin = begin.or(Some(index)),
                        Some(RoiEnd) => stretches.extend(begin.take().map(|begin| begin..index)),
                        _ => {}
                    }
                }
                stretches.extend(begin.map(|begin| begin..last));
                return Ok(stretches);
            }
            (Self::Parallel, _) => {
                let Some(begin) = kinds.iter().position(|kind| matches!(kind, Some(Fork | ThreadStart))) else {
                    return Err(
                        "`roi: parallel` was asked for, but the program started no thread and no parallel region; \
                                use `roi: whole`"
                            .into(),
                    );
                };
                let count = |wanted: BoundaryKind| kinds.iter().filter(|&&kind| kind == Some(wanted)).count();
                // A pool's threads may still be there when the program ends.
                let all_ended = count(ThreadStart) == count(ThreadExit) || count(Fork) > 0;
                let end = kinds.iter().rposition(|kind| matches!(kind, Some(Join | ThreadExit)));
                begin..end.filter(|_| all_ended).unwrap_or(last)
            }
        };
        Ok(vec![stretch])
    }
}
