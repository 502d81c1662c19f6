//! Recordings made from a known CSD: a table of templates, and the potentials that they give.

mod evoked;
mod render;
mod template;
mod two_conditions;
mod two_probes;

pub use render::Receiver;
pub use template::{Scene, Template};

use crate::domain::{Error, Result, list_some};

/// Every template.
const TEMPLATES: &[Template] =
    &[evoked::DIPOLE, evoked::LAMINAR_RESPONSE, two_conditions::TWO_CONDITIONS, two_probes::TWO_PROBES];

impl Template {
    pub fn named(name: &str) -> Result<&'static Self> {
        TEMPLATES.iter().find(|template| template.name == name).ok_or_else(|| {
            let names = list_some(TEMPLATES.iter().map(|template| template.name));
            Error::invalid(format!("template is {name:?}; give one of {names}"))
        })
    }
}
