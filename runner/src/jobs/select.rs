//! Forms a profile's regions, and clusters them.

use super::{Failure, Profile, Task, Worker};
use crate::store::{SegmentReader, Stored};
use blake3::Hash;
use dunlin_sample::barrierpoint::{SelectOptions, Selection, select};
use dunlin_sample::{RegionMode, Regions, Roi};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct RegionsJob {
    pub profile: Hash,
    pub roi: Roi,
    pub mode: RegionMode,
    pub slices: u32,
}

impl Stored for Regions {
    const KIND: &str = "regions";
}

impl Task for RegionsJob {
    type Output = Regions;

    fn run(&self, worker: &mut Worker<'_>) -> Result<Regions, Failure> {
        let profile: Profile = worker.store.load_blob(self.profile)?;
        let mut segments = SegmentReader::open(worker.store, profile.segments)?;
        let regions = Regions::new(&mut segments, &profile.blocks, self.roi, self.mode, self.slices);
        segments.finish()?;
        regions.map_err(Failure::Fatal)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SelectJob {
    pub regions: RegionsJob,
    pub options: SelectOptions,
}

impl Stored for Selection {
    const KIND: &str = "selection";
}

impl Task for SelectJob {
    type Output = Selection;

    fn run(&self, worker: &mut Worker<'_>) -> Result<Selection, Failure> {
        let (profile, regions) =
            (worker.store.load_blob::<Profile>(self.regions.profile)?, worker.output_of(&self.regions)?);
        let mut segments = SegmentReader::open(worker.store, profile.segments)?;
        let selection = select(&mut segments, &profile.blocks, &regions, profile.guest.cores, &self.options);
        segments.finish()?;
        Ok(selection)
    }
}
