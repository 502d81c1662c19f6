//! An array that is to be written, and the form that it is wanted in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::Traces;

/// A format that arrays are written in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ArrayFormat {
    #[default]
    Npy,
    Json,
    Csv,
    Mat,
}

impl ArrayFormat {
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Npy => "application/octet-stream",
            Self::Json => "application/json",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Mat => "application/x-matlab-data",
        }
    }

    pub fn extension(self) -> &'static str {
        match self {
            Self::Npy => "npy",
            Self::Json => "json",
            Self::Csv => "csv",
            Self::Mat => "mat",
        }
    }
}

/// The width of the floats that are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    F32,
    #[default]
    F64,
}

/// An array of up to three axes, ready to be written.
pub struct ArrayExport {
    pub name: String,
    /// One name for each axis. With fewer than three, they are the last axes of `values`, whose others have length 1.
    pub axes: Vec<String>,
    pub values: Arc<dyn Traces>,
    pub format: ArrayFormat,
    pub precision: Precision,
}

impl ArrayExport {
    pub(super) fn shape(&self) -> Vec<usize> {
        self.values.shape()[3 - self.axes.len().min(3)..].to_vec()
    }
}
