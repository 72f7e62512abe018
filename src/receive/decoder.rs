//! From a captured frame to its bytes, with no more effort than it takes.
//!
//! 1. One iteration of PnP-CE, the first step of PnP-SD, and a short run of the LDPC decoder.
//! 2. PnP-CE in full, and PnP-SD with its denoiser.
//! 3. PnP-SD with the LDPC decoder's beliefs as the denoiser's prior, for as long as that helps.
//! 4. If the signal should have sufficed, 2 and 3 again on other Doppler centres and carriers.

use std::time::{Duration, Instant};

use num_complex::Complex32;

use super::demapper::{CodedSymbols, WithKnownCells};
use super::equalizer::{Effort, Equalizer};
use super::measure::{ChannelMeter, MAX_PATHS};
use super::{DetectorKind, Frame, Outcome, Quality, ReceiverSettings};
use crate::Profile;
use crate::coding::{CRC32, scramble};
use crate::framing::{CRC_BYTES, Codec, HEADER_BYTES, Header, Llrs, Mcs, PayloadCodecs, test_frame};
use crate::frontend::Capture;
use crate::math::to_db;
use crate::pnp::admm::Denoiser;
use crate::pnp::custom::CustomSymbols;
use crate::pnp::symbol_denoisers::{LearnedSymbols, PosteriorMean};
use crate::waveform::{Grid, HEADER_CELLS, Modulation};

const HEADER_ITERATIONS: usize = 25;
const QUICK_LDPC_ITERATIONS: usize = 12;
const LDPC_ITERATIONS: usize = 16;
const DENOISER_ITERATIONS: usize = 2;
const MAX_FEEDBACK_PASSES: usize = 8;
const MAX_CENTRES: usize = 6;
/// Whole block rates to each side by which one preamble's carrier can be wrong.
const MAX_ALIASES: i32 = 8;
/// No header can be read below this, so bursts of other signals cost little time.
const HOPELESS_SNR: f32 = 0.2;

/// Where a decoder's time has gone.
#[derive(Clone, Copy, Debug, Default)]
pub struct StageTimes {
    pub estimation: Duration,
    pub detection: Duration,
    pub decoding: Duration,
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}

/// Decodes frames one by one. It remembers nothing of a frame, so any number of decoders give the same result.
pub struct Decoder {
    settings: ReceiverSettings,
    equalizer: Equalizer,
    meter: ChannelMeter,
    header_codec: Codec,
    payload_codecs: PayloadCodecs,
    soft_bits: Llrs,
    beliefs: Llrs,
    header: Option<Header>,
    header_symbols: Grid,
    header_cells: Vec<(usize, usize, Complex32)>,
    pattern: Vec<u8>,
    pub times: StageTimes,
}

impl Decoder {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Self {
        let equalizer = Equalizer::new(profile, settings);
        let (rows, columns) = (equalizer.detector.symbols().rows(), profile.geometry().doppler_bins);
        Self {
            settings: settings.clone(),
            meter: ChannelMeter::new(profile, &equalizer.lattice),
            equalizer,
            header_codec: Codec::for_header(profile),
            payload_codecs: PayloadCodecs::new(profile),
            soft_bits: Llrs::new(rows, columns),
            beliefs: Llrs::new(rows, columns),
            header: None,
            header_symbols: Grid::new(rows, columns),
            header_cells: Vec::with_capacity(HEADER_CELLS),
            pattern: Vec::new(),
            times: StageTimes::default(),
        }
    }

    /// Overwrites `frame`. Returns false if there was no frame after all: synchronisation was mistaken.
    pub fn decode(&mut self, capture: &Capture, frame: &mut Frame) -> bool {
        frame.reset_for(capture);
        self.header = None;
        timed(&mut self.times.estimation, || self.equalizer.load(&capture.symbols));
        let first_centre = self.equalizer.centres.best(&[], capture.is_settled);
        let Some(first_centre) =
            first_centre.filter(|_| self.equalizer.snr() > HOPELESS_SNR && self.equalizer.shows_pilots())
        else {
            return false;
        };
        let decoded = self.attempt(capture, first_centre, true, &mut frame.quality);
        self.describe(capture, decoded, frame);
        if !decoded {
            self.try_other_centres(capture, first_centre, frame);
        }
        self.header.is_some() || capture.is_certain
    }

    fn try_other_centres(&mut self, capture: &Capture, first_centre: i32, frame: &mut Frame) {
        let (margin, centres) = if capture.is_settled { (3.0, 3) } else { (1.5, MAX_CENTRES) };
        let should_suffice = |decoder: &Self| {
            let needed = decoder.header.map_or(Some(1.0), |header| header.mcs().map(needed_snr));
            needed.is_some_and(|needed| decoder.equalizer.snr() >= margin * needed)
        };
        let is_lost = self.header.is_none() && !capture.is_settled && should_suffice(self);
        let alias_bins = is_lost.then(|| self.find_alias(capture, first_centre, &mut frame.quality)).flatten();
        // On another alias, the first centre is worth another try.
        let mut tried = [first_centre; MAX_CENTRES];
        for attempt in usize::from(alias_bins.is_none())..centres {
            let centre = self.equalizer.centres.best(&tried[..attempt], capture.is_settled);
            let Some(centre) = centre.filter(|_| frame.outcome != Outcome::Ok && should_suffice(self)) else { return };
            tried[attempt] = centre;
            let decoded = self.attempt(capture, alias_bins.unwrap_or(0) + centre, false, &mut frame.quality);
            if decoded || (self.header.is_some() && frame.air_version.is_none()) {
                self.describe(capture, decoded, frame);
            }
        }
    }

    fn attempt(&mut self, capture: &Capture, centre_bins: i32, is_first: bool, quality: &mut Quality) -> bool {
        timed(&mut self.times.estimation, || self.equalizer.recentre(&capture.symbols, centre_bins));
        let short_cuts = if is_first { self.equalizer.short_cuts() } else { &[] };
        short_cuts.iter().any(|&effort| self.quick_pass(effort, quality)) || self.full_pass(quality)
    }

    /// The multiple of the block rate, in bins, at which the header can be read. The pilots alone cannot tell them apart.
    fn find_alias(&mut self, capture: &Capture, centre_bins: i32, quality: &mut Quality) -> Option<i32> {
        let bins = self.equalizer.lattice.geometry.doppler_bins as i32;
        (1..=MAX_ALIASES).flat_map(|alias| [alias * bins, -alias * bins]).find(|alias_bins| {
            timed(&mut self.times.estimation, || self.equalizer.recentre(&capture.symbols, centre_bins + alias_bins));
            self.equalize(Effort::Quick, quality).is_some()
        })
    }

    /// A closer look at the frame that was decoded last.
    pub fn picture(&self) -> super::Picture {
        self.meter.picture(self.equalizer.detector.symbols())
    }

    fn quick_pass(&mut self, effort: Effort, quality: &mut Quality) -> bool {
        let Some((mcs, noise_scale)) = self.equalize(effort, quality) else { return false };
        if effort == Effort::Coarse && self.equalizer.left_out() * needed_snr(mcs) > 0.2 {
            return false;
        }
        self.payload_codecs.get(mcs).restart();
        self.try_payload(mcs, noise_scale, QUICK_LDPC_ITERATIONS, Feedback::None, quality)
    }

    fn full_pass(&mut self, quality: &mut Quality) -> bool {
        let Some((mcs, noise_scale)) = self.equalize(Effort::Full, quality) else { return false };
        self.payload_codecs.get(mcs).restart();
        if noise_scale > 1.0 {
            timed(&mut self.times.detection, || self.equalizer.detect(Effort::Full, noise_scale));
        }
        // Below this no code could succeed.
        let is_hopeless = self.equalizer.snr() < 0.8 * needed_snr(mcs);
        if is_hopeless || !self.settings.detector.is_iterative() {
            return self.try_payload(
                mcs,
                1.0,
                if is_hopeless { 1 } else { 2 * LDPC_ITERATIONS },
                Feedback::None,
                quality,
            );
        }
        for _ in 0..DENOISER_ITERATIONS {
            self.refine(mcs.modulation(), false, quality);
        }
        if !self.equalizer.detector.denoises_whole_frames() {
            return self.try_payload(mcs, 1.0, 2 * LDPC_ITERATIONS, Feedback::None, quality);
        }
        let mut decoded = self.try_payload(mcs, 1.0, LDPC_ITERATIONS, Feedback::First, quality);
        for _ in 0..MAX_FEEDBACK_PASSES {
            if decoded {
                break;
            }
            let before = self.mean_variance();
            self.refine(mcs.modulation(), true, quality);
            let is_last = self.mean_variance() > 0.995 * before;
            decoded = self.try_payload(
                mcs,
                1.0,
                if is_last { 2 * LDPC_ITERATIONS } else { LDPC_ITERATIONS },
                Feedback::Later,
                quality,
            );
            if is_last {
                break;
            }
        }
        decoded
    }

    fn mean_variance(&self) -> f32 {
        let variances = self.equalizer.detector.variances();
        variances.iter().sum::<f32>() / variances.len() as f32
    }

    /// Estimates, detects and reads the header. Returns the payload's format, and by what factor the header's
    /// symbols show the detector's variances to be too small.
    fn equalize(&mut self, effort: Effort, quality: &mut Quality) -> Option<(Mcs, f32)> {
        quality.estimator_iterations = timed(&mut self.times.estimation, || self.equalizer.estimate(effort)) as u32;
        timed(&mut self.times.detection, || self.equalizer.detect(effort, 1.0));
        quality.detector_iterations += 1;
        if self.header.is_none() {
            let started = Instant::now();
            self.read_header();
            self.times.decoding += started.elapsed();
        }
        let mcs = self.header?.mcs()?;
        let detector = &self.equalizer.detector;
        let relative = |&(row, column, sent): &(usize, usize, Complex32)| {
            (detector.symbols().get(row, column) - sent).norm_sqr() / detector.variances()[row]
        };
        let excess = self.header_cells.iter().map(relative).sum::<f32>() / HEADER_CELLS as f32;
        // So few cells measure a variance to 8%.
        Some((mcs, if excess > 1.25 { excess } else { 1.0 }))
    }

    fn read_header(&mut self) {
        let detector = &self.equalizer.detector;
        self.soft_bits.demap(Modulation::Qpsk, detector.symbols(), detector.variances(), 1.0, None);
        self.header_codec.restart();
        let (_, solved) = self.header_codec.decode(&self.soft_bits, HEADER_ITERATIONS, None);
        let bytes: [u8; HEADER_BYTES] = std::array::from_fn(|index| self.header_codec.bytes[index]);
        self.header = Header::from_bytes(bytes).filter(|header| solved || header.mcs().is_some());
        if self.header.is_some() {
            self.header_codec.encode(&mut self.header_symbols);
            self.header_cells.clear();
            self.header_cells.extend(
                self.header_codec.cells().map(|(row, column)| (row, column, self.header_symbols.get(row, column))),
            );
        }
    }

    fn refine(&mut self, modulation: Modulation, with_beliefs: bool, quality: &mut Quality) {
        let ReceiverSettings { detector, models, symbol_denoiser, .. } = &self.settings;
        let inner: &mut dyn Denoiser = match symbol_denoiser {
            _ if with_beliefs => &mut CodedSymbols { modulation, beliefs: &self.beliefs },
            Some(denoiser) => &mut CustomSymbols { denoiser: denoiser.as_ref(), modulation },
            None if *detector == DetectorKind::Pnp => &mut LearnedSymbols(&models.symbols[modulation as usize]),
            None => &mut PosteriorMean(modulation),
        };
        let cells = if self.equalizer.detector.denoises_whole_frames() { &self.header_cells[..] } else { &[] };
        timed(&mut self.times.detection, || self.equalizer.refine(&mut WithKnownCells { inner, cells }));
        quality.detector_iterations += 1;
    }

    /// Decodes the detector's symbols. On success the codec's bytes are the payload and its CRC.
    fn try_payload(
        &mut self,
        mcs: Mcs,
        noise_scale: f32,
        max_iterations: usize,
        feedback: Feedback,
        quality: &mut Quality,
    ) -> bool {
        let (detector, codec) = (&self.equalizer.detector, self.payload_codecs.get(mcs));
        timed(&mut self.times.decoding, || {
            let priors = (feedback == Feedback::Later).then_some(&self.beliefs);
            self.soft_bits.demap(mcs.modulation(), detector.symbols(), detector.variances(), noise_scale, priors);
            if feedback == Feedback::First {
                self.beliefs.values.fill(0);
            }
            let (iterations, solved) = codec.decode(
                &self.soft_bits,
                max_iterations,
                (feedback != Feedback::None).then_some(&mut self.beliefs),
            );
            quality.ldpc_iterations += iterations as u32;
            self.pattern.clone_from(&codec.bytes);
            scramble(self.header.map_or(0, |header| header.sequence.into()), &mut self.pattern);
            let (payload, check) = self.pattern.split_at(self.pattern.len() - CRC_BYTES);
            let passed = CRC32.checksum(payload).to_le_bytes() == check;
            if solved && !passed {
                codec.restart();
            }
            passed
        })
    }

    fn describe(&mut self, capture: &Capture, decoded: bool, frame: &mut Frame) {
        let quality = &mut frame.quality;
        quality.snr_db = to_db(self.equalizer.snr_on_air().into()) as f32;
        quality.level_dbfs = to_db(self.equalizer.level.into()) as f32;
        quality.carrier_offset_hz = capture.carrier_offset_hz as f32;
        self.meter.measure(&self.equalizer.gains[0], &self.equalizer.snapshots, self.equalizer.centre_bins(), quality);
        let Some(header) = self.header else { return };
        let symbols = self.equalizer.detector.symbols();
        let error: f32 =
            self.header_cells.iter().map(|&(row, column, sent)| (symbols.get(row, column) - sent).norm_sqr()).sum();
        quality.evm_db = Some(to_db(f64::from(error) / HEADER_CELLS as f64) as f32);
        (frame.air_version, frame.outcome) = (Some(header.version), Outcome::UnknownFormat);
        let Some(mcs) = header.mcs() else { return };
        (frame.sequence, frame.mcs) = (Some(header.sequence), Some(mcs));
        frame.payload.clear();
        frame.payload.extend_from_slice(&self.pattern[..self.pattern.len() - CRC_BYTES]);
        frame.bit_errors = test_frame::count_errors(header.sequence, &frame.payload, &mut self.pattern);
        frame.outcome = if decoded { Outcome::Ok } else { Outcome::CrcFailed };
        if !decoded {
            frame.payload.clear();
        }
    }
}

/// Whether a pass leaves the decoder's beliefs for the next, and whether it has any to start from.
#[derive(Clone, Copy, PartialEq)]
enum Feedback {
    None,
    First,
    Later,
}

/// Shannon's limit for a modulation and code rate.
fn needed_snr(mcs: Mcs) -> f32 {
    let (numerator, denominator) = mcs.rate();
    ((mcs.modulation().bits() * numerator) as f32 / denominator as f32).exp2() - 1.0
}

impl Frame {
    /// Leaves only what synchronisation knows, and keeps the buffers.
    pub(crate) fn reset_for(&mut self, capture: &Capture) {
        let (mut payload, mut paths) = (std::mem::take(&mut self.payload), std::mem::take(&mut self.quality.paths));
        payload.clear();
        paths.clear();
        paths.reserve(MAX_PATHS + 1);
        let quality = Quality { paths, clock_offset_ppm: capture.clock_offset_ppm as f32, ..Quality::default() };
        *self = Self {
            payload,
            quality,
            sample_index: capture.sample_index,
            sample_count: capture.sample_count,
            ..Self::default()
        };
    }
}
