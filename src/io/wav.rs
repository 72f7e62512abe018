//! Two-channel WAV files: I on the left, Q on the right.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use num_complex::Complex32;

use crate::Result;
use crate::error::{Context, require};

pub struct WavSource(hound::WavReader<BufReader<File>>);

impl WavSource {
    pub fn open(path: &Path) -> Result<Self> {
        let reader = hound::WavReader::new(BufReader::new(super::files::open(path)?));
        let reader = reader.or_invalid(format_args!("cannot read {} as WAV", path.display()))?;
        let hound::WavSpec { channels, bits_per_sample, sample_format, .. } = reader.spec();
        require!(channels == 2, "{} has {channels} channel(s); I/Q needs two", path.display());
        let sizes: &[u16] = if sample_format == hound::SampleFormat::Float { &[32] } else { &[8, 16, 24, 32] };
        require!(
            sizes.contains(&bits_per_sample),
            "{} has {bits_per_sample}-bit samples; use {sizes:?} bits",
            path.display()
        );
        Ok(Self(reader))
    }

    pub fn sample_rate_hz(&self) -> f64 {
        self.0.spec().sample_rate.into()
    }

    /// Appends up to `count` samples, and returns false at the end. A file that was cut short ends where it was cut.
    pub fn read(&mut self, count: usize, samples: &mut Vec<Complex32>) -> bool {
        let spec = self.0.spec();
        let values: Vec<f32> = if spec.sample_format == hound::SampleFormat::Float {
            self.0.samples::<f32>().take(2 * count).map_while(Result::ok).collect()
        } else {
            let full_scale = (1u32 << (spec.bits_per_sample - 1)) as f32;
            self.0
                .samples::<i32>()
                .take(2 * count)
                .map_while(Result::ok)
                .map(|value| value as f32 / full_scale)
                .collect()
        };
        samples.extend(values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)));
        values.len() == 2 * count
    }
}
