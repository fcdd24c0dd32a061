//! The bytes of one connection: a buffer in each direction, and the codec between them.

use std::{io, time::Duration};

use bytes::BytesMut;
use rmqtt_codec::{error::DecodeError, v5::Packet};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf},
    time::{Instant, timeout},
};

use super::codec::Codec;

/// The room for the next read follows the size of the last one, within these bounds.
const MIN_READ_BYTES: usize = 1024;
const MAX_READ_BYTES: usize = 64 * 1024;
/// A larger buffer for output is given back once it is empty.
const KEPT_WRITE_BYTES: usize = 4096;
/// How long a client gets to read the last packets.
const LAST_WRITE: Duration = Duration::from_secs(1);
/// How long it then gets to close its side. Closing first would reset a connection that has unread
/// bytes, and that can destroy the last packets.
const LINGER: Duration = Duration::from_millis(100);

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// Packets from and to one client.
pub struct Wire {
    pub codec: Codec,
    pub reader: Reader,
    pub writer: Writer,
    /// The largest packet that the client takes.
    pub max_sent_bytes: usize,
}

pub struct Reader {
    stream: ReadHalf<Box<dyn Stream>>,
    buffer: BytesMut,
    room: usize,
    /// When bytes last arrived.
    pub heard_at: Instant,
}

pub struct Writer {
    stream: WriteHalf<Box<dyn Stream>>,
    buffer: BytesMut,
    /// Since when the socket has taken nothing. `None` while there is nothing to write or flush.
    waiting_since: Option<Instant>,
    /// The most bytes that have waited since the buffer was last given back.
    most_bytes: usize,
}

impl Wire {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        let (read, write) = tokio::io::split(stream);
        Self {
            codec: Codec::Unknown,
            reader: Reader {
                stream: read,
                buffer: BytesMut::new(),
                room: MIN_READ_BYTES,
                heard_at: Instant::now(),
            },
            writer: Writer {
                stream: write,
                buffer: BytesMut::new(),
                waiting_since: None,
                most_bytes: 0,
            },
            max_sent_bytes: usize::MAX,
        }
    }

    /// Takes the next packet that has arrived whole.
    pub fn next_packet(&mut self) -> Result<Option<Packet>, DecodeError> {
        self.codec.decode(&mut self.reader.buffer)
    }

    /// Queues a packet. Returns `false`, and queues nothing, if it is too large for the client.
    pub fn send(&mut self, packet: Packet) -> bool {
        let Writer { buffer, waiting_since, most_bytes, .. } = &mut self.writer;
        let before = buffer.len();
        let is_encoded = self.codec.encode(packet, buffer).is_ok();
        *most_bytes = buffer.len().max(*most_bytes);
        if !is_encoded || buffer.len() - before > self.max_sent_bytes {
            buffer.truncate(before);
            return false;
        }
        waiting_since.get_or_insert_with(Instant::now);
        true
    }

    /// Sends what is queued, and closes the connection.
    pub async fn close(self) {
        let Self { mut reader, mut writer, .. } = self;
        let finish = async {
            writer.stream.write_all_buf(&mut writer.buffer).await?;
            writer.stream.shutdown().await
        };
        if let Ok(Ok(())) = timeout(LAST_WRITE, finish).await {
            let _ =
                timeout(LINGER, tokio::io::copy(&mut reader.stream, &mut tokio::io::sink())).await;
        }
    }
}

impl Reader {
    /// Waits for more bytes. The end of the stream is an error. Dropping the future loses nothing.
    pub async fn read(&mut self) -> io::Result<()> {
        if self.buffer.capacity() - self.buffer.len() < self.room / 2 {
            // A new buffer, as one that is reused would stay as large as the largest packet.
            if self.buffer.is_empty() {
                self.buffer = BytesMut::new();
            }
            self.buffer.reserve(self.room);
        }
        match self.stream.read_buf(&mut self.buffer).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            length => {
                self.room = (2 * length).clamp(MIN_READ_BYTES, MAX_READ_BYTES);
                self.heard_at = Instant::now();
                Ok(())
            }
        }
    }
}

impl Writer {
    /// The bytes that are queued.
    pub fn queued_bytes(&self) -> usize {
        self.buffer.len()
    }

    pub fn waiting_since(&self) -> Option<Instant> {
        self.waiting_since
    }

    /// Returns once all that is queued is written. Dropping the future loses nothing.
    pub async fn flush(&mut self) -> io::Result<()> {
        while !self.buffer.is_empty() {
            if self.stream.write_buf(&mut self.buffer).await? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            self.waiting_since = Some(Instant::now());
        }
        self.stream.flush().await?;
        self.waiting_since = None;
        if self.most_bytes > KEPT_WRITE_BYTES {
            self.buffer = BytesMut::new();
            self.most_bytes = 0;
        }
        Ok(())
    }
}
