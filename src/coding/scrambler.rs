//! The keystream that makes any payload look random on the air.

/// Adds the output of SplitMix64 (Steele, Lea and Flood, 2014), low byte first, to `bytes`. Twice undoes it.
pub fn scramble(seed: u64, bytes: &mut [u8]) {
    let mut state = seed;
    for chunk in bytes.chunks_mut(8) {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let word = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        for (byte, key) in chunk.iter_mut().zip((word ^ word >> 31).to_le_bytes()) {
            *byte ^= key;
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn keystream_is_splitmix64() {
        let mut bytes = [0; 8];
        super::scramble(0, &mut bytes);
        assert_eq!(u64::from_le_bytes(bytes), 0xe220_a839_7b1d_cdaf);
    }
}
