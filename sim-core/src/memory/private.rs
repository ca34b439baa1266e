//! A private side: a core's TLBs, and its caches above the last level.
//!
//! Cores that share one of those caches share a side. It meets the rest of the machine only by the
//! requests and releases that it sends down, and by the recalls that come up.

use super::cache::CacheId;
use super::coherence::{Above, Neighbours, SameSide, Side};
use super::request::{Grant, Recall, Recalled, Release, Request};
use super::shared::{AroundShared, PrivateSides, Root, SharedSide};
use super::tlb::Tlbs;
use dunlin_trace::LineAddr;

pub struct PrivateSide {
    pub caches: Side,
    /// By core, from the side's first.
    pub tlbs: Vec<Tlbs>,
}

/// The rest of the machine, as one private side sees it.
pub struct AroundPrivate<'a> {
    pub shared: &'a mut SharedSide,
    pub before: &'a mut [PrivateSide],
    pub after: &'a mut [PrivateSide],
}

impl AroundPrivate<'_> {
    /// The shared side's caches with their neighbours, of which `own` is one.
    #[inline(always)]
    pub fn enter_shared<'a>(&'a mut self, own: &'a mut Side) -> (&'a mut Side, AroundShared<'a>) {
        let SharedSide { caches, sockets, roots } = self.shared;
        let private = PrivateSides { before: self.before, asking: own, after: self.after };
        (caches, AroundShared { private, sockets, roots })
    }
}

impl Above for AroundPrivate<'_> {
    fn recall(
        &mut self,
        side: &mut Side,
        child: CacheId,
        line: LineAddr,
        recall: Recall,
        now: u64,
    ) -> Option<Recalled> {
        SameSide.recall(side, child, line, recall, now)
    }
}

impl Neighbours for AroundPrivate<'_> {
    #[inline(never)]
    fn request(&mut self, own: &mut Side, at: usize, request: &Request, now: u64) -> Grant {
        let cache = &own.caches[at];
        let (parent, bit, root) =
            (cache.parent, cache.bit, Root { id: cache.id, socket: cache.socket, cause: cache.cause() });
        let (shared, mut around) = self.enter_shared(own);
        match parent {
            Some(parent) => shared.serve(&mut around, parent.index, root.id, bit, request, now),
            None => around.serve_root(shared, root, request, now),
        }
    }

    #[inline(always)]
    fn release(&mut self, own: &mut Side, at: usize, release: Release, request: &Request, now: u64) {
        match own.caches[at].parent {
            Some(parent) => {
                let (shared, mut around) = self.enter_shared(own);
                shared.absorb(&mut around, parent.index, release, request, now);
            }
            None if release.dirty => self.shared.sockets.write_back(own.caches[at].socket, release.line, request, now),
            None => {}
        }
    }
}
