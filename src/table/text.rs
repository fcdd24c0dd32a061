//! Opens a file as text, whatever its compression and encoding.

use std::{
    fs::File,
    io::{BufRead, BufReader, Cursor, Read},
    path::Path,
};

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

pub type Text = Box<dyn BufRead + Send>;

const PEEK_BYTES: u64 = 64 * 1024;

/// UTF-16, or the given encoding, is converted and a byte-order mark dropped. The first `fill_buf`
/// shows the first 64 KiB.
pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Text> {
    let mut bytes = peekable(File::open(path)?)?;
    if bytes.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        bytes = peekable(MultiGzDecoder::new(bytes))?;
    }
    let unmarked = match bytes.fill_buf()? {
        [] => bail!("the file is empty"),
        [b'P', b'K', 3, 4, ..] => {
            bail!("this is a zip or Excel file: unpack it, or save it as CSV")
        }
        [b'P', b'A', b'R', b'1', ..] => bail!("this is a Parquet file: convert it to CSV"),
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    let decoder = DecodeReaderBytesBuilder::new()
        .encoding(encoding.or(unmarked))
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    peekable(decoder)
}

fn peekable(mut reader: impl Read + Send + 'static) -> Result<Text> {
    let mut start = Vec::new();
    reader.by_ref().take(PEEK_BYTES).read_to_end(&mut start)?;
    Ok(Box::new(Cursor::new(start).chain(BufReader::with_capacity(PEEK_BYTES as usize, reader))))
}
