//! The road file in a data folder: how it is written, checked and mapped into memory.
//!
//! It has a header, a summary in JSON, and the arrays of a [`Network`] in the order of [`sections`].
//! Numbers are little-endian. Each section has its length before it, and is padded to 8 bytes.

use std::{
    fs::{self, File, TryLockError},
    io::{BufWriter, ErrorKind, Read, Seek, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use twox_hash::XxHash3_128;

use super::{
    index::{Array, BoxIndex},
    network::Network,
    overview::{LEVELS, Overview},
};
use crate::atomic_file;

const MAGIC: [u8; 8] = *b"MPROADS\n";
const FORMAT_VERSION: u64 = 1;
const ALIGNMENT: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    format_version: u64,
    /// Of all that follows the header.
    checksum: [u8; 16],
}

/// The path of the road file of a data folder.
pub fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("roads").join("network.bin")
}

/// Whether the first bytes of a file are those of a road file.
pub fn is_road_file(start: &[u8]) -> bool {
    start.starts_with(&MAGIC)
}

/// The right to change the roads of a data folder, which one process has at a time.
pub struct Writer {
    path: PathBuf,
    _lock: File,
}

impl Writer {
    pub fn lock(data_dir: &Path) -> Result<Self> {
        let path = path(data_dir);
        let folder = path.parent().expect("the file is in a folder");
        let cannot = || format!("cannot write to {}", folder.display());
        fs::create_dir_all(folder).with_context(cannot)?;
        let lock = File::open(folder).with_context(cannot)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!("another command is changing the roads in {}", data_dir.display())
            }
            Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
        }
    }

    /// Replaces the road file atomically, and returns its size in bytes.
    pub fn write(&self, network: &Network) -> Result<u64> {
        let summary = serde_json::to_vec(&network.summary)?;
        let mut pieces: Vec<&[u8]> = Vec::new();
        let sections = sections(network, &summary);
        let lengths: Vec<_> = sections.iter().map(|it| (it.len() as u64).to_le_bytes()).collect();
        for (section, length) in sections.iter().zip(&lengths) {
            let padding = section.len().next_multiple_of(ALIGNMENT) - section.len();
            pieces.extend([&length[..], section, &[0; ALIGNMENT][..padding]]);
        }
        let mut hash = XxHash3_128::new();
        pieces.iter().for_each(|piece| hash.write(piece));
        let checksum = hash.finish_128().to_le_bytes();
        let header = Header { magic: MAGIC, format_version: FORMAT_VERSION, checksum };
        pieces.insert(0, bytemuck::bytes_of(&header));

        let write = |file: &mut File| -> std::io::Result<u64> {
            // A node that has the file mapped would crash if someone copied another over it.
            let mode = file.metadata()?.permissions().mode();
            file.set_permissions(fs::Permissions::from_mode(mode & 0o444))?;
            let mut out = BufWriter::new(file);
            pieces.iter().try_for_each(|piece| out.write_all(piece))?;
            out.stream_position()
        };
        atomic_file::write(&self.path, |file| {
            write(file).with_context(|| format!("cannot write {}", self.path.display()))
        })
    }

    /// Removes the road file. Returns whether there was one.
    pub fn remove(&self) -> Result<bool> {
        match fs::remove_file(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            removed => {
                removed.with_context(|| format!("cannot remove {}", self.path.display()))?;
                Ok(true)
            }
        }
    }
}

/// Lists the sections in the order of the file.
fn sections<'a>(network: &'a Network, summary: &'a [u8]) -> Vec<&'a [u8]> {
    let mut sections = vec![
        summary,
        network.edges.bytes(),
        network.points.bytes(),
        network.roads.bytes(),
        network.links.bytes(),
        network.first_links.bytes(),
        network.texts.bytes(),
        network.text_starts.bytes(),
        network.index.bytes(),
    ];
    for overview in &network.overviews {
        sections.extend([overview.lines.bytes(), overview.points.bytes(), overview.index.bytes()]);
    }
    sections
}

/// Opens the roads of a data folder, if it has any.
pub fn open_folder(data_dir: &Path) -> Result<Option<Network>> {
    let path = path(data_dir);
    match fs::metadata(&path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        _ => open(&path).map(Some),
    }
}

/// Checks a road file, and maps it. The check reads the whole file, but keeps none of it.
pub fn open(path: &Path) -> Result<Network> {
    let open = || {
        let mut file = File::open(path)?;
        check(&mut file)?;
        read_sections(map(&file)?.slice(size_of::<Header>()..))
    };
    open().with_context(|| format!("cannot read the roads in {}", path.display()))
}

fn check(file: &mut File) -> Result<()> {
    const DAMAGED: &str = "the file is damaged: run `milepost roads import` again";
    let mut header = Header::zeroed();
    file.read_exact(bytemuck::bytes_of_mut(&mut header)).context(DAMAGED)?;
    ensure!(header.magic == MAGIC, DAMAGED);
    ensure!(
        header.format_version == FORMAT_VERSION,
        "the file has format version {}, and this Milepost reads version {FORMAT_VERSION}: upgrade \
         it, or run `milepost roads import` again",
        header.format_version
    );
    let mut hash = XxHash3_128::new();
    let mut buffer = vec![0; 1 << 16];
    while let count @ 1.. = file.read(&mut buffer)? {
        hash.write(&buffer[..count]);
    }
    ensure!(hash.finish_128().to_le_bytes() == header.checksum, DAMAGED);
    Ok(())
}

#[allow(unsafe_code, reason = "no safe call maps a file")]
fn map(file: &File) -> Result<Bytes> {
    // SAFETY: the file is read-only, and an import replaces it by a rename, so its bytes never change.
    let map = unsafe { memmap2::Mmap::map(file)? };
    // Without this, each page that is used brings its neighbours from the disk too.
    let _ = map.advise(memmap2::Advice::Random);
    Ok(Bytes::from_owner(map))
}

fn read_sections(mut rest: Bytes) -> Result<Network> {
    let mut next = || -> Result<Bytes> {
        let length = rest.first_chunk().map(|bytes| u64::from_le_bytes(*bytes));
        let length =
            length.filter(|length| *length < rest.len() as u64).context("a section is cut")?;
        let padded = size_of::<u64>() + (length as usize).next_multiple_of(ALIGNMENT);
        ensure!(padded <= rest.len(), "a section is cut");
        Ok(rest.split_to(padded).slice(size_of::<u64>()..size_of::<u64>() + length as usize))
    };
    let mut network = Network {
        summary: serde_json::from_slice(&next()?)?,
        id: Network::new_id(),
        edges: Array::from_bytes(next()?)?,
        points: Array::from_bytes(next()?)?,
        roads: Array::from_bytes(next()?)?,
        links: Array::from_bytes(next()?)?,
        first_links: Array::from_bytes(next()?)?,
        texts: Array::from_bytes(next()?)?,
        text_starts: Array::from_bytes(next()?)?,
        index: BoxIndex::from_bytes(next()?)?,
        overviews: Vec::new(),
    };
    for _ in LEVELS {
        network.overviews.push(Overview {
            lines: Array::from_bytes(next()?)?,
            points: Array::from_bytes(next()?)?,
            index: BoxIndex::from_bytes(next()?)?,
        });
    }
    Ok(network)
}
