//! Arrays out, a block at a time.

mod array;
mod binary;
mod nwb;
mod pieces;
mod text;
mod trailing;

use crate::domain::Result;
pub use array::{ArrayExport, ArrayFormat, Precision};
pub use nwb::{NwbArray, NwbExport, nwb_values};
pub use pieces::{Piece, Pieces};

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
}
