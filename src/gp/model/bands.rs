//! The bands of a spectral model, and their checks where one is given whole.

use crate::domain::{BandSpec, BinSpec, Error, ModelSpec, Parameter, Result, ShapeSpec, require_within};
use crate::gp::parts::field::Field;
use crate::gp::parts::layout::Layout;
use crate::gp::parts::prior::{Defaults, not_a_number, require_ordinary};
use crate::gp::parts::shapes::blob_count;
use crate::numerics::distinct;

const MAX_BANDS: usize = 64;
/// Of each band: its shapes, its nuisances, and the variances of one of them.
const MAX_PARTS: usize = 64;
/// Over the distinct length scales of all shapes. It bounds the memory.
pub const MAX_BLOBS: f64 = 24_000.0;

/// Neighbouring bins of frequency that share a covariance in space.
#[derive(Clone, Debug, PartialEq)]
pub struct SpectralBand {
    pub field: Field,
    pub bins: Vec<BinSpec>,
}

pub fn checked_bands(spec: &ModelSpec, layout: &Layout) -> Result<Vec<SpectralBand>> {
    let bands = spec.given_bands().ok_or_else(|| not_a_number("spectrum.bands"))?;
    if !(1..=MAX_BANDS).contains(&bands.len()) || bands.iter().any(|band| band.bins.is_empty()) {
        return Err(Error::invalid(format!(
            "model.spectrum.bands has {} entries; give from 1 to {MAX_BANDS}, each with at least one bin",
            bands.len()
        )));
    }
    if spec.lengthscales_um.is_some() {
        return Err(Error::invalid("each of model.spectrum.bands has its own lengthscales_um; leave out the model's"));
    }
    if layout.kind.has_radius() && !matches!(spec.radius_um, Some(Parameter::Fixed(_))) {
        return Err(not_a_number("radius_um"));
    }
    let radius_um = layout.radius_setting(spec, Defaults::radius(layout.spread()?))?.least();
    let (mut checked, mut from_hz) = (Vec::new(), 0.0);
    for (index, band) in bands.iter().enumerate() {
        let name = format!("spectrum.bands[{index}]");
        from_hz = check_bins(&name, &band.bins, from_hz)?;
        check_parts(&name, band, spec, layout)?;
        let space = layout.space(spec, radius_um, band.lengthscales_um.clone())?;
        let field = Field { space, shapes: band.shapes.clone(), nuisances: band.nuisances.clone() };
        checked.push(SpectralBand { field, bins: band.bins.clone() });
    }
    check_blobs(&checked)?;
    Ok(checked)
}

/// Gives the frequency at which the bins end.
fn check_bins(band: &str, bins: &[BinSpec], mut from_hz: f64) -> Result<f64> {
    for (place, bin) in bins.iter().enumerate() {
        let name = |field: &str| format!("{band}.bins[{place}].{field}");
        require_ordinary(&name("csd_variance_per_hz"), bin.csd_variance_per_hz)?;
        require_ordinary(&name("noise_share_per_hz"), bin.noise_share_per_hz)?;
        if require_ordinary(&name("up_to_hz"), bin.up_to_hz)? <= from_hz {
            let (name, found) = (name("up_to_hz"), bin.up_to_hz);
            return Err(Error::invalid(format!("model.{name} is {found}, after {from_hz}; list bins upward")));
        }
        from_hz = bin.up_to_hz;
    }
    Ok(from_hz)
}

fn check_parts(name: &str, band: &BandSpec, spec: &ModelSpec, layout: &Layout) -> Result<()> {
    let check_variances = |part: &str, variances: &[f64]| {
        require_within(&format!("the length of model.{part}.variances"), variances.len(), 1..=MAX_PARTS)?;
        variances.iter().try_for_each(|&value| {
            require_within(&format!("one of model.{part}.variances"), value, 0.0..=1e30).map(drop)
        })
    };
    require_within(&format!("the length of model.{name}.shapes"), band.shapes.len(), 0..=MAX_PARTS)?;
    require_within(&format!("the length of model.{name}.nuisances"), band.nuisances.len(), 0..=MAX_PARTS)?;
    for (place, ShapeSpec { stretch, balanced, variances }) in band.shapes.iter().enumerate() {
        let part = format!("{name}.shapes[{place}]");
        check_variances(&part, variances)?;
        layout.require_one_for_each_axis(&format!("{part}.stretch"), stretch.len())?;
        for &factor in stretch {
            require_within(&format!("one of model.{part}.stretch"), factor, 1e-4..=1e4)?;
        }
        if spec.charge_balance && !balanced {
            return Err(Error::invalid(format!(
                "model.{part} is not balanced, as charge_balance needs; fit anew with charge_balance, or leave it out"
            )));
        }
    }
    for (place, nuisance) in band.nuisances.iter().enumerate() {
        check_variances(&format!("{name}.nuisances[{place}]"), &nuisance.variances)?;
    }
    Ok(())
}

fn check_blobs(bands: &[SpectralBand]) -> Result<()> {
    let mut scales_um = Vec::new();
    for SpectralBand { field, .. } in bands {
        scales_um.extend(field.shapes.iter().map(|shape| field.lengthscales_um(shape)));
    }
    let domain_um = &bands[0].field.space.forward.domain_um;
    let blobs: f64 = distinct(&scales_um).into_iter().map(|scale_um| blob_count(domain_um, scale_um)).sum();
    if blobs <= MAX_BLOBS {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the shapes of model.spectrum.bands need {blobs:.0} blobs to fill the domain of {domain_um:?} µm, and the limit \
         is {MAX_BLOBS}; give fewer or longer scales, or shrink domain_um"
    )))
}
