//! Counting the frames that synchronisation missed, from the gaps in the sequence numbers.

use super::Frame;
use crate::Profile;
use crate::waveform::Waveform;

const SEQUENCE_PERIOD: f64 = 65_536.0;
/// So many frames can vanish together with their samples. A longer jump is a transmitter that started again.
const MAX_UNTIMED_GAP: f64 = 512.0;

/// The last frame that had a header.
#[derive(Clone, Copy)]
struct Landmark {
    sequence: u16,
    sample_index: u64,
    waveform: Option<Waveform>,
}

#[derive(Default)]
pub struct LossCounter {
    last: Option<Landmark>,
    /// The frames since then that had none, for each [`Waveform`] that they are taken to have had.
    headless: [u64; 2],
    /// The transmitter changes its waveform from frame to frame.
    takes_turns: bool,
}

impl LossCounter {
    pub fn new(profile: &Profile) -> Self {
        Self { takes_turns: profile.rivals().is_some(), ..Self::default() }
    }

    /// Sets `missed_before`, and whose turn it was where no header says so. Frames must come in order.
    pub fn count(&mut self, frame: &mut Frame) {
        let by_time = |last: Landmark| {
            frame.sample_index.saturating_sub(last.sample_index) as f64 / frame.sample_count.max(1) as f64
        };
        let Some(sequence) = frame.sequence else {
            let is_other = self.takes_turns && self.last.is_some_and(|last| by_time(last).round() % 2.0 == 1.0);
            frame.waveform =
                self.last.and_then(|last| last.waveform).map(|last| if is_other { last.other() } else { last });
            self.headless[frame.waveform.unwrap_or_default() as usize] += 1;
            return;
        };
        let (headless, waveform) = (std::mem::take(&mut self.headless), frame.waveform);
        let Some(last) = self.last.replace(Landmark { sequence, sample_index: frame.sample_index, waveform }) else {
            return;
        };
        let (by_number, by_time) = (f64::from(sequence.wrapping_sub(last.sequence)), by_time(last));
        let unwrapped = by_number + SEQUENCE_PERIOD * ((by_time - by_number) / SEQUENCE_PERIOD).round();
        let sent = if (unwrapped - by_time).abs() < 2.0 + 1e-3 * by_time {
            unwrapped as u64
        } else if sequence > last.sequence && by_number < by_time + MAX_UNTIMED_GAP {
            by_number as u64
        } else {
            0
        };
        frame.missed_before = sent.saturating_sub(1 + headless[0] + headless[1]);
        if sent % 2 == 1 {
            self.takes_turns = waveform != last.waveform;
        }
        if self.takes_turns {
            let of_rival = (sent / 2).saturating_sub(headless[waveform.unwrap_or_default().other() as usize]);
            frame.missed_of_rival = of_rival.min(frame.missed_before);
        }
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
    fn each_lost_frame_is_put_down_to_the_profile_whose_turn_it_was() {
        let mut counter = LossCounter::default();
        let [.., headless, last] = [(true, 0), (true, 1), (false, 2), (true, 9)].map(|(has_header, slot)| {
            let (sequence, waveform) = has_header.then_some((slot as u16, Waveform::ALL[slot % 2])).unzip();
            let mut frame =
                Frame { sequence, waveform, sample_index: 1000 * slot as u64, sample_count: 1000, ..Frame::default() };
            counter.count(&mut frame);
            frame
        });
        // 3, 5 and 7 were of the last frame's own waveform, and 4, 6 and 8 of the other.
        assert_eq!((headless.waveform, last.missed_before, last.missed_of_rival), (Some(Waveform::Otfs), 6, 3));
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
