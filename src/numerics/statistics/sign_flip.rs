//! A test that many scores all have mean zero, which holds when they are as many as the trials.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::chi_squared_above;
use crate::numerics::linalg::{add_lower_gram, dot, mirror};

/// Past this many degrees of freedom a χ² distribution is normal for our purposes.
const MOST_FREEDOM: f64 = 1e6;

/// `a aᵀ`, plus a symmetric matrix if there is one.
fn with_gram(start: Option<Array2<f64>>, a: ArrayView2<f64>) -> Array2<f64> {
    let mut sum = start.unwrap_or_else(|| Array2::zeros((a.nrows(), a.nrows())));
    add_lower_gram(sum.view_mut(), a);
    mirror(sum)
}

/// The chance that giving each trial's scores a random sign makes the squared length of their sum exceed
/// `shrinkage` times the one observed. `scores` is (score, trial).
///
/// With signs ε that length is a constant plus εᵀ W ε, where W holds the products of different trials' scores. Its
/// variance is 2 tr W² and its third cumulant 8 tr W³. The χ² distribution that shares those stands in for drawing
/// signs, so there is no floor on the p-value and no seed.
pub fn sign_flip_p_value(mut scores: Array2<f64>, shrinkage: f64) -> f64 {
    let mut own = Array1::<f64>::zeros(scores.ncols());
    scores.outer_iter().for_each(|row| own.zip_mut_with(&row, |sum, score| *sum += score * score));
    let sums = scores.sum_axis(Axis(1));
    let excess = shrinkage * sums.dot(&sums) - own.sum();
    let (squares, cubes) = if scores.nrows() < scores.ncols() {
        // W = SᵀS − D with D = diag(own), and the traces of its powers come from the smaller matrix P = S Sᵀ:
        // tr W² = tr P² − tr D², and tr W³ = tr P (P² − 3 S D Sᵀ) + 2 tr D³.
        let plain = with_gram(None, scores.view());
        scores *= &own.sqrt();
        let inner = with_gram(Some(-3.0 * with_gram(None, scores.view())), plain.view());
        (dot(&plain, &plain) - own.dot(&own), dot(&plain, &inner) + 2.0 * own.powi(3).sum())
    } else {
        let mut products = with_gram(None, scores.t());
        products.diag_mut().fill(0.0);
        (dot(&products, &products), dot(&with_gram(None, products.view()), &products))
    };
    let freedom = (squares.powi(3) / cubes.max(0.0).powi(2)).min(MOST_FREEDOM);
    if squares > 0.0 { chi_squared_above(freedom + excess * (freedom / squares).sqrt(), freedom) } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::{normal, seeded};

    #[test]
    fn the_closed_form_agrees_with_drawing_signs_in_the_tail() {
        const DRAWS: usize = 100_000;
        for (count, trials, mean) in [(6, 60, 0.2), (50, 40, 0.17)] {
            let mut generator = seeded(2, 0);
            let mut scores = normal((count, trials), &mut generator);
            scores -= &(scores.mean_axis(Axis(1)).unwrap() - mean).insert_axis(Axis(1));
            scores *= &Array1::linspace(0.7, 1.3, trials);
            let signs = Array2::from_shape_simple_fn((trials, DRAWS), || if generator.random() { 1.0 } else { -1.0 });
            let lengths = crate::numerics::linalg::product(scores.view(), signs.view()).pow2().sum_axis(Axis(0));
            let mut lengths = lengths.to_vec();
            lengths.sort_by(f64::total_cmp);
            let observed = scores.sum_axis(Axis(1)).pow2().sum();
            for level in [0.3, 0.05, 0.001] {
                let shrinkage = super::super::quantile(&lengths, 1.0 - level) / observed;
                let found = sign_flip_p_value(scores.clone(), shrinkage);
                assert!((found / level).ln().abs() < 0.3, "{found} for {level}");
            }
        }
    }
}
