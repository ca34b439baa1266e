//! The keys that say how to sample, as opposed to what to simulate.

use super::UsageError;
use super::yaml::Entry;
use dunlin_analyze::LdvMode;
use dunlin_sample::RegionMode;
use dunlin_sample::barrierpoint::{SelectOptions, Signature, Weighting};
use dunlin_sim_core::{MAX_CORES, quantity};
use dunlin_trace::Bytes;
use serde::Serialize;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    #[serde(rename = "barrierpoint")]
    BarrierPoint,
    Full,
}

impl Method {
    const NAMES: &[(&str, Self)] = &[("barrierpoint", Self::BarrierPoint), ("full", Self::Full)];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|&&(_, method)| method == self).map_or("", |&(name, _)| name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Warmup {
    /// Replays each thread's most recently used lines and branches.
    Mru,
    None,
    /// Simulates everything before each point.
    Perfect,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Options {
    pub method: Method,
    pub validate: bool,
    pub seed: u64,
    pub select_on: Option<u32>,
    /// In percent.
    pub target_error: Option<f64>,
    pub warmup: Warmup,
    #[serde(serialize_with = "with_unit")]
    pub warmup_capacity: Bytes,
    pub barrierpoint: BarrierPointOptions,
}

/// What is `None` here follows from `regions`: as published for `barriers`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BarrierPointOptions {
    pub regions: RegionMode,
    pub slices: u32,
    pub signature: Signature,
    pub ldv: LdvMode,
    pub ldv_weight: Option<f64>,
    pub dimensions: u32,
    pub max_clusters: Option<u32>,
    pub bic_threshold: Option<f64>,
    pub weighting: Option<Weighting>,
    pub lead_in: Option<u64>,
    pub max_points: u32,
}

fn with_unit<S: serde::Serializer>(size: &Bytes, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(size)
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::BarrierPoint,
            validate: false,
            seed: 0,
            select_on: None,
            target_error: None,
            warmup: Warmup::Mru,
            warmup_capacity: Bytes::mib(32),
            barrierpoint: BarrierPointOptions {
                regions: RegionMode::Auto,
                slices: dunlin_sample::barrierpoint::DEFAULT_SLICES,
                signature: Signature::Both,
                ldv: LdvMode::Sampled,
                ldv_weight: None,
                dimensions: 15,
                max_clusters: None,
                bic_threshold: None,
                weighting: None,
                lead_in: None,
                max_points: 400,
            },
        }
    }
}

fn within<T: PartialOrd + std::fmt::Display>(value: T, range: RangeInclusive<T>) -> Result<T, String> {
    if range.contains(&value) {
        Ok(value)
    } else {
        Err(format!("is not between {} and {}", range.start(), range.end()))
    }
}

pub fn count(text: &str, range: RangeInclusive<u32>) -> Result<u32, String> {
    within(quantity::count(text)?, u64::from(*range.start())..=u64::from(*range.end())).map(|count| count as u32)
}

pub fn thread_count(text: &str) -> Result<u32, String> {
    count(text, 1..=MAX_CORES)
}

type Setter = fn(&mut Options, &str) -> Result<(), String>;

/// One row for each key: its name, what it is for, and the field that its text is read into.
macro_rules! keys {
    ($($name:literal, $purpose:literal: $($field:ident).+ = |$text:ident| $value:expr;)*) => {
        pub const KEYS: &[(&str, &str, Setter)] = &[$(($name, $purpose, |options, $text| {
            options.$($field).+ = $value;
            Ok(())
        }),)*];
    };
}

const WARMUPS: [(&str, Warmup); 3] = [("mru", Warmup::Mru), ("none", Warmup::None), ("perfect", Warmup::Perfect)];
const SIGNATURES: [(&str, Signature); 4] =
    [("bbv", Signature::Bbv), ("ldv", Signature::Ldv), ("bbv+ldv", Signature::Both), ("both", Signature::Both)];

keys! {
    "method", "How to estimate the runtime.":
        method = |text| quantity::choice(text, Method::NAMES)?;
    "validate", "Also simulate everything in detail, and report the error.":
        validate = |text| quantity::boolean(text)?;
    "seed", "Seeds every random choice.":
        seed = |text| text.trim().parse().or_else(|_| quantity::count(text))?;
    "select_on", "Choose points once, at this thread count, and use them at every thread count.":
        select_on = |text| Some(thread_count(text)?);
    "target_error", "Add points until the 95% interval is within this many percent.":
        target_error = |text| Some(within(quantity::number(text)?, 0.01..=100.0)?);
    "warmup", "How caches and predictors are warmed before a point: mru, none or perfect.":
        warmup = |text| quantity::choice(text, &WARMUPS)?;
    "warmup_capacity", "How much of each thread's most recently used memory a checkpoint records.":
        warmup_capacity = |text| within(quantity::size(text)?, Bytes::kib(1)..=Bytes(64 << 30))?;
    "barrierpoint.warmup", "The same as `warmup`.":
        warmup = |text| quantity::choice(text, &WARMUPS)?;
    "barrierpoint.regions", "auto also cuts long regions and merges tiny ones; barriers is the published method.":
        barrierpoint.regions = |text| quantity::choice(text, &[("auto", RegionMode::Auto), ("barriers", RegionMode::Barriers)])?;
    "barrierpoint.slices", "Into about how many slices a run without barriers is cut.":
        barrierpoint.slices = |text| count(text, 1..=8000)?;
    "barrierpoint.signature", "What regions are compared by: bbv, ldv or bbv+ldv.":
        barrierpoint.signature = |text| quantity::choice(&text.replace(' ', ""), &SIGNATURES)?;
    "barrierpoint.ldv", "Whether stack distances are sampled or exact.":
        barrierpoint.ldv = |text| quantity::choice(text, &[("sampled", LdvMode::Sampled), ("exact", LdvMode::Exact)])?;
    "barrierpoint.ldv_weight", "The v of the weight 2^(n/v) for distances near 2^n; 0 for no weights.":
        barrierpoint.ldv_weight = |text| Some(quantity::number(text).and_then(|v| if v == 0.0 { Ok(v) } else { within(v, 0.5..=1000.0) })?);
    "barrierpoint.dimensions", "The length of a projected signature.":
        barrierpoint.dimensions = |text| count(text, 1..=256)?;
    "barrierpoint.max_clusters", "The most clusters, and so points.":
        barrierpoint.max_clusters = |text| Some(count(text, 1..=1000)?);
    "barrierpoint.bic_threshold", "Take the fewest clusters whose BIC reaches this share of its range; 1 takes them all.":
        barrierpoint.bic_threshold = |text| Some(within(quantity::number(text)?, 0.0..=1.0)?);
    "barrierpoint.weighting", "What a region counts for in clustering: instructions or cost.":
        barrierpoint.weighting = |text| Some(quantity::choice(text, &[("instructions", Weighting::Instructions), ("cost", Weighting::Cost)])?);
    "barrierpoint.lead_in", "The least instructions per thread to simulate, unmeasured, before a point.":
        barrierpoint.lead_in = |text| Some(quantity::count(text)?);
    "barrierpoint.max_points", "The budget of draws for `target_error`.":
        barrierpoint.max_points = |text| count(text, 1..=10_000)?;
}

impl Options {
    pub fn has_key(key: &str) -> bool {
        KEYS.iter().any(|(name, ..)| *name == key)
    }

    /// Takes a flattened entry.
    pub(super) fn set(&mut self, entry: &Entry) -> Result<(), UsageError> {
        match KEYS.iter().find(|(name, ..)| *name == entry.key) {
            Some((name, _, set)) => entry.node.read(name, |text| set(self, text)),
            None => Err(entry.unknown("key", KEYS.iter().map(|&(name, ..)| name))),
        }
    }

    pub fn select(&self) -> SelectOptions {
        let (own, usual) = (&self.barrierpoint, self.barrierpoint.regions.defaults());
        SelectOptions {
            signature: own.signature,
            ldv_weight: own.ldv_weight.unwrap_or(usual.ldv_weight),
            dimensions: own.dimensions,
            max_clusters: own.max_clusters.unwrap_or(usual.max_clusters),
            bic_threshold: own.bic_threshold.unwrap_or(usual.bic_threshold),
            weighting: own.weighting.unwrap_or(usual.weighting),
            seed: self.seed,
        }
    }

    pub fn lead_in(&self) -> u64 {
        self.barrierpoint.lead_in.unwrap_or(self.barrierpoint.regions.defaults().lead_in)
    }
}
