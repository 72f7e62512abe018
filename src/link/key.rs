//! The secret that both ends share. It has no `Debug` and no `Serialize`, so that no log can hold it.

use zeroize::Zeroizing;

use crate::Result;
use crate::error::{Context, invalid};

#[derive(Clone)]
pub struct Key(pub(super) Zeroizing<[u8; 32]>);

impl Key {
    pub fn generate() -> Result<Self> {
        let mut key = Self(Zeroizing::default());
        getrandom::fill(&mut *key.0).or_failed("cannot get random numbers")?;
        Ok(key)
    }

    /// White space is ignored. The error quotes nothing of the text.
    pub fn from_hex(text: &str) -> Result<Self> {
        let (digits, mut key) =
            (Zeroizing::new(String::from_iter(text.split_whitespace())), Self(Zeroizing::default()));
        hex::decode_to_slice(&*digits, &mut *key.0)
            .map_err(|_| invalid!("this is not a key, which is 64 hexadecimal digits; make one with `otfs keygen`"))?;
        Ok(key)
    }

    pub fn to_hex(&self) -> Zeroizing<String> {
        Zeroizing::new(hex::encode(&self.0[..]))
    }
}
