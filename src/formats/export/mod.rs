//! Arrays out, a block at a time.

mod binary;
mod nwb;
mod pieces;
mod text;
mod trailing;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Result, Traces};
pub use nwb::{NwbArray, NwbExport, nwb_values};
pub use pieces::{Piece, Pieces};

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
    /// The size of the file where it is known beforehand. An array that the format cannot hold is refused.
    pub fn length(&self) -> Result<Option<u64>> {
        match self.format {
            ArrayFormat::Npy => Ok(Some(binary::npy_bytes(self))),
            ArrayFormat::Mat => binary::mat_bytes(self).map(Some),
            ArrayFormat::Json | ArrayFormat::Csv => Ok(None),
        }
    }

    pub fn pieces(&self) -> Result<Pieces> {
        Ok(match self.format {
            ArrayFormat::Npy => binary::npy(self),
            ArrayFormat::Json => text::json(self),
            ArrayFormat::Csv => text::csv(self),
            ArrayFormat::Mat => binary::mat(self)?,
        })
    }

    pub fn whole(&self) -> Result<Vec<u8>> {
        let file = Vec::with_capacity(self.length()?.unwrap_or(0) as usize);
        self.pieces()?.try_fold(file, |mut file, piece| (piece.make)().map(|bytes| file.extend(bytes)).map(|()| file))
    }

    fn shape(&self) -> Vec<usize> {
        self.values.shape()[3 - self.axes.len().min(3)..].to_vec()
    }
}
