//! Reading a frame's header from the detector's first estimate. Its cells are then known, and show how good that is.

use num_complex::Complex32;

use super::pnp_sd::SymbolEstimate;
use crate::Profile;
use crate::framing::{Codec, HEADER_BYTES, Header, Llrs};
use crate::waveform::{Grid, Modulation};

/// The code is so short that iterations cost next to nothing.
const LDPC_ITERATIONS: usize = 25;

/// A cell's row and column, and the symbol that was sent in it.
pub type KnownCell = (usize, usize, Complex32);

pub struct HeaderReader {
    codec: Codec,
    llrs: Llrs,
    sent: Grid,
}

impl HeaderReader {
    pub fn new(profile: &Profile) -> Self {
        Self { codec: Codec::for_header(profile), llrs: Llrs::of_frame(profile), sent: profile.new_data_cells() }
    }

    /// Gives `estimate` its header and the header's cells, if it has none yet and they can be read.
    pub fn read(&mut self, estimate: &mut SymbolEstimate) {
        if estimate.header.is_some() {
            return;
        }
        self.llrs.demap(Modulation::Qpsk, &estimate.symbols, &estimate.variances, None);
        self.codec.restart();
        let (_, solved) = self.codec.decode(&self.llrs, LDPC_ITERATIONS, None);
        let bytes: [u8; HEADER_BYTES] = std::array::from_fn(|index| self.codec.bytes[index]);
        // The CRC alone would now and then announce a later air format that nobody sent.
        estimate.header = Header::from_bytes(bytes).filter(|header| solved || header.mcs().is_some());
        if estimate.header.is_some() {
            self.codec.encode(&mut self.sent);
            let cells = self.codec.cells().map(|(row, column)| (row, column, self.sent.get(row, column)));
            estimate.header_cells.clear();
            estimate.header_cells.extend(cells);
        }
    }
}
