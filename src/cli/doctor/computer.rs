//! Whether the processor and the disk will do.

use std::path::Path;

use super::{Finding, Status, Stream};
use crate::study::bench::{Scenario, usable_cores};
use crate::{Mcs, Profile, ReceiverSettings, Result, Tuning};

const FRAMES: usize = 100;
/// About what a frame takes in a log.
const LOGGED_BYTES: f64 = 700.0;

pub(super) fn speed(profile: &Profile, mcs: Mcs, tuning: Tuning, antennas: usize) -> Result<Finding> {
    let cores = Scenario::fading(profile, mcs, None, 1125.0)
        .at(tuning)
        .on_antennas(antennas)
        .run(FRAMES, &ReceiverSettings::default())?
        .cores;
    let finding = Finding::ok(
        "processor",
        format!("`{}` in {mcs} takes {cores:.2} cores, and {:.1} can be counted on", profile.name(), usable_cores()),
    );
    let cure = if cfg!(debug_assertions) {
        "build with --release"
    } else {
        "choose a lower rate or another profile, or --record and decode later"
    };
    Ok(match cores / usable_cores() {
        1.0.. => finding.needs(Status::Problem, cure),
        0.4.. => finding
            .needs(Status::Warning, format!("a weak signal takes several times that; if frames are dropped, {cure}")),
        _ => finding,
    })
}

pub(super) fn disk(directory: &Path, profile: &Profile, stream: &Stream) -> Finding {
    let absolute = std::path::absolute(directory).unwrap_or_default();
    let existing = absolute.ancestors().find(|path| path.exists()).unwrap_or(directory);
    let trial = existing.join(format!(".otfs-doctor-{}", std::process::id()));
    let free = match crate::io::files::require_writable(&trial).map(|()| fs4::available_space(existing)) {
        Ok(Ok(bytes)) => bytes as f64,
        _ => {
            return Finding::ok("disk", format!("{} cannot be written to", directory.display()))
                .needs(Status::Problem, "choose another --directory");
        }
    };
    let log_h = free / (3600.0 * LOGGED_BYTES / profile.frame_seconds());
    let record_min = free / (60.0 * stream.tuning.sample_rate_hz * stream.sample_bytes as f64);
    let finding = Finding::ok(
        "disk",
        format!("{:.1} GB free: {log_h:.1} hours of --log, or {record_min:.0} minutes of --record", free / 1e9),
    );
    match log_h {
        ..0.1 => finding.needs(Status::Problem, "make room, or use another disk"),
        ..8.0 => finding.needs(
            Status::Warning,
            "make room for a day's log, and use --record-failures in place of a whole recording",
        ),
        _ => finding,
    }
}
