//! `otfs doctor`: checks before a field day. Nothing here can transmit.

mod computer;
mod host;
#[cfg(feature = "soapy")]
mod radio;

use std::path::PathBuf;

use serde::Serialize;
use serde_json::json;

use super::console;
use super::flags::ProfileFlag;
use crate::error::{failed, require_within};
use crate::flowgraph::blocks::radio::RadioSpec;
use crate::io::radio_config::RadioConfig;
use crate::settings::{BitRate, Hertz};
use crate::{Mcs, Result, Tuning};

/// Every known radio tunes here, and it is only listened on.
const TRIAL_FREQUENCY: Hertz = Hertz(915e6);

#[derive(clap::Args)]
#[command(
    after_help = "It only receives. Without --radio it checks the computer alone. The exit status is 1 if anything would \
    stop a trial.\n\nExamples:\n  otfs doctor\n  otfs doctor --radio b200 --frequency 2.45e9 --profile lean --bit-rate 2.91e6"
)]
pub struct Arguments {
    /// The radio to check, as for rx
    #[arg(long, value_name = "CONFIG")]
    radio: Option<PathBuf>,
    /// Where to measure the level [default: the configuration's, else 915 MHz]
    #[arg(long, value_name = "HZ", requires = "radio", allow_hyphen_values = true)]
    frequency: Option<Hertz>,
    /// The radio's main gain in dB, or any of its gains by name
    #[arg(long, value_name = "DB|NAME=DB", value_delimiter = ',', requires = "radio", allow_negative_numbers = true)]
    gain: Vec<String>,
    /// The radio's serial number, where there are several
    #[arg(long, requires = "radio")]
    serial: Option<String>,
    /// The radio's sample rate
    #[arg(long, value_name = "HZ", requires = "radio", allow_hyphen_values = true)]
    sample_rate: Option<Hertz>,
    /// Receiving antennas: 1 or 2
    #[arg(long, value_name = "N", default_value_t = 1)]
    antennas: usize,
    #[command(flatten)]
    profile: ProfileFlag,
    /// The modulation and code rate that the computer must keep up with
    #[arg(long)]
    mcs: Option<Mcs>,
    /// Or the bits of file data a second
    #[arg(long, value_name = "BIT/S", conflicts_with = "mcs", allow_hyphen_values = true)]
    bit_rate: Option<BitRate>,
    /// Where logs and recordings will go
    #[arg(long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// How long to listen
    #[arg(long, value_name = "X", default_value_t = 3.0, allow_hyphen_values = true)]
    seconds: f64,
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Ok,
    Warning,
    Problem,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    finding: String,
    cure: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, finding: impl ToString) -> Self {
        Self { check, status: Status::Ok, finding: finding.to_string(), cure: None }
    }

    /// Makes it a warning or a problem.
    fn needs(self, status: Status, cure: impl ToString) -> Self {
        Self { status, cure: Some(cure.to_string()), ..self }
    }

    fn to_text(&self) -> String {
        let status = ["ok", "warning", "PROBLEM"][self.status as usize];
        let cure = self.cure.as_ref().map(|cure| format!("\n{:21}cure: {cure}", "")).unwrap_or_default();
        format!("{status:8} {:11} {}{cure}", self.check, self.finding)
    }
}

/// What a radio delivers, or a file at the profile's own rate.
struct Stream {
    tuning: Tuning,
    sample_bytes: usize,
}

impl Arguments {
    fn radio(&self) -> Result<Option<(RadioConfig, f64)>> {
        let Some(config) = self.radio.clone() else { return Ok(None) };
        let frequency = self.frequency.or(RadioConfig::open(&config)?.frequency).or(Some(TRIAL_FREQUENCY));
        let (sample_rate, gains, serial) = (self.sample_rate, self.gain.clone(), self.serial.clone());
        RadioSpec { config, frequency, sample_rate, gains, serial, ..RadioSpec::default() }.checked(false).map(Some)
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    require_within("--seconds", arguments.seconds, 0.01, 3600.0)?;
    require_within("--antennas", arguments.antennas, 1, crate::frontend::MAX_ANTENNAS)?;
    let (profile, radio) = (arguments.profile.plan(None)?.profile, arguments.radio()?);
    let mcs = profile.choose_mcs(arguments.mcs, arguments.bit_rate.map(|rate| rate.0))?.of(0);
    let mut findings = Vec::new();
    let mut note = |finding: Finding| {
        if !arguments.json {
            let _ = console::print(finding.to_text());
        }
        findings.push(finding);
    };
    let config = radio.as_ref().map(|(config, _)| config);
    host::examine(config, &mut note);
    let stream = Stream { tuning: Tuning::native(&profile), sample_bytes: 8 };
    #[cfg(feature = "soapy")]
    let stream = radio
        .as_ref()
        .and_then(|radio| radio::examine(radio, arguments.antennas, &profile, arguments.seconds, &mut note))
        .unwrap_or(stream);
    note(computer::speed(&profile, mcs, stream.tuning, arguments.antennas)?);
    note(computer::disk(&arguments.directory, &profile, &stream));
    let problems = findings.iter().filter(|finding| finding.status == Status::Problem).count();
    if arguments.json {
        console::print(json!({"findings": findings, "complete": problems == 0}))?;
    }
    if problems == 0 { Ok(()) } else { Err(failed!("{problems} problem(s) found")) }
}
