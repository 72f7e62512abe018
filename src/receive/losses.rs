//! Counting the frames that synchronisation missed, from the gaps in the sequence numbers.

use super::Frame;

const SEQUENCE_PERIOD: f64 = 65_536.0;
/// So many frames can vanish together with their samples. A longer jump is a transmitter that started again.
const MAX_UNTIMED_GAP: f64 = 512.0;

#[derive(Default)]
pub struct LossCounter {
    /// The sequence number and sample index of the last frame that had a header.
    last: Option<(u16, u64)>,
    headless_since: u64,
}

impl LossCounter {
    /// Sets `missed_before`. Frames must come in order.
    pub fn count(&mut self, frame: &mut Frame) {
        let Some(sequence) = frame.sequence else {
            self.headless_since += 1;
            return;
        };
        let headless = std::mem::take(&mut self.headless_since);
        let Some((last_sequence, last_index)) = self.last.replace((sequence, frame.sample_index)) else { return };
        let by_number = f64::from(sequence.wrapping_sub(last_sequence));
        let by_time = frame.sample_index.saturating_sub(last_index) as f64 / frame.sample_count.max(1) as f64;
        let unwrapped = by_number + SEQUENCE_PERIOD * ((by_time - by_number) / SEQUENCE_PERIOD).round();
        let sent = if (unwrapped - by_time).abs() < 2.0 + 1e-3 * by_time {
            unwrapped
        } else if sequence > last_sequence && by_number < by_time + MAX_UNTIMED_GAP {
            by_number
        } else {
            0.0
        };
        frame.missed_before = (sent as u64).saturating_sub(1 + headless);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missed(frames: &[(Option<u16>, u64)]) -> u64 {
        let mut counter = LossCounter::default();
        let count = |&(sequence, slot): &(Option<u16>, u64)| {
            let mut frame = Frame { sequence, sample_index: 1000 * slot, sample_count: 1000, ..Frame::default() };
            counter.count(&mut frame);
            frame.missed_before
        };
        frames.iter().map(count).sum()
    }

    #[test]
    fn gaps_are_counted_and_restarts_are_not() {
        assert_eq!(missed(&[(Some(5), 0), (None, 1), (Some(9), 4)]), 2);
        assert_eq!(missed(&[(Some(65_534), 0), (Some(1), 3)]), 2);
        assert_eq!(missed(&[(Some(0), 0), (Some(10), 65_546)]), 65_545);
        assert_eq!(missed(&[(Some(7), 0), (Some(20), 1)]), 12);
        assert_eq!(missed(&[(Some(40_000), 0), (Some(0), 300)]), 0);
    }
}
