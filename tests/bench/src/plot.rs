//! Latency in each scenario, as an SVG.

use crate::{measure::Figures, scenario::System};
use plotters::prelude::*;
use std::path::Path;

type Pick = fn(System) -> bool;

const SERIES: [(&str, RGBColor, Pick); 3] = [
	("Clinch", RGBColor(0, 114, 178), |it| it == System::Clinch),
	("GRANDPA, best tuning", RGBColor(230, 159, 0), |it| matches!(it, System::GrandpaTuned(_))),
	("GRANDPA, stock", RGBColor(90, 90, 90), |it| it == System::GrandpaStock),
];

pub fn draw(runs: &[Figures], file: &Path) -> Result<(), Box<dyn std::error::Error>> {
	let mut scenarios: Vec<_> = runs.iter().rev().map(|run| run.scenario).collect();
	scenarios.dedup();
	let rows = scenarios.len() as i32;
	let area = SVGBackend::new(file, (900, 130 + 32 * rows as u32)).into_drawing_area();
	area.fill(&WHITE)?;
	let slowest = runs.iter().map(|run| run.p99_ms).fold(1_000.0, f64::max);
	// Each scenario has five steps of the axis: one for each series, and two between scenarios.
	let mut chart = ChartBuilder::on(&area)
		.caption("From first sighting to finality: p50, with a line to p99", ("sans-serif", 22))
		.margin(16)
		.x_label_area_size(44)
		.y_label_area_size(210)
		.build_cartesian_2d(
			(3.0..slowest * 1.5).log_scale(),
			(0..5 * rows + 4).with_key_points((0..rows).map(|row| 5 * row + 2).collect()),
		)?;
	chart
		.configure_mesh()
		.light_line_style(TRANSPARENT)
		.bold_line_style(BLACK.mix(0.08))
		.label_style(("sans-serif", 15))
		.x_desc("milliseconds")
		.x_label_formatter(&|ms| format!("{ms:.0}"))
		.y_label_formatter(&|step| scenarios[*step as usize / 5].to_string())
		.draw()?;

	for (place, (name, colour, pick)) in (1..).zip(SERIES) {
		let marks = (0..).zip(&scenarios).filter_map(|(row, scenario)| {
			let runs = runs.iter().filter(|run| run.scenario == *scenario && pick(run.system));
			let best = runs
				.filter(|run| run.p50_ms.is_finite())
				.min_by(|a, b| a.p50_ms.total_cmp(&b.p50_ms))?;
			Some((5 * row + place, best))
		});
		let marks: Vec<_> = marks.collect();
		let line = |&(y, run): &(i32, &Figures)| {
			PathElement::new([(run.p50_ms, y), (run.p99_ms, y)], colour.stroke_width(2))
		};
		chart.draw_series(marks.iter().map(line))?;
		chart
			.draw_series(
				marks.iter().map(|&(y, run)| Circle::new((run.p50_ms, y), 4, colour.filled())),
			)?
			.label(name)
			.legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled()));
	}
	let mut legend = chart.configure_series_labels();
	legend
		.position(SeriesLabelPosition::LowerRight)
		.background_style(WHITE)
		.border_style(BLACK.mix(0.2));
	legend.label_font(("sans-serif", 15)).draw()?;
	Ok(area.present()?)
}
