//! What the panels of predictions are called.

use crate::analysis::rivals::Method;
use crate::domain::{Error, Family, Parameter, Recording, Result, Selection, if_present};
use crate::figures::numbers::{rounded, time};
use crate::jobs::Catalog;
use crate::jobs::fit::Fit;
use crate::jobs::prediction::PredictionResult;

pub fn maker(method: Method) -> &'static str {
    match method {
        Method::Gpcsd => "GPCSD",
        Method::Traditional => "Traditional",
        Method::Icsd => "iCSD",
        Method::Kcsd => "kCSD",
    }
}

/// One trial may be an average or an hour of ongoing activity, so it is not called evoked.
pub fn quantity(array: &str, trials: usize) -> Result<String> {
    let evoked = if trials > 1 { "evoked CSD" } else { "CSD" };
    Ok(match (&*array.replace("condition_csd", "evoked_csd"), array.split_once('.')) {
        ("evoked_csd", _) => evoked.into(),
        ("evoked_csd_se", _) => format!("standard error of the {evoked}"),
        ("evoked_csd_low", _) => format!("low bound of the {evoked}"),
        ("evoked_csd_high", _) => format!("high bound of the {evoked}"),
        ("csd_low", _) => "low bound of the CSD".into(),
        ("csd_high", _) => "high bound of the CSD".into(),
        ("csd_sd", _) => "posterior SD of the CSD".into(),
        ("lfp_predictive_sd", _) => "predictive SD of the LFP".into(),
        ("csd" | "lfp", _) => array.to_uppercase(),
        (_, Some((whole @ ("csd" | "lfp"), part))) => format!("{part} {}", whole.to_uppercase()),
        _ => return Err(Error::invalid(format!("array is {array:?}; give an output of the job, such as csd"))),
    })
}

/// The ways in which a prediction can differ from another, each in words.
pub struct Traits {
    pub method: Method,
    of_data: [String; 5],
    /// These are compared only within one method, since between two they all differ.
    of_method: Vec<String>,
}

impl Traits {
    pub fn new(
        catalog: &dyn Catalog,
        result: &PredictionResult,
        select: &Selection,
        recording: Option<&Recording>,
    ) -> Result<Self> {
        let span = |[from, to]: [f64; 2]| format!("baseline {} to {}", rounded(from), time(to));
        let of_data = [
            recording
                .and_then(|recording| recording.description.name.clone())
                .unwrap_or_else(|| result.recording_id.clone()),
            select.conditions.as_ref().map_or("all conditions".into(), |names| names.join(" + ")),
            format!("{} trials", result.trials.len()),
            select.baseline_ms.map_or("no baseline".into(), span),
            if select.subtract_evoked { "evoked removed" } else { "evoked kept" }.into(),
        ];
        let fit = result.fit_id.as_deref().map(|id| if_present(catalog.finished::<Fit>("fit_id", id))).transpose()?;
        let (model, settings) =
            (fit.flatten().map(|(_, fit)| fit.model).unwrap_or_default(), result.settings.clone().unwrap_or_default());
        let radius_um =
            if let Some(Parameter::Fixed(radius_um)) = model.radius_um { Some(radius_um) } else { settings.radius_um };
        let length = |name: &str, length_um: Option<f64>| {
            length_um.map_or(String::new(), |length_um| format!("{name} {} µm", rounded(length_um)))
        };
        let of_method = vec![
            if model.family == Some(Family::Separable) { "separable model" } else { "default model" }.into(),
            length("radius", radius_um),
            length("resolution", Some(result.resolution_um)),
            length("width", settings.width_um),
            settings.variant.map_or(String::new(), |variant| format!("{variant:?}").to_lowercase()),
            format!("{} channels", result.channels.len()),
        ];
        Ok(Self { method: result.method, of_data, of_method })
    }

    /// For each, what sets it apart from the others; and where nothing here does, its number.
    pub fn distinctions(all: &[Self]) -> Vec<String> {
        let words = |own: &Self| {
            let alike = || all.iter().filter(|other| other.method == own.method);
            let maker = Some(maker(own.method).to_owned()).filter(|_| alike().count() < all.len());
            let of_data =
                (0..own.of_data.len()).filter(|&nth| all.iter().any(|other| other.of_data[nth] != own.of_data[nth]));
            let of_method =
                (0..own.of_method.len()).filter(|&nth| alike().any(|other| other.of_method[nth] != own.of_method[nth]));
            let traits =
                of_data.map(|nth| own.of_data[nth].clone()).chain(of_method.map(|nth| own.of_method[nth].clone()));
            maker.into_iter().chain(traits).filter(|word| !word.is_empty()).collect::<Vec<_>>()
        };
        let named: Vec<Vec<String>> = all.iter().map(words).collect();
        let numbered = |(place, own): (usize, &Vec<String>)| {
            let is_shared = named.iter().filter(|other| *other == own).count() > 1;
            own.iter().cloned().chain(is_shared.then(|| format!("run {}", place + 1))).collect::<Vec<_>>().join(", ")
        };
        named.iter().enumerate().map(numbered).collect()
    }
}
