//! The trained networks: embedded at build time, or read from a directory.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use super::{Edn, Mlp, Weights};
use crate::Result;
use crate::error::require;
use crate::settings::{by_name, read_limited};
use crate::waveform::Modulation;

const MAX_MODEL_BYTES: u64 = 16 << 20;

/// The files that make up a set of models.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModelName {
    /// PnP-CE for live links: small, and trained on fading with fractional delays.
    ChannelLink,
    /// PnP-CE for the paper's experiments.
    ChannelPaper,
    /// The same network trained as the paper does it: on Gaussian noise only.
    ChannelGaussian,
    /// The one-shot residual baseline.
    ChannelCdrn,
    Symbols(Modulation),
    /// The QPSK denoiser trained on Gaussian noise only.
    SymbolsGaussian,
}

impl ModelName {
    pub const ALL: [Self; 8] = [
        Self::ChannelLink,
        Self::ChannelPaper,
        Self::ChannelGaussian,
        Self::ChannelCdrn,
        Self::Symbols(Modulation::Qpsk),
        Self::Symbols(Modulation::Qam16),
        Self::Symbols(Modulation::Qam64),
        Self::SymbolsGaussian,
    ];

    pub fn name(self) -> &'static str {
        self.built_in().0
    }

    pub fn file_name(self) -> String {
        format!("{}.safetensors", self.name())
    }

    pub fn built_in(self) -> (&'static str, &'static [u8]) {
        macro_rules! embedded {
            ($name:literal) => {
                ($name, include_bytes!(concat!("../../models/", $name, ".safetensors")))
            };
        }
        match self {
            Self::ChannelLink => embedded!("channel-link"),
            Self::ChannelPaper => embedded!("channel-paper"),
            Self::ChannelGaussian => embedded!("channel-gaussian"),
            Self::ChannelCdrn => embedded!("channel-cdrn"),
            Self::Symbols(Modulation::Qpsk) => embedded!("symbols-qpsk"),
            Self::Symbols(Modulation::Qam16) => embedded!("symbols-16qam"),
            Self::Symbols(Modulation::Qam64) => embedded!("symbols-64qam"),
            Self::SymbolsGaussian => embedded!("symbols-gaussian"),
        }
    }
}

by_name!(ModelName, "model");

/// The weights of the learned denoisers. Cloning shares them.
#[derive(Clone, Debug)]
pub struct Models {
    pub(crate) channel_link: Arc<Edn>,
    pub(crate) channel_paper: Arc<Edn>,
    pub(crate) channel_gaussian: Arc<Edn>,
    pub(crate) channel_cdrn: Arc<Edn>,
    pub(crate) symbols: [Arc<Mlp>; 3],
    pub(crate) symbols_gaussian: Arc<Mlp>,
}

impl Models {
    /// Reads the models that a directory holds, under the names that `otfs train` gives them.
    /// The built-in ones stand in for the rest.
    pub fn load(directory: &Path) -> Result<Self> {
        let names = ModelName::ALL.map(ModelName::file_name);
        require!(
            directory.is_dir(),
            "the models' directory {} does not exist or is not a directory",
            directory.display()
        );
        require!(
            names.iter().any(|name| directory.join(name).exists()),
            "{} holds none of the models {}",
            directory.display(),
            names.join(", ")
        );
        Self::assemble(Some(directory))
    }

    fn assemble(directory: Option<&Path>) -> Result<Self> {
        fn read<T>(directory: Option<&Path>, name: ModelName, parse: impl Fn(&[u8]) -> Result<T>) -> Result<Arc<T>> {
            match directory.map(|directory| directory.join(name.file_name())).filter(|path| path.exists()) {
                Some(path) => {
                    parse(&read_limited(&path, MAX_MODEL_BYTES)?).map_err(|error| error.within(path.display()))
                }
                None => parse(name.built_in().1),
            }
            .map(Arc::new)
        }
        let edn = |name| read(directory, name, |bytes| Edn::load(&Weights::from_bytes(bytes, Edn::KIND)?));
        let mlp = |name, modulation| {
            read(directory, name, |bytes| Mlp::load(&Weights::from_bytes(bytes, &Mlp::kind(modulation))?, modulation))
        };
        let [qpsk, qam16, qam64] = Modulation::ALL.map(|modulation| mlp(ModelName::Symbols(modulation), modulation));
        Ok(Self {
            channel_link: edn(ModelName::ChannelLink)?,
            channel_paper: edn(ModelName::ChannelPaper)?,
            channel_gaussian: edn(ModelName::ChannelGaussian)?,
            channel_cdrn: edn(ModelName::ChannelCdrn)?,
            symbols: [qpsk?, qam16?, qam64?],
            symbols_gaussian: mlp(ModelName::SymbolsGaussian, Modulation::Qpsk)?,
        })
    }
}

impl Default for Models {
    /// The weights that ship with the crate.
    fn default() -> Self {
        static BUILT_IN: LazyLock<Models> =
            LazyLock::new(|| Models::assemble(None).expect("the built-in models are tested"));
        BUILT_IN.clone()
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::Profile;
    use crate::pnp::estimator::PnpEstimator;
    use crate::pnp::lattice::Lattice;
    use crate::waveform::{Geometry, Grid};

    /// Training stores an input in each file, with burn's answer to it.
    fn probe(name: ModelName, kind: &str) -> [super::super::weights::Array; 2] {
        let weights = Weights::from_bytes(name.built_in().1, kind).unwrap();
        ["probe.input", "probe.output"].map(|name| weights.get(name).unwrap().clone())
    }

    #[test]
    fn the_unrolled_estimator_gives_what_burn_gave() {
        let (models, profile, paper) =
            (Models::default(), Profile::default(), Lattice::paper_half_bins(Geometry::PAPER));
        let link = Lattice::half_bins(profile.geometry(), profile.doppler_reach_bins());
        crate::simd::on_every_level(|| {
            for (name, mut estimator) in [
                (ModelName::ChannelLink, PnpEstimator::learned(&link, &models.channel_link)),
                (ModelName::ChannelPaper, PnpEstimator::learned(&paper, &models.channel_paper)),
                (ModelName::ChannelGaussian, PnpEstimator::learned(&paper, &models.channel_gaussian)),
                (ModelName::ChannelCdrn, PnpEstimator::learned(&paper, &models.channel_cdrn).without_wiener_filter()),
            ] {
                let [echoes, expected] = probe(name, Edn::KIND).map(|array| {
                    let ((re, im), columns) = (array.values.split_at(array.values.len() / 2), array.shape[3]);
                    Grid::from_fn(array.shape[2], columns, |row, column| {
                        Complex32::new(re[row * columns + column], im[row * columns + column])
                    })
                });
                estimator.begin(&echoes, 0, 1.0);
                estimator.finish();
                let distance = estimator.gains().distance(&expected) / expected.energy(0..expected.rows()).sqrt();
                assert!(distance < 3e-3, "{name}: {distance}");
            }
        });
    }

    #[test]
    fn the_mlp_and_its_table_give_what_burn_gave() {
        crate::simd::on_every_level(|| {
            for (modulation, mlp) in Modulation::ALL.into_iter().zip(&Models::default().symbols) {
                let [inputs, expected] = probe(ModelName::Symbols(modulation), &Mlp::kind(modulation));
                for (&[magnitude, variance], expected) in inputs.values.as_chunks().0.iter().zip(expected.values) {
                    assert!((mlp.evaluate(&[magnitude], variance)[0].mean - expected).abs() < 1e-4);
                    assert!((mlp.at_variance(variance)(-magnitude).mean + expected).abs() < 3e-3);
                }
            }
        });
    }
}
