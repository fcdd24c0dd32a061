//! Makes every line end a line feed, so that lines are counted as an editor counts them.

use std::io::{self, Read};

/// Turns CRLF and CR into LF, and ends the last line.
pub struct LineFeeds<R> {
    text: R,
    /// The last byte that was read.
    last: u8,
}

impl<R> LineFeeds<R> {
    pub fn new(text: R) -> Self {
        Self { text, last: b'\n' }
    }
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.text.read(buffer)?;
            let Some(&last) = buffer[..length].last() else {
                if matches!(self.last, b'\n' | b'\r') || buffer.is_empty() {
                    return Ok(0);
                }
                (self.last, buffer[0]) = (b'\n', b'\n');
                return Ok(1);
            };
            let ends_earlier_line = self.last == b'\r' && buffer[0] == b'\n';
            self.last = last;
            match rewrite(&mut buffer[..length], usize::from(ends_earlier_line)) {
                0 => {}
                kept => return Ok(kept),
            }
        }
    }
}

/// Moves the text from `from` to the buffer's start, with its line ends changed. Gives its new length.
fn rewrite(buffer: &mut [u8], mut from: usize) -> usize {
    let mut kept = 0;
    while from < buffer.len() {
        let found = memchr::memchr(b'\r', &buffer[from..]);
        let end = found.map_or(buffer.len(), |at| from + at + 1);
        let has_line_feed = buffer.get(end) == Some(&b'\n');
        if kept != from {
            buffer.copy_within(from..end, kept);
        }
        kept += end - from;
        if found.is_some() {
            buffer[kept - 1] = b'\n';
        }
        from = end + usize::from(has_line_feed);
    }
    kept
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn line_ends_are_the_same_wherever_a_read_stops(text in "[a\r\n]{1,20}", cut in 0..20usize) {
            let (start, rest) = text.as_bytes().split_at(cut.min(text.len()));
            let mut read = String::new();
            LineFeeds::new(start.chain(rest)).read_to_string(&mut read).unwrap();
            let expected = text.replace("\r\n", "\n").replace('\r', "\n");
            prop_assert_eq!(read, format!("{}\n", expected.strip_suffix('\n').unwrap_or(&expected)));
        }
    }
}
