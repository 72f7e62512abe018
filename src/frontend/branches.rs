//! One value for each antenna, or for each mix of them.

use std::ops::{Deref, DerefMut};

use super::MAX_ANTENNAS;

/// A slice of the values in use. The others keep their buffers.
#[derive(Clone, Debug)]
pub struct Branches<T> {
    all: [T; MAX_ANTENNAS],
    used: usize,
}

impl<T> Branches<T> {
    pub fn new(mut make: impl FnMut() -> T) -> Self {
        Self { all: std::array::from_fn(|_| make()), used: 1 }
    }

    pub fn use_first(&mut self, count: usize) {
        self.used = count;
    }

    /// Those that are not in use too.
    pub fn all(&self) -> &[T] {
        &self.all
    }
}

impl<T: Default> Default for Branches<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

impl<T> Deref for Branches<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.all[..self.used]
    }
}

impl<T> DerefMut for Branches<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.all[..self.used]
    }
}
