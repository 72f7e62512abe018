//! Which subcarriers of each block carry pilots, header and data in air format 2.

use num_complex::Complex32;

use super::{Grid, Modulation, Multicarrier};
use crate::coding::scramble;

/// The number after the scrambler's seeds for payloads, headers and test frames.
const PILOT_SEED: u64 = 3 << 16;

/// Some cells of every block: the subcarrier of each, with a row for each cell of a block.
#[derive(Clone, Debug)]
pub struct Cells {
    rows: usize,
    /// Block after block.
    subcarriers: Vec<u16>,
}

impl Cells {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Each block's subcarriers.
    pub fn by_block(&self) -> impl ExactSizeIterator<Item = &[u16]> {
        self.subcarriers.chunks_exact(self.rows)
    }

    pub fn subcarrier(&self, row: usize, block: usize) -> usize {
        self.subcarriers[block * self.rows + row].into()
    }

    pub fn new_grid(&self) -> Grid {
        Grid::new(self.rows, self.subcarriers.len() / self.rows)
    }

    /// Takes these cells out of a frame's.
    pub fn gather(&self, frame: &Grid, own: &mut Grid) {
        for (block, subcarriers) in self.by_block().enumerate() {
            own.write_column(block, 0, frame.pick(block, subcarriers));
        }
    }

    /// Puts these cells, which lie in `own` from `first_row` on, among a frame's.
    pub fn scatter(&self, own: &Grid, first_row: usize, frame: &mut Grid) {
        for (block, subcarriers) in self.by_block().enumerate() {
            frame.place(block, subcarriers, own.column(block, first_row..own.rows()));
        }
    }
}

#[derive(Clone, Debug)]
pub struct CellMap {
    pub data: Cells,
    pub header: Cells,
    pub pilots: Cells,
    /// Shaped as `pilots` is.
    pub pilot_symbols: Grid,
}

impl CellMap {
    pub fn new(format: &Multicarrier) -> Self {
        let Multicarrier { subcarriers, blocks, pilots_per_block, header_per_block, pilot_step, .. } = *format;
        let empty = |rows| Cells { rows, subcarriers: Vec::new() };
        let [mut data, mut header, mut pilots] = [format.data_rows(), header_per_block, pilots_per_block].map(empty);
        for block in 0..blocks {
            // Pilots lie on the even half steps. The header takes some of the odd ones, and others in the next block.
            let at = |half_step: usize| {
                ((block * pilot_step + half_step * subcarriers / (2 * pilots_per_block)) % subcarriers) as u16
            };
            let gap = |cell: usize| (cell * pilots_per_block / header_per_block + block) % pilots_per_block;
            pilots.subcarriers.extend((0..pilots_per_block).map(|pilot| at(2 * pilot)));
            header.subcarriers.extend((0..header_per_block).map(|cell| at(2 * gap(cell) + 1)));
            let taken = [&pilots, &header].map(|cells| &cells.subcarriers[block * cells.rows..]).concat();
            data.subcarriers.extend((0..subcarriers as u16).filter(|subcarrier| !taken.contains(subcarrier)));
        }
        let mut labels = vec![0; pilots_per_block * blocks];
        scramble(PILOT_SEED, &mut labels);
        let pilot_symbols = Grid::from_fn(pilots_per_block, blocks, |row, block| -> Complex32 {
            Modulation::Qpsk.point(usize::from(labels[block * pilots_per_block + row] & 3))
        });
        Self { data, header, pilots, pilot_symbols }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_subcarrier_of_every_block_has_one_use() {
        let profile = crate::Profile::named("lean").unwrap();
        let format = profile.multicarrier().unwrap();
        let map = CellMap::new(format);
        for ((data, header), pilots) in map.data.by_block().zip(map.header.by_block()).zip(map.pilots.by_block()) {
            let mut all = [data, header, pilots].concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..format.subcarriers as u16));
        }
    }
}
