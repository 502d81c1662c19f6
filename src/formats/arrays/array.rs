//! An array as the user's tool shows it, and the rules for which axis is which.

use std::fmt::{self, Display};
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};

use super::relaid;
use super::views::Permuted;
use super::{Dense, Element};
use crate::domain::{Error, Question, Result, Traces};
use crate::formats::bytes::{Blob, Scratch};
use crate::formats::refusal::{ambiguous, mismatch, quoted, too_large, unsupported};

/// The most numbers in an array that is read whole, such as positions or event times.
const MAX_WHOLE_VALUES: usize = 1 << 22;

const TRIAL: usize = 0;
const CHANNEL: usize = 1;
const TIME: usize = 2;
const THREE_AXES: [&str; 6] = [
    "trial,channel,time",
    "channel,time,trial",
    "time,channel,trial",
    "trial,time,channel",
    "channel,trial,time",
    "time,trial,channel",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    RowMajor,
    ColumnMajor,
}

/// An array of up to three axes.
#[derive(Clone)]
pub struct Array {
    pub shape: Vec<usize>,
    pub element: Element,
    order: Order,
    /// In the order of storage, with leading axes of length 1 to make three.
    stored: Arc<dyn Traces>,
}

impl Array {
    /// `stored` is given the shape in the order of storage.
    pub fn new<T: Traces + 'static>(
        shape: &[u64],
        element: Element,
        order: Order,
        stored: impl FnOnce([usize; 3], u64) -> Result<T>,
    ) -> Result<Self> {
        let bytes = shape.iter().try_fold(element.bytes() as u64, |bytes, &length| bytes.checked_mul(length.max(1)));
        let Some(bytes) = bytes.filter(|&bytes| bytes <= isize::MAX as u64 >> 8) else {
            return Err(too_large(format!("an array claims the shape {shape:?}, which no file holds; save it again")));
        };
        let bytes = if shape.contains(&0) { 0 } else { bytes };
        let kept = shape.iter().filter(|&&length| shape.len() <= 3 || length != 1);
        let shape: Vec<usize> = kept.map(|&length| length as usize).collect();
        if shape.len() > 3 {
            return Err(unsupported(format!("an array has {} axes; save it as trial, channel and time", shape.len())));
        }
        let mut padded = [1; 3];
        padded[3 - shape.len()..].copy_from_slice(&shape);
        if order == Order::ColumnMajor {
            padded[3 - shape.len()..].reverse();
        }
        Ok(Self { shape, element, order, stored: Arc::new(stored(padded, bytes)?) })
    }

    /// An array that lies at the start of `blob`.
    pub fn dense(blob: &Blob, shape: &[u64], element: Element, order: Order) -> Result<Self> {
        Self::new(shape, element, order, |padded, bytes| Ok(Dense::new(blob.slice(0, bytes)?, element, padded)))
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// How many axes are longer than 1.
    pub fn rank(&self) -> usize {
        self.shape.iter().filter(|&&length| length > 1).count()
    }

    /// Every number, in the order of storage.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        Ok(whole(&*self.stored)?.into_raw_vec_and_offset().0)
    }

    /// The value of an array of one number.
    pub fn number(&self) -> Option<f64> {
        (self.len() == 1).then(|| self.numbers().ok()?.pop())?
    }

    /// An array of one or two axes. One axis makes a column.
    pub fn matrix(&self) -> Result<Array2<f64>> {
        if self.shape.len() > 2 {
            return Err(mismatch(format!("the array is {self}; give a list or a matrix")));
        }
        Ok(whole(&self.with_roles(&[CHANNEL, TIME][..self.shape.len()]))?.index_axis_move(Axis(0), 0))
    }

    /// An array of one long axis, as one trace.
    pub fn trace(&self) -> Result<Arc<dyn Traces>> {
        if self.rank() > 1 {
            return Err(mismatch(format!("an array is {self} where a list was expected; save the file again")));
        }
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| self.stored.shape()[axis] != 1);
        Ok(Arc::new(Permuted::new(self.stored.clone(), order)))
    }

    /// The array as (trial, channel, time). `channels` is how many the probe has, if there is one.
    pub fn oriented(&self, axes: Option<&str>, channels: Option<usize>, scratch: &Scratch) -> Result<Arc<dyn Traces>> {
        let roles = match axes {
            Some(axes) => self.named_roles(axes)?,
            None => self.implied_roles(channels)?,
        };
        let traces = Arc::new(self.with_roles(&roles));
        let innermost = if self.order == Order::RowMajor { roles.last() } else { roles.first() };
        Ok(if innermost == Some(&TRIAL) { relaid::if_large(traces, scratch) } else { traces })
    }

    fn named_roles(&self, axes: &str) -> Result<Vec<usize>> {
        let mut roles = Vec::new();
        for name in axes.split(',') {
            let role = match name.trim().to_lowercase().trim_end_matches('s') {
                "trial" | "epoch" => Some(TRIAL),
                "channel" | "position" => Some(CHANNEL),
                "time" | "sample" => Some(TIME),
                _ => None,
            };
            roles.push(role.filter(|role| !roles.contains(role)).ok_or_else(|| {
                Error::invalid(format!(
                    "axes is {}; name each axis once as trial, channel or time, with commas between",
                    quoted(axes)
                ))
            })?);
        }
        // MATLAB drops a last axis of length 1.
        if self.order == Order::ColumnMajor && self.shape.len() == 2 && roles.get(2) == Some(&TRIAL) {
            roles.pop();
        }
        if roles.len() != self.shape.len() {
            return Err(mismatch(format!(
                "axes is {} but the array is {self}; give one name for each of its {} axes",
                quoted(axes),
                self.shape.len()
            )));
        }
        Ok(roles)
    }

    fn implied_roles(&self, channels: Option<usize>) -> Result<Vec<usize>> {
        match self.shape[..] {
            [] => Ok(Vec::new()),
            [length] => Ok(vec![if Some(length) == channels { CHANNEL } else { TIME }]),
            [rows, columns] if rows != columns || rows <= 1 => {
                let by_row = Some(rows) == channels || (Some(columns) != channels && rows < columns);
                Ok(if by_row { vec![CHANNEL, TIME] } else { vec![TIME, CHANNEL] })
            }
            [_, _] => Err(ambiguous(format!(
                "the array is {self}, so either axis could be the channel; give axes=channel,time or axes=time,channel"
            ))
            .asking(Question::new("axes").among(["channel,time", "time,channel"]))),
            _ => Err(ambiguous(format!(
                "the array is {self}; say which axis is which with axes, such as axes=trial,channel,time"
            ))
            .asking(Question::new("axes").among(THREE_AXES))),
        }
    }

    /// `roles` gives each shown axis its place among trial, channel and time. The other places get length 1.
    fn with_roles(&self, roles: &[usize]) -> Permuted<Arc<dyn Traces>> {
        let mut padding = 0..;
        let order = [TRIAL, CHANNEL, TIME].map(|role| match roles.iter().position(|&named| named == role) {
            Some(axis) if self.order == Order::RowMajor => 3 - roles.len() + axis,
            Some(axis) => 2 - axis,
            None => padding.next().unwrap_or_default(),
        });
        Permuted::new(self.stored.clone(), order)
    }
}

fn whole(traces: &dyn Traces) -> Result<Array3<f64>> {
    let shape = traces.shape();
    let count: usize = shape.iter().map(|&length| length.max(1)).product();
    if count > MAX_WHOLE_VALUES {
        return Err(too_large(format!(
            "an array of positions, times or settings has {count} numbers and the limit is {MAX_WHOLE_VALUES}; \
             check that it is the right one"
        )));
    }
    let mut values = Array3::zeros(shape);
    if !values.is_empty() {
        traces.read_into([0; 3], values.view_mut())?;
    }
    Ok(values)
}

impl Display for Array {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lengths: Vec<String> = self.shape.iter().map(usize::to_string).collect();
        formatter.write_str(&if lengths.is_empty() { "one number".to_owned() } else { lengths.join(" × ") })
    }
}
