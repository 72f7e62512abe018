//! Finding out which built-in profile some samples hold, for a receiver that finds nothing of its own.

use std::collections::BTreeSet;

use num_complex::Complex32;

use super::{Frame, Receiver, ReceiverSettings};
use crate::shipped::PROFILES;
use crate::{EstimatorKind, Outcome, Profile, Tuning};

/// The names of the profiles whose headers can be read, other than `own`.
pub fn scout(samples: &[Complex32], tuning: Tuning, own: &Profile) -> BTreeSet<String> {
    let settings = ReceiverSettings {
        estimator: EstimatorKind::Lmmse,
        detector: crate::DetectorKind::Lmmse,
        ..Default::default()
    };
    let mut names = BTreeSet::new();
    for profile in
        PROFILES.files.iter().filter_map(|(name, _)| Profile::named(name).ok()).filter(|profile| profile != own)
    {
        // A raw file does not say its rate, and has then been taken to have that of the receiver's own profile.
        let assumed =
            (tuning == Tuning::native(own)).then(|| Tuning::native(&profile)).filter(|native| *native != tuning);
        for mut receiver in
            assumed.into_iter().chain([tuning]).filter_map(|tuning| Receiver::new(&profile, tuning, &settings).ok())
        {
            let mut note = |frame: &Frame| {
                if matches!(frame.outcome, Outcome::Ok | Outcome::CrcFailed) {
                    names.insert(profile.name().to_owned());
                }
            };
            receiver.receive(samples, &mut note);
            receiver.finish(note);
        }
    }
    names
}
