//! Machines relative to the baseline, and how well sampling gets those ratios.

use super::blocks::{Block, Table};
use super::sweep_keys::Scale;
use super::words::{counted, fixed, name, optional, percent, signed, time, whole};
use super::{Figure, MAX_PLOT_ROWS, MAX_TABLE_ROWS, Plot, Study, group_folds};
use crate::comparison::{Relative, TIE_PERCENT, agreement, error, mean_and_worst};
use crate::plot::curves::{Along, Curve, MAX_CURVES, MAX_SAMPLES, Sample, curves};
use crate::plot::rows::{self, Row, Style};
use crate::table::Align::{Left, Right};

const MAX_KEYS: usize = 6;
const RATIO: &str = "runtime relative to the baseline";

fn sample(x: f64, of: &Relative<'_>) -> Sample {
    Sample { x, y: of.ratio, interval: of.interval, full: of.full }
}

/// The same curve as errors against the full simulation.
fn errors(curve: &Curve) -> Curve {
    let off = |sample: &Sample| {
        let full = sample.full?;
        let interval = sample.interval.and_then(|[low, high]| Some([error(low, full)?, error(high, full)?]));
        Some(Sample { x: sample.x, y: error(sample.y, full)?, interval, full: None })
    };
    Curve { name: curve.name.clone(), samples: curve.samples.iter().filter_map(off).collect() }
}

/// A curve along `key` for each base machine and each setting of the other keys.
fn along_key(study: &Study<'_>, machines: &[Relative<'_>], key: &str, indices: [usize; 2]) -> Vec<Figure> {
    let unit = study.results.legend.get(key).and_then(|legend| legend.unit.as_deref());
    let scale = Scale::new(key, unit, machines.iter().filter_map(|of| of.run.sweep.get(key)).map(String::as_str));
    let (mut drawn, mut settings) = (Vec::<Curve>::new(), std::collections::BTreeMap::new());
    for of in machines.iter().filter(|_| scale.ticks.len() > 1) {
        let Some(value) = of.run.sweep.get(key) else { continue };
        let others: Vec<_> = of.run.sweep.iter().filter(|(other, _)| *other != key).collect();
        let next = settings.len();
        let index = *settings.entry((&of.run.base_machine, others.clone())).or_insert(next);
        if index == drawn.len() && index < MAX_CURVES {
            let base = (study.names.bases || others.is_empty()).then(|| of.run.base_machine.clone());
            let parts = base.into_iter().chain(others.iter().map(|(key, value)| format!("{key}={value}")));
            drawn.push(Curve { name: name(&parts.collect::<Vec<String>>().join(" ")), samples: Vec::new() });
        }
        if let Some(curve) = drawn.get_mut(index) {
            curve.samples.push(sample(scale.places[&value[..]], of));
        }
    }
    if drawn.is_empty() {
        return Vec::new();
    }
    drawn.iter_mut().for_each(|curve| curve.samples.sort_by(|a, b| a.x.total_cmp(&b.x)));
    let (along, mut cut) = (Along::Values(&scale.ticks), String::new());
    if settings.len() > drawn.len() {
        cut += &format!(" These are the first {} of {} curves.", drawn.len(), whole(settings.len()));
    }
    if scale.ticks.len() > MAX_SAMPLES {
        cut += &format!(" A curve is thinned to {MAX_SAMPLES} machines.");
    }
    let svg = curves(&drawn, &along, [&scale.title, RATIO], 1.0);
    let mut figures = vec![Figure::new(Plot::Sweep, &indices, format!("Runtime over {}.{cut}", name(key)), svg)];
    let errors: Vec<Curve> = drawn.iter().map(errors).collect();
    if errors.iter().any(|curve| !curve.samples.is_empty()) {
        let svg = curves(&errors, &along, [&scale.title, "error of the ratio (%)"], 0.0);
        let caption = "Error of those ratios against the full simulation's.".into();
        figures.push(Figure::new(Plot::SweepError, &indices, caption, svg));
    }
    figures
}

fn ranking(study: &Study<'_>, ranked: &[&Relative<'_>], index: usize) -> Figure {
    let mut caption = "All machines, the fastest first.".to_owned();
    let svg = if ranked.len() <= MAX_PLOT_ROWS {
        let row = |of: &&Relative<'_>| {
            let (name, note) = (study.names.machine(of.run), fixed(of.ratio, 3));
            Row { name, value: of.ratio, interval: of.interval, full: of.full, note }
        };
        rows::values(&ranked.iter().map(row).collect::<Vec<Row>>(), RATIO, Style::Around(1.0))
    } else {
        caption += &format!(" The line passes through at most {MAX_SAMPLES}, and only some are marked.");
        let samples = ranked.iter().zip(1..).map(|(of, rank)| sample(f64::from(rank), of)).collect();
        let curve = Curve { name: "estimate".into(), samples };
        curves(&[curve], &Along::Ranks(ranked.len()), ["rank of the machine", RATIO], 1.0)
    };
    Figure::new(Plot::Machines, &[index], caption, svg)
}

fn verdict(machines: &[Relative<'_>]) -> String {
    let mut text = format!("The baseline is {}.", name(&machines[0].run.machine));
    let others = || machines[1..].iter();
    if let Some((mean, worst)) = mean_and_worst(&others().filter_map(Relative::error).collect::<Vec<f64>>()) {
        text += &format!(" The ratios are off by {} on average, and by {} at worst.", percent(mean), percent(worst));
    }
    if let (right, pairs @ 1..) = agreement(machines.iter().filter_map(|of| Some((of.ratio, of.full?)))) {
        text += &format!(
            " Where the full simulation sets two machines more than {TIE_PERCENT}% apart, \
            the estimate orders them the same way in {} of {}.",
            whole(right),
            counted(pairs, "pair")
        );
    }
    let held: Vec<bool> = others()
        .filter_map(|of| of.interval.zip(of.full))
        .map(|([low, high], full)| (low..=high).contains(&full))
        .collect();
    if !held.is_empty() {
        let hits = whole(held.iter().filter(|&&held| held).count());
        text += &format!(" The 95% interval holds the full ratio for {hits} of {}.", counted(held.len(), "machine"));
    }
    text
}

fn table(study: &Study<'_>, ranked: &[&Relative<'_>]) -> Table {
    let ends = |[low, high]: [f64; 2]| format!("{} to {}", fixed(low, 3), fixed(high, 3));
    Table::new(
        ranked,
        &[
            ("Machine", Left, &|of| study.names.machine(of.run)),
            ("Runtime", Right, &|of| time(of.run.estimate.runtime_ns)),
            ("Ratio", Right, &|of| fixed(of.ratio, 3)),
            ("95% interval", Right, &|of| optional(of.interval, ends)),
            ("Full ratio", Right, &|of| optional(of.full, |full| fixed(full, 3))),
            ("Error", Right, &|of| optional(of.error(), signed)),
        ],
    )
}

fn of_group(study: &Study<'_>, group: &[usize]) -> Vec<Block> {
    let baseline = &study.runs[group[0]];
    let machines: Vec<Relative<'_>> = group.iter().map(|&index| Relative::new(&study.runs[index], baseline)).collect();
    let mut ranked: Vec<&Relative<'_>> = machines.iter().collect();
    ranked.sort_by(|a, b| a.ratio.abs().total_cmp(&b.ratio.abs()));
    let keys = baseline.sweep.keys().take(MAX_KEYS).enumerate();
    let mut figures: Vec<Figure> =
        keys.flat_map(|(at, key)| along_key(study, &machines, key, [group[0], at])).collect();
    figures.push(ranking(study, &ranked, group[0]));
    let mut blocks = vec![Block::Text(verdict(&machines)), Block::Figures(figures)];
    blocks.extend(Block::cut(MAX_KEYS, baseline.sweep.len(), "swept keys", "results.csv"));
    blocks.push(Block::Table(table(study, &ranked[..ranked.len().min(MAX_TABLE_ROWS)])));
    blocks.extend(Block::cut(MAX_TABLE_ROWS, ranked.len(), "machines, the fastest", "results.csv"));
    blocks
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    group_folds(study, |group| group.len() > 1, of_group, "workloads and thread counts")
}
