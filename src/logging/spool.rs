//! Writing on a thread of its own, so that a full or slow disk costs records and never reception.

use std::io;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::Result;
use crate::error::Context;

/// How long a stream that can wait does wait for the disk.
const PATIENCE: Duration = Duration::from_secs(2);
const CLOSING_PATIENCE: Duration = Duration::from_secs(10);
const IDLE_INTERVAL: Duration = Duration::from_millis(200);

pub trait Store: Send + 'static {
    type Item: Send;

    fn store(&mut self, item: Self::Item) -> io::Result<()>;

    /// Called often, and once more at the end, to make what was stored safe.
    fn save(&mut self, is_last: bool) -> io::Result<()>;
}

pub struct Spool<T> {
    name: String,
    items: Sender<T>,
    /// Closes when the thread has ended.
    alive: Receiver<()>,
    is_stuck: bool,
    has_warned: bool,
}

impl<T: Send + 'static> Spool<T> {
    pub fn start(name: String, capacity: usize, mut store: impl Store<Item = T>) -> Result<Self> {
        let ((items, queue), (token, alive), subject) = (bounded(capacity), bounded(0), name.clone());
        let write = move || {
            let (mut has_warned, mut is_last, _token) = (false, false, token);
            while !is_last {
                let item = queue.recv_timeout(IDLE_INTERVAL);
                is_last = matches!(item, Err(RecvTimeoutError::Disconnected));
                if let Err(error) = item.map_or(Ok(()), |item| store.store(item)).and(store.save(is_last))
                    && !std::mem::replace(&mut has_warned, true)
                {
                    log::warn!("cannot write {subject}: {error}; reception goes on");
                }
            }
        };
        std::thread::Builder::new().name("disk".to_owned()).spawn(write).or_failed("cannot start a thread")?;
        Ok(Self { name, items, alive, is_stuck: false, has_warned: false })
    }

    /// Returns false if the item was dropped. A live stream never waits.
    pub fn offer(&mut self, item: T, live: bool) -> bool {
        self.is_stuck =
            self.items.send_timeout(item, if live || self.is_stuck { Duration::ZERO } else { PATIENCE }).is_err();
        if self.is_stuck && !std::mem::replace(&mut self.has_warned, true) {
            log::warn!("the disk is too slow for {}, which will have gaps; reception goes on", self.name);
        }
        !self.is_stuck
    }

    pub fn close(self) {
        drop(self.items);
        if self.alive.recv_timeout(CLOSING_PATIENCE) == Err(RecvTimeoutError::Timeout) {
            log::warn!("gave up waiting for the disk; the end of {} is missing", self.name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A disk that takes an item only when the test does.
    struct Gate(Sender<u32>);

    impl Store for Gate {
        type Item = u32;

        fn store(&mut self, item: u32) -> io::Result<()> {
            self.0.send(item).map_err(io::Error::other)
        }

        fn save(&mut self, _: bool) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_stuck_disk_costs_items_and_not_time() {
        let (gate, disk) = bounded(0);
        let mut spool = Spool::start("a log".to_owned(), 3, Gate(gate)).unwrap();
        let taken: Vec<_> = (0..100).filter(|&item| spool.offer(item, true)).collect();
        assert!((3..=4).contains(&taken.len()));
        assert_eq!(disk.iter().take(taken.len()).collect::<Vec<_>>(), taken);
        spool.close();
    }
}
