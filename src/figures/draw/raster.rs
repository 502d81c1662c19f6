//! Pixels: of an image inside a figure, and of a whole figure.

use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::Tree;

use super::canvas::Plot;
use super::page::Page;
use crate::domain::{Error, Result};
use crate::figures::palette::rgb;
use crate::figures::scene::{Axis, FADE_ERRORS, Image, Scale, outer_edges};

/// How much of a faded colour is left.
const FADED: f64 = 0.2;

fn blank(width: u32, height: u32) -> Result<Pixmap> {
    Pixmap::new(width, height).ok_or_else(|| Error::internal("a figure has no area"))
}

/// The file states its resolution, so that it prints at the size of the page.
pub fn png_of_tree(tree: &Tree, page: Page) -> Result<Vec<u8>> {
    let scale = page.dots_per_px();
    let [width, height] = [page.width_px, page.height_px].map(|side| (scale * side).round() as u32);
    let (mut pixmap, mut file) = (blank(width, height)?, Vec::new());
    pixmap.fill(resvg::tiny_skia::Color::WHITE);
    resvg::render(tree, Transform::from_scale(scale as f32, scale as f32), &mut pixmap.as_mut());
    let mut encoder = png::Encoder::new(&mut file, width, height);
    let dots_per_m = (1000.0 * scale / page.mm_per_px()).round() as u32;
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_pixel_dims(Some(png::PixelDimensions { xppu: dots_per_m, yppu: dots_per_m, unit: png::Unit::Meter }));
    encoder.write_header().and_then(|mut writer| writer.write_image_data(pixmap.data())).map_err(Error::internal)?;
    Ok(file)
}

/// For each pixel along an axis: the two cells around it and the weight of the second, or none outside the image.
fn cells(centres: &[f64], axis: &Axis, side_px: f64, smooth: bool) -> Vec<Option<(usize, usize, f64)>> {
    let pixels = ((2.0 * side_px) as usize).max(centres.len().min(4000));
    let [low, high] = outer_edges(centres);
    let cell = |pixel: usize| {
        let at = Some(axis.at((pixel as f64 + 0.5) / pixels as f64)).filter(|at| (low..=high).contains(at))?;
        let next = centres.partition_point(|&centre| centre < at);
        let (before, after) = (next.saturating_sub(1), next.min(centres.len() - 1));
        let weight = if before == after { 0.0 } else { (at - centres[before]) / (centres[after] - centres[before]) };
        let nearest = if weight < 0.5 { before } else { after };
        Some(if smooth { (before, after, weight) } else { (nearest, nearest, 0.0) })
    };
    (0..pixels).map(cell).collect()
}

/// The image as it fills the plot. Where it has no value it is clear.
pub fn png_of_image(image: &Image, scale: &Scale, plot: &Plot) -> Result<Vec<u8>> {
    let columns = cells(&image.x, plot.x, plot.width(), image.smooth);
    let rows = cells(&image.y, plot.y, plot.height(), image.smooth);
    let stops: Vec<[f64; 3]> = scale.colours.iter().map(|colour| rgb(colour)).collect();
    let mix = |a: f64, b: f64, weight: f64| a + weight * (b - a);
    let mut pixmap = blank(columns.len() as u32, rows.len() as u32)?;
    let places = rows.iter().rev().flat_map(|row| columns.iter().map(|column| row.zip(*column)));
    for (pixel, place) in pixmap.data_mut().chunks_exact_mut(4).zip(places) {
        let Some(((above, below, down), (left, right, along))) = place else { continue };
        let sample = |values: &[f32]| {
            let at = |row: usize, column: usize| f64::from(values[row * image.x.len() + column]);
            mix(mix(at(above, left), at(above, right), along), mix(at(below, left), at(below, right), along), down)
        };
        let value = sample(&image.values);
        if value.is_nan() {
            continue;
        }
        let share = ((value - scale.range[0]) / (scale.range[1] - scale.range[0])).clamp(0.0, 1.0);
        let place = share * (stops.len() - 1) as f64;
        let stop = (place as usize).min(stops.len() - 2);
        let kept =
            if !image.errors.is_empty() && value.abs() < FADE_ERRORS * sample(&image.errors) { FADED } else { 1.0 };
        for channel in 0..3 {
            let full = mix(stops[stop][channel], stops[stop + 1][channel], place - stop as f64);
            pixel[channel] = mix(255.0, full, kept).round() as u8;
        }
        pixel[3] = u8::MAX;
    }
    pixmap.encode_png().map_err(Error::internal)
}
