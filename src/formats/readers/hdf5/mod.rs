//! HDF5, which NWB and MAT version 7.3 are made of. No file that a file names is ever opened.
//!
//! It is read with hdf5-reader. hdf5-pure, which writes our NWB, cannot list a group that has soft links or read the
//! gzip chunks of HDF5 2.0, and pynwb makes both. hdf5-metno needs CMake to build the C library.

mod stored;
mod tree;

use std::sync::Arc;

use hdf5_reader::error::Error as Fault;
use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, ByteOrder, Dataset, Datatype, Hdf5File, OpenOptions, Storage, StorageBuffer};
use ndarray::ArrayViewMut1;

use crate::domain::{Error, Result};
use crate::formats::arrays::{Array, Element, Order};
use crate::formats::bytes::{Blob, Scratch};
use crate::formats::refusal::{cut_off, damaged, quoted, too_large, unsupported};
use stored::CHUNK_BYTES;
pub use tree::{MAT_7_3, variables};

/// The signature is at the start, or after a block of the user's own.
pub fn recognises(head: &[u8]) -> bool {
    [0, 512, 1024, 2048].iter().any(|&start| head.get(start..start + 8) == Some(b"\x89HDF\r\n\x1a\n"))
}

impl Storage for Blob {
    fn len(&self) -> u64 {
        Blob::len(self)
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer, Fault> {
        let bytes = self.slice(offset, len as u64).and_then(|part| part.whole("a part of it", 2 * CHUNK_BYTES as u64));
        bytes.map(StorageBuffer::from_vec).map_err(|error| Fault::Other(error.detail))
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let mut cause = &fault;
        while let Fault::Context { source, .. } = cause {
            cause = source;
        }
        let text = quoted(&fault.to_string());
        match cause {
            Fault::ResourceLimit(_) => {
                too_large(format!("a part of the HDF5 file is too large: {text}; save it in smaller chunks"))
            }
            Fault::UnsupportedFilter(_) => {
                unsupported(format!("the HDF5 file cannot be unpacked: {text}; save it with gzip"))
            }
            _ => damaged(format!("the HDF5 file cannot be read: {text}; copy or save it again")),
        }
    }
}

pub fn root(blob: Blob) -> Result<Group> {
    let found = Blob::len(&blob);
    let options = OpenOptions::default()
        .with_chunk_cache_bytes(CHUNK_BYTES)
        .with_chunk_cache_slots(1 << 14)
        .with_max_chunk_bytes(CHUNK_BYTES)
        .with_max_read_bytes(CHUNK_BYTES)
        .with_max_object_header_bytes(1 << 20);
    let file = Hdf5File::from_storage_with_options(Arc::new(blob), options)?;
    match file.superblock().eof_address {
        expected if expected > found => Err(cut_off("the HDF5 file", expected, found)),
        _ => Ok(file.root_group()?),
    }
}

/// Nothing if there is no dataset of this name.
pub fn dataset(group: &Group, name: &str) -> Result<Option<Dataset>> {
    match group.dataset(name) {
        Err(Fault::DatasetNotFound(_)) => Ok(None),
        other => Ok(Some(other?)),
    }
}

/// Nothing if there is no group at this path.
pub fn group(root: &Group, path: &str) -> Result<Option<Group>> {
    match path.split('/').try_fold(root.clone(), |group, name| group.group(name)) {
        Err(Fault::GroupNotFound(_)) => Ok(None),
        other => Ok(Some(other?)),
    }
}

pub fn text(attribute: Result<Attribute, Fault>) -> Option<String> {
    attribute.ok()?.read_string().ok()
}

/// Nothing if there is no such attribute.
pub fn number(dataset: &Dataset, name: &str) -> Result<Option<f64>> {
    let Ok(attribute) = dataset.attribute(name) else { return Ok(None) };
    let Some(element) = element(&attribute.datatype).filter(|element| element.bytes() == attribute.raw_data.len())
    else {
        return Err(damaged(format!("the attribute {name} of {} is not one number; mend it", quoted(dataset.name()))));
    };
    let mut value = [0.0];
    element.decode(&attribute.raw_data, element.bytes(), ArrayViewMut1::from(&mut value[..]));
    Ok(Some(value[0]))
}

fn element(datatype: &Datatype) -> Option<Element> {
    let (code, size, order) = match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => (if *signed { 'i' } else { 'u' }, size, byte_order),
        Datatype::FloatingPoint { size: size @ ..=8, byte_order } => ('f', size, byte_order),
        Datatype::Enum { base, .. } => return element(base),
        _ => return None,
    };
    Element::named(&format!("{}{code}{size}", if *order == ByteOrder::BigEndian { '>' } else { '<' }))
}

/// With `Order::ColumnMajor` the axes are reversed, as MATLAB shows them.
pub fn array(dataset: &Dataset, order: Order, scratch: &Scratch) -> Result<Array> {
    let name = quoted(dataset.name());
    let element = element(dataset.dtype()).ok_or_else(|| unsupported(format!("{name} does not hold real numbers")))?;
    let mut shape = dataset.shape().to_vec();
    if order == Order::ColumnMajor {
        shape.reverse();
    }
    Array::new(&shape, element, order, |shape, bytes| {
        scratch.allow(&name, bytes)?;
        Ok(stored::traces(dataset, element, shape, scratch))
    })
}
