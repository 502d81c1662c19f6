//! Round numbers along an axis.

use crate::figures::numbers::number;
use crate::figures::scene::{Axis, Tick};

/// The axis's own ticks, or else about `wanted` round ones.
pub fn of(axis: &Axis, wanted: f64) -> Vec<Tick> {
    let (low, high) = (axis.range[0].min(axis.range[1]), axis.range[0].max(axis.range[1]));
    if let Some(ticks) = &axis.ticks {
        return ticks.iter().filter(|tick| (low..=high).contains(&tick.at)).cloned().collect();
    }
    let wanted = wanted.clamp(3.0, 12.0);
    let multiples = |low: f64, high: f64, step: f64| {
        let first = (low / step - 1e-9).ceil();
        (0..30).map(move |nth| (first + f64::from(nth)) * step).take_while(move |at| *at <= high + 1e-9 * step)
    };
    let places: Vec<f64> = if axis.log && high > 100.0 * low {
        let decades = ((high / low).log10() / wanted).ceil();
        multiples(low.log10(), high.log10(), decades).map(|power| 10f64.powf(power)).collect()
    } else if axis.log && high > 5.0 * low {
        let decades = multiples(low.log10() - 1.0, high.log10(), 1.0).map(|power| 10f64.powf(power));
        decades
            .flat_map(|decade| [1.0, 2.0, 5.0].map(|step| step * decade))
            .filter(|at| (low..=high).contains(at))
            .collect()
    } else {
        let rough = (high - low) / wanted;
        let decade = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|step| 1.3 * step * decade >= rough).unwrap_or(10.0) * decade;
        multiples(low, high, step).collect()
    };
    places.into_iter().map(|at| Tick { at, text: number(at) }).collect()
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numerics::random::seeded;

    #[test]
    fn a_tick_says_where_it_is_on_any_axis() {
        let mut generator = seeded(0, 0);
        for case in 0..2000 {
            let (log, size) = (case % 2 == 1, 10f64.powf(generator.random_range(-9.0..9.0)));
            let low = size * generator.random_range(if log { 0.001..1.0 } else { -50.0..50.0 });
            let high = low + size * 10f64.powf(generator.random_range(-1.0..3.0));
            let ticks = of(&Axis { log, ..Axis::new("", [high, low]) }, 6.0);
            assert!((2..=12).contains(&ticks.len()), "{} ticks from {low} to {high}", ticks.len());
            for Tick { at, text } in ticks {
                let said: f64 = text.replace('−', "-").parse().unwrap();
                assert!(
                    (said - at).abs() < 1e-6 * (high - low) && (low - 1e-6 * size..high + 1e-6 * size).contains(&at)
                );
                assert!(text.chars().count() < 13, "{text}");
            }
        }
    }
}
