//! Charts of lines and points, drawn as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use serde::{Deserialize, Serialize};

use super::format;
use super::table::{Table, cell};
use crate::numeric::round_off;

const SIZE: (u32, u32) = (540, 320);
/// Coordinates are whole numbers, so a chart is drawn this many times as large. Its curves then stay smooth in print.
const FINE: u32 = 4;
/// About the width of a letter.
const LETTER: u32 = 7;
/// From Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
const INK: RGBColor = RGBColor(28, 36, 48);
const EVENT: RGBColor = RGBColor(130, 135, 145);
/// The height of a named row, and of all else in a chart that has such rows.
const ROW_HEIGHTS: [u32; 2] = [22, 75];
const LONGEST_ROW_NAME: usize = 36;
/// Larger values, as from an unstable run, are not drawn.
const LARGEST: f64 = 1e100;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<Series>,
    /// Horizontal lines, each with its name.
    pub levels: Vec<(String, f64)>,
    /// Stretches of the x axis to shade, and what they are.
    pub shaded: Vec<[f64; 2]>,
    pub shade_name: String,
    /// The x values that a vertical line marks as an event.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<f64>,
    /// The x axis goes at least this far.
    #[serde(rename = "reach")]
    pub least_x_end: Option<f64>,
    /// The names of the x values 0, 1, 2, …, if they have names.
    pub categories: Vec<String>,
    /// The names of the y values 0, −1, −2, …, from the top down, if they have names.
    #[serde(default)]
    pub rows: Vec<String>,
    /// The highest that the y axis may go. Anything above is cut off.
    pub ceiling: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    /// The legend leaves out a series whose name is empty.
    pub name: String,
    pub colour: usize,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stroke {
    Solid,
    Dashed,
    Dots,
    /// Larger dots, for a few points.
    Marks,
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Chart {
    pub fn new(title: impl Into<String>, x_label: &str, y_label: &str) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), ..Self::default() }
    }

    pub fn draw(&mut self, name: &str, colour: usize, stroke: Stroke, points: impl IntoIterator<Item = (f64, f64)>) {
        let points = points.into_iter().filter(|(x, y)| x.is_finite() && y.abs() < LARGEST).collect();
        self.series.push(Series { name: name.into(), colour, stroke, points });
    }

    /// Returns the new row's y value.
    pub fn add_row(&mut self, name: &str) -> f64 {
        self.rows.push(shortened(name, LONGEST_ROW_NAME));
        1.0 - self.rows.len() as f64
    }

    pub fn to_svg(&self) -> String {
        let mut svg = String::new();
        let height =
            if self.rows.is_empty() { SIZE.1 } else { ROW_HEIGHTS[0] * self.rows.len() as u32 + ROW_HEIGHTS[1] };
        let drawn = self.paint(&SVGBackend::with_string(&mut svg, (FINE * SIZE.0, FINE * height)).into_drawing_area());
        let size = |scale: u32| format!("width=\"{}\" height=\"{}\"", scale * SIZE.0, scale * height);
        drawn.map_or_else(|_| String::new(), |()| svg.replacen(&size(FINE), &size(1), 1))
    }

    /// A row for each point. A series that the legend leaves out has the name of its colour.
    pub fn to_csv(&self) -> String {
        let mut table = Table::new(2, ["series", "stroke", &self.x_label, &self.y_label]);
        for series in &self.series {
            let mut alike = [series].into_iter().chain(&self.series).filter(|other| other.colour == series.colour);
            let name = alike.find(|other| !other.name.is_empty()).map_or("", |other| &other.name);
            let stroke = format!("{:?}", series.stroke).to_lowercase();
            series
                .points
                .iter()
                .for_each(|&(x, y)| table.push([name.into(), stroke.clone(), cell(round_off(x)), cell(y)]));
        }
        table.to_csv()
    }

    fn paint(&self, area: &DrawingArea<SVGBackend, Shift>) -> Drawn {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let xs = span(
            points().map(|point| point.0).chain(self.least_x_end),
            if self.series.iter().any(|series| series.stroke == Stroke::Marks) { 0.03 } else { 0.0 },
        );
        let heights = points().map(|point| point.1.min(self.ceiling.unwrap_or(f64::MAX)));
        let ys = match self.rows.len() {
            0 => span(heights.chain(self.levels.iter().map(|level| level.1)), 0.06),
            rows => 0.4 - rows as f64..0.6,
        };
        let text = ("sans-serif", 15 * FINE).into_font().color(&INK);
        let legend_height = self.paint_legend(area, &text)?;
        let tick = |range: Range<f64>| {
            move |value: &f64| {
                format::in_full(if value.abs() < 1e-9 * (range.end - range.start) { 0.0 } else { *value })
            }
        };
        let widest = |range: &Range<f64>| {
            let ticks = RangedCoordf64::from(range.clone()).key_points(7usize);
            LETTER * ticks.iter().map(|value| tick(range.clone())(value).len() as u32).max().unwrap_or(0)
        };
        let longest_row = self.rows.iter().map(|name| name.chars().count() as u32).max();
        let left = longest_row.map_or(40 + widest(&ys), |letters| 14 + LETTER * letters);
        let room = SIZE.0 - left - 30;
        let mut plot = ChartBuilder::on(area)
            .margin_top(legend_height)
            .margin_right(FINE * (widest(&xs) / 2).max(30))
            .x_label_area_size(FINE * 42)
            .y_label_area_size(FINE * left)
            .build_cartesian_2d(xs.clone(), ys.clone())?;
        for &[from, until] in self.shaded.iter().filter(|window| window[0] < xs.end) {
            let corners = [(from.max(xs.start), ys.start), (until.min(xs.end), ys.end)];
            plot.draw_series([Rectangle::new(corners, COLOURS[1].mix(0.12).filled())])?;
        }
        let letters = (room / LETTER) as usize / self.categories.len().clamp(1, 7);
        let category = |x: &f64| shortened(name_at(&self.categories, *x), letters);
        (plot
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(INK.mix(0.1).stroke_width(FINE))
            .axis_style(INK.mix(0.5).stroke_width(FINE)))
        .set_all_tick_mark_size(4 * FINE)
        .x_labels((room / (widest(&xs) + 2 * LETTER)).clamp(3, 7) as usize)
        .y_labels(if self.rows.is_empty() { 7 } else { self.rows.len() + 1 })
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .x_label_formatter(&|x| if self.categories.is_empty() { tick(xs.clone())(x) } else { category(x) })
        .y_label_formatter(&|y| if self.rows.is_empty() { tick(ys.clone())(y) } else { name_at(&self.rows, -y).into() })
        .label_style(text.clone())
        .axis_desc_style(text)
        .draw()?;
        for (_, level) in &self.levels {
            plot.draw_series([DashedPathElement::new(
                vec![(xs.start, *level), (xs.end, *level)],
                6 * FINE,
                4 * FINE,
                INK.stroke_width(FINE),
            )])?;
        }
        let marker = |&x: &f64| PathElement::new(vec![(x, ys.start), (x, ys.end)], EVENT.stroke_width(FINE));
        plot.draw_series(self.events.iter().map(marker))?;
        for series in &self.series {
            let colour = COLOURS[series.colour % COLOURS.len()];
            let shown = series.points.iter().copied().filter(|point| point.1 <= ys.end);
            let lines = clipped(&series.points, ys.end).into_iter();
            match series.stroke {
                Stroke::Solid => {
                    plot.draw_series(lines.map(|line| PathElement::new(line, colour.stroke_width(2 * FINE))))?
                }
                Stroke::Dashed => plot.draw_series(
                    lines.map(|line| DashedPathElement::new(line, 4 * FINE, 3 * FINE, colour.stroke_width(FINE + 1))),
                )?,
                Stroke::Marks => plot.draw_series(shown.map(|point| Circle::new(point, 4 * FINE, colour.filled())))?,
                Stroke::Dots => {
                    plot.draw_series(shown.map(|point| Circle::new(point, 2 * FINE, colour.mix(0.6).filled())))?
                }
            };
        }
        area.present()
    }

    /// Draws the legend in rows above the plot, where it hides nothing. Returns the legend's height.
    fn paint_legend(
        &self,
        area: &DrawingArea<SVGBackend, Shift>,
        text: &TextStyle,
    ) -> Result<u32, DrawingAreaErrorKind<std::io::Error>> {
        let series = self
            .series
            .iter()
            .map(|series| (&*series.name, COLOURS[series.colour % COLOURS.len()], Some(series.stroke)));
        let levels = self.levels.iter().map(|(name, _)| (&**name, INK, Some(Stroke::Dashed)));
        let shade = self.shaded.first().map(|_| (&*self.shade_name, COLOURS[1], None));
        let (mut x, mut y) = (10, 12);
        let fine = |(x, y): (u32, u32)| ((FINE * x) as i32, (FINE * y) as i32);
        for (name, colour, stroke) in series
            .chain(levels)
            .chain(shade)
            .chain(self.events.first().map(|_| ("event", EVENT, Some(Stroke::Solid))))
            .filter(|entry| !entry.0.is_empty())
        {
            // Capitals and letters beyond ASCII tend to be wider.
            let width = 34
                + name
                    .chars()
                    .map(|letter| if letter.is_ascii() && !letter.is_uppercase() { LETTER } else { 11 })
                    .sum::<u32>();
            if x > 10 && x + width > SIZE.0 {
                (x, y) = (10, y + 18);
            }
            let sample = [(x, y), (x + 18, y)].map(fine);
            match stroke {
                Some(Stroke::Solid) => area.draw(&PathElement::new(sample, colour.stroke_width(3 * FINE)))?,
                Some(Stroke::Dashed) => {
                    area.draw(&DashedPathElement::new(sample, 4 * FINE, 3 * FINE, colour.stroke_width(FINE + 1)))?
                }
                Some(Stroke::Dots | Stroke::Marks) => {
                    area.draw(&Circle::new(fine((x + 12, y)), 3 * FINE, colour.filled()))?
                }
                None => {
                    area.draw(&Rectangle::new([(x, y - 6), (x + 18, y + 6)].map(fine), colour.mix(0.2).filled()))?
                }
            }
            area.draw_text(name, text, fine((x + 22, y - 5)))?;
            x += width;
        }
        Ok(FINE * (y + 16))
    }
}

/// The name at a whole `position`. The result is empty between and beyond the `names`.
fn name_at(names: &[String], position: f64) -> &str {
    let is_on_one = position > -0.5 && (position - position.round()).abs() < 1e-6;
    names.get(position.round() as usize).filter(|_| is_on_one).map_or("", String::as_str)
}

fn shortened(name: &str, letters: usize) -> String {
    match name.chars().count() > letters {
        true => name.chars().take(letters.saturating_sub(1)).chain(['…']).collect(),
        false => name.into(),
    }
}

/// A range that holds the values with a margin, and is never empty.
fn span(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let finite = values.filter(|value| value.abs() < LARGEST);
    let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let size = low.abs().max(high.abs());
    match high - low {
        width if width < 0.0 => 0.0..1.0,
        _ if size < 1e-100 => -1.0..1.0,
        width if width < 1e-5 * size => low - 0.01 * size..high + 0.01 * size,
        width => low - margin * width..high + margin * width,
    }
}

/// The pieces of a line that lie below `top`. Each ends where the line crosses it.
fn clipped(points: &[(f64, f64)], top: f64) -> Vec<Vec<(f64, f64)>> {
    let mut pieces = vec![Vec::new()];
    for (index, &(x, y)) in points.iter().enumerate() {
        let (last_x, last_y) = points[index.saturating_sub(1)];
        let crossing =
            ((last_y > top) != (y > top)).then(|| (last_x + (x - last_x) * (top - last_y) / (y - last_y), top));
        if last_y > top {
            pieces.push(Vec::new());
        }
        if let Some(piece) = pieces.last_mut() {
            piece.extend(crossing.into_iter().chain((y <= top).then_some((x, y))));
        }
    }
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_leaves_the_frame_and_comes_back_without_running_along_it() {
        let pieces = clipped(&[(0.0, 0.0), (1.0, 4.0), (2.0, 9.0), (3.0, 1.0)], 2.0);
        assert_eq!(pieces, [[(0.0, 0.0), (0.5, 2.0)], [(2.875, 2.0), (3.0, 1.0)]]);
    }
}
