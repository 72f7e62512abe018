//! The bytes of a packet that are still missing.

use std::ops::Range;

pub struct Gaps(Vec<Range<usize>>);

impl Gaps {
    pub fn whole(len: usize) -> Self {
        Self(Vec::from_iter(Some(0..len)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn overlaps(&self, bytes: &Range<usize>) -> bool {
        self.0.iter().any(|gap| gap.start < bytes.end && bytes.start < gap.end)
    }

    pub fn fill(&mut self, bytes: Range<usize>) {
        let sides = |gap: Range<usize>| [gap.start..gap.end.min(bytes.start), gap.start.max(bytes.end)..gap.end];
        self.0 = self.0.drain(..).flat_map(sides).filter(|gap| !gap.is_empty()).collect();
    }
}
