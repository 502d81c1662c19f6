//! Arrays out.

use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::formats::{ArrayExport, ArrayFormat, NwbArray, NwbExport, Precision, nwb_values};
use crate::numerics::testing::seeded_cases;

fn written(values: Array3<f64>, axes: &[&str], format: ArrayFormat, precision: Precision) -> Vec<u8> {
    let axes = axes.iter().map(|&axis| axis.into()).collect();
    let export = ArrayExport { name: "csd.slow".into(), axes, values: Arc::new(values), format, precision };
    let bytes = export.whole().unwrap();
    assert!(export.length().unwrap().is_none_or(|length| length == bytes.len() as u64));
    bytes
}

#[test]
fn text_labels_its_rows_and_marks_what_is_not_a_number() {
    let values = || ndarray::array![[[0.1, f64::NAN], [3.0, -4e-9]]];
    let text = |axes: &[&str], format| String::from_utf8(written(values(), axes, format, Precision::F32)).unwrap();
    assert_eq!(text(&["position", "time"], ArrayFormat::Json), "[[0.1,null],[3.0,-4e-9]]\n");
    assert_eq!(text(&["position", "time"], ArrayFormat::Csv), "position,time_0,time_1\n0,0.1,NaN\n1,3.0,-4e-9\n");
    assert_eq!(written(ramp(1, 1, 2), &["time"], ArrayFormat::Csv, Precision::F64), b"csd.slow\n0.0\n1.0\n");
}

#[test]
fn an_nwb_export_holds_each_output_with_time_first() {
    let array = NwbArray {
        name: "csd".into(),
        unit: "uA/mm^3".into(),
        axes: ["trial", "position", "time"].map(String::from).into(),
        shape: vec![2, 3, 7],
    };
    let export = NwbExport {
        identifier: "job".into(),
        created_at: "2020-01-01T00:00:00Z".into(),
        subject: Default::default(),
        description: serde_json::json!({}),
        positions_um: ndarray::array![[0.0], [50.0], [100.0]],
        times_ms: (0..7).map(f64::from).collect(),
        arrays: vec![array],
    };
    let mut bytes = export.start().unwrap();
    bytes.extend(nwb_values(Arc::new(ramp(2, 3, 7))).flat_map(|piece| (piece.make)().unwrap()));
    let file = hdf5_reader::Hdf5File::from_vec(bytes).unwrap();
    let data = file.dataset("/processing/csd/csd/data").unwrap();
    assert_eq!(data.read_array::<f64>().unwrap(), ramp(2, 3, 7).t().into_dyn());
    assert_eq!(data.attribute("unit").unwrap().read_string().unwrap(), "uA/mm^3");
}

proptest! {
    #![proptest_config(seeded_cases(32))]

    #[test]
    fn every_download_uploads_again_exactly(shape in (1..4usize, 1..5usize, 1..14usize), scale in -1e3..1e3) {
        let values = ramp(shape.0, shape.1, shape.2).mapv(|x| (x + 0.5).sin() * scale);
        for format in [ArrayFormat::Npy, ArrayFormat::Json, ArrayFormat::Csv, ArrayFormat::Mat] {
            let query = "sampling_rate_hz=1&spacing_um=50&axes=trial,channel,time";
            let axes = ["trial", "channel", "time"];
            let again = |precision| open(written(values.clone(), &axes, format, precision), query);
            prop_assert_eq!(&again(Precision::F64).unwrap().lfp(), &values, "{:?}", format);
            prop_assert_eq!(again(Precision::F32).unwrap().lfp().mapv(|x| x as f32), values.mapv(|x| x as f32));
        }
    }
}
