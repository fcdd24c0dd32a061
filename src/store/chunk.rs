//! Packs consecutive records into one sled value.
//!
//! sled costs memory per key, so records share values. It also writes a large value to a file that
//! it never syncs, so a value stays under 4 KiB. A chunk is a header and one zstd frame of JSON
//! Lines. The frame has a checksum and the lines carry their own `seq`, so a chunk can be found and
//! read in a file that sled no longer opens.

use std::{cell::RefCell, sync::LazyLock};

use anyhow::{Context, Result};
use bytes::Bytes;
use jiff::Timestamp;
use zstd::{
    bulk::{Compressor, Decompressor},
    dict::DecoderDictionary,
    zstd_safe::{CParameter, find_frame_compressed_size, get_frame_content_size},
};

use crate::event::{RecordKind, Seq, StoredRecord};

/// Lets a lone record compress well. It is part of the format, so it can never change.
const DICTIONARY: &[u8] = include_bytes!("dictionary-v1.txt");
static DECODER_DICTIONARY: LazyLock<DecoderDictionary> =
    LazyLock::new(|| DecoderDictionary::copy(DICTIONARY));

thread_local! {
 /// Making one takes as long as reading a chunk with it.
 static DECOMPRESSOR: RefCell<Option<Decompressor<'static>>> = const { RefCell::new(None) };
}

const MAX_FRAME_BYTES: usize = 4000;
/// About as many as fit, so that few chunks have to be split and compressed again.
const USUAL_RECORDS: usize = 20;
const MAX_TEXT_BYTES: u64 = 1 << 20;
const HEADER_BYTES: usize = 20;
const FRAME_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    /// The last record of the chunk before, which shows when one has gone missing.
    pub previous: Seq,
    /// By the node's steady clock. No time that a device reports affects retention, and no step of
    /// the wall clock does.
    pub stored_at: Timestamp,
    pub records: u32,
}

impl Header {
    pub fn read(value: &[u8]) -> Result<Self> {
        let (previous, rest) = value.split_first_chunk().context("a chunk is cut")?;
        let (stored_at, rest) = rest.split_first_chunk().context("a chunk is cut")?;
        Ok(Self {
            previous: Seq(u64::from_be_bytes(*previous)),
            stored_at: Timestamp::from_millisecond(i64::from_be_bytes(*stored_at))?,
            records: u32::from_be_bytes(*rest.first_chunk().context("a chunk is cut")?),
        })
    }

    fn with_frame(self, frame: &[u8]) -> Vec<u8> {
        let stored_at = self.stored_at.as_millisecond().to_be_bytes();
        [&self.previous.0.to_be_bytes()[..], &stored_at, &self.records.to_be_bytes(), frame]
            .concat()
    }
}

pub struct Packer {
    compressor: Compressor<'static>,
    /// The lines of the chunk that is being packed. It is kept for the next one.
    text: Vec<u8>,
}

impl Packer {
    pub fn new() -> Result<Self> {
        let mut compressor = Compressor::with_dictionary(1, DICTIONARY)?;
        compressor.set_parameter(CParameter::ChecksumFlag(true))?;
        Ok(Self { compressor, text: Vec::new() })
    }

    /// Packs records into chunks, and gives each chunk's last `seq` and its value.
    pub fn pack(
        &mut self,
        records: &[&StoredRecord],
        mut previous: Seq,
        stored_at: Timestamp,
    ) -> Result<Vec<(Seq, Vec<u8>)>> {
        let mut chunks = Vec::new();
        let mut waiting: Vec<_> = records.chunks(USUAL_RECORDS).rev().collect();
        while let Some(records) = waiting.pop() {
            self.text.clear();
            for record in records {
                self.text.extend_from_slice(&record.json);
                self.text.push(b'\n');
            }
            let frame = self.compressor.compress(&self.text[..self.text.len() - 1])?;
            if frame.len() > MAX_FRAME_BYTES && records.len() > 1 {
                let (first, second) = records.split_at(records.len() / 2);
                waiting.extend([second, first]);
                continue;
            }
            let header = Header { previous, stored_at, records: records.len() as u32 };
            previous = records[records.len() - 1].seq;
            chunks.push((previous, header.with_frame(&frame)));
        }
        Ok(chunks)
    }
}

/// Whether an entry's JSON is small enough for a chunk, with the fields that the store adds to it.
pub fn fits_alone(json: &[u8]) -> bool {
    fits(json, 200)
}

/// Whether a stored record's JSON is small enough for a chunk.
pub fn fits_as_stored(json: &[u8]) -> bool {
    fits(json, 0)
}

fn fits(json: &[u8], room_for_head: usize) -> bool {
    let compressed = || Packer::new().ok()?.compressor.compress(json).ok();
    json.len() + room_for_head <= MAX_FRAME_BYTES
        || (json.len() <= 8 * MAX_FRAME_BYTES
            && compressed().is_some_and(|frame| frame.len() + room_for_head <= MAX_FRAME_BYTES))
}

/// Reads the records of a chunk.
pub fn unpack(kind: RecordKind, value: &[u8]) -> Result<Vec<StoredRecord>> {
    let stored_at = Header::read(value)?.stored_at;
    let parse = |line| Ok(StoredRecord { stored_at, ..StoredRecord::parse(kind, line)? });
    lines(&value[HEADER_BYTES..])?.into_iter().map(parse).collect()
}

/// Decompresses a frame. Each line gets its own memory, so that a kept record holds no other.
fn lines(frame: &[u8]) -> Result<Vec<Bytes>> {
    let length =
        get_frame_content_size(frame).ok().flatten().filter(|length| *length <= MAX_TEXT_BYTES);
    let length = length.context("a chunk has no valid length")? as usize;
    let text = DECOMPRESSOR.with_borrow_mut(|own| match own {
        Some(own) => own.decompress(frame, length),
        None => own
            .insert(Decompressor::with_prepared_dictionary(&DECODER_DICTIONARY)?)
            .decompress(frame, length),
    })?;
    let mut start = 0;
    let line = |end| Bytes::copy_from_slice(&text[std::mem::replace(&mut start, end + 1)..end]);
    Ok(memchr::memchr_iter(b'\n', &text).chain([text.len()]).map(line).collect())
}

/// Reads the records of the intact frame that `bytes` starts with, if it starts with one.
///
/// The kind of a chunk is in its key, which a search of a damaged file does not have. So the kind is
/// the one whose type can read every line.
pub fn sniff(bytes: &[u8]) -> Option<Vec<StoredRecord>> {
    let length =
        find_frame_compressed_size(bytes.starts_with(&FRAME_MAGIC).then_some(bytes)?).ok()?;
    let lines = lines(&bytes[..length]).ok()?;
    RecordKind::all().find_map(|kind| {
        lines.iter().map(|line| StoredRecord::parse(kind, line.clone()).ok()).collect()
    })
}
