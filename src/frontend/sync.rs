//! Cutting frames out of a stream of samples.
//!
//! Once locked, the next frame is looked for only where it is due. If its preamble is not there, the stretch is
//! searched after all; if that finds nothing either, the frame is cut out unseen, for it may decode all the same.
//! Nothing comes back from the decoder, so frames can be decoded in any order and on any number of threads.

use num_complex::Complex32;

use super::fine_timing::{FineTiming, REACH_SYMBOLS};
use super::search::PreambleSearch;
use super::sounding::{MatchedFilter, Sounder, Sounding};
use super::tracker::{MAX_CLOCK_ERROR, Tracker};
use super::{Conditioner, SAMPLES_PER_SYMBOL, Tuning};
use crate::{Profile, Result};

/// The score that a preamble needs where none was expected, and where one was.
const ACQUIRE_SCORE: f32 = 0.3;
const TRACK_SCORE: f32 = 0.2;
/// Gaussian noise and data do not reach this score.
const CERTAIN_SCORE: f32 = 0.5;
/// A carrier that is being followed gives way to one that scores this much more.
const RIVAL_FACTOR: f32 = 1.2;
/// After so many frames the carrier is known to within a few Doppler bins.
const SETTLED_FRAMES: u64 = 8;
const MAX_UNSEEN_FRAMES: usize = 2;

/// The symbols of one frame after its preamble, with the carrier offset removed.
#[derive(Clone, Debug, Default)]
pub struct Capture {
    pub symbols: Vec<Complex32>,
    pub arrival: Arrival,
}

/// What synchronisation knows of a frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// Where the frame starts in the input, and how many of the input's samples it takes.
    pub sample_index: u64,
    pub sample_count: u64,
    pub carrier_offset_hz: f64,
    /// Positive when the transmitter's clock runs faster than the receiver's.
    pub clock_offset_ppm: f64,
    /// A strong preamble came where one was due. Otherwise only the header can show that there is a frame.
    pub is_certain: bool,
    /// The carrier has been averaged over several frames.
    pub is_settled: bool,
}

pub struct Synchronizer {
    profile: Profile,
    /// Input samples in one of ours.
    input_ratio: f64,
    conditioner: Conditioner,
    search: PreambleSearch,
    filter: MatchedFilter,
    sounder: Sounder,
    spare_sounding: Sounding,
    tracker: Tracker,
    fine_timing: Option<FineTiming>,
    /// The stream from position `first` on. Positions count `lead` zeros before the first real sample.
    samples: Vec<Complex32>,
    first: usize,
    lead: usize,
    /// How far past a frame's position its samples may reach.
    reach: usize,
    end: Option<usize>,
    search_from: usize,
    /// While locked, the frames in a row whose preamble was not seen.
    unseen: Option<usize>,
    locked_frames: u64,
    /// The frame that is due has been looked for, and was not there.
    missed: bool,
    /// The tracker stands on a frame whose end has not arrived yet.
    found: bool,
}

impl Synchronizer {
    pub fn new(profile: &Profile, tuning: Tuning) -> Result<Self> {
        let (search, sounder) = (PreambleSearch::new(profile), Sounder::new(profile));
        let frame_samples = (profile.frame_symbols() * SAMPLES_PER_SYMBOL) as f64;
        // A frame at the very start is searched with room before it, as any other.
        let lead = 2 * search.searched().start + 3 * sounder.margin();
        // Room for a frame that is overdue, the search behind it, and what one call usually brings.
        let mut samples = Vec::with_capacity(3 * frame_samples as usize + 2 * search.window_len() + (1 << 16));
        samples.resize(lead, Complex32::ZERO);
        Ok(Self {
            profile: profile.clone(),
            input_ratio: tuning.sample_rate_hz / profile.sample_rate_hz(),
            conditioner: Conditioner::new(profile, tuning)?,
            filter: MatchedFilter::new(profile),
            tracker: Tracker::new(profile, &sounder.sounding),
            spare_sounding: sounder.sounding.clone(),
            fine_timing: FineTiming::if_needed(profile),
            samples,
            first: 0,
            lead,
            reach: (frame_samples * (1.0 + MAX_CLOCK_ERROR)) as usize + sounder.margin(),
            end: None,
            search_from: lead - search.searched().start,
            unseen: None,
            locked_frames: 0,
            missed: false,
            found: false,
            search,
            sounder,
        })
    }

    pub fn push(&mut self, input: &[Complex32]) {
        let needed_from =
            if self.is_locked() { self.search_from.min(self.tracker.position as usize) } else { self.search_from };
        let done = needed_from.saturating_sub(self.first + self.lead).min(self.samples.len());
        self.samples.drain(..done);
        self.first += done;
        self.conditioner.process(input, &mut self.samples);
    }

    /// Ends the stream, so that [`Self::next`] waits for nothing more.
    pub fn finish(&mut self) {
        self.conditioner.flush(&mut self.samples);
        self.end = Some(self.first + self.samples.len());
        self.samples.resize(self.samples.len() + self.reach + 2 * self.search.window_len(), Complex32::ZERO);
    }

    pub fn is_locked(&self) -> bool {
        self.unseen.is_some()
    }

    /// Writes the next frame to `capture`, or returns false if that takes more samples.
    pub fn next(&mut self, capture: &mut Capture) -> bool {
        let ready = self.locate().is_some() && self.has(self.tracker.position as usize + self.reach);
        if ready {
            self.cut(capture);
        }
        ready
    }

    fn has(&self, position: usize) -> bool {
        position <= self.first + self.samples.len()
    }

    /// Puts the tracker on the next frame.
    fn locate(&mut self) -> Option<()> {
        let preamble_samples = self.profile.preamble_symbols() * SAMPLES_PER_SYMBOL;
        while !self.found {
            let due = self.tracker.position as usize;
            match self.unseen {
                Some(_) if self.end.is_some_and(|end| due + preamble_samples > end) && self.search_from > due => {
                    self.unseen = None
                }
                Some(_) if !self.missed => {
                    self.has(due + preamble_samples + self.sounder.margin()).then_some(())?;
                    self.follow();
                }
                Some(unseen) if self.search_from > due + preamble_samples => {
                    self.found = unseen < MAX_UNSEEN_FRAMES;
                    self.unseen = self.found.then_some(unseen + 1);
                }
                _ => self.search_window()?,
            }
        }
        Some(())
    }

    /// Looks for the frame that is due.
    fn follow(&mut self) {
        let (position, carrier) = (self.tracker.position, self.tracker.turns_per_symbol);
        // One preamble in a fade can put the carrier a whole turn off, so the first few are asked again.
        let has_rival = if self.locked_frames < SETTLED_FRAMES {
            self.sound_turns(position, carrier, RIVAL_FACTOR) != carrier
        } else {
            self.sound(position, carrier);
            false
        };
        self.missed = has_rival || self.sounder.sounding.score < TRACK_SCORE;
        if !self.missed {
            self.tracker.update(&self.sounder.sounding);
            (self.found, self.unseen) = (true, Some(0));
        }
    }

    fn sound(&mut self, position: f64, turns_per_symbol: f64) -> f32 {
        self.sounder.sound(&mut self.filter, &self.samples, position - self.first as f64, turns_per_symbol);
        self.sounder.sounding.score
    }

    /// Sounds a carrier and those a whole turn between the chirps to each side, which the rotation cannot tell from it.
    /// Returns the best and keeps its sounding. The others must beat the first by `factor`.
    fn sound_turns(&mut self, position: f64, carrier: f64, factor: f32) -> f64 {
        let turn = 1.0 / self.profile.chirp_symbols() as f64;
        let (mut best, mut to_beat) = (carrier, factor * self.sound(position, carrier));
        for rival in [carrier - turn, carrier + turn] {
            std::mem::swap(&mut self.sounder.sounding, &mut self.spare_sounding);
            match self.sound(position, rival) {
                score if score > to_beat => (best, to_beat) = (rival, score),
                _ => std::mem::swap(&mut self.sounder.sounding, &mut self.spare_sounding),
            }
        }
        best
    }

    fn search_window(&mut self) -> Option<()> {
        let (searched, len) = (self.search.searched(), self.search.window_len());
        let start = self.search_from - searched.start;
        let is_over = self.end.is_some_and(|end| self.search_from >= end);
        (!is_over && self.has(start + len + self.sounder.margin())).then_some(())?;
        self.search.load(&self.samples[start - self.first..][..len]);
        self.search_from += searched.len();
        while let Some(candidate) = self.search.next_candidate() {
            let position = start as f64 + candidate.position;
            // Data can look like a weak preamble, which must not end a lock.
            let needed = if self.is_locked() { CERTAIN_SCORE } else { ACQUIRE_SCORE };
            if self.sound(position, candidate.turns_per_symbol) >= 0.7 * needed
                && self.acquire(position, candidate.turns_per_symbol, needed)
            {
                break;
            }
        }
        Some(())
    }

    /// Refines the carrier of the last sounding, and locks if the score then suffices.
    fn acquire(&mut self, position: f64, coarse: f64, needed_score: f32) -> bool {
        let fine = coarse + crate::math::turns(self.sounder.sounding.rotation) / self.profile.chirp_symbols() as f64;
        let carrier = self.sound_turns(position, fine, 1.0);
        if self.sounder.sounding.score >= needed_score {
            self.tracker.acquire(position, carrier, &self.sounder.sounding);
            (self.found, self.unseen, self.locked_frames) = (true, Some(0), 0);
        }
        self.found
    }

    fn cut(&mut self, capture: &mut Capture) {
        let (step, preamble_symbols) = (self.tracker.samples_per_symbol(), self.profile.preamble_symbols());
        let first = self.tracker.frame_start() + preamble_symbols as f64 * step - self.first as f64;
        capture.symbols.resize(self.profile.frame_symbols() - preamble_symbols, Complex32::ZERO);
        let count = (capture.symbols.len() as f64 * step) as usize;
        let slack = REACH_SYMBOLS * SAMPLES_PER_SYMBOL;
        self.filter.load(&self.samples, first as usize - slack, count + 2 * slack, self.tracker.turns_per_symbol);
        let offset = first.fract() + slack as f64;
        let offset = self.fine_timing.as_mut().map_or(offset, |timing| timing.refine(&self.filter, offset, step));
        self.filter.symbols(offset, step, &mut capture.symbols);

        let seen = self.unseen == Some(0);
        capture.arrival = Arrival {
            sample_index: ((self.tracker.position - self.lead as f64) * self.input_ratio).round() as u64,
            sample_count: (self.profile.frame_symbols() as f64 * step * self.input_ratio).round() as u64,
            carrier_offset_hz: self.tracker.turns_per_symbol * self.profile.symbol_rate_hz(),
            clock_offset_ppm: (SAMPLES_PER_SYMBOL as f64 / step - 1.0) * 1e6,
            is_certain: seen && self.locked_frames > 0 && self.sounder.sounding.score >= CERTAIN_SCORE,
            is_settled: self.locked_frames >= SETTLED_FRAMES,
        };

        if seen {
            self.search_from = self.tracker.position as usize + preamble_symbols * SAMPLES_PER_SYMBOL;
        }
        self.tracker.advance();
        (self.found, self.missed, self.locked_frames) = (false, false, self.locked_frames + 1);
    }
}
