//! The trained networks: embedded at build time, or read from a directory.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use super::edn::GATES;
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
    /// PnP-CE for air format 2, where decoded symbols come back to it.
    ChannelLean,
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
    pub const ALL: [Self; 9] = [
        Self::ChannelLink,
        Self::ChannelLean,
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
            Self::ChannelLean => embedded!("channel-lean"),
            Self::ChannelPaper => embedded!("channel-paper"),
            Self::ChannelGaussian => embedded!("channel-gaussian"),
            Self::ChannelCdrn => embedded!("channel-cdrn"),
            Self::Symbols(Modulation::Qpsk) => embedded!("symbols-qpsk"),
            Self::Symbols(Modulation::Qam16) => embedded!("symbols-16qam"),
            Self::Symbols(_) => embedded!("symbols-64qam"),
            Self::SymbolsGaussian => embedded!("symbols-gaussian"),
        }
    }
}

by_name!(ModelName, "model");

/// The weights of the learned denoisers. Cloning shares them.
#[derive(Clone, Debug)]
pub struct Models {
    pub(crate) channel_link: Arc<Edn>,
    pub(crate) channel_lean: Arc<Edn>,
    pub(crate) channel_paper: Arc<Edn>,
    pub(crate) channel_gaussian: Arc<Edn>,
    pub(crate) channel_cdrn: Arc<Edn>,
    /// Up to 64-QAM. Beyond that the exact posterior mean serves, which the others only learn to equal.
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
        let [qpsk, qam16, qam64] = [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64]
            .map(|modulation| mlp(ModelName::Symbols(modulation), modulation));
        Ok(Self {
            channel_link: edn(ModelName::ChannelLink)?,
            channel_lean: read(directory, ModelName::ChannelLean, |bytes| {
                Edn::load_layers(&Weights::from_bytes(bytes, Edn::GATES_KIND)?, GATES)
            })?,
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
