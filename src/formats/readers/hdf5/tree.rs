//! An HDF5 file as named values, by the conventions of MAT version 7.3 where it has them.

use std::collections::HashMap;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype};

use super::{array, group, number, root, text};
use crate::domain::Result;
use crate::formats::arrays::Order;
use crate::formats::bytes::{Member, Scratch};
use crate::formats::readers::format::{Format, Reader};
use crate::formats::variables::{Census, MAX_DEPTH, Value, short_name};

pub const MAT_7_3: Format = Format::new("mat", "MAT 7.3", is_level_7_3, Reader::Variables(variables));

/// Longer text is not a label or a name.
const MAX_CHARACTERS: usize = 4096;
/// What a group or a dataset counts for in the census, since each takes far longer to open than a value of MAT 7.
const OBJECT_COST: usize = 2;

enum Object {
    Group(Group),
    Dataset(Box<Dataset>),
}

/// MATLAB's header stands in the block before the HDF5 signature.
fn is_level_7_3(head: &[u8]) -> bool {
    matches!(head.get(124..128), Some(b"\x00\x02IM" | b"\x02\x00MI")) || head.starts_with(b"MATLAB 7.3 MAT-file")
}

pub fn variables(file: &Member, scratch: &Scratch) -> Result<Value> {
    let root = root(file.open()?)?;
    let order = if is_level_7_3(&file.head) { Order::ColumnMajor } else { Order::RowMajor };
    // MATLAB keeps the contents of all cells in one group, and refers to them by their addresses.
    let (groups, datasets) = group(&root, "#refs#")?.map(|store| store.members()).transpose()?.unwrap_or_default();
    let groups = groups.into_iter().map(|group| (group.address(), Object::Group(group)));
    let datasets = datasets.into_iter().map(|dataset| (dataset.address(), Object::Dataset(Box::new(dataset))));
    let referents = groups.chain(datasets).collect();
    Tree { referents: &referents, order, scratch, census: Census::default() }.group(&root, 0)
}

struct Tree<'a> {
    referents: &'a HashMap<u64, Object>,
    order: Order,
    scratch: &'a Scratch,
    census: Census,
}

impl Tree<'_> {
    fn group(&mut self, group: &Group, depth: usize) -> Result<Value> {
        self.census.count(OBJECT_COST)?;
        if depth > MAX_DEPTH || group.attribute("MATLAB_sparse").is_ok() {
            return Ok(Value::Other("sparse, or nested too deeply".into()));
        }
        let (groups, datasets) = group.members()?;
        // In an array of structs, each field is a list of references that has no class of its own.
        let is_column = |field: &Dataset| is_references(field) && field.attribute("MATLAB_class").is_err();
        let is_array = groups.is_empty() && !datasets.is_empty() && datasets.iter().all(is_column);
        let mut fields = Vec::new();
        for dataset in &datasets {
            fields.push((short_name(dataset.name()), self.dataset(dataset, depth + 1)?));
        }
        for inner in groups.iter().filter(|inner| !inner.name().starts_with('#')) {
            fields.push((short_name(inner.name()), self.group(inner, depth + 1)?));
        }
        Ok(if is_array { records(fields) } else { Value::Record(fields) })
    }

    fn dataset(&mut self, dataset: &Dataset, depth: usize) -> Result<Value> {
        self.census.count(OBJECT_COST)?;
        let class = text(dataset.attribute("MATLAB_class"));
        let is_empty = number(dataset, "MATLAB_empty")?.is_some_and(|flag| flag != 0.0);
        if is_empty || depth > MAX_DEPTH || dataset.attribute("MATLAB_object_decode").is_ok() {
            return Ok(Value::Other("empty, an object, or nested too deeply".into()));
        }
        if is_references(dataset) {
            self.census.count(dataset.num_elements()? as usize)?;
            let (addresses, referents) = (dataset.read_raw_bytes()?, self.referents);
            let item = |address: &[u8; 8]| match referents.get(&u64::from_le_bytes(*address)) {
                Some(Object::Group(group)) => self.group(group, depth + 1),
                Some(Object::Dataset(dataset)) => self.dataset(dataset, depth + 1),
                None => Ok(Value::Other("a reference".into())),
            };
            return addresses.as_chunks::<8>().0.iter().map(item).collect::<Result<_>>().map(Value::List);
        }
        Ok(match (Value::of(array(dataset, self.order, self.scratch))?, class.as_deref()) {
            (Value::Numbers(codes), Some("char")) if codes.rank() <= 1 && codes.len() <= MAX_CHARACTERS => Value::Text(
                String::from_utf16_lossy(&codes.numbers()?.iter().map(|&code| code as u16).collect::<Vec<_>>()),
            ),
            (_, Some("char")) => Value::Other("text".into()),
            (value, _) => value,
        })
    }
}

fn is_references(dataset: &Dataset) -> bool {
    matches!(dataset.dtype(), Datatype::Reference { size: 8, .. })
}

/// From one list for each field to one record for each item.
fn records(columns: Vec<(String, Value)>) -> Value {
    let mut records: Vec<Vec<(String, Value)>> = Vec::new();
    for (name, column) in columns {
        let Value::List(items) = column else { continue };
        records.resize_with(records.len().max(items.len()), Vec::new);
        records.iter_mut().zip(items).for_each(|(record, item)| record.push((name.clone(), item)));
    }
    Value::List(records.into_iter().map(Value::Record).collect())
}
