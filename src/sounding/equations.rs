//! The normal equations of taps `h` that stand still through one block: `y = X h`, with what was sent in `X`.

use num_complex::Complex32;

use crate::math::energy;
use crate::simd::{LANES, Packed, Products, Simd, SimdBase, f32x16, vectorized};
use crate::waveform::Grid;

/// Complex vectors are real parts, then imaginary parts.
pub struct NormalEquations {
    /// `XᴴX`, `Xᴴy` and `yᴴy`.
    gram: Grid,
    pub matched: Vec<f32>,
    pub energy: f32,
}

impl NormalEquations {
    pub fn new(taps: usize) -> Self {
        Self { gram: Grid::new(taps, taps), matched: vec![0.0; 2 * taps], energy: 0.0 }
    }

    /// `product = weight · XᴴX · gains`.
    #[inline(always)]
    pub fn multiply<S: Simd>(&self, simd: S, weight: f32, gains: &[f32], product: &mut [f32]) {
        let (re, im) = gains.split_at(self.gram.rows());
        for group in 0..self.gram.groups() {
            // A column of a Hermitian matrix is the conjugate of its row.
            let mut products = Products::new(simd);
            for (row, (&re, &im)) in self.gram.group(group).iter().zip(re.iter().zip(im)) {
                products.push(row.load(simd), Packed::splat(simd, Complex32::new(re, im)));
            }
            store(products.conjugate_sum() * weight, group, product);
        }
    }
}

#[inline(always)]
fn store<S: Simd>(value: Packed<S>, group: usize, vector: &mut [f32]) {
    for (part, own) in [value.re, value.im].into_iter().zip(vector.chunks_mut(vector.len() / 2)) {
        match own[group * LANES..].first_chunk_mut() {
            Some(whole) => part.store_array(whole),
            None => own[group * LANES..].iter_mut().zip(part.to_array()).for_each(|(out, value)| *out = value),
        }
    }
}

/// Complex numbers of which any sixteen in a row can be loaded.
struct Planes([Vec<f32>; 2]);

impl Planes {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, first: usize) -> Packed<S> {
        let [re, im] = &self.0;
        Packed {
            re: f32x16::from_slice(simd, &re[first..][..LANES]),
            im: f32x16::from_slice(simd, &im[first..][..LANES]),
        }
    }

    #[inline(always)]
    fn get(&self, index: usize) -> Complex32 {
        Complex32::new(self.0[0][index], self.0[1][index])
    }
}

pub struct Correlator {
    /// What was sent, the latest first, behind one zero.
    reversed: Planes,
    /// A row of the Gram matrix, behind one zero.
    above: Planes,
}

impl Correlator {
    pub fn new(taps: usize, block_len: usize) -> Self {
        let planes = |len: usize| Planes([(); 2].map(|()| vec![0.0; len + 1 + LANES]));
        Self { reversed: planes(taps + block_len), above: planes(taps) }
    }

    /// `sent` begins one sample less than the taps before `heard`.
    pub fn correlate(&mut self, sent: &[Complex32], heard: &[Complex32], equations: &mut NormalEquations) {
        let [re, im] = &mut self.reversed.0;
        for ((re, im), sample) in re[1..].iter_mut().zip(&mut im[1..]).zip(sent.iter().rev()) {
            (*re, *im) = (sample.re, sample.im);
        }
        vectorized!(simd => self.kernel(simd, heard, equations));
    }

    #[inline(always)]
    fn kernel<S: Simd>(&mut self, simd: S, heard: &[Complex32], equations: &mut NormalEquations) {
        let (NormalEquations { gram, matched, .. }, reversed, len) = (&mut *equations, &self.reversed, heard.len());
        for group in 0..gram.groups() {
            let (mut with_heard, mut with_itself) = (Products::new(simd), Products::new(simd));
            for (&sample, age) in heard.iter().rev().zip(1..) {
                let delayed = reversed.load(simd, age + group * LANES);
                with_heard.push(delayed, Packed::splat(simd, sample));
                with_itself.push(Packed::splat(simd, reversed.get(age)), delayed);
            }
            store(with_heard.conjugate_sum(), group, matched);
            gram.group_mut(group)[0].store(with_itself.conjugate_sum());
        }
        // Along a diagonal, each sum has one term more at its start and one less at its end.
        for row in 1..gram.rows() {
            for group in 0..gram.groups() {
                let (above, [re, im]) = (&gram.group(group)[row - 1], &mut self.above.0);
                re[1 + group * LANES..][..LANES].copy_from_slice(&above.re.0);
                im[1 + group * LANES..][..LANES].copy_from_slice(&above.im.0);
            }
            let [gained, lost] = [len + row, row].map(|age| Packed::splat(simd, reversed.get(age).conj()));
            for (group, first) in (0..gram.groups()).map(|group| (group, group * LANES)) {
                let change = gained * reversed.load(simd, len + first) - lost * reversed.load(simd, first);
                gram.group_mut(group)[row].store(self.above.load(simd, first) + change);
            }
            gram.set(row, 0, gram.get(0, row).conj());
        }
        equations.energy = energy(heard);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_are_those_that_define_them() {
        let (taps, len) = (19, 23);
        let [sent, heard, gains] =
            [len + taps - 1, len, taps].map(|len| Vec::from_iter(Grid::random(1, len, len as u64).values()));
        let x = |time: usize, tap: usize| sent[taps - 1 + time - tap];
        let split = |values: Vec<Complex32>| {
            Vec::from_iter(values.iter().map(|value| value.re).chain(values.iter().map(|value| value.im)))
        };
        let matched = |y: &[Complex32]| {
            split((0..taps).map(|tap| (0..len).map(|time| x(time, tap).conj() * y[time]).sum()).collect())
        };
        let made =
            Vec::from_iter((0..len).map(|time| (0..taps).map(|tap| x(time, tap) * gains[tap]).sum::<Complex32>()));
        crate::simd::on_every_level(|| {
            let (mut equations, mut product) = (NormalEquations::new(taps), vec![0.0; 2 * taps]);
            Correlator::new(taps, len).correlate(&sent, &heard, &mut equations);
            vectorized!(simd => equations.multiply(simd, 1.0, &split(gains.clone()), &mut product));
            for (fast, slow) in [(&equations.matched, matched(&heard)), (&product, matched(&made))] {
                assert!(fast.iter().zip(slow).all(|(fast, slow)| (fast - slow).abs() < 1e-3));
            }
        });
    }
}
