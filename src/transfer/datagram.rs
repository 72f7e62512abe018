//! Datagrams, cut into packets and put together again. One that lost a part is dropped whole.

use super::{Body, Packet};

pub const MAX_DATAGRAM_BYTES: usize = 65_535;

/// The payloads that carry one datagram, in parts of up to `part_bytes`.
pub fn fragments(transfer: u32, number: u32, datagram: &[u8], part_bytes: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..datagram.len().max(1)).step_by(part_bytes).map(move |offset| {
        let end = datagram.len().min(offset + part_bytes);
        let body = Body::Datagram {
            number,
            offset: offset as u16,
            is_last: end == datagram.len(),
            bytes: &datagram[offset..end],
        };
        Packet { transfer, body }.to_bytes()
    })
}

#[derive(Default)]
pub struct DatagramAssembler {
    /// The transfer and number of the datagram in `bytes`.
    current: Option<(u32, u32)>,
    bytes: Vec<u8>,
}

impl DatagramAssembler {
    /// Returns the datagram that this packet completes, if any.
    pub fn accept(&mut self, packet: Packet) -> Option<&[u8]> {
        let Body::Datagram { number, offset, is_last, bytes } = packet.body else { return None };
        let name = Some((packet.transfer, number));
        if offset == 0 {
            self.current = name;
            self.bytes.clear();
        }
        let continues = self.current == name
            && usize::from(offset) == self.bytes.len()
            && self.bytes.len() + bytes.len() <= MAX_DATAGRAM_BYTES;
        if !continues {
            return None;
        }
        self.bytes.extend_from_slice(bytes);
        self.current.take_if(|_| is_last).map(|_| &self.bytes[..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boundaries_are_kept_and_a_datagram_with_a_hole_is_dropped() {
        let datagrams = [0, 100, 250, 101, 65_507].map(|length| crate::testing::random_bytes(1, length));
        let payloads = datagrams.iter().zip(0..).flat_map(|(datagram, number)| fragments(7, number, datagram, 100));
        let mut assembler = DatagramAssembler::default();
        let survivors = payloads.enumerate().filter(|&(index, _)| index != 3);
        let received: Vec<_> = survivors
            .filter_map(|(_, payload)| assembler.accept(Packet::parse(&payload)?).map(<[u8]>::to_vec))
            .collect();
        assert_eq!(received, [0, 1, 3, 4].map(|index| datagrams[index].clone()));
    }
}
