//! A column of passive neurons whose membrane currents are known. It shares no code or assumption with the estimator.
//!
//! Each cell is a soma with an apical trunk and slanting side branches, in compartments joined by the cable equation.
//! Synapses inject current, and the potential is the sum of I / 4πσr over every compartment of every cell. The true CSD
//! is the membrane current within 50 µm of the probe's axis, averaged in depth over a Gaussian of sd 25 µm.

use std::f64::consts::{PI, TAU};

use ndarray::{Array1, Array2, Array3, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub const RATE_HZ: f64 = 1000.0;
/// Samples that are simulated and thrown away, while the cells settle.
const SETTLING: usize = 40;
const CELLS_PER_UM3: f64 = 30e-6;
const CONDUCTIVITY_S_PER_M: f64 = 0.3;
const MEMBRANE_MS: f64 = 12.0;
/// The length constant of a dendrite 1 µm thick.
const SPREAD_UM: f64 = 450.0;
const COMPARTMENT_UM: f64 = 40.0;
const DISC_UM: f64 = 50.0;
const BLUR_UM: f64 = 25.0;
/// The cells of a population fall in this many wedges about a random point, each with inputs of its own.
const WEDGES: usize = 5;

/// Synapses about one depth, with the size, time and width of their evoked volley. A negative size inhibits.
struct Input {
    depth_um: f64,
    size: f64,
    latency_ms: f64,
    width_ms: f64,
}

struct Population {
    somata_um: [f64; 2],
    trunk_um: f64,
    inputs: [Input; 2],
}

const fn input(depth_um: f64, size: f64, latency_ms: f64, width_ms: f64) -> Input {
    Input { depth_um, size, latency_ms, width_ms }
}

const POPULATIONS: [Population; 5] = [
    Population {
        somata_um: [250.0, 480.0],
        trunk_um: 200.0,
        inputs: [input(380.0, 1.0, 42.0, 5.0), input(160.0, 0.6, 75.0, 12.0)],
    },
    Population {
        somata_um: [480.0, 720.0],
        trunk_um: 400.0,
        inputs: [input(620.0, 1.4, 32.0, 3.0), input(250.0, -0.5, 60.0, 10.0)],
    },
    Population {
        somata_um: [720.0, 980.0],
        trunk_um: 280.0,
        inputs: [input(880.0, 1.8, 28.0, 3.0), input(640.0, 0.5, 50.0, 8.0)],
    },
    Population {
        somata_um: [980.0, 1300.0],
        trunk_um: 880.0,
        inputs: [input(1150.0, -0.9, 48.0, 7.0), input(350.0, 1.0, 85.0, 14.0)],
    },
    Population {
        somata_um: [1300.0, 1600.0],
        trunk_um: 520.0,
        inputs: [input(1480.0, 0.9, 30.0, 4.0), input(1020.0, 0.5, 65.0, 9.0)],
    },
];

/// Compartments about a soma at the origin, which is the first. Depth runs down.
struct Cell {
    places_um: Vec<[f64; 3]>,
    areas_um2: Array1<f64>,
    /// The current that leaves each compartment along the cell for each volt, over the membrane's conductance in 1 µm².
    axial: Array2<f64>,
}

impl Cell {
    fn new(trunk_um: f64) -> Self {
        let (mut places_um, mut areas_um2, mut joints) = (vec![[0.0; 3]], vec![900.0], Vec::new());
        let mut branch = |mut parent: usize, heading: [f64; 3], length_um: f64, thickness_um: f64| {
            for _ in 0..(length_um / COMPARTMENT_UM) as usize {
                places_um.push([0, 1, 2].map(|axis| places_um[parent][axis] + COMPARTMENT_UM * heading[axis]));
                areas_um2.push(PI * thickness_um * COMPARTMENT_UM);
                joints.push((parent, places_um.len() - 1, PI * (thickness_um * SPREAD_UM).powi(2) / COMPARTMENT_UM));
                parent = places_um.len() - 1;
            }
            parent
        };
        let tip = branch(0, [0.0, 0.0, -1.0], trunk_um, 2.2);
        for (parent, turn, down) in [(0, 0.0, 0.6), (0, 0.33, 0.2), (0, 0.67, -0.3), (tip, 0.2, -0.3), (tip, 0.7, -0.3)]
        {
            let (across, angle) = (f64::sqrt(1.0 - down * down), TAU * turn);
            branch(parent, [across * angle.cos(), across * angle.sin(), down], 120.0, 1.2);
        }
        let mut axial = Array2::zeros((places_um.len(), places_um.len()));
        for (a, b, conductance) in joints {
            for (from, to) in [(a, b), (b, a)] {
                axial[[from, from]] += conductance;
                axial[[from, to]] -= conductance;
            }
        }
        Self { places_um, areas_um2: areas_um2.into(), axial }
    }

    /// The outward membrane currents, as (compartment, lag), after a pulse into these compartments. The cable equation
    /// area (τ dV/dt + V) + axial V = input is stepped by backward Euler, and what leaves a membrane is −axial V.
    fn response(&self, synapses: &Array1<f64>) -> Array2<f64> {
        let held = &self.areas_um2 * (MEMBRANE_MS * RATE_HZ / 1000.0);
        let step = inverse(&self.axial + Array2::from_diag(&(&held + &self.areas_um2)));
        let (mut currents, mut volts) = (Array2::zeros((held.len(), SETTLING)), step.dot(synapses));
        for mut column in currents.columns_mut() {
            column.assign(&-self.axial.dot(&volts));
            volts = step.dot(&(&held * &volts));
        }
        currents
    }
}

/// By Gauss-Jordan elimination, of a matrix whose diagonal dominates.
fn inverse(mut matrix: Array2<f64>) -> Array2<f64> {
    let mut inverse = Array2::eye(matrix.nrows());
    for pivot in 0..matrix.nrows() {
        let scale = matrix[[pivot, pivot]];
        let mut shares = (&matrix.column(pivot) / scale).insert_axis(Axis(1));
        shares[[pivot, 0]] = 1.0 - scale.recip();
        inverse -= &(&shares * &inverse.row(pivot));
        matrix -= &(&shares * &matrix.row(pivot));
    }
    inverse
}

fn gaussian(offset: f64, sd: f64) -> f64 {
    (-0.5 * (offset / sd).powi(2)).exp()
}

pub fn normal(random: &mut ChaCha8Rng) -> f64 {
    StandardNormal.sample(random)
}

pub struct Recorded {
    /// (trial, contact, time) in µV, with 4 µV of noise.
    pub lfp: Array3<f64>,
    /// (trial, depth, time) in µA/mm³.
    pub csd: Array3<f64>,
    /// (depth, time): the mean of that over all the trials that there might have been.
    pub evoked_csd: Array2<f64>,
}

/// What a column does.
#[derive(Clone, Copy)]
pub struct Activity {
    pub samples: usize,
    /// The size of the evoked volleys, as a share of the usual, and how much later than usual they come.
    pub response: f64,
    pub delay_ms: f64,
    /// Whether the inputs above 720 µm also carry a fast rhythm, and those below 980 µm a slow one.
    pub has_rhythms: bool,
}

impl Activity {
    pub const USUAL: Self = Self { samples: 120, response: 1.0, delay_ms: 0.0, has_rhythms: false };

    fn volley(&self, input: &Input, strength: f64) -> Array1<f64> {
        let at = |sample: usize| {
            gaussian(sample as f64 - SETTLING as f64 - input.latency_ms - self.delay_ms, input.width_ms)
        };
        Array1::from_shape_fn(SETTLING + self.samples, at) * input.size * strength * self.response
    }

    /// Of unit variance, and alike over about 10 ms.
    fn ongoing(&self, random: &mut ChaCha8Rng) -> Array1<f64> {
        let mut value = normal(random);
        Array1::from_shape_simple_fn(SETTLING + self.samples, || {
            value = 0.9 * value + 0.19f64.sqrt() * normal(random);
            value
        })
    }

    /// One trial's rhythm, for an input at this depth.
    fn rhythm(&self, depth_um: f64, random: &mut ChaCha8Rng) -> Array1<f64> {
        let (band_hz, size) = match depth_um {
            ..720.0 if self.has_rhythms => (75.0..150.0, 0.5),
            980.0.. if self.has_rhythms => (10.0..19.0, 0.5),
            _ => return Array1::zeros(SETTLING + self.samples),
        };
        let (step, phase) = (TAU * random.random_range(band_hz) / RATE_HZ, random.random_range(0.0..TAU));
        Array1::from_shape_fn(SETTLING + self.samples, |sample| size * (phase + step * sample as f64).sin())
    }
}

/// Where a column is recorded.
pub struct Sensors<'a> {
    /// Across the face, and depth. The probe's axis is at 0 across.
    pub contacts_um: &'a [[f64; 2]],
    /// Where the truth is wanted.
    pub depths_um: &'a [f64],
}

impl Sensors<'_> {
    /// Adds what each contact, and then each depth of the truth, reads of 1 nA at this place.
    fn add_reading(&self, [x, y, z]: [f64; 3], weight: f64, readings: &mut [f64]) {
        let (potentials, densities) = readings.split_at_mut(self.contacts_um.len());
        for (potential, [across, depth]) in potentials.iter_mut().zip(self.contacts_um) {
            // No cell comes nearer than 10 µm, for want of room.
            let distance_um = ((x - across) * (x - across) + y * y + (z - depth) * (z - depth)).sqrt().max(10.0);
            *potential += weight * 1e3 / (4.0 * PI * CONDUCTIVITY_S_PER_M * distance_um);
        }
        if x.hypot(y) < DISC_UM {
            for (density, depth) in densities.iter_mut().zip(self.depths_um) {
                *density +=
                    weight * 1e6 / (PI * DISC_UM * DISC_UM) * gaussian(z - depth, BLUR_UM) / (TAU.sqrt() * BLUR_UM);
            }
        }
    }

    /// (wedge, compartment, sensor), summed over a population's cells.
    fn lead_fields(
        &self,
        cell: &Cell,
        [top, bottom]: [f64; 2],
        radius_um: f64,
        random: &mut ChaCha8Rng,
    ) -> Array3<f64> {
        let mut fields = Array3::zeros((WEDGES, cell.places_um.len(), self.contacts_um.len() + self.depths_um.len()));
        let hub = [0; 2].map(|_| 0.3 * radius_um * normal(random));
        for _ in 0..(CELLS_PER_UM3 * PI * radius_um * radius_um * (bottom - top)) as usize {
            let (distance_um, (north, east)) =
                (radius_um * random.random::<f64>().sqrt(), random.random_range(0.0..TAU).sin_cos());
            // Far cells are thinned, and each stands for those that are dropped.
            let kept = (130.0 / distance_um).powi(2).min(1.0);
            if !random.random_bool(kept) {
                continue;
            }
            let soma = [distance_um * east, distance_um * north, random.random_range(top..bottom)];
            let wedge = (((soma[1] - hub[1]).atan2(soma[0] - hub[0]) / TAU + 0.5) * WEDGES as f64) as usize % WEDGES;
            let (weight, (sin, cos)) = ((0.3 * normal(random)).exp() / kept, random.random_range(0.0..TAU).sin_cos());
            for ([x, y, z], mut readings) in
                cell.places_um.iter().zip(fields.index_axis_mut(Axis(0), wedge).outer_iter_mut())
            {
                let place = [soma[0] + cos * x - sin * y, soma[1] + sin * x + cos * y, soma[2] + z];
                self.add_reading(place, weight, readings.as_slice_mut().unwrap());
            }
        }
        fields
    }

    /// Records a column whose somata lie within this radius, scaled to 120 µV RMS.
    pub fn record(&self, radius_um: f64, activity: Activity, trials: usize, seed: u64) -> Recorded {
        let (random, contacts) = (&mut ChaCha8Rng::seed_from_u64(seed), self.contacts_um.len());
        // The last trial is the expected one.
        let mut traces = Array3::zeros((trials + 1, contacts + self.depths_um.len(), activity.samples));
        for Population { somata_um: somata_um @ [top, bottom], trunk_um, inputs } in POPULATIONS {
            let cell = Cell::new(trunk_um);
            let fields = self.lead_fields(&cell, somata_um, radius_um, random);
            for input in inputs {
                let near = |place: &[f64; 3]| gaussian(0.5 * (top + bottom) + place[2] - input.depth_um, 70.0);
                let synapses = cell.places_um.iter().map(near).collect::<Array1<f64>>() * &cell.areas_um2;
                let response = cell.response(&(&synapses / synapses.sum()));
                let responses: Vec<Array2<f64>> = fields.outer_iter().map(|field| field.t().dot(&response)).collect();
                for (trial, mut traces) in traces.outer_iter_mut().enumerate() {
                    let chance = f64::from(trial < trials);
                    let shared = activity.volley(&input, 1.0 + 0.25 * chance * normal(random))
                        + 0.15 * chance * activity.ongoing(random)
                        + chance * activity.rhythm(input.depth_um, random);
                    for response in &responses {
                        let drive = &shared + 0.2 * chance * activity.ongoing(random);
                        traces += &response.dot(&Array2::from_shape_fn((SETTLING, activity.samples), |(lag, at)| {
                            drive[SETTLING + at - lag]
                        }));
                    }
                }
            }
        }
        traces *= 120.0 / traces.slice(s![..trials, ..contacts, ..]).std(0.0);
        Recorded {
            lfp: traces.slice(s![..trials, ..contacts, ..]).mapv(|potential| potential + 4.0 * normal(random)),
            csd: traces.slice(s![..trials, contacts.., ..]).to_owned(),
            evoked_csd: traces.slice(s![trials, contacts.., ..]).to_owned(),
        }
    }
}

#[test]
fn the_currents_of_a_cell_balance_and_a_synapse_is_a_sink() {
    let cell = Cell::new(400.0);
    let response =
        cell.response(&Array1::from_shape_fn(cell.places_um.len(), |compartment| f64::from(compartment == 5)));
    assert!(response[[5, 0]] < -0.5 && response.sum_axis(Axis(0)).iter().all(|total| total.abs() < 1e-9));
}
