//! The LDPC code of 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2, and its encoder.

use std::ops::Range;

/// The rows that tie the first four parity columns together. Each later row adds one column of its own.
pub const CORE_ROWS: usize = 4;
const LIFTING_BASES: [usize; 8] = [2, 3, 5, 7, 9, 11, 13, 15];
const MAX_LIFTING: usize = 384;

/// Check `i` of a row takes bit `(i + shift) % lifting` of the column.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub column: usize,
    pub shift: usize,
}

/// One code block's code: a lifted base graph, cut to the rows whose parity is sent.
#[derive(Clone, Debug)]
pub struct LdpcCode {
    pub lifting: usize,
    pub message_bits: usize,
    pub rows: Vec<Vec<Edge>>,
    message_columns: usize,
    sent_bits: usize,
    punctured_bits: usize,
}

impl LdpcCode {
    pub const MAX_MESSAGE_BITS: usize = 22 * MAX_LIFTING;
    /// The standard never sends the first two columns.
    pub const PUNCTURED_COLUMNS: usize = 2;

    pub fn new(message_bits: usize, sent_bits: usize) -> Self {
        Self::punctured(message_bits, sent_bits, Self::PUNCTURED_COLUMNS)
    }

    pub fn punctured(message_bits: usize, sent_bits: usize, punctured_columns: usize) -> Self {
        let rate = message_bits as f64 / sent_bits as f64;
        let second_graph = message_bits <= 292 || (message_bits <= 3824 && rate <= 0.67);
        let (table, message_columns, all_rows) = if second_graph {
            (include_str!("base_graph_2.txt"), 10, 42)
        } else {
            (include_str!("base_graph_1.txt"), 22, 46)
        };
        let filled_columns = match message_bits {
            _ if !second_graph => 22,
            641.. => 10,
            561.. => 9,
            193.. => 8,
            _ => 6,
        };
        let (lifting, set) = (0..8)
            .flat_map(|doublings| LIFTING_BASES.iter().enumerate().map(move |(set, base)| (base << doublings, set)))
            .filter(|&(lifting, _)| lifting <= MAX_LIFTING && lifting * filled_columns >= message_bits)
            .min()
            .expect("callers keep to `MAX_MESSAGE_BITS`");
        let punctured_bits = (punctured_columns * lifting).min(message_bits);
        let sent_parity = sent_bits.saturating_sub(message_bits - punctured_bits);
        let mut rows = vec![Vec::new(); sent_parity.div_ceil(lifting).clamp(CORE_ROWS, all_rows)];
        for line in table.lines().skip(1) {
            let numbers: Vec<usize> = line.split(' ').filter_map(|number| number.parse().ok()).collect();
            if let Some(row) = rows.get_mut(numbers[0]) {
                row.push(Edge { column: numbers[1], shift: numbers[2 + set] % lifting });
            }
        }
        Self { lifting, message_bits, rows, message_columns, sent_bits, punctured_bits }
    }

    pub fn columns(&self) -> usize {
        self.message_columns + self.rows.len()
    }

    /// The zeros between message and parity, which both ends know.
    pub fn filler(&self) -> Range<usize> {
        self.message_bits..self.message_columns * self.lifting
    }

    /// The stretches of the codeword that are sent, in order. At the lowest rates some come twice.
    pub fn sent_ranges(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let message = self.punctured_bits..self.message_bits;
        let parity = self.filler().end..self.columns() * self.lifting;
        [message, parity].into_iter().cycle().scan(self.sent_bits, |left, range| {
            let taken = range.len().min(*left);
            (std::mem::replace(left, *left - taken) > 0).then_some(range.start..range.start + taken)
        })
    }
}

/// Encodes code blocks, one byte per bit.
#[derive(Clone)]
pub struct LdpcEncoder {
    code: LdpcCode,
    codeword: Vec<u8>,
    sum: Vec<u8>,
    /// Adding up the core rows cancels all parity but the first column, which is left with this shift.
    first_parity_shift: usize,
}

impl LdpcEncoder {
    pub fn new(code: &LdpcCode) -> Self {
        let on_first_parity =
            code.rows[..CORE_ROWS].iter().flatten().filter(|edge| edge.column == code.message_columns);
        Self {
            first_parity_shift: on_first_parity.fold(0, |odd_one, edge| odd_one ^ edge.shift),
            codeword: vec![0; code.columns() * code.lifting],
            sum: vec![0; code.lifting],
            code: code.clone(),
        }
    }

    /// Writes the bits to send for a message, whose bytes go in low bit first.
    pub fn encode(&mut self, message: &[u8], sent: &mut [u8]) {
        let (lifting, first_parity) = (self.code.lifting, self.code.message_columns);
        self.codeword.fill(0);
        for (bits, byte) in self.codeword.as_chunks_mut::<8>().0.iter_mut().zip(message) {
            *bits = std::array::from_fn(|bit| byte >> bit & 1);
        }
        self.sum_rows(0..CORE_ROWS);
        self.sum.rotate_right(self.first_parity_shift);
        self.codeword[first_parity * lifting..][..lifting].copy_from_slice(&self.sum);
        // Every other parity column is the one unknown of some row, and has no shift there.
        for row in (0..self.code.rows.len()).filter(|&row| row != CORE_ROWS - 1) {
            self.sum_rows(row..row + 1);
            let column = first_parity + row + usize::from(row < CORE_ROWS);
            self.codeword[column * lifting..][..lifting].copy_from_slice(&self.sum);
        }
        let mut written = 0;
        for range in self.code.sent_ranges() {
            sent[written..][..range.len()].copy_from_slice(&self.codeword[range.clone()]);
            written += range.len();
        }
    }

    fn sum_rows(&mut self, rows: Range<usize>) {
        let lifting = self.code.lifting;
        self.sum.fill(0);
        for edge in self.code.rows[rows].iter().flatten() {
            let (wrapped, leading) = self.codeword[edge.column * lifting..][..lifting].split_at(edge.shift);
            let (front, back) = self.sum.split_at_mut(leading.len());
            front.iter_mut().zip(leading).for_each(|(sum, bit)| *sum ^= bit);
            back.iter_mut().zip(wrapped).for_each(|(sum, bit)| *sum ^= bit);
        }
    }
}

#[cfg(test)]
mod tests {
    use ldpc_toolbox::codes::nr5g::{BaseGraph, LiftingSize};

    use super::*;

    #[test]
    fn codewords_satisfy_the_checks_of_ldpc_toolbox() {
        let cases = [
            (48, 320, BaseGraph::BG2, LiftingSize::Z8),
            (3328, 6656, BaseGraph::BG2, LiftingSize::Z352),
            (2216, 6656, BaseGraph::BG2, LiftingSize::Z224),
            (4992, 6656, BaseGraph::BG1, LiftingSize::Z240),
            (4432, 13312, BaseGraph::BG1, LiftingSize::Z208),
            (8320, 9984, BaseGraph::BG1, LiftingSize::Z384),
        ];
        for (message_bits, sent_bits, graph, lifting) in cases {
            let code = LdpcCode::new(message_bits, sent_bits);
            let (mut encoder, mut message) = (LdpcEncoder::new(&code), vec![0; message_bits / 8]);
            crate::coding::scramble(1, &mut message);
            encoder.encode(&message, &mut vec![0; sent_bits]);
            let checks = graph.h(lifting);
            for check in 0..code.rows.len() * code.lifting {
                assert_eq!(
                    checks.iter_row(check).fold(0, |sum, &bit| sum ^ encoder.codeword[bit]),
                    0,
                    "{message_bits}"
                );
            }
            assert_eq!(code.sent_ranges().map(|range| range.len()).sum::<usize>(), sent_bits);
        }
    }
}
