//! Sealing and opening frames with the two keys of one handshake.
//!
//! This is Noise's own `ENCRYPT(k, n, ad, plaintext)`, with the frame's number as `n`. Snow's transport state has no
//! associated data, which a frame that is authenticated and not encrypted consists of.

use snow::HandshakeState;
use snow::params::CipherChoice;
use snow::resolvers::{CryptoResolver, DefaultResolver};
use snow::types::Cipher;
use zeroize::Zeroizing;

use super::wire::{Kind, Secrecy};

const HEAD_BYTES: usize = 5;
const TAG_BYTES: usize = 16;
pub const SEAL_BYTES: usize = HEAD_BYTES + TAG_BYTES;

pub struct Session {
    secrecy: Secrecy,
    /// Of the frames that this end sends.
    pub kind: Kind,
    sealer: Box<dyn Cipher>,
    opener: Box<dyn Cipher>,
    last_sealed: u32,
}

impl Session {
    pub fn new(finished: &mut HandshakeState, secrecy: Secrecy) -> Option<Self> {
        let keys: Zeroizing<[_; 2]> = Zeroizing::new(finished.dangerously_get_raw_split().into());
        let cipher = |key| {
            let mut cipher = DefaultResolver.resolve_cipher(&CipherChoice::ChaChaPoly)?;
            cipher.set(key);
            Some(cipher)
        };
        let (kind, own) = if finished.is_initiator() { (Kind::FromCaller, 0) } else { (Kind::FromAnswerer, 1) };
        Some(Self { secrecy, kind, sealer: cipher(&keys[own])?, opener: cipher(&keys[1 - own])?, last_sealed: 0 })
    }

    /// `None` once the numbers are used up, for none may serve twice.
    pub fn next_number(&self) -> Option<u32> {
        self.last_sealed.checked_add(1)
    }

    pub fn seal(&mut self, body: &[u8]) -> Option<Vec<u8>> {
        self.last_sealed = self.next_number()?;
        let mut frame = [&[self.kind.to_byte(self.secrecy)][..], &self.last_sealed.to_le_bytes(), body].concat();
        frame.extend([0; TAG_BYTES]);
        let open_bytes = self.open_bytes(body.len());
        let (open, sealed) = frame.split_at_mut(open_bytes);
        self.sealer.encrypt(self.last_sealed.into(), open, &body[open_bytes - HEAD_BYTES..], sealed);
        Some(frame)
    }

    /// The frame's number and body, if the peer sealed it in this session.
    pub fn open(&self, frame: &[u8]) -> Option<(u32, Vec<u8>)> {
        let mut body = frame.get(HEAD_BYTES..frame.len().checked_sub(TAG_BYTES)?)?.to_vec();
        let number = u32::from_le_bytes(*frame[1..].first_chunk()?);
        let (open, sealed) = frame.split_at(self.open_bytes(body.len()));
        self.opener.decrypt(number.into(), open, sealed, &mut body[open.len() - HEAD_BYTES..]).ok()?;
        Some((number, body))
    }

    /// Those at the start of a frame that anyone can read.
    fn open_bytes(&self, body_bytes: usize) -> usize {
        HEAD_BYTES + if self.secrecy == Secrecy::Encrypted { 0 } else { body_bytes }
    }
}
