//! The samples of one or two antennas: from the channels of one file, or from a file for each.

use std::path::PathBuf;

use num_complex::Complex32;

use super::{IqReader, Segment};
use crate::Result;
use crate::buffer::SampleBuffer;

pub struct AntennaFiles {
    pub first: IqReader,
    /// With what has been read of each beyond the other.
    second: Option<(IqReader, [Vec<Complex32>; 2])>,
    /// One that the first file has begun, and whose samples wait for the second's.
    segment: Option<Segment>,
    has_warned: bool,
}

impl AntennaFiles {
    pub fn new(first: IqReader, second: Option<IqReader>) -> Self {
        Self { first, second: second.map(|reader| (reader, Default::default())), segment: None, has_warned: false }
    }

    pub fn files(&self) -> Vec<PathBuf> {
        self.first.files.iter().chain(self.second.iter().flat_map(|(reader, _)| &reader.files)).cloned().collect()
    }

    pub fn has_ended(&self) -> bool {
        self.first.has_ended()
            && self.second.as_ref().is_none_or(|(reader, ahead)| reader.has_ended() && ahead.iter().all(Vec::is_empty))
    }

    /// As [`IqReader::read_channels`]. The first file's segments stand for both, and the shorter goes on as zeros.
    pub fn read(&mut self, count: usize, outputs: &mut [Vec<Complex32>]) -> Result<Option<Segment>> {
        let Some((second, ahead)) = &mut self.second else { return self.first.read_channels(count, outputs) };
        if ahead[0].is_empty() && !self.first.has_ended() {
            self.segment = self.first.read(count, &mut ahead[0])?.or(self.segment.take());
        }
        if ahead[1].len() < count && !second.has_ended() {
            second.read(count - ahead[1].len(), &mut ahead[1])?;
        }
        for (own, reader) in [&self.first, &*second].into_iter().enumerate() {
            if reader.has_ended() && ahead[own].len() < ahead[1 - own].len() {
                let len = ahead[1 - own].len();
                ahead[own].resize_with_zeros(len);
                if !std::mem::replace(&mut self.has_warned, true) {
                    log::warn!(
                        "{} is shorter than the other antenna's file, which is read to its end alone",
                        reader.files[0].display()
                    );
                }
            }
        }
        let paired = count.min(ahead[0].len()).min(ahead[1].len());
        for (output, ahead) in outputs.iter_mut().zip(ahead) {
            output.append_samples(ahead.drain(..paired).as_slice());
        }
        Ok(self.segment.take_if(|_| paired > 0))
    }
}
