//! The autocorrelation, and the valid ranges of D and F, as SVG.

use super::interval;
use crate::numbers::count;
use crate::table::printable;
use dunlin_runner::results::{Analysis, Overview, Results, Sampling};
use plotters::coord::Shift;
use plotters::prelude::*;

const SIZE: (u32, u32) = (860, 400);
const FONT: &str = "sans-serif";
const BLUE: RGBColor = RGBColor(0, 114, 178);
const GREEN: RGBColor = RGBColor(0, 158, 115);
const ORANGE: RGBColor = RGBColor(213, 94, 0);
const GREY: RGBColor = RGBColor(190, 190, 190);
const MAX_NAME: usize = 40;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn frame<'a, 'b, 'c>(canvas: &'a Canvas<'c>, title: &str) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(canvas);
    builder.caption(title, (FONT, 20)).margin(12).margin_right(36).x_label_area_size(48).y_label_area_size(84);
    builder
}

fn autocorrelation(canvas: &Canvas<'_>, subject: &str, analysis: &Analysis) -> Drawn {
    let curve = analysis.autocorrelation.iter().map(|&(lag, similarity)| (lag as f64, f64::from(similarity)));
    let first = curve.clone().next().map_or(1e4, |(lag, _)| lag);
    let last = (0.6 * analysis.length as f64).max(10.0 * first);
    let lowest = curve.clone().map(|(_, similarity)| similarity).fold(0.0, f64::min);
    let mut chart = frame(canvas, &format!("{subject}: autocorrelation of the longest thread's BBVs"))
        .build_cartesian_2d((first..last).log_scale(), lowest - 0.05..1.25)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GREY.mix(0.4))
        .label_style((FONT, 15))
        .x_label_formatter(&|&lag| count(lag))
        .y_label_formatter(&|&value| if value < 1.05 { format!("{:.1}", value + 1e-9) } else { String::new() })
        .x_desc("lag in instructions; periods are marked")
        .y_desc("similarity")
        .draw()?;
    chart.draw_series(LineSeries::new(curve, BLUE))?;
    for (index, period) in analysis.periods.iter().map(|&period| period as f64).enumerate() {
        // Neighbouring labels stand at different heights.
        let top = 1.24 - 0.09 * (index % 2) as f64;
        chart.draw_series([PathElement::new([(period, lowest - 0.05), (period, top)], ORANGE)])?;
        let label = Text::new(count(period), (4, 0), (FONT, 15).into_font().color(&ORANGE));
        chart.draw_series([EmptyElement::at((period, top)) + label])?;
    }
    Ok(())
}

fn ranges(canvas: &Canvas<'_>, subject: &str, analysis: &Analysis) -> Drawn {
    let place = |pair: &Sampling| (pair.detailed_ns as f64, pair.fast_forward_ns.max(1) as f64);
    let marked = [("chosen", &analysis.sampling, BLACK), ("run uses", &analysis.fallback, ORANGE)];
    let all = analysis.candidates.iter().chain(&analysis.sampling).chain(&analysis.fallback).map(place);
    let span = |values: &mut dyn Iterator<Item = f64>| {
        let (low, high) = values.fold((1e4_f64, 1e5_f64), |(low, high), value| (low.min(value), high.max(value)));
        (low / 2.0..high * 2.0).log_scale()
    };
    let mut chart = frame(canvas, &format!("{subject}: valid ranges of D and F"))
        .build_cartesian_2d(span(&mut all.clone().map(|(d, _)| d)), span(&mut all.map(|(_, f)| f)))?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GREY.mix(0.4))
        .label_style((FONT, 15))
        .x_label_formatter(&|&ns| interval(ns))
        .y_label_formatter(&|&ns| interval(ns))
        .x_desc("detailed interval D")
        .y_desc("fast-forward interval F")
        .draw()?;
    let placed = |placement: Option<&'static str>| {
        analysis.candidates.iter().filter(move |pair| pair.placement.as_deref() == placement).map(place)
    };
    let (inside, outside, invalid) = (BLUE.filled(), GREEN.filled(), GREY.stroke_width(2));
    chart
        .draw_series(placed(Some("inside")).map(|at| Circle::new(at, 4, inside)))?
        .label("valid, inside the periods")
        .legend(move |(x, y)| Circle::new((x + 10, y), 4, inside));
    chart
        .draw_series(placed(Some("outside")).map(|at| TriangleMarker::new(at, 6, outside)))?
        .label("valid, outside the periods")
        .legend(move |(x, y)| TriangleMarker::new((x + 10, y), 6, outside));
    chart
        .draw_series(placed(None).map(|at| Circle::new(at, 4, invalid)))?
        .label("not valid")
        .legend(move |(x, y)| Circle::new((x + 10, y), 4, invalid));
    for (label, pair, colour) in marked {
        let (Some(pair), style) = (pair, colour.stroke_width(2)) else { continue };
        chart
            .draw_series([Circle::new(place(pair), 8, style)])?
            .label(label)
            .legend(move |(x, y)| Circle::new((x + 10, y), 7, style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerRight)
        .label_font((FONT, 15))
        .background_style(WHITE)
        .border_style(GREY)
        .draw()
}

fn svg(draw: impl FnOnce(&Canvas<'_>) -> Drawn) -> String {
    let mut text = String::new();
    let canvas = SVGBackend::with_string(&mut text, SIZE).into_drawing_area();
    canvas.fill(&WHITE).and_then(|()| draw(&canvas)).and_then(|()| canvas.present()).expect("draws in memory");
    drop(canvas);
    text
}

/// Two plots for each workload and thread count, each as a file's name and its SVG text.
pub fn plots(results: &Results<Overview>) -> Vec<(String, String)> {
    let (mut files, mut stems) = (Vec::new(), std::collections::BTreeSet::new());
    for (index, run) in results.runs.iter().enumerate() {
        let Some(analysis) = &run.analysis else { continue };
        let name: String = run.workload.chars().take(MAX_NAME).collect();
        let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && !".-_".contains(c), "_");
        let mut stem = format!("analysis-{plain}-{}", run.threads);
        while !stems.insert(stem.to_lowercase()) {
            stem += &format!("-{index}");
        }
        let subject = format!("{}, {} threads", printable(&name), run.threads);
        files.push((format!("{stem}-autocorrelation.svg"), svg(|canvas| autocorrelation(canvas, &subject, analysis))));
        files.push((format!("{stem}-ranges.svg"), svg(|canvas| ranges(canvas, &subject, analysis))));
    }
    files
}
