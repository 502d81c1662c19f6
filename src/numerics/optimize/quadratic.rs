//! The least value of a quadratic, with and without bounds.

use ndarray::{Array1, Array2, Axis};

use crate::domain::Result;
use crate::numerics::linalg::Cholesky;

/// Minimises gᵀx + ½ xᵀHx over a box that holds zero, by the active-set method.
pub fn minimize_quadratic(gradient: &Array1<f64>, curvature: &Array2<f64>, room: &[[f64; 2]]) -> Result<Array1<f64>> {
    let mut x = Array1::zeros(room.len());
    let pushed_out =
        |index: usize, x: f64, slope: f64| (x <= room[index][0] && slope > 0.0) || (x >= room[index][1] && slope < 0.0);
    let mut held: Vec<bool> = (0..room.len()).map(|index| pushed_out(index, 0.0, gradient[index])).collect();
    for _ in 0..(3 * room.len()).min(100) {
        let free: Vec<usize> = (0..room.len()).filter(|&index| !held[index]).collect();
        let slope = gradient + &curvature.dot(&x);
        let direction = -solve_damped(
            &curvature.select(Axis(0), &free).select(Axis(1), &free),
            slope.select(Axis(0), &free).insert_axis(Axis(1)),
        )?;
        let wall = |place: usize| room[free[place]][usize::from(direction[[place, 0]] > 0.0)];
        let distances = (0..free.len()).filter(|&place| direction[[place, 0]] != 0.0);
        let distances = distances.map(|place| (place, (wall(place) - x[free[place]]) / direction[[place, 0]]));
        let blocked = distances.filter(|&(_, share)| share < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        for (place, &index) in free.iter().enumerate() {
            x[index] += blocked.map_or(1.0, |(_, share)| share) * direction[[place, 0]];
        }
        if let Some((place, _)) = blocked {
            (x[free[place]], held[free[place]]) = (wall(place), true);
            continue;
        }
        let slope = gradient + &curvature.dot(&x);
        let loose = (0..room.len())
            .filter(|&index| held[index] && slope[index] != 0.0 && !pushed_out(index, x[index], slope[index]));
        match loose.max_by(|&a, &b| slope[a].abs().total_cmp(&slope[b].abs())) {
            Some(index) => held[index] = false,
            None => break,
        }
    }
    Ok(x)
}

/// Solves with a positive semi-definite matrix, adding to its diagonal the least that lets it be factored.
pub fn solve_damped(matrix: &Array2<f64>, right: Array2<f64>) -> Result<Array2<f64>> {
    if matrix.is_empty() {
        return Ok(right);
    }
    let factor = |damping: f64| {
        let mut damped = matrix.clone();
        damped.diag_mut().mapv_inplace(|value| value.abs() * (1.0 + damping) + damping);
        Cholesky::new(damped.view())
    };
    let factor = factor(1e-11).or_else(|_| factor(1e-7)).or_else(|_| factor(1e-3)).or_else(|_| factor(1e3))?;
    Ok(factor.solve(right.view()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn random_boxed_quadratics_meet_the_optimality_conditions() {
        for seed in 0..50 {
            let generator = &mut seeded(seed, 0);
            let (curvature, gradient) = (gram(normal((6, 7), generator).view()), 4.0 * normal(6, generator));
            let x = minimize_quadratic(&gradient, &curvature, &[[-0.5, 1.0]; 6]).unwrap();
            for (x, slope) in x.iter().zip(&gradient + &curvature.dot(&x)) {
                assert!(slope.abs() < 1e-7 || (*x == -0.5 && slope > 0.0) || (*x == 1.0 && slope < 0.0), "seed {seed}");
            }
        }
    }
}
