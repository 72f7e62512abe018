//! The packets that wait for the air, kept few by CoDel (RFC 8289).

use std::collections::VecDeque;
use std::time::Duration;

/// A packet is given up when it is this old, sent or not.
pub const MAX_AGE: Duration = Duration::from_secs(1);
/// The RFC's 5 ms would be less than one packet at the lowest rates.
const TARGET: Duration = Duration::from_millis(15);
const INTERVAL: Duration = Duration::from_millis(100);
/// A flow that ignores drops outruns CoDel for a long time, and is held to this much airtime.
const LONGEST: Duration = Duration::from_millis(120);
/// TCP's first window.
const LEAST_ROOM_BYTES: usize = 16_000;
const FULL_PACKET_BYTES: usize = 1500;

pub struct Waiting {
    pub bytes: Vec<u8>,
    pub since: Duration,
}

#[derive(Default)]
pub struct Queue {
    packets: VecDeque<Waiting>,
    bytes: usize,
    /// When the delay will have been over the target for an interval.
    too_long_at: Option<Duration>,
    is_dropping: bool,
    next_drop_at: Duration,
    drops: u32,
    drops_at_last_start: u32,
    /// All packets that were dropped.
    pub shed: u64,
}

impl Queue {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn packets(&self) -> usize {
        self.packets.len()
    }

    /// How long the first has waited.
    pub fn delay(&self, now: Duration) -> Duration {
        self.packets.front().map_or(Duration::ZERO, |first| now.saturating_sub(first.since))
    }

    pub fn push(&mut self, bytes: Vec<u8>, now: Duration, bytes_per_s: f64) {
        self.bytes += bytes.len();
        self.packets.push_back(Waiting { bytes, since: now });
        while self.bytes > LEAST_ROOM_BYTES.max((LONGEST.as_secs_f64() * bytes_per_s) as usize) {
            self.shed_first();
        }
    }

    pub fn expire(&mut self, now: Duration) {
        while self.delay(now) > MAX_AGE {
            self.shed_first();
        }
    }

    /// For a link that has come up: waiting for it was no sign of congestion.
    pub fn start_afresh(&mut self, now: Duration) {
        self.packets.iter_mut().for_each(|packet| packet.since = now);
        (self.too_long_at, self.is_dropping) = (None, false);
    }

    pub fn pop(&mut self, now: Duration) -> Option<Waiting> {
        if !self.has_stood_too_long(now) {
            self.is_dropping = false;
        } else if !self.is_dropping {
            // Go on at the pace that was last needed, if that was not long ago.
            let is_recent = now < self.next_drop_at + 16 * INTERVAL;
            self.drops = if is_recent { (self.drops - self.drops_at_last_start).max(1) } else { 1 };
            (self.is_dropping, self.drops_at_last_start) = (true, self.drops);
            self.drop_and_schedule(now);
        }
        while self.is_dropping && now >= self.next_drop_at {
            self.drops = self.drops.saturating_add(1);
            self.drop_and_schedule(self.next_drop_at);
            self.is_dropping = self.has_stood_too_long(now);
        }
        self.take_first()
    }

    fn has_stood_too_long(&mut self, now: Duration) -> bool {
        if self.delay(now) < TARGET || self.bytes <= 2 * FULL_PACKET_BYTES || self.packets.len() < 2 {
            self.too_long_at = None;
            return false;
        }
        now >= *self.too_long_at.get_or_insert(now + INTERVAL)
    }

    fn drop_and_schedule(&mut self, from: Duration) {
        self.shed_first();
        self.next_drop_at = from + INTERVAL.div_f64(f64::from(self.drops).sqrt());
    }

    fn take_first(&mut self) -> Option<Waiting> {
        self.packets.pop_front().inspect(|packet| self.bytes -= packet.bytes.len())
    }

    fn shed_first(&mut self) {
        self.shed += u64::from(self.take_first().is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standing_queue_loses_packets_ever_faster_by_the_rfcs_law() {
        let (mut queue, mut drops_at_ms) = (Queue::default(), Vec::new());
        for now_ms in 0..400 {
            let (now, shed) = (Duration::from_millis(now_ms), queue.shed);
            queue.push(vec![0; 1000], now, 1e9);
            if now_ms >= 30 {
                queue.pop(now);
            }
            drops_at_ms.extend((queue.shed > shed).then_some(now_ms));
        }
        // After an interval, and then after 100 ms over the square root of 1, 2, 3.
        assert_eq!(drops_at_ms, [130, 230, 301, 359]);
    }
}
