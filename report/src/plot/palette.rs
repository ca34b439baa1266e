//! Colours that colour-blind readers can tell apart. No plot depends on colour alone.

use plotters::style::RGBColor;

pub const INK: RGBColor = RGBColor(31, 41, 51);
pub const GREY: RGBColor = RGBColor(150, 158, 166);
pub const GRID: RGBColor = RGBColor(226, 230, 234);
pub const BAND: RGBColor = RGBColor(244, 246, 248);
pub const PAPER: RGBColor = RGBColor(255, 255, 255);
pub const BAR: RGBColor = RGBColor(158, 202, 232);
pub const SAMPLED: RGBColor = SERIES[0];
pub const FULL: RGBColor = SERIES[1];
/// Light, so that the estimate shows on top of it.
pub const FULL_LINE: RGBColor = RGBColor(245, 190, 120);

/// From Okabe and Ito's set, without the yellow that a thin line would be lost in.
pub const SERIES: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Paul Tol's muted set and two greys, with light and dark in turn so that neighbours differ in print too.
pub const PARTS: [RGBColor; 11] = [
    RGBColor(51, 34, 136),
    RGBColor(136, 204, 238),
    RGBColor(17, 119, 51),
    RGBColor(153, 153, 51),
    RGBColor(136, 34, 85),
    RGBColor(68, 170, 153),
    RGBColor(170, 68, 153),
    RGBColor(221, 204, 119),
    RGBColor(85, 85, 85),
    RGBColor(204, 102, 119),
    RGBColor(215, 215, 215),
];
