//! Reads OpenStreetMap's PBF format.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};
use osmpbf::{BlobDecode, BlobReader, PrimitiveBlock};

use super::{Element, Visit, Wanted, node};

/// The features that a file may require. A file of history has several versions of each way.
const KNOWN_FEATURES: [&str; 3] = ["OsmSchema-V0.6", "DenseNodes", "LocationsOnWays"];
/// The format's limits on a block's header and content.
const MAX_HEADER_BYTES: u32 = 64 << 10;
const MAX_BLOB_BYTES: u64 = 32 << 20;

pub fn read(mut input: impl BufRead, wanted: Wanted, visit: Visit) -> Result<()> {
    let mut buffer = Vec::new();
    let mut offset = 0;
    loop {
        // One whole block is in the buffer, unless the file ends first. osmpbf would take a file that
        // ends inside a block's length for complete, so the lengths are followed here.
        let damaged = || format!("it is cut or damaged after byte {offset}: download it again");
        if !read_block(&mut input, &mut buffer).with_context(damaged)? {
            return Ok(());
        }
        let blob =
            BlobReader::new(&buffer[..]).next().with_context(damaged)?.with_context(damaged)?;
        match blob.decode().with_context(damaged)? {
            BlobDecode::OsmHeader(header) => {
                let mut features = header.required_features().iter();
                if let Some(feature) = features.find(|it| !KNOWN_FEATURES.contains(&it.as_str())) {
                    bail!("it needs the feature {feature:?}. Use an ordinary extract");
                }
            }
            BlobDecode::OsmData(block) => visit_block(&block, wanted, visit)?,
            BlobDecode::Unknown(kind) => bail!("{}: a block is of the kind {kind:?}", damaged()),
        }
        offset += buffer.len();
    }
}

/// Reads the next block with its header. Returns false at the end of the file.
fn read_block(input: &mut impl BufRead, buffer: &mut Vec<u8>) -> Result<bool> {
    if input.fill_buf()?.is_empty() {
        return Ok(false);
    }
    buffer.clear();
    let mut append = |count: u64, buffer: &mut Vec<u8>| {
        let read = input.by_ref().take(count).read_to_end(buffer)?;
        ensure!(read as u64 == count, "it ends inside a block");
        Ok(())
    };
    append(4, buffer)?;
    let header_bytes = u32::from_be_bytes(buffer[..].try_into()?);
    ensure!(header_bytes < MAX_HEADER_BYTES, "a block's header is too long");
    append(header_bytes.into(), buffer)?;
    let mut reader = BlobReader::new_seekable(std::io::Cursor::new(&buffer[..]))?;
    let (header, _) = reader.next_header_skip_blob().context("a block has no header")??;
    let size = u64::try_from(header.get_blob_size()).ok().filter(|size| *size <= MAX_BLOB_BYTES);
    append(size.context("a block is too long")?, buffer)?;
    Ok(true)
}

fn visit_block(block: &PrimitiveBlock, wanted: Wanted, visit: Visit) -> Result<()> {
    let mut nodes = Vec::new();
    let mut tags = Vec::new();
    for group in block.groups() {
        if wanted == Wanted::Nodes {
            for dense in group.dense_nodes() {
                visit(node(dense.id(), dense.lon(), dense.lat())?);
            }
            for plain in group.nodes() {
                visit(node(plain.id(), plain.lon(), plain.lat())?);
            }
            for way in group.ways() {
                // osmium writes a place off the Earth for a node that it did not have.
                let located = way.refs().zip(way.node_locations());
                located
                    .flat_map(|(id, place)| node(id, place.lon(), place.lat()))
                    .for_each(&mut *visit);
            }
            continue;
        }
        for way in group.ways() {
            nodes.clear();
            nodes.extend(way.refs());
            tags.clear();
            tags.extend(way.tags());
            visit(Element::Way { id: way.id(), nodes: &nodes, tags: &tags });
        }
    }
    Ok(())
}
