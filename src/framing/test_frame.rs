//! Frames whose every bit follows from their sequence number, so that a receiver can count errors.

use crate::coding::scramble;

/// The first byte of a test frame's payload.
pub const TEST_KIND: u8 = 0;
const SEED_BASE: u64 = 2 << 16;

pub fn write_pattern(sequence: u16, payload: &mut [u8]) {
    payload.fill(0);
    scramble(SEED_BASE + u64::from(sequence), payload);
    payload[0] = TEST_KIND;
}

/// The wrong bits of a test frame. Any other payload differs from the pattern in about half its bits, and gives `None`.
pub fn count_errors(sequence: u16, payload: &[u8], pattern: &mut Vec<u8>) -> Option<u32> {
    pattern.resize(payload.len(), 0);
    write_pattern(sequence, pattern);
    let errors: u32 = payload.iter().zip(&*pattern).map(|(a, b)| (a ^ b).count_ones()).sum();
    let bits = 8.0 * payload.len() as f64;
    // Six deviations below what chance gives.
    (f64::from(errors) < bits / 2.0 - 3.0 * bits.sqrt()).then_some(errors)
}
