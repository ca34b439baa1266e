//! How far a series of vectors lies from itself at each lag.
//!
//! This is the thesis's A(d) with the distance squared, which is what lets an FFT compute it:
//! |a - b|² = |a|² + |b|² - 2 a·b, and the sums of a·b are an autocorrelation.

use super::bins::DIMENSIONS;
use rustfft::FftPlannerScalar;
use rustfft::num_complex::Complex64;

pub(super) type Vector = [f32; DIMENSIONS];

pub(super) struct Differences {
    /// By lag, the mean squared distance between vectors that far apart.
    pub by_lag: Vec<f64>,
    /// The mean squared distance from the mean vector.
    pub variance: f64,
    /// The mean squared length of a vector.
    pub power: f64,
}

/// The scalar planner rounds alike on every host, whatever vector units it has.
pub(super) struct Correlator(FftPlannerScalar<f64>);

impl Correlator {
    pub fn new() -> Self {
        Self(FftPlannerScalar::new())
    }

    /// For the lags below `lags`, which must not exceed the series' length.
    pub fn differences(&mut self, series: &[Vector], lags: usize) -> Differences {
        let count = series.len();
        let mean: [f64; DIMENSIONS] =
            std::array::from_fn(|at| series.iter().map(|vector| f64::from(vector[at])).sum::<f64>() / count as f64);
        // The padding keeps the circular correlation from wrapping round.
        let size = (count + lags).next_power_of_two();
        let fft = self.0.plan_fft_forward(size);
        let mut scratch = vec![Complex64::ZERO; fft.get_inplace_scratch_len()];
        let (mut spectrum, mut signal, mut norms) = (vec![Complex64::ZERO; size], Vec::new(), vec![0.0; count]);
        // Two dimensions share a transform: the real part of z·conj(z') is their dot product.
        for at in (0..DIMENSIONS).step_by(2) {
            let centred = |vector: &Vector, at: usize| f64::from(vector[at]) - mean[at];
            signal.clear();
            signal.extend(series.iter().map(|vector| Complex64::new(centred(vector, at), centred(vector, at + 1))));
            norms.iter_mut().zip(&signal).for_each(|(norm, value)| *norm += value.norm_sqr());
            signal.resize(size, Complex64::ZERO);
            fft.process_with_scratch(&mut signal, &mut scratch);
            spectrum.iter_mut().zip(&signal).for_each(|(sum, value)| sum.re += value.norm_sqr());
        }
        // Of a real spectrum, the forward and the inverse transform have the same real part.
        fft.process_with_scratch(&mut spectrum, &mut scratch);
        let total: f64 = norms.iter().sum();
        let mut both_ends = 2.0 * total;
        let at_lag = |lag: usize| {
            let sum = both_ends - 2.0 * spectrum[lag].re / size as f64;
            both_ends -= norms[lag] + norms[count - 1 - lag];
            sum.max(0.0) / (count - lag) as f64
        };
        let variance = total / count as f64;
        let power = variance + mean.iter().map(|part| part * part).sum::<f64>();
        Differences { by_lag: (0..lags).map(at_lag).collect(), variance, power }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    #[test]
    fn the_fft_gives_the_direct_sum_at_every_lag_of_any_series() {
        let (mut random, mut correlator) = (Xoshiro256PlusPlus::seed_from_u64(1), Correlator::new());
        for _ in 0..200 {
            let count = random.gen_range(1..300);
            let series: Vec<Vector> =
                (0..count).map(|_| std::array::from_fn(|_| random.gen_range(-128.0..128.0))).collect();
            let lags = random.gen_range(1..=count);
            for (lag, fast) in correlator.differences(&series, lags).by_lag.into_iter().enumerate() {
                let parts = series.iter().zip(&series[lag..]).flat_map(|(a, b)| a.iter().zip(b));
                let direct: f64 = parts.map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum();
                assert!((fast - direct / (count - lag) as f64).abs() < 1e-5, "lag {lag} of {count}");
            }
        }
    }
}
