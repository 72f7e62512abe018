//! Buffers that come back when their last reader is done, so that a running graph allocates no new ones.

use std::ops::{Deref, DerefMut};

use crossbeam_channel::{Receiver, Sender};

pub struct Pool<T> {
    returns: Sender<T>,
    free: Receiver<T>,
}

impl<T: Default> Pool<T> {
    pub fn new() -> Self {
        let (returns, free) = crossbeam_channel::unbounded();
        Self { returns, free }
    }

    /// A buffer as its last user left it, or a new one.
    pub fn take(&self) -> Pooled<T> {
        Pooled { value: self.free.try_recv().unwrap_or_default(), home: Some(self.returns.clone()) }
    }
}

impl<T> Pool<Vec<T>> {
    pub fn take_empty(&self) -> Pooled<Vec<T>> {
        let mut buffer = self.take();
        buffer.clear();
        buffer
    }

    /// Lets `fill` write to so many empty buffers.
    pub fn filled<R>(&self, count: usize, fill: impl FnOnce(&mut [Vec<T>]) -> R) -> (Vec<Pooled<Vec<T>>>, R) {
        let mut buffers: Vec<_> = (0..count).map(|_| self.free.try_recv().unwrap_or_default()).collect();
        buffers.iter_mut().for_each(Vec::clear);
        let result = fill(&mut buffers);
        (buffers.into_iter().map(|value| Pooled { value, home: Some(self.returns.clone()) }).collect(), result)
    }
}

pub struct Pooled<T: Default> {
    value: T,
    home: Option<Sender<T>>,
}

impl<T: Default> From<T> for Pooled<T> {
    fn from(value: T) -> Self {
        Self { value, home: None }
    }
}

impl<T: Default> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Default> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T: Default> Drop for Pooled<T> {
    fn drop(&mut self) {
        self.home.as_ref().map(|home| home.send(std::mem::take(&mut self.value)));
    }
}
