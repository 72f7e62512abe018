//! NumPy's array file (format 1.0), written so that it can grow and is valid after every step.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use num_complex::Complex32;

pub const MAGIC: &[u8] = b"\x93NUMPY\x01\x00";
/// Room for any of our types.
const GROWING_HEADER_BYTES: usize = 512;

/// A header of a given length whatever the shape, so that it can be rewritten in place. `dtype` is a Python literal.
pub fn header(dtype: &str, shape: &[usize], length: usize) -> Vec<u8> {
    let text_bytes = length - MAGIC.len() - 2;
    let text = format!("{{'descr': {dtype}, 'fortran_order': False, 'shape': {}, }}", tuple(shape));
    [MAGIC, &(text_bytes as u16).to_le_bytes(), format!("{text:width$}\n", width = text_bytes - 1).as_bytes()].concat()
}

fn tuple(sizes: &[usize]) -> String {
    let sizes: Vec<_> = sizes.iter().map(usize::to_string).collect();
    format!("({}{})", sizes.join(", "), if sizes.len() == 1 { "," } else { "" })
}

pub trait Element: bytemuck::Pod {
    /// Without the byte order.
    const CODE: &'static str;
}

macro_rules! elements {
    ($($type:ty => $code:literal),+) => { $(impl Element for $type { const CODE: &'static str = $code; })+ };
}
elements!(u8 => "u1", u64 => "u8", f32 => "f4", Complex32 => "c8");

fn dtype_of<T: Element>() -> String {
    format!("'{}{}'", if cfg!(target_endian = "little") { '<' } else { '>' }, T::CODE)
}

/// Entries along an array's first axis, all of one type and shape.
pub struct Entries {
    dtype: String,
    shape: Vec<usize>,
    count: usize,
    bytes: Vec<u8>,
}

impl Entries {
    /// As many entries of this shape as the values fill.
    pub fn plain<T: Element>(shape: &[usize], values: &[T]) -> Self {
        let count = values.len() / shape.iter().product::<usize>().max(1);
        Self { dtype: dtype_of::<T>(), shape: shape.into(), count, bytes: bytemuck::cast_slice(values).into() }
    }

    /// One entry of a structured array, with one entry of a plain one in each field.
    pub fn record(fields: &[(&str, Self)]) -> Self {
        let describe = |(name, field): &(&str, Self)| format!("('{name}', {}, {})", field.dtype, tuple(&field.shape));
        Self {
            dtype: format!("[{}]", fields.iter().map(describe).collect::<Vec<_>>().join(", ")),
            shape: Vec::new(),
            count: 1,
            bytes: fields.iter().flat_map(|(_, field)| &field.bytes).copied().collect(),
        }
    }
}

pub struct GrowingArray {
    file: File,
    /// The type and the shape, once the first entries have set them.
    layout: Option<(String, Vec<usize>)>,
    bytes_left: u64,
}

impl GrowingArray {
    pub fn new(mut file: File, max_bytes: u64) -> io::Result<Self> {
        file.write_all(&header(&dtype_of::<Complex32>(), &[0], GROWING_HEADER_BYTES))?;
        Ok(Self { file, layout: None, bytes_left: max_bytes.saturating_sub(GROWING_HEADER_BYTES as u64) })
    }

    /// Adds as many whole entries as fit. Returns whether all did.
    pub fn append(&mut self, entries: &Entries) -> io::Result<bool> {
        let (dtype, shape) =
            self.layout.get_or_insert_with(|| (entries.dtype.clone(), [&[0], &entries.shape[..]].concat()));
        if (&*dtype, &shape[1..]) != (&entries.dtype, &entries.shape[..]) {
            return Err(io::Error::other("the frames differ in shape, and an array cannot hold them"));
        }
        let entry_bytes = (entries.bytes.len() / entries.count.max(1)).max(1);
        let count = (self.bytes_left / entry_bytes as u64).min(entries.count as u64) as usize;
        self.file.seek(SeekFrom::End(0))?;
        self.file.write_all(&entries.bytes[..count * entry_bytes])?;
        self.bytes_left -= (count * entry_bytes) as u64;
        shape[0] += count;
        self.file.rewind()?;
        self.file.write_all(&header(dtype, shape, GROWING_HEADER_BYTES))?;
        Ok(count == entries.count)
    }
}
