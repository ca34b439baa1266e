//! How a machine enters a job's key. Every job that holds one marks the field:
//!
//! ```text
//! #[serde(serialize_with = "super::machine::serialize")]
//! pub machine: Arc<Machine>,
//! ```

use dunlin_sim_core::Machine;
use serde::{Serialize, Serializer};
use std::collections::BTreeMap;

/// Raise it when the simulator times the same machine differently, or counts something new. Every
/// job with a machine then runs again, and profiles, selections and checkpoints stay.
const TIMING_REVISION: u32 = 1;

/// All that tells one machine's results from another's.
fn identity(machine: &Machine) -> BTreeMap<String, String> {
    let settings = rmp_serde::to_vec_named(machine).expect("a machine is plain data");
    BTreeMap::from([("settings".into(), blake3::hash(&settings).to_string())])
}

/// A worker gets the whole machine. A key, which is the only human-readable form of a job, gets a
/// hash of its identity.
pub fn serialize<S: Serializer>(machine: &Machine, serializer: S) -> Result<S::Ok, S::Error> {
    if !serializer.is_human_readable() {
        return machine.serialize(serializer);
    }
    let identity = postcard::to_stdvec(&(TIMING_REVISION, identity(machine))).expect("names are plain data");
    serializer.serialize_str(&blake3::hash(&identity).to_hex())
}
