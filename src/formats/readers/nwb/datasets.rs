//! The datasets of an NWB file, as numbers or as labels.

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype};

use crate::domain::Result;
use crate::formats::arrays::Order;
use crate::formats::bytes::Scratch;
use crate::formats::readers::hdf5;
use crate::formats::refusal::damaged;
use crate::formats::variables::Census;

pub fn required(group: &Group, name: &str) -> Result<Dataset> {
    hdf5::dataset(group, name)?.ok_or_else(|| damaged(format!("{name} is missing from the NWB file; write it again")))
}

pub fn numbers(dataset: &Dataset, scratch: &Scratch) -> Result<Vec<f64>> {
    hdf5::array(dataset, Order::RowMajor, scratch)?.numbers()
}

pub fn labels(column: &Dataset, scratch: &Scratch) -> Result<Vec<String>> {
    match column.dtype() {
        Datatype::String { .. } | Datatype::VarLen { .. } => {
            Census::default().count(column.num_elements()? as usize)?;
            Ok(column.read_strings()?)
        }
        // A float32 such as 0.04 would otherwise show the digits that widening gives it.
        Datatype::FloatingPoint { size: 4, .. } => {
            Ok(numbers(column, scratch)?.iter().map(|&x| (x as f32).to_string()).collect())
        }
        _ => Ok(numbers(column, scratch)?.iter().map(f64::to_string).collect()),
    }
}
