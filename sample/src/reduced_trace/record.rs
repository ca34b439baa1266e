//! The one detailed run, with a perfect L2.

use super::Span;
use super::frames::{Sink, flush, flush_if_full};
use super::misses::MissTracer;
use crate::course::Course;
use crate::{Origin, Regions};
use dunlin_sim_core::{Counters, Machine, Simulator};
use dunlin_trace::{Source, SourceError};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// What a trace needs beside its misses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traced {
    /// Of the region of interest.
    pub total: Counters,
    /// By region, its misses.
    pub regions: Vec<Range<u64>>,
}

impl Traced {
    /// Up to the end of the region of interest.
    pub fn misses(&self) -> u64 {
        self.regions.last().map_or(0, |last| last.end)
    }

    /// The spans that count every miss in the region of interest once.
    pub fn spans(&self) -> Vec<Span> {
        let stretches = self.regions.chunk_by(|a, b| a.end == b.start);
        stretches
            .map(|parts| Span { summary: 0, misses: parts[0].start..parts[parts.len() - 1].end, weight: 1.0 })
            .collect()
    }
}

/// Runs from the first region's start. The simulator is of [`MissTracer::machine_for`] the machine.
pub fn record(
    (simulator, machine): (&mut Simulator, &Machine),
    source: &mut dyn Source,
    (origin, regions): (&Origin, &Regions),
    sink: Sink<'_>,
) -> Result<Traced, SourceError> {
    let (mut tracer, mut course, mut misses) = (MissTracer::new(machine), Course::new(origin, regions), Vec::new());
    let mut run_to = |cut: usize, simulator: &mut Simulator| {
        while course.is_before(cut)
            && let Some(step) = tracer.step(simulator, source, &mut misses)?
        {
            course.observe(&step.batch, simulator.executed(), cut);
            flush_if_full(&mut misses, sink);
        }
        Ok((tracer.count(), simulator.counters()))
    };
    let mut traced = Traced::default();
    for region in &regions.regions {
        let (first, before) = run_to(region.cuts.start, simulator)?;
        let (end, after) = run_to(region.cuts.end, simulator)?;
        traced.total.add_scaled(&after.since(&before), 1.0);
        traced.regions.push(first..end);
    }
    tracer.finish(&mut misses);
    flush(&mut misses, sink);
    Ok(traced)
}
