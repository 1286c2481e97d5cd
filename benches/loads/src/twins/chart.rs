//! A small chart for each plugin: the speed of both builds over the size of a message.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use super::{Point, SIZES};

const COLUMNS: usize = 4;
const PANEL: (u32, u32) = (245, 150);
const HEADING: u32 = 34;
const BUILDS: [(&str, RGBColor); 2] =
    [("native", RGBColor(0, 114, 178)), ("component", RGBColor(213, 94, 0))];

pub(super) fn show_size(bytes: usize) -> String {
    match bytes {
        1_000_000.. => format!("{} MB", bytes / 1_000_000),
        1000.. => format!("{} kB", bytes / 1000),
        _ => format!("{bytes} B"),
    }
}

pub(super) fn draw(path: &Path, curves: &[(&str, Vec<Point>)]) -> Result<(), Box<dyn Error>> {
    let rows = curves.len().div_ceil(COLUMNS);
    let page = SVGBackend::new(path, (PANEL.0 * COLUMNS as u32, PANEL.1 * rows as u32 + HEADING))
        .into_drawing_area();
    page.fill(&WHITE)?;
    let (heading, panels) = page.split_vertically(HEADING);
    let font = |size: u32| ("sans-serif", size).into_font();
    heading.draw_text(
        "Megabytes a second on one core, by the size of a message",
        &font(18).color(&BLACK),
        (12, 10),
    )?;
    for ((name, colour), left) in BUILDS.into_iter().zip([780, 860]) {
        heading.draw_text(name, &font(18).color(&colour), (left, 10))?;
    }
    for (panel, (name, points)) in panels.split_evenly((rows, COLUMNS)).iter().zip(curves) {
        let sizes = (SIZES[0] as f64 * 0.7..SIZES[SIZES.len() - 1] as f64 * 1.5).log_scale();
        let mut chart = ChartBuilder::on(panel)
            .caption(name, font(15))
            .margin(8)
            .x_label_area_size(16)
            .y_label_area_size(42)
            .build_cartesian_2d(sizes, (1.0..100_000.0).log_scale())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(5)
            .y_labels(6)
            .x_label_formatter(&|size| show_size(size.round() as usize))
            .y_label_formatter(&|rate| format!("{rate:.0}"))
            .label_style(font(11))
            .draw()?;
        for (build, (_, colour)) in BUILDS.into_iter().enumerate() {
            let curve = points.iter().map(|(size, rates)| (*size as f64, rates[build]));
            chart.draw_series(
                LineSeries::new(curve, colour.filled().stroke_width(2)).point_size(2),
            )?;
        }
    }
    Ok(page.present()?)
}
