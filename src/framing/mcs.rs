//! Modulation and code rate.

use crate::settings::by_name;
use crate::waveform::Modulation;

const RATES: [(usize, usize); 5] = [(1, 3), (1, 2), (2, 3), (3, 4), (5, 6)];

/// A modulation and a code rate, parsed from a name such as `qpsk-1/2` or `64qam-5/6`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mcs(u8);

impl Mcs {
    pub(crate) const ALL: [Self; 15] = {
        let (mut all, mut index) = ([Self(0); 15], 0);
        while index < all.len() {
            all[index] = Self(index as u8);
            index += 1;
        }
        all
    };

    /// Every choice, QPSK first and the lowest rate first.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter()
    }

    /// The number that the header carries.
    pub(crate) fn index(self) -> usize {
        usize::from(self.0)
    }

    /// The constellation.
    pub fn modulation(self) -> Modulation {
        Modulation::ALL[self.index() / RATES.len()]
    }

    /// The code rate as numerator and denominator.
    pub fn rate(self) -> (usize, usize) {
        RATES[self.index() % RATES.len()]
    }

    /// The SNR below which no code of this many bits a symbol can work.
    pub(crate) fn shannon_snr(self) -> f32 {
        let (numerator, denominator) = self.rate();
        ((self.modulation().bits() * numerator) as f32 / denominator as f32).exp2() - 1.0
    }

    fn name(self) -> String {
        format!("{}-{}/{}", self.modulation().name(), self.rate().0, self.rate().1)
    }
}

impl Default for Mcs {
    /// `qpsk-1/2`.
    fn default() -> Self {
        Self(1)
    }
}

by_name!(Mcs, "modulation and code rate");
