//! A prediction as NWB 2: a processing module with a TimeSeries for each output, and a table of positions.

use std::sync::Arc;

use hdf5_pure::{AttrValue, CharacterSet, DatasetBuilder, Datatype, FileBuilder, GroupBuilder, StringPadding};
use ndarray::Array2;

use super::binary::floats;
use super::pieces::{Order, Pieces};
use super::{Precision, trailing};
use crate::domain::{Error, Result, Traces};
use crate::formats::Subject;

const NWB_VERSION: &str = "2.9.0";
const MODULE: &str = "csd";

/// A prediction, ready to be written as NWB.
pub struct NwbExport {
    /// The prediction's id.
    pub identifier: String,
    /// When it was made, in RFC 3339.
    pub created_at: String,
    /// The method, the model and the request.
    pub description: serde_json::Value,
    pub subject: Subject,
    /// (position, coordinate).
    pub positions_um: Array2<f64>,
    pub times_ms: Vec<f64>,
    pub arrays: Vec<NwbArray>,
}

/// One output of a prediction.
pub struct NwbArray {
    pub name: String,
    pub unit: String,
    /// (position, time), after any `trial` or `condition`.
    pub axes: Vec<String>,
    pub shape: Vec<usize>,
}

/// The values of one output, as they follow the start of the file.
pub fn nwb_values(values: Arc<dyn Traces>) -> Pieces {
    floats(values, Order::Columns, Precision::F64)
}

impl NwbArray {
    /// NWB allows no `/` or `:` in a name.
    fn series_name(&self) -> String {
        self.name.replace(['/', ':'], "_")
    }

    /// NWB has time first.
    fn shape(&self) -> Vec<u64> {
        self.shape.iter().rev().map(|&length| length as u64).collect()
    }
}

impl NwbExport {
    /// All of the file that comes before the values of its arrays.
    pub fn start(&self) -> Result<Vec<u8>> {
        let dataset = |array: &NwbArray| (format!("/processing/{MODULE}/{}/data", array.series_name()), array.shape());
        let mut start = self.skeleton().finish().map_err(Error::internal)?;
        trailing::announce(&mut start, &self.arrays.iter().map(dataset).collect::<Vec<_>>())?;
        Ok(start)
    }

    /// Everything but the values of the outputs.
    fn skeleton(&self) -> FileBuilder {
        let mut file = FileBuilder::new();
        for (name, value) in typed("core", "NWBFile").into_iter().chain([("nwb_version", text(NWB_VERSION))]) {
            file.set_attr(name, value);
        }
        set_text(file.create_dataset("identifier"), &self.identifier);
        let about = "Current source density from gpcsd. The start time is when it was computed; see the notes.";
        set_text(file.create_dataset("session_description"), about);
        for name in ["session_start_time", "timestamps_reference_time", "file_create_date"] {
            let date = file.create_dataset(name).with_vlen_strings(&[&self.created_at]).with_dtype(ascii());
            date.with_shape(if name == "file_create_date" { &[1] } else { &[] });
        }
        for (name, inner) in [("acquisition", &[][..]), ("analysis", &[]), ("stimulus", &["presentation", "templates"])]
        {
            let mut group = file.create_group(name);
            for name in inner {
                let empty = group.create_group(name).finish();
                group.add_group(empty);
            }
            file.add_group(group.finish());
        }
        let mut general = file.create_group("general");
        set_text(general.create_dataset("notes"), &format!("{:#}", self.description));
        self.add_subject(&mut general);
        file.add_group(general.finish());

        let mut processing = file.create_group("processing");
        let mut module = processing.create_group(MODULE);
        describe(
            &mut module,
            "core",
            "ProcessingModule",
            "Sources are positive. The file's notes hold the model, as JSON.",
        );
        self.add_positions(&mut module);
        self.arrays.iter().for_each(|array| self.add_series(array, &mut module));
        processing.add_group(module.finish());
        file.add_group(processing.finish());
        file
    }

    /// Archives want an id, a sex and an age, so what is not known is written as NWB's forms of "unknown".
    fn add_subject(&self, general: &mut GroupBuilder) {
        let mut group = general.create_group("subject");
        for (name, value) in typed("core", "Subject") {
            group.set_attr(name, value);
        }
        let (Subject { subject_id, species, sex, age }, mut unknown) = (&self.subject, Vec::new());
        for (name, value, any) in [("subject_id", subject_id, "unknown"), ("sex", sex, "U"), ("age", age, "P0D/")] {
            set_text(group.create_dataset(name), value.as_deref().unwrap_or(any));
            unknown.extend(value.is_none().then_some(name));
        }
        species.iter().for_each(|species| set_text(group.create_dataset("species"), species));
        if !unknown.is_empty() {
            let about = format!("Neither the source nor the request gave these: {}.", unknown.join(", "));
            set_text(group.create_dataset("description"), &about);
        }
        general.add_group(group.finish());
    }

    /// The rate of times that are evenly spaced.
    fn rate_hz(&self) -> Option<f64> {
        let [first, .., last] = self.times_ms[..] else { return None };
        let step_ms = (last - first) / (self.times_ms.len() - 1) as f64;
        let is_on_grid =
            |(index, time_ms): (usize, &f64)| (time_ms - first - index as f64 * step_ms).abs() <= 1e-6 * step_ms;
        (step_ms > 0.0 && self.times_ms.iter().enumerate().all(is_on_grid)).then_some(1e3 / step_ms)
    }

    fn add_positions(&self, module: &mut GroupBuilder) {
        let mut table = module.create_group("positions");
        describe(&mut table, "hdmf-common", "DynamicTable", "A row for each position. z_um runs along the shank.");
        let names =
            [&["z_um"][..], &["x_um", "z_um"], &["x_um", "y_um", "z_um"]][self.positions_um.ncols().clamp(1, 3) - 1];
        table.set_attr("colnames", AttrValue::VarLenStringArray(names.iter().map(|&name| name.into()).collect()));
        let ids = table.create_dataset("id").with_i64_data(&(0..self.positions_um.nrows() as i64).collect::<Vec<_>>());
        for (name, value) in typed("hdmf-common", "ElementIdentifiers") {
            ids.set_attr(name, value);
        }
        for (name, values) in names.iter().zip(self.positions_um.columns()) {
            let column = table.create_dataset(name).with_f64_data(&values.to_vec());
            for (name, value) in typed("hdmf-common", "VectorData").into_iter().chain([("description", text("In µm."))])
            {
                column.set_attr(name, value);
            }
        }
        module.add_group(table.finish());
    }

    fn add_series(&self, array: &NwbArray, module: &mut GroupBuilder) {
        let mut series = module.create_group(&array.series_name());
        let axes = array.axes.iter().rev().cloned().collect::<Vec<_>>().join(", ");
        describe(
            &mut series,
            "core",
            "TimeSeries",
            &format!("{} as ({axes}). Times are those within a trial.", array.name),
        );
        (series.create_dataset("data").with_f64_data(&[0.0]).with_shape(&vec![1; array.shape().len()]))
            .set_attr("unit", text(&array.unit))
            .set_attr("conversion", AttrValue::F64(1.0))
            .set_attr("offset", AttrValue::F64(0.0))
            .set_attr("resolution", AttrValue::F64(-1.0));
        let times_s: Vec<f64> = self.times_ms.iter().map(|time_ms| time_ms / 1e3).collect();
        let times = match self.rate_hz() {
            Some(rate_hz) => (series.create_dataset("starting_time").with_f64_data(&times_s[..1]).with_shape(&[]))
                .set_attr("rate", AttrValue::F64(rate_hz)),
            None => series.create_dataset("timestamps").with_f64_data(&times_s).set_attr("interval", AttrValue::I32(1)),
        };
        times.set_attr("unit", text("seconds"));
        module.add_group(series.finish());
    }
}

fn text(value: &str) -> AttrValue {
    AttrValue::VarLenString(value.into())
}

/// The type that NWB wants for dates.
fn ascii() -> Datatype {
    Datatype::VariableLength {
        is_string: true,
        padding: Some(StringPadding::NullTerminate),
        charset: Some(CharacterSet::Ascii),
        base_type: Box::new(hdf5_pure::make_u8_type()),
    }
}

fn set_text(dataset: &mut DatasetBuilder, value: &str) {
    dataset.with_vlen_strings(&[value]).with_shape(&[]);
}

fn typed(namespace: &str, kind: &str) -> [(&'static str, AttrValue); 3] {
    let object_id = uuid::Uuid::new_v4().to_string();
    [("namespace", text(namespace)), ("neurodata_type", text(kind)), ("object_id", text(&object_id))]
}

fn describe(group: &mut GroupBuilder, namespace: &str, kind: &str, description: &str) {
    for (name, value) in typed(namespace, kind).into_iter().chain([("description", text(description))]) {
        group.set_attr(name, value);
    }
}
