//! The sample types in which buffers go to and from a driver.

use num_complex::{Complex, Complex32};

use crate::io::SampleFormat;

pub trait Wire: soapysdr::StreamSample + bytemuck::Pod + Send {
    const FORMAT: SampleFormat;

    /// Never past full scale: SoapyHackRF would wrap such a value round to the other sign.
    fn from_sample(sample: Complex32) -> Self;
}

impl Wire for Complex<i8> {
    const FORMAT: SampleFormat = SampleFormat::CS8;

    #[inline(always)]
    fn from_sample(sample: Complex32) -> Self {
        let round = |value: f32| (127.0 * value.clamp(-1.0, 1.0)).round_ties_even() as i8;
        Self::new(round(sample.re), round(sample.im))
    }
}

impl Wire for Complex32 {
    const FORMAT: SampleFormat = SampleFormat::CF32;

    #[inline(always)]
    fn from_sample(sample: Complex32) -> Self {
        Self::new(sample.re.clamp(-0.999, 0.999), sample.im.clamp(-0.999, 0.999))
    }
}
