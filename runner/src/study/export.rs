//! Puts a study's points into the output folder in another tool's formats.

use super::{Outcome, Study, file_stem};
use crate::executor::Observer;
use crate::jobs::Stage;
use crate::plan::Contents;
use crate::recipe::{Method, Recipe, UsageError};
use crate::results::{Export, Results};
use crate::store::{Shelf, StoreError, failed_to};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

impl Recipe {
    /// Refuses a study that has no points to export.
    pub fn check_exportable(&self) -> Result<(), UsageError> {
        if self.variants.iter().all(|variant| variant.options.method == Method::BarrierPoint) {
            return Ok(());
        }
        Err(UsageError::new("only the method `barrierpoint` has points to export; add --method barrierpoint"))
    }
}

/// Whether an export names a file so. The user's own files beside them are left alone.
fn is_exported(name: &str) -> bool {
    name.starts_with("region-") && name.ends_with(".champsimtrace.gz")
}

impl Study<'_> {
    /// Writes SimPoint's files for [`Stage::Vectors`], or ChampSim's for [`Stage::Traces`].
    pub fn export(&mut self, stage: Stage, observer: &mut dyn Observer) -> Outcome<Export> {
        let outcomes = self.complete(Some(stage), observer, |group, ledger| group.export(ledger, stage))?;
        let (mut runs, mut taken) = (Vec::new(), BTreeSet::new());
        let results: Results<Export> = self.results(&outcomes);
        let tool = if stage == Stage::Vectors { "simpoint" } else { "champsim" };
        for (group, outcome) in self.groups.iter().zip(outcomes) {
            // A sweep over method keys gives a workload several selections.
            let plain = format!("{}-{}", file_stem(&group.workload.name), group.threads);
            let names = std::iter::once(plain.clone()).chain((2..).map(|count| format!("{plain}.{count}")));
            let stem = names.into_iter().find(|name| taken.insert(name.clone())).expect("the names never end");
            let Ok(mut planned) = outcome else { continue };
            let endings = planned.files.iter_mut().filter(|(name, _)| name.starts_with('.'));
            endings.for_each(|(name, _)| name.insert_str(0, &stem));
            let (folder, files) = (format!("{tool}/{stem}"), planned.files.iter().map(|file| file.0.clone()).collect());
            self.place(&self.out.join(&folder), planned.files).map_err(|error| error.to_string())?;
            runs.push(Export { folder, files, ..planned.export });
        }
        self.conclude(Results { runs, ..results })
    }

    fn place(&self, folder: &Path, files: Vec<(String, Contents)>) -> Result<(), StoreError> {
        fs::create_dir_all(folder).map_err(failed_to("create", folder))?;
        // Traces of an earlier selection would pass for this one's.
        for entry in folder.read_dir().map_err(failed_to("read", folder))?.flatten() {
            if entry.file_name().to_str().is_some_and(is_exported) {
                fs::remove_file(entry.path()).map_err(failed_to("remove", &entry.path()))?;
            }
        }
        for (name, contents) in files {
            let path = folder.join(name);
            match contents {
                Contents::Text(text) => crate::store::write_whole(&path, text.as_bytes())?,
                Contents::Blob(blob) => {
                    let blob = self.ledger.store.path(Shelf::Blobs, blob);
                    fs::remove_file(&path).ok();
                    let placed = fs::hard_link(&blob, &path).or_else(|_| fs::copy(&blob, &path).map(drop));
                    placed.inspect_err(|_| _ = fs::remove_file(&path)).map_err(failed_to("write", &path))?;
                }
            }
        }
        Ok(())
    }
}
