//! The model file: safetensors, with a label that says what the weights are for and proves them whole.

use std::collections::BTreeMap;

use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::{Context, invalid, require};

const FORMAT_VERSION: u32 = 1;
const LABEL_KEY: &str = "otfs";

#[derive(Serialize, Deserialize)]
struct Label {
    version: u32,
    kind: String,
    /// CRC-32 of every tensor's bytes, in the order of their names.
    crc32: u32,
}

#[derive(Clone, Debug)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f32>,
}

/// Named arrays of finite numbers.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    pub arrays: BTreeMap<String, Array>,
}

impl Weights {
    /// Reads a model file, which must be of the given kind.
    pub fn from_bytes(bytes: &[u8], kind: &str) -> Result<Self> {
        const UNREADABLE: &str = "it is damaged, or not a safetensors file";
        let (_, header) = SafeTensors::read_metadata(bytes).or_invalid(UNREADABLE)?;
        let label = header.metadata().as_ref().and_then(|entries| entries.get(LABEL_KEY));
        let label: Label = serde_json::from_str(label.ok_or_else(|| invalid!("it has no `{LABEL_KEY}` metadata"))?)
            .or_invalid("its metadata is damaged")?;
        require!(
            label.version <= FORMAT_VERSION,
            "the model has version {}, newer than this release's {FORMAT_VERSION}; update otfs",
            label.version
        );
        require!(label.kind == kind, "it holds a `{}` model, where a `{kind}` model is needed", label.kind);
        let mut weights = Self::default();
        for (name, view) in SafeTensors::deserialize(bytes).or_invalid(UNREADABLE)?.tensors() {
            require!(view.dtype() == Dtype::F32, "tensor `{name}` is {}, not F32", view.dtype());
            let values: Vec<f32> = view.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
            require!(values.iter().all(|value| value.is_finite()), "it is damaged: tensor `{name}` is not finite");
            weights.arrays.insert(name, Array { shape: view.shape().to_vec(), values });
        }
        require!(weights.checksum() == label.crc32, "it is damaged: the checksum does not match");
        Ok(weights)
    }

    #[cfg(feature = "train")]
    pub fn to_bytes(&self, kind: &str) -> Result<Vec<u8>> {
        const DOING: &str = "cannot encode the model";
        let label = Label { version: FORMAT_VERSION, kind: kind.to_owned(), crc32: self.checksum() };
        let metadata = [(LABEL_KEY.to_owned(), serde_json::to_string(&label).or_failed(DOING)?)].into();
        let encoded: Vec<Vec<u8>> = self.arrays.values().map(Array::bytes).collect();
        let views = self.arrays.iter().zip(&encoded).map(|((name, array), bytes)| {
            safetensors::tensor::TensorView::new(Dtype::F32, array.shape.clone(), bytes).map(|view| (name, view))
        });
        safetensors::serialize(views.collect::<Result<Vec<_>, _>>().or_failed(DOING)?, Some(metadata)).or_failed(DOING)
    }

    pub fn get(&self, name: &str) -> Result<&Array> {
        self.arrays.get(name).ok_or_else(|| invalid!("tensor `{name}` is missing"))
    }

    fn checksum(&self) -> u32 {
        let bytes: Vec<u8> = self.arrays.values().flat_map(Array::bytes).collect();
        crate::coding::CRC32.checksum(&bytes)
    }
}

impl Array {
    fn bytes(&self) -> Vec<u8> {
        self.values.iter().flat_map(|value| value.to_le_bytes()).collect()
    }
}
