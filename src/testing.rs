//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// The same cases in every run. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` choose others, for a round of fuzzing.
pub fn seeded_cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn random_bytes(seed: u64, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    crate::coding::scramble(seed, &mut bytes);
    bytes
}
