//! Telling a user whose receiver is set to the wrong profile which one to use.

use super::interval::Interval;
use super::{Frames, Samples};
use crate::math::energy;
use crate::receive::scout;
use crate::simd::vectorized;
use crate::waveform::Waveform;
use crate::{Outcome, Profile};

/// Trying every profile on two messages takes about as long as receiving thirty does.
const SCOUT_INTERVAL_S: f64 = 2.0;

pub struct Lookout {
    profile: Profile,
    interval: Interval,
    /// With its energy.
    previous: Option<(f32, Samples)>,
    /// The two messages in a row that have had most energy since the last try.
    loudest: Option<(f32, Vec<Samples>)>,
    has_own_frames: bool,
    has_spoken: bool,
}

impl Lookout {
    pub fn new(profile: &Profile) -> Self {
        let mut interval = Interval::new(SCOUT_INTERVAL_S);
        interval.is_due(0.0);
        Self {
            profile: profile.clone(),
            interval,
            previous: None,
            loudest: None,
            has_own_frames: false,
            has_spoken: false,
        }
    }

    pub fn watch(&mut self, batch: &Frames) {
        for frame in batch.frames() {
            match (frame.outcome, frame.waveform) {
                (Outcome::Ok | Outcome::CrcFailed, _) => {
                    (self.has_own_frames, self.previous, self.loudest) = (true, None, None)
                }
                (Outcome::OtherProfile, Some(waveform)) if !self.has_spoken => self.name_other_waveform(waveform),
                (Outcome::UnknownFormat, _) => self.say(format_args!(
                    "frames of air format version {} are arriving, which this release cannot read; update otfs",
                    frame.air_version.unwrap_or(0)
                )),
                _ => {}
            }
        }
        if self.has_own_frames || self.has_spoken {
            return;
        }
        let own = vectorized!(_ => energy(batch.samples.values()));
        let (before, previous) = self.previous.replace((own, batch.samples.clone())).unzip();
        let loudness = own + before.unwrap_or(0.0);
        if self.loudest.as_ref().is_none_or(|(most, _)| loudness > *most) {
            self.loudest = Some((loudness, previous.into_iter().chain([batch.samples.clone()]).collect()));
        }
        if self.interval.is_due(batch.samples.end_s()) && !batch.samples.origin.behind {
            self.try_others();
        }
    }

    fn name_other_waveform(&mut self, waveform: Waveform) {
        let own = self.profile.name().to_owned();
        let twin = Profile::named(if waveform == Waveform::Otfs { "lean" } else { "ofdm" }).ok();
        match twin.filter(|twin| self.profile.in_turns_with(twin).is_ok()).as_ref().map(Profile::name) {
            Some(name) => self.say(format_args!(
                "frames of profile `{name}` are arriving, and this receiver is set to `{own}`; use --profile {name}, \
                 or --compare {own},{name} for both"
            )),
            None => {
                self.say(format_args!("frames are arriving that need profile `{own}` with waveform = \"{waveform}\""))
            }
        }
    }

    fn try_others(&mut self) {
        let Some((_, pair)) = self.loudest.take().filter(|_| !self.has_spoken) else { return };
        let samples: Vec<_> = pair.iter().flat_map(Samples::values).copied().collect();
        let (names, own) =
            (Vec::from_iter(scout(&samples, pair[0].tuning(), &self.profile)), self.profile.name().to_owned());
        let flag = if names.len() == 1 { "--profile" } else { "--compare" };
        if !names.is_empty() {
            let (heard, choice) = (names.join("` and `"), names.join(","));
            self.say(format_args!(
                "frames of profile `{heard}` are arriving, and this receiver is set to `{own}`; use {flag} {choice}"
            ));
        }
    }

    fn say(&mut self, message: std::fmt::Arguments) {
        if !std::mem::replace(&mut self.has_spoken, true) {
            log::warn!("{message}");
        }
    }
}

impl Drop for Lookout {
    /// A short stream ends before the first try is due.
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.try_others();
        }
    }
}
