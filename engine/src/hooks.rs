//! The runtime functions whose calls mark regions.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Hook {
    /// Forks when called and has joined when it returns.
    Parallel,
    /// The older form, which returns between the fork and [`Self::ParallelEnd`].
    ParallelStart,
    ParallelEnd,
    /// A region that clang runs without the runtime's help, because its `if` clause is false.
    SerialStart,
    SerialEnd,
    TeamBarrier,
    /// No barrier if it returns true.
    CancellableBarrier,
    /// A barrier for the threads to which it returns a pointer. The other one calls [`Self::DeferredBarrier`].
    CopyStart,
    /// A barrier for the threads to which it returns 0. The others call [`Self::DeferredBarrier`].
    Reduce,
    DeferredBarrier,
    PthreadBarrier,
    RoiBegin,
    RoiEnd,
    /// The function that the user has named as the region of interest.
    Function,
}

impl Hook {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"GOMP_parallel_end" => Self::ParallelEnd,
            b"GOMP_parallel" | b"GOMP_parallel_sections" | b"GOMP_parallel_reductions" => Self::Parallel,
            b"GOMP_parallel_start" | b"GOMP_parallel_sections_start" => Self::ParallelStart,
            // A compiler's `.cold` and `.part` fragments are no entries.
            _ if name.starts_with(b"GOMP_parallel_loop_") && !name.contains(&b'.') => {
                if name.ends_with(b"_start") {
                    Self::ParallelStart
                } else {
                    Self::Parallel
                }
            }
            b"__kmpc_fork_call" => Self::Parallel,
            b"__kmpc_serialized_parallel" => Self::SerialStart,
            b"__kmpc_end_serialized_parallel" => Self::SerialEnd,
            b"GOMP_barrier" | b"GOMP_loop_end" | b"GOMP_sections_end" => Self::TeamBarrier,
            b"GOMP_barrier_cancel" | b"GOMP_loop_end_cancel" | b"GOMP_sections_end_cancel" => Self::CancellableBarrier,
            b"__kmpc_cancel_barrier" => Self::CancellableBarrier,
            b"__kmpc_barrier" | b"__kmpc_copyprivate" => Self::TeamBarrier,
            b"GOMP_single_copy_start" => Self::CopyStart,
            b"__kmpc_reduce" => Self::Reduce,
            b"GOMP_single_copy_end" | b"__kmpc_end_reduce" => Self::DeferredBarrier,
            b"pthread_barrier_wait" => Self::PthreadBarrier,
            b"__parsec_roi_begin" => Self::RoiBegin,
            b"__parsec_roi_end" => Self::RoiEnd,
            _ => return None,
        })
    }

    pub fn is_team_barrier(self) -> bool {
        matches!(
            self,
            Self::TeamBarrier | Self::CancellableBarrier | Self::CopyStart | Self::Reduce | Self::DeferredBarrier
        )
    }
}
