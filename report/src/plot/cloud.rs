//! Screened machines as a cloud of dots, with both answers for the confirmed ones.

use super::COLUMN;
use super::axis::{Axis, FOOT, Frame};
use super::canvas::{Key, Legend, Place, Shape, svg};
use super::palette::{GREY, INK, SERIES};
use plotters::style::Color;
use std::collections::BTreeSet;

/// Dots nearer to each other than this are drawn once, which bounds the file's size.
const GRAIN: f64 = 3.0;
const MAX_MARKED: usize = 200;

/// A confirmed machine.
pub struct Marked {
    pub x: f64,
    pub screened: f64,
    pub confirmed: f64,
    pub full: Option<f64>,
    pub on_front: bool,
}

pub fn cloud(dots: &[Place], marked: &[Marked], [x_title, y_title]: [&str; 2]) -> String {
    let (marked, [first, second, ..]) = (&marked[..marked.len().min(MAX_MARKED)], SERIES);
    let mut front: Vec<Place> = marked.iter().filter(|at| at.on_front).map(|at| (at.x, at.screened)).collect();
    front.sort_by(|a, b| a.0.total_cmp(&b.0));
    let keys = [
        Some((Key::Solid(Shape::Disc, GREY), "screened")),
        Some((Key::Solid(Shape::Disc, first), "chosen")),
        Some((Key::Solid(Shape::Diamond, second), "BarrierPoint")),
        marked.iter().any(|at| at.full.is_some()).then_some((Key::Hollow(Shape::Disc, INK), "full simulation")),
        (front.len() > 1).then_some((Key::Line(first, 1.25), "Pareto front")),
    ];
    let legend = Legend::new(keys.into_iter().flatten(), COLUMN);
    let heights =
        dots.iter().map(|dot| dot.1).chain(marked.iter().flat_map(|at| at.full.into_iter().chain([at.confirmed])));
    let (x_axis, y_axis) =
        (Axis::linear(x_title, dots.iter().map(|dot| dot.0), 5.0), Axis::linear(y_title, heights, 6.0));
    let frame =
        Frame { left: y_axis.margin(), right: COLUMN - 12.0, top: legend.height, bottom: legend.height + 260.0 };
    let place = |(x, y): Place| (frame.x(&x_axis, x), frame.y(&y_axis, y));
    svg(COLUMN, frame.bottom + FOOT, |canvas| {
        legend.draw(canvas);
        frame.draw_y(canvas, &y_axis);
        frame.draw_x(canvas, &x_axis);
        let mut drawn = BTreeSet::new();
        for (x, y) in dots.iter().copied().map(place) {
            if drawn.insert(((x / GRAIN) as i32, (y / GRAIN) as i32)) {
                canvas.solid(Shape::Disc, (x, y), 1.5, GREY.mix(0.5));
            }
        }
        marked
            .iter()
            .filter_map(|at| Some((at.x, at.full?)))
            .for_each(|at| canvas.hollow(Shape::Disc, place(at), 5.0, INK));
        canvas.line(front.iter().copied().map(place), first, 1.25);
        for at in marked {
            canvas.solid(Shape::Diamond, place((at.x, at.confirmed)), 2.75, second);
            canvas.solid(Shape::Disc, place((at.x, at.screened)), 2.25, first);
        }
    })
}
