//! Shapes, marks and legends on plotters' SVG backend.

use super::UNITS_PER_INCH;
use super::lettering::{self, FONT, LINE, SIZE};
use super::palette::{INK, PAPER};
use plotters::coord::Shift;
use plotters::prelude::*;
pub use plotters::style::text_anchor::HPos as Anchor;
use plotters::style::text_anchor::{Pos, VPos};

/// plotters takes whole numbers, so it is given a finer grid than the layout's.
const GRAIN: f64 = 4.0;
/// The SVG backend divides a font's size by this.
const FONT_FACTOR: f64 = 1.24;

pub type Place = (f64, f64);

#[derive(Clone, Copy)]
pub enum Shape {
    Disc,
    Square,
    Up,
    Diamond,
    Down,
    Right,
}

/// What stands beside a name in a legend.
#[derive(Clone, Copy)]
pub enum Key {
    Patch(RGBColor),
    Line(RGBColor, f64),
    Solid(Shape, RGBColor),
    Hollow(Shape, RGBColor),
    Interval,
}

/// Drawing into a string cannot fail, so the results of drawing are dropped.
pub struct Canvas<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    pub width: f64,
}

fn grid((x, y): Place) -> (i32, i32) {
    ((x * GRAIN).round() as i32, (y * GRAIN).round() as i32)
}

fn finite(&(x, y): &Place) -> bool {
    x.is_finite() && y.is_finite()
}

pub fn svg(width: f64, height: f64, draw: impl FnOnce(&Canvas<'_>)) -> String {
    let (mut text, (across, down)) = (String::new(), grid((width, height)));
    let area = SVGBackend::with_string(&mut text, (across as u32, down as u32)).into_drawing_area();
    area.fill(&PAPER).ok();
    // Dropping the canvas ends the document.
    draw(&Canvas { area, width });
    let printed = format!("width=\"{:.2}in\" height=\"{:.2}in\"", width / UNITS_PER_INCH, height / UNITS_PER_INCH);
    text.replacen(&format!("width=\"{across}\" height=\"{down}\""), &printed, 1)
}

impl Canvas<'_> {
    pub fn line(&self, places: impl IntoIterator<Item = Place>, colour: RGBColor, thickness: f64) {
        let path: Vec<_> = places.into_iter().filter(finite).map(grid).collect();
        self.area.draw(&PathElement::new(path, colour.stroke_width((thickness * GRAIN) as u32))).ok();
    }

    pub fn polygon(&self, places: impl IntoIterator<Item = Place>, colour: impl Color) {
        let path: Vec<_> = places.into_iter().filter(finite).map(grid).collect();
        self.area.draw(&Polygon::new(path, colour.filled())).ok();
    }

    pub fn rectangle(&self, (left, top): Place, (right, bottom): Place, colour: RGBColor) {
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)], colour);
    }

    fn write(&self, text: &str, place: Place, anchor: Anchor, turn: FontTransform) {
        let font = (FONT, SIZE * GRAIN * FONT_FACTOR).into_font().transform(turn);
        self.area.draw_text(text, &font.color(&INK).pos(Pos::new(anchor, VPos::Center)), grid(place)).ok();
    }

    pub fn text(&self, text: &str, place: Place, anchor: Anchor) {
        self.write(text, place, anchor, FontTransform::None);
    }

    pub fn upright_text(&self, text: &str, place: Place) {
        self.write(text, place, Anchor::Center, FontTransform::Rotate270);
    }

    pub fn solid(&self, shape: Shape, (x, y): Place, radius: f64, colour: impl Color) {
        let corners: &[Place] = match shape {
            _ if !finite(&(x, y)) => return,
            Shape::Disc => {
                self.area.draw(&Circle::new(grid((x, y)), (radius * GRAIN) as i32, colour.filled())).ok();
                return;
            }
            Shape::Square => &[(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
            Shape::Up => &[(0.0, -1.4), (1.2, 0.7), (-1.2, 0.7)],
            Shape::Diamond => &[(0.0, -1.25), (1.25, 0.0), (0.0, 1.25), (-1.25, 0.0)],
            Shape::Down => &[(0.0, 1.4), (1.2, -0.7), (-1.2, -0.7)],
            Shape::Right => &[(1.4, 0.0), (-0.7, 1.2), (-0.7, -1.2)],
        };
        self.polygon(corners.iter().map(|(across, down)| (x + across * radius, y + down * radius)), colour);
    }

    pub fn hollow(&self, shape: Shape, place: Place, radius: f64, colour: RGBColor) {
        self.solid(shape, place, radius, colour);
        self.solid(shape, place, (radius - 1.4).max(0.65 * radius), PAPER);
    }

    /// A level or an upright line with a cap at each end.
    pub fn interval(&self, from: Place, to: Place, colour: RGBColor) {
        let (across, down) = if from.0 == to.0 { (3.0, 0.0) } else { (0.0, 3.5) };
        self.line([from, to], colour, 1.0);
        for (x, y) in [from, to] {
            self.line([(x - across, y - down), (x + across, y + down)], colour, 1.0);
        }
    }
}

/// Keys and names that flow in lines across the top of a plot.
pub struct Legend {
    entries: Vec<(Key, String, Place)>,
    pub height: f64,
}

impl Legend {
    const KEY: f64 = 20.0;

    pub fn new<'a>(entries: impl IntoIterator<Item = (Key, &'a str)>, width: f64) -> Self {
        let (mut legend, mut x, mut y) = (Self { entries: Vec::new(), height: 10.0 }, 4.0, 10.0);
        for (key, name) in entries {
            let name = lettering::fit(name, width - Self::KEY - 8.0);
            let room = Self::KEY + lettering::width(&name);
            if x + room > width - 2.0 {
                (x, y) = (4.0, y + LINE + 1.0);
            }
            legend.entries.push((key, name, (x, y)));
            (x, legend.height) = (x + room + 10.0, y + 18.0);
        }
        legend
    }

    pub fn draw(&self, canvas: &Canvas<'_>) {
        for &(key, ref name, (x, y)) in &self.entries {
            match key {
                Key::Patch(colour) => canvas.rectangle((x + 3.0, y - 5.0), (x + 15.0, y + 5.0), colour),
                Key::Line(colour, thickness) => canvas.line([(x, y), (x + 16.0, y)], colour, thickness),
                Key::Solid(shape, colour) => canvas.solid(shape, (x + 9.0, y), 3.5, colour),
                Key::Hollow(shape, colour) => canvas.hollow(shape, (x + 9.0, y), 4.5, colour),
                Key::Interval => canvas.interval((x + 1.0, y), (x + 15.0, y), INK),
            }
            canvas.text(name, (x + Self::KEY, y), Anchor::Left);
        }
    }
}
