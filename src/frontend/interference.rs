//! Removing DC and steady tones, block by block.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::Mixer;
use crate::Profile;
use crate::math::{complex_mean, energy};
use crate::simd::vectorized;

pub const BLOCK: usize = 4096;
const MAX_TONES: usize = 3;
/// While there is no tone, one block in so many is examined.
const QUIET_CHECK_INTERVAL: usize = 8;
/// A block's own mean would take -33 dB of the signal with it, so DC is averaged over this many.
const DC_MEMORY_BLOCKS: f32 = 64.0;

pub struct InterferenceFilter {
    /// The share of a block's power that no line of our own signal reaches.
    foreign_share: f32,
    dc: Complex32,
    dc_blocks: f32,
    blocks_to_check: usize,
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl InterferenceFilter {
    pub fn new(profile: &Profile) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BLOCK);
        Self {
            // The pilot repeats with each block, and so makes as many lines as a block has symbols.
            foreign_share: profile
                .zero_padded()
                .map_or(0.0, |format| 2.0 / format.geometry().block_len() as f32)
                .max(0.015),
            dc: Complex32::ZERO,
            dc_blocks: DC_MEMORY_BLOCKS / 4.0,
            blocks_to_check: 0,
            spectrum: vec![Complex32::ZERO; BLOCK],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    /// Cleans one block, or the shorter one that ends a stream.
    pub fn clean(&mut self, block: &mut [Complex32]) {
        vectorized!(_ => self.remove_dc(block));
        if self.blocks_to_check == 0 {
            let removed = (0..MAX_TONES).take_while(|_| self.remove_tone(block)).count();
            self.blocks_to_check = if removed == 0 { QUIET_CHECK_INTERVAL } else { 1 };
        }
        self.blocks_to_check -= 1;
    }

    #[inline(always)]
    fn remove_dc(&mut self, block: &mut [Complex32]) {
        let (mean, count) = (complex_mean(block), block.len() as f32);
        let power = energy(block) / count - mean.norm_sqr();
        let has_jumped = (mean - self.dc).norm_sqr() > self.foreign_share * power * BLOCK as f32 / count;
        self.dc_blocks = if has_jumped { 1.0 } else { (self.dc_blocks + 1.0).min(DC_MEMORY_BLOCKS) };
        self.dc += (mean - self.dc) / self.dc_blocks;
        block.iter_mut().for_each(|sample| *sample -= self.dc);
    }

    /// Subtracts the strongest tone, if there is one.
    fn remove_tone(&mut self, block: &mut [Complex32]) -> bool {
        self.spectrum[..block.len()].copy_from_slice(block);
        self.spectrum[block.len()..].fill(Complex32::ZERO);
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
        let threshold = self.foreign_share * energy(block) * BLOCK as f32;
        let strong = self.spectrum.iter().map(Complex32::norm_sqr).enumerate().filter(|&(_, power)| power > threshold);
        let Some((peak, _)) = strong.max_by(|a, b| a.1.total_cmp(&b.1)) else { return false };
        let [below, at, above] = [BLOCK - 1, 0, 1].map(|offset| self.spectrum[(peak + offset) % BLOCK]);
        // Jacobsen's estimate of where between the bins the tone lies. The phase slope then refines it.
        let between = ((below - above) / (2.0 * at - below - above)).re;
        let coarse = (peak as f64 + f64::from(if between.abs() < 1.0 { between } else { 0.0 })) / BLOCK as f64;
        let shifted = &mut self.spectrum[..block.len()];
        shifted.copy_from_slice(block);
        Mixer::new(-coarse).mix(shifted);
        let (early, late) = shifted.split_at(block.len() / 2);
        let residual = crate::math::turns(complex_mean(late) * complex_mean(early).conj()) / early.len().max(1) as f64;
        Mixer::new(-residual).mix(shifted);
        shifted.fill(complex_mean(shifted));
        Mixer::new(coarse + residual).mix(shifted);
        block.iter_mut().zip(&*shifted).for_each(|(sample, tone)| *sample -= tone);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{gaussian, phasor, seeded, to_db};

    #[test]
    fn dc_and_tones_go_and_the_signal_stays() {
        let mut random = seeded(1, 0);
        let signal: Vec<_> = (0..20 * BLOCK).map(|_| gaussian(&mut random, 1.0)).collect();
        let interference = |index: usize| 3.0 * phasor(0.1234 * index as f64) + phasor(-0.31 * index as f64) + 5.0;
        let mut samples: Vec<_> = signal.iter().enumerate().map(|(index, value)| value + interference(index)).collect();
        let mut filter = InterferenceFilter::new(&Profile::default());
        samples.chunks_mut(BLOCK).for_each(|block| filter.clean(block));
        let errors: Vec<_> = samples.iter().zip(&signal).map(|(a, b)| a - b).collect();
        assert!(to_db(f64::from(energy(&errors) / energy(&signal))) < -28.0);
    }
}
