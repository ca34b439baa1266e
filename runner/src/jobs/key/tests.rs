use super::{Kind, job_key, key_of};
use crate::jobs::Job;
use crate::store::format1::{LAYOUTS, upgrade};
use crate::store::layout::Layout;
use blake3::Hash;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

/// The kinds whose outputs from dunlin 0.1.0 are still found. One leaves when its revision rises.
const KEPT_FROM_FORMAT_1: &[&str] = &["Profile", "Regions", "Select", "Checkpoint", "Analyze", "Vectors", "Traces"];

/// How dunlin 0.1.0 made a key.
fn released_key(postcard: &[u8]) -> Hash {
    blake3::hash(&[&[1], postcard].concat())
}

/// Jobs of one kind, as dunlin 0.1.0 encoded them.
fn released_jobs(kind: &str) -> Vec<Vec<u8>> {
    let Layout::Enum(kinds) = LAYOUTS.resolve(&LAYOUTS.kinds["job"]) else { panic!("a job is an enum") };
    let index = kinds.iter().position(|(name, _)| name == kind).unwrap();
    LAYOUTS.examples(&kinds[index].1).iter().map(|job| [&[index as u8], &job[..]].concat()).collect()
}

#[test]
fn jobs_without_a_machine_have_the_keys_that_the_first_release_gave_them() {
    for kind in KEPT_FROM_FORMAT_1 {
        for released in released_jobs(kind) {
            let advice = format!(
                "old stores have lost their `{kind}` outputs. Give a new field `#[serde(default)]`, and a renamed one \
                 `#[serde(rename = \"OLD\")]`. If the revision was raised on purpose, take the kind out of \
                 KEPT_FROM_FORMAT_1 in {}",
                file!()
            );
            let job: Job = rmp_serde::from_slice(&upgrade("job", &released).unwrap()).expect(&advice);
            assert_eq!(job.key(), released_key(&released), "{advice}");
        }
    }
}

#[test]
fn a_bundled_program_has_the_key_that_the_first_release_gave_it() {
    let program = ("fft", "int main;", "cc", ["-O2", "-g", "-fopenmp"]);
    assert_eq!(key_of("program", &program), released_key(&postcard::to_stdvec(&program).unwrap()));
}

fn kinds(inner: u32, outer: u32) -> [Kind; 2] {
    [
        Kind { name: "Inner", type_name: "InnerJob", revision: inner },
        Kind { name: "Outer", type_name: "OuterJob", revision: outer },
    ]
}

mod before {
    use super::*;

    #[derive(Serialize, Deserialize)]
    pub enum Mode {
        Quick,
        Exact,
    }

    #[derive(Serialize, Deserialize)]
    pub struct InnerJob {
        pub mode: Mode,
        pub seed: u32,
    }

    #[derive(Serialize, Deserialize)]
    pub struct OuterJob {
        pub inputs: Vec<InnerJob>,
    }
}

/// The same types, in another order and with more in them.
mod after {
    use super::*;

    #[derive(Default, Serialize, Deserialize)]
    pub enum Mode {
        #[default]
        Adaptive,
        Exact,
        Quick,
    }

    fn thousand() -> u64 {
        1000
    }

    #[derive(Serialize, Deserialize)]
    pub struct InnerJob {
        pub seed: u64,
        #[serde(default = "thousand")]
        pub quantum: u64,
        #[serde(default)]
        pub warming: Mode,
        pub limit: Option<u64>,
        pub mode: Mode,
    }

    #[derive(Serialize, Deserialize)]
    pub struct OuterJob {
        pub inputs: Vec<InnerJob>,
    }

    pub fn job(change: impl FnOnce(&mut InnerJob)) -> OuterJob {
        let mut inner = InnerJob { seed: 7, quantum: 1000, warming: Mode::Adaptive, limit: None, mode: Mode::Quick };
        change(&mut inner);
        OuterJob { inputs: vec![inner] }
    }
}

fn inner_job() -> before::InnerJob {
    before::InnerJob { mode: before::Mode::Quick, seed: 7 }
}

#[test]
fn a_key_survives_new_fields_at_their_defaults_and_a_new_order() {
    let before = before::OuterJob { inputs: vec![inner_job()] };
    assert_eq!(job_key(&after::job(|_| {}), &kinds(1, 1)), job_key(&before, &kinds(1, 1)));
}

#[test]
fn every_field_that_is_not_at_its_default_changes_the_key() {
    let jobs = [
        after::job(|_| {}),
        after::job(|job| job.seed = 0),
        after::job(|job| job.quantum = 0),
        after::job(|job| job.limit = Some(0)),
        after::job(|job| job.warming = after::Mode::Exact),
        after::job(|job| job.mode = after::Mode::Exact),
    ];
    assert_eq!(jobs.iter().map(|job| job_key(job, &kinds(1, 1))).collect::<HashSet<_>>().len(), jobs.len());
}

#[test]
fn a_revision_changes_the_keys_of_its_kind_and_of_the_jobs_that_read_it_and_no_others() {
    let outer = before::OuterJob { inputs: vec![inner_job()] };
    assert_ne!(job_key(&inner_job(), &kinds(2, 1)), job_key(&inner_job(), &kinds(1, 1)));
    assert_ne!(job_key(&outer, &kinds(2, 1)), job_key(&outer, &kinds(1, 1)));
    assert_ne!(job_key(&outer, &kinds(1, 2)), job_key(&outer, &kinds(1, 1)));
    assert_eq!(job_key(&inner_job(), &kinds(1, 2)), job_key(&inner_job(), &kinds(1, 1)));
}

#[test]
fn a_key_is_the_hash_of_the_job_spelt_out_by_name() {
    let item = |tag: u8, length: u64, contents: &[u8]| [&[tag][..], &length.to_le_bytes(), contents].concat();
    let spelt = [
        b"dunlin job key\n".to_vec(),
        item(b'v', 5, b"Inner"),
        item(b'k', 5, b"Inner\x03\0\0\0"),
        item(b's', 2, b""),
        item(b't', 4, b"mode"),
        item(b'v', 5, b"Quick"),
        item(b'u', 0, b""),
        item(b't', 4, b"seed"),
        item(b'i', 16, &7i128.to_le_bytes()),
    ];
    assert_eq!(job_key(&inner_job(), &kinds(3, 1)), blake3::hash(&spelt.concat()));
}

#[test]
fn a_job_of_format_1_keeps_its_key_until_a_new_field_is_used_or_its_revision_rises() {
    #[derive(Serialize, Deserialize)]
    struct CheckpointJob {
        #[serde(default)]
        chained: bool,
        capacity: u64,
        spans: Vec<std::ops::Range<usize>>,
        profile: [u8; 32],
    }
    let key = |chained, revision| {
        let job = CheckpointJob { chained, capacity: 100, spans: vec![2..3, 5..8], profile: [9; 32] };
        job_key(&job, &[Kind { name: "Checkpoint", type_name: "CheckpointJob", revision }])
    };
    // The fourth kind, the profile, two spans and the capacity.
    let released = released_key(&[&[3][..], &[9; 32], &[2, 2, 3, 5, 8], &[100]].concat());
    assert_eq!(key(false, 1), released);
    assert_ne!(key(true, 1), released);
    assert_ne!(key(false, 2), released);
}
