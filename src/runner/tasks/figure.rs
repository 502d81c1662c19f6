//! Draws a figure.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::task::{Context, Task};
use crate::domain::Result;
use crate::figures::{self, Figure, FigureOptions, Size};
use crate::runner::messages::{Parcel, as_query, to_json};

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FigureFormat {
    #[default]
    Png,
    Svg,
    Pdf,
    Json,
    Multipart,
}

/// What has a figure, by its id.
#[derive(Serialize, Deserialize)]
pub enum FigureOf {
    Job(String),
    Recording(String),
}

/// The bytes of its answer are the figure.
#[derive(Serialize, Deserialize)]
pub struct Draw {
    pub of: FigureOf,
    #[serde(with = "as_query")]
    pub options: FigureOptions,
    #[serde(with = "as_query")]
    pub size: Size,
    pub format: FigureFormat,
}

#[derive(Serialize, Deserialize)]
pub struct Drawn {
    pub content_type: String,
    pub file_name: String,
}

impl Task for Draw {
    const NAME: &str = "figure";
    const WORK: &str = "the figure";
    const REMEDY: &str = "ask for a shorter window_ms, one panel or a smaller size";
    type Answer = Drawn;

    fn run(self, _: Vec<u8>, context: &Context) -> Result<Parcel<Drawn>> {
        let (size, catalog) = (self.size.check()?, context.catalog());
        let figure = match &self.of {
            FigureOf::Job(id) => figures::of_job(&catalog, id, &self.options),
            FigureOf::Recording(id) => figures::of_recording(&catalog, id, &self.options),
        }?;
        let name = figure.name.clone();
        let (ending, (content_type, bytes)) = match self.format {
            FigureFormat::Png => ("png", ("image/png".into(), figure.png(size)?)),
            FigureFormat::Svg => ("svg", ("image/svg+xml".into(), figure.svg(size)?.into_bytes())),
            FigureFormat::Pdf => ("pdf", ("application/pdf".into(), figure.pdf(size)?)),
            FigureFormat::Json => ("json", ("application/json".into(), to_json(&figure)?)),
            FigureFormat::Multipart => ("bin", multipart(figure)?),
        };
        Ok(Parcel { value: Drawn { content_type, file_name: format!("{name}.{ending}") }, bytes })
    }
}

/// The content type and the body.
fn multipart(mut figure: Figure) -> Result<(String, Vec<u8>)> {
    let (boundary, arrays, mut body) = (uuid::Uuid::new_v4(), figure.take_arrays(), Vec::new());
    let mut add = |name: &str, bytes: &[u8]| {
        let head =
            format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"; filename=\"{name}\"\r\n\r\n");
        [head.as_bytes(), bytes, b"\r\n"].into_iter().for_each(|bytes| body.extend_from_slice(bytes));
    };
    add("figure", &to_json(&figure)?);
    for (name, values) in arrays.into_iter().filter(|(_, values)| !values.is_empty()) {
        add(&name, values.into_iter().map(f32::to_le_bytes).collect::<Vec<_>>().as_flattened());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    Ok((format!("multipart/form-data; boundary={boundary}"), body))
}
