//! From pieces to packets, each once and in order.

use std::collections::VecDeque;

use super::Way;
use super::gaps::Gaps;
use super::sender::{FIRST_SEQUENCE, WINDOW};
use super::wire::{MAX_PACKET_BYTES, Piece};

struct Partial {
    bytes: Vec<u8>,
    gaps: Gaps,
}

pub struct Reassembly {
    /// From `next` on.
    window: VecDeque<Partial>,
    next: u16,
}

impl Reassembly {
    pub fn new() -> Self {
        Self { window: VecDeque::new(), next: FIRST_SEQUENCE as u16 }
    }

    /// Waits no longer for the packets before this one.
    pub fn skip_to(&mut self, oldest: u16, counts: &mut Way, packets: &mut Vec<Vec<u8>>) {
        for _ in 0..oldest.wrapping_sub(self.next).cast_signed() {
            self.release_next(counts, packets);
        }
        self.release_whole(counts, packets);
    }

    pub fn add(&mut self, piece: Piece, counts: &mut Way, packets: &mut Vec<Vec<u8>>) {
        counts.repeats += u64::from(piece.is_repeat);
        let index = usize::from(piece.sequence.wrapping_sub(self.next));
        if index >= WINDOW {
            return;
        }
        let empty = || Partial { bytes: Vec::new(), gaps: Gaps::whole(MAX_PACKET_BYTES) };
        self.window.resize_with(self.window.len().max(index + 1), empty);
        let (partial, end) = (&mut self.window[index], piece.offset + piece.bytes.len());
        partial.bytes.resize(partial.bytes.len().max(end), 0);
        partial.bytes[piece.offset..end].copy_from_slice(piece.bytes);
        partial.gaps.fill(piece.offset..if piece.is_last { MAX_PACKET_BYTES } else { end });
        self.release_whole(counts, packets);
    }

    /// Hands over what waited behind a gap.
    pub fn finish(mut self, counts: &mut Way, packets: &mut Vec<Vec<u8>>) {
        self.skip_to(self.next.wrapping_add(self.window.len() as u16), counts, packets);
    }

    fn release_whole(&mut self, counts: &mut Way, packets: &mut Vec<Vec<u8>>) {
        while self.window.front().is_some_and(|first| first.gaps.is_empty()) {
            self.release_next(counts, packets);
        }
    }

    fn release_next(&mut self, counts: &mut Way, packets: &mut Vec<Vec<u8>>) {
        self.next = self.next.wrapping_add(1);
        match self.window.pop_front().filter(|first| first.gaps.is_empty()) {
            Some(whole) => {
                counts.add_packet(&whole.bytes);
                packets.push(whole.bytes);
            }
            None => counts.given_up += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded_cases(200))]

        #[test]
        fn whatever_a_peer_with_the_key_sends_takes_bounded_memory(
            pieces in prop::collection::vec((-5..2000i16, 0..MAX_PACKET_BYTES, 1..200usize, any::<bool>(), any::<Option<u16>>()), 0..100),
        ) {
            let (mut reassembly, mut counts, mut packets) = (Reassembly::new(), Way::default(), Vec::new());
            for (ahead, offset, len, is_last, oldest) in pieces {
                let (sequence, bytes) = (reassembly.next.wrapping_add_signed(ahead), vec![1; len.min(MAX_PACKET_BYTES - offset)]);
                reassembly.add(Piece { sequence, offset, is_last, is_repeat: false, bytes: &bytes }, &mut counts, &mut packets);
                prop_assert!(reassembly.window.len() <= WINDOW);
                prop_assert!(reassembly.window.iter().all(|partial| partial.bytes.len() <= MAX_PACKET_BYTES));
                oldest.inspect(|&oldest| reassembly.skip_to(oldest, &mut counts, &mut packets));
            }
            prop_assert!(packets.iter().flatten().all(|&byte| byte == 1));
        }
    }
}
