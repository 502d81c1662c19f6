//! What a fitted model says of the CSD, and how the search went.

use ndarray::Array1;

use crate::domain::{ComponentSpec, ModelSpec, Parameter, Result};
use crate::figures::FigureOptions;
use crate::figures::numbers::rounded;
use crate::figures::palette::{ALERT, GREY, series};
use crate::figures::scene::{Axis, Figure, Line, Panel, Points, Shape};
use crate::gp::{Component, Report};
use crate::jobs::Catalog;
use crate::jobs::fit::Fit;

pub fn figure(catalog: &dyn Catalog, id: &str, _: &FigureOptions) -> Result<Figure> {
    let (_, fit) = catalog.finished::<Fit>("the job", id)?;
    let sizes =
        time_scales(&fit.model).or_else(|| spectrum(&fit.model)).map(|panel| Panel { note: fit.assumption, ..panel });
    let panels = [sizes, residuals(&fit.report), restarts(&fit.report)];
    Ok(Figure::row(panels.into_iter().flatten().collect()))
}

fn fixed(parameter: Option<Parameter>) -> Option<f64> {
    match parameter? {
        Parameter::Fixed(value) => Some(value),
        Parameter::Estimated(_) => None,
    }
}

fn time_scales(model: &ModelSpec) -> Option<Panel> {
    let component = |spec: &ComponentSpec| {
        let (lengthscale_ms, variance) = (fixed(spec.lengthscale_ms)?, fixed(spec.variance)?);
        let frequency_hz = fixed(spec.frequency_hz);
        Some(Component { name: spec.name.clone(), kernel: spec.kernel, lengthscale_ms, variance, frequency_hz })
    };
    let components: Vec<Component> = model.components.as_ref()?.iter().filter_map(component).collect();
    let reach_ms = components.iter().map(|component| component.reach_ms(0.02)).reduce(f64::max)?;
    let least_ms = components.iter().fold(reach_ms, |least, component| least.min(component.lengthscale_ms)) / 30.0;
    let lags_ms = Array1::logspace(10.0, least_ms.log10(), reach_ms.log10(), 600);
    let curves: Vec<_> =
        components.iter().map(|component| lags_ms.mapv(|lag_ms| component.covariance(lag_ms))).collect();
    let y = Axis::around("Covariance of the CSD ((µA/mm³)²)", curves.iter().flatten().copied());
    let mut panel = Panel::new("Time scales", Axis { log: true, ..Axis::new("Lag (ms)", [least_ms, reach_ms]) }, y);
    for (nth, (component, curve)) in components.iter().zip(curves).enumerate() {
        let name = format!("{}, {} ms", component.name, rounded(component.lengthscale_ms));
        panel.add(Line::new(lags_ms.to_vec(), curve.to_vec(), series(nth)).named(name));
    }
    Some(panel)
}

fn spectrum(model: &ModelSpec) -> Option<Panel> {
    let bins: Vec<_> = model.spectrum.as_ref()?.bands.iter().flatten().flat_map(|band| &band.bins).collect();
    let range_hz = [0.5 * bins.first()?.up_to_hz, bins.last()?.up_to_hz];
    let starts_hz = [range_hz[0]].into_iter().chain(bins.iter().map(|bin| bin.up_to_hz));
    let x: Vec<f64> = starts_hz.zip(&bins).flat_map(|(from_hz, bin)| [from_hz, bin.up_to_hz]).collect();
    let y: Vec<f64> = bins.iter().flat_map(|bin| [bin.csd_variance_per_hz; 2]).collect();
    let frequency = Axis { log: true, ..Axis::new("Frequency (Hz)", range_hz) };
    let mut panel = Panel::new("The model's spectrum", frequency, Axis::logarithmic("Power ((µA/mm³)²/Hz)", &y));
    panel.add(Line::new(x, y, series(0)).named("CSD"));
    Some(panel)
}

fn residuals(report: &Report) -> Option<Panel> {
    let channels = Some(&report.residuals.by_channel).filter(|channels| !channels.is_empty())?;
    let x = Axis::around("Channel", channels.iter().map(|residual| residual.channel as f64));
    let y = Axis::rising(
        "Error over the error expected",
        channels.iter().map(|residual| residual.error_ratio).chain([1.5]),
    );
    let mut panel = Panel::new("Each channel from the others", x, y);
    panel.add(Line::guide(panel.x.range, [1.0; 2], GREY).named("if the model is right"));
    let points = channels.iter().map(|residual| {
        let note = format!("channel {}: {} µV", residual.channel, rounded(residual.rms_error_uv));
        (residual.channel as f64, residual.error_ratio, note)
    });
    panel.add(Points::new(points, series(0), if channels.len() > 100 { 4.0 } else { 7.0 }));
    Some(panel)
}

fn restarts(report: &Report) -> Option<Panel> {
    let best = report.restarts.iter().filter_map(|restart| restart.log_posterior).fold(f64::NEG_INFINITY, f64::max);
    let ends = |converged: bool| {
        let alike = report.restarts.iter().enumerate().filter(move |(_, restart)| restart.converged == converged);
        alike.filter_map(move |(nth, restart)| {
            Some((nth as f64, restart.log_posterior? - best, format!("start {nth}: {} iterations", restart.iterations)))
        })
    };
    let count = Some(report.restarts.len()).filter(|&count| count > 1)?;
    let ticks = (0..count).step_by(count.div_ceil(12)).map(|nth| (nth as f64, nth.to_string()));
    let x = Axis::new("Start of the search", [-0.5, count as f64 - 0.5]).with_ticks(ticks);
    let y =
        Axis::around("Log posterior, less the best", ends(true).chain(ends(false)).map(|end| end.1).chain([-1.0, 0.0]));
    let mut panel = Panel::new("Where each start ended", x, y);
    panel.add(Points { name: Some("converged".into()), ..Points::new(ends(true), series(0), 9.0) });
    if ends(false).next().is_some() {
        let name = Some("stopped early".into());
        panel.add(Points { name, shape: Shape::Square, ..Points::new(ends(false), ALERT, 9.0) });
    }
    Some(panel)
}
