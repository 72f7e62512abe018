//! The air format's dimensions, which both ends must share.

use serde::{Deserialize, Serialize};

use super::{Geometry, Grid};
use crate::Result;
use crate::error::{require, require_within};
use crate::settings::{Hertz, parse_toml};

/// Cells of each frame that carry its header.
pub const HEADER_CELLS: usize = 160;
/// Fewer cells could not carry a file's closing packet at the lowest rate.
const MIN_PAYLOAD_CELLS: usize = 768;
/// Of full scale. The pulse overshoots between symbols.
const MAX_PILOT_AMPLITUDE: f64 = 0.88;
/// What the pulse's tails and the preamble's timing error take of the padding.
const TAIL_SYMBOLS: f64 = 5.0;
const MAX_FRAME_SYMBOLS: usize = 70_000;
/// Doppler bins modelled beyond the largest Doppler shift, for the carrier error that synchronisation leaves.
const DOPPLER_MARGIN_BINS: f64 = 1.3;

/// A profile fixes the air format. Modulation and code rate are not part of it: they travel in each frame's header.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Profile(Fields);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    name: String,
    symbol_rate: Hertz,
    max_doppler: Hertz,
    max_delay_us: f64,
    delay_bins: usize,
    doppler_bins: usize,
    padding: usize,
    pilot_rows: usize,
    pilot_columns: usize,
    grids_per_frame: usize,
}

impl Profile {
    /// One of the built-in profiles.
    pub fn named(name: &str) -> Result<Self> {
        Self::from_toml(crate::shipped::PROFILES.text(name)?)
    }

    /// A profile's file, or a built-in profile's name.
    pub fn open(name_or_path: impl AsRef<std::path::Path>) -> Result<Self> {
        let profile = crate::shipped::PROFILES.open(name_or_path.as_ref(), Self::from_toml)?;
        // The paper's grid is as tight, and is built in for what it is.
        if profile.is_tight() && name_or_path.as_ref().is_file() {
            log::warn!(
                "profile `{}` has {:.1} symbols of padding to spare beyond max_delay_us, and the pulse's tails need \
                 {TAIL_SYMBOLS}: receiving is slower, and loses more frames at high rates",
                profile.name(),
                profile.spare_padding()
            );
        }
        Ok(profile)
    }

    /// Reads a profile from the text of its file, and refuses one that cannot work.
    pub fn from_toml(text: &str) -> Result<Self> {
        let profile = Self(parse_toml(text)?);
        profile.validate()?;
        Ok(profile)
    }

    fn validate(&self) -> Result<()> {
        let (fields, geometry) = (&self.0, self.geometry());
        geometry.validate()?;
        require_within("symbol_rate", self.symbol_rate_hz(), 1e3, 1e8)?;
        require_within("grids_per_frame", fields.grids_per_frame, 1, 64)?;
        require_within("max_delay_us", fields.max_delay_us, 0.0, 1e5)?;
        require_within("max_doppler", self.max_doppler_hz(), 0.0, 1e7)?;
        require!(fields.pilot_rows >= 2, "pilot_rows must be 2 or more: the spare rows measure the noise");
        require!(
            fields.pilot_columns <= fields.pilot_rows,
            "pilot_columns must not exceed pilot_rows, or some blocks would get almost no pilot"
        );
        let pilot_peak = geometry.pilot_blocks().values().map(|symbol| symbol.norm()).fold(0.0, f32::max);
        require!(
            f64::from(pilot_peak * super::SIGNAL_RMS) <= MAX_PILOT_AMPLITUDE * self.mean_symbol_power().sqrt(),
            "the pilot would be clipped; use more pilot_rows, fewer pilot_columns or less padding"
        );
        let delay_symbols = self.max_delay_symbols();
        require!(
            delay_symbols <= fields.padding as f64 + 1e-6,
            "a delay of {} us is {delay_symbols:.1} symbols, more than the padding of {}",
            fields.max_delay_us,
            fields.padding
        );
        let followed_hz = self.doppler_bin_hz() * (fields.doppler_bins as f64 / 2.0 - 1.0);
        require!(
            self.max_doppler_hz() <= followed_hz,
            "max_doppler is {} Hz, but one pilot every {} symbols follows at most {followed_hz:.0} Hz; use fewer delay_bins",
            self.max_doppler_hz(),
            geometry.block_len()
        );
        require!(
            self.data_cells() >= HEADER_CELLS + MIN_PAYLOAD_CELLS,
            "a frame has {} data cells and needs {}; raise grids_per_frame or delay_bins",
            self.data_cells(),
            HEADER_CELLS + MIN_PAYLOAD_CELLS
        );
        require!(
            self.frame_symbols() <= MAX_FRAME_SYMBOLS,
            "a frame would have {} symbols; the limit is {MAX_FRAME_SYMBOLS}",
            self.frame_symbols()
        );
        Ok(())
    }

    /// The name that logs and reports show.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Symbols per second.
    pub fn symbol_rate_hz(&self) -> f64 {
        self.0.symbol_rate.0
    }

    /// The sample rate of files and streams unless another is given: twice the symbol rate.
    pub fn sample_rate_hz(&self) -> f64 {
        2.0 * self.symbol_rate_hz()
    }

    /// The width of the signal.
    pub fn bandwidth_hz(&self) -> f64 {
        (1.0 + super::ROLL_OFF) * self.symbol_rate_hz()
    }

    /// The largest Doppler shift that the receiver is set up for.
    pub fn max_doppler_hz(&self) -> f64 {
        self.0.max_doppler.0
    }

    /// The length of a frame, preamble included.
    pub fn frame_symbols(&self) -> usize {
        self.preamble_symbols() + self.grids_per_frame() * self.geometry().grid_len()
    }

    /// The duration of a frame.
    pub fn frame_seconds(&self) -> f64 {
        self.frame_symbols() as f64 / self.symbol_rate_hz()
    }

    pub(crate) fn geometry(&self) -> Geometry {
        let Fields { delay_bins, doppler_bins, padding, pilot_rows, pilot_columns, .. } = self.0;
        Geometry { delay_bins, doppler_bins, padding, pilot_rows, pilot_columns }
    }

    pub(crate) fn grids_per_frame(&self) -> usize {
        self.0.grids_per_frame
    }

    /// Four times the taps or more, so that noise explains little of a chirp.
    pub(crate) fn chirp_symbols(&self) -> usize {
        (4 * self.geometry().taps()).next_power_of_two().max(64)
    }

    /// Both chirps and the padding after them.
    pub(crate) fn preamble_symbols(&self) -> usize {
        2 * self.chirp_symbols() + self.0.padding
    }

    /// The mean power of a frame's symbols: the padding is silent, and the preamble loud.
    pub(crate) fn mean_symbol_power(&self) -> f64 {
        let grids = self.grids_per_frame() * self.0.delay_bins * self.0.doppler_bins;
        (grids as f64 + f64::from(super::PREAMBLE_POWER) * (2 * self.chirp_symbols()) as f64)
            / self.frame_symbols() as f64
    }

    /// Cells for header and payload in one frame.
    pub(crate) fn data_cells(&self) -> usize {
        self.geometry().data_row_count() * self.0.doppler_bins * self.grids_per_frame()
    }

    /// The data rows of a frame's grids, one below the other.
    pub(crate) fn new_data_cells(&self) -> Grid {
        Grid::new(self.geometry().data_row_count() * self.grids_per_frame(), self.0.doppler_bins)
    }

    pub(crate) fn max_delay_symbols(&self) -> f64 {
        self.0.max_delay_us * 1e-6 * self.symbol_rate_hz()
    }

    fn spare_padding(&self) -> f64 {
        (self.0.padding as f64 - self.max_delay_symbols()).max(0.0)
    }

    /// Whether the paths can fill the padding, so that the timing must be right to a fraction of a symbol.
    pub(crate) fn is_tight(&self) -> bool {
        self.spare_padding() < TAIL_SYMBOLS
    }

    pub(crate) fn doppler_bin_hz(&self) -> f64 {
        self.symbol_rate_hz() / self.geometry().grid_len() as f64
    }

    /// How far to each side of the carrier the channel is modelled, in Doppler bins.
    pub(crate) fn doppler_reach_bins(&self) -> f64 {
        let wanted = (2.0 * (self.max_doppler_hz() / self.doppler_bin_hz() + DOPPLER_MARGIN_BINS)).ceil() / 2.0;
        wanted.min((self.0.doppler_bins - 1) as f64 / 2.0)
    }
}

impl Default for Profile {
    fn default() -> Self {
        Self::named("default").expect("the built-in profiles are tested")
    }
}
