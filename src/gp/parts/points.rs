//! Places on or beside a probe.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, CowArray, Ix2};

use crate::numerics::vectors::as_slice;

#[derive(Clone, Debug, PartialEq)]
pub struct Points {
    /// (point, local axis). The last axis is depth.
    pub local_um: Array2<f64>,
    /// (point, coordinate of the user's): the step from the line or plane to the point.
    pub aside_um: Array2<f64>,
}

impl Points {
    /// Each point's coordinates are kept side by side.
    pub fn new(local_um: ArrayView2<f64>, aside_um: ArrayView2<f64>) -> Self {
        Self {
            local_um: local_um.as_standard_layout().into_owned(),
            aside_um: aside_um.as_standard_layout().into_owned(),
        }
    }

    pub fn len(&self) -> usize {
        self.local_um.nrows()
    }

    pub fn depths_um(&self) -> ArrayView1<'_, f64> {
        self.local_um.column(self.local_um.ncols() - 1)
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self::new(self.local_um.select(Axis(0), rows).view(), self.aside_um.select(Axis(0), rows).view())
    }
}

/// Sorts points by where they lie in the line or plane. The contacts of one row of a narrow probe share a site.
#[derive(Clone, Debug)]
pub struct Shared {
    /// For each site, the first point there.
    pub firsts: Vec<usize>,
    /// For each point, its site.
    pub site_of: Vec<usize>,
}

impl Shared {
    pub fn new(local_um: ArrayView2<f64>) -> Self {
        let (mut known, mut firsts) = (HashMap::new(), Vec::new());
        let site = |(point, place_um): (usize, ArrayView1<f64>)| {
            // To a picometre, since turning an oblique probe into its frame rounds.
            let key: Vec<i64> = place_um.iter().map(|x| (1e6 * x).round() as i64).collect();
            *known.entry(key).or_insert_with(|| {
                firsts.push(point);
                firsts.len() - 1
            })
        };
        let site_of = local_um.outer_iter().enumerate().map(site).collect();
        Self { firsts, site_of }
    }

    pub fn is_one_to_one(&self) -> bool {
        self.firsts.len() == self.site_of.len()
    }

    /// A square table by point, summed over the points of each site.
    pub fn gathered<'a>(&self, by_point: &'a Array2<f64>) -> CowArray<'a, f64, Ix2> {
        if self.is_one_to_one() {
            return by_point.view().into();
        }
        let mut by_site = Array2::zeros((self.firsts.len(), self.firsts.len()));
        for (row, &site) in by_point.outer_iter().zip(&self.site_of) {
            let out = by_site.row_mut(site).into_slice().expect("the layout is standard");
            as_slice(row).iter().zip(&self.site_of).for_each(|(value, &site)| out[site] += value);
        }
        by_site.into()
    }

    /// A table by site, as a table by point: its rows are those of `self`, and its columns those of `columns`.
    pub fn spread(&self, columns: &Self, by_site: ArrayView2<f64>) -> Array2<f64> {
        let mut values = Vec::with_capacity(self.site_of.len() * columns.site_of.len());
        for row in self.site_of.iter().map(|&site| as_slice(by_site.row(site))) {
            values.extend(columns.site_of.iter().map(|&site| row[site]));
        }
        Array2::from_shape_vec((self.site_of.len(), columns.site_of.len()), values).expect("every row is whole")
    }
}
