//! A record on disk: frames that count all together or not at all.
//!
//! Records begin on a page and fill whole pages, so a torn write cannot touch an earlier one.

use std::{fs::File, io, os::unix::fs::FileExt};

use bytes::{Buf, BufMut, Bytes};
use crc32fast::Hasher;

use super::directory;

pub const PAGE: u64 = 4096;
const HEADER_BYTES: usize = 32;
/// A long record is written and checked in pieces of about this size.
const PIECE_BYTES: usize = 1 << 20;
/// A whole clone in one sync would hold up everything else on that disk.
const UNSYNCED_BYTES_MAX: u64 = 8 << 20;

/// A log file with the random number that tells its records from whatever it held before.
pub struct Pages {
    pub file: File,
    pub salt: u64,
}

/// Where a record is and what it must hold.
pub struct Header {
    offset: u64,
    body_bytes: u64,
    body_crc: u32,
}

impl Header {
    /// Where the next record begins.
    pub fn end(&self) -> u64 {
        self.body_end().next_multiple_of(PAGE)
    }

    fn body_start(&self) -> u64 {
        self.offset + HEADER_BYTES as u64
    }

    fn body_end(&self) -> u64 {
        self.body_start() + self.body_bytes
    }

    fn encode(&self, salt: u64) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        let (fields, crc) = bytes.split_at_mut(HEADER_BYTES - 4);
        let mut rest = &mut *fields;
        rest.put_u64_le(salt);
        rest.put_u64_le(self.offset);
        rest.put_u64_le(self.body_bytes);
        rest.put_u32_le(self.body_crc);
        crc.copy_from_slice(&crc32fast::hash(fields).to_le_bytes());
        bytes
    }
}

impl Pages {
    /// Writes a record and says where it ends. It is durable only after a sync.
    pub fn write(&self, offset: u64, frames: impl Iterator<Item = Bytes>) -> io::Result<u64> {
        let mut crc = Hasher::new();
        let mut piece = Vec::with_capacity(PAGE as usize);
        piece.resize(HEADER_BYTES, 0);
        let (mut written, mut synced) = (0, 0);
        for frame in frames {
            let length = u32::try_from(frame.len()).map_err(io::Error::other)?.to_le_bytes();
            for part in [&length[..]].into_iter().chain(frame.chunks(PIECE_BYTES)) {
                crc.update(part);
                piece.extend_from_slice(part);
                if piece.len() >= PIECE_BYTES {
                    self.file.write_all_at(&piece, offset + written)?;
                    written += piece.len() as u64;
                    piece.clear();
                }
                if written >= synced + UNSYNCED_BYTES_MAX {
                    directory::sync(&self.file)?;
                    synced = written;
                }
            }
        }
        let body_bytes = written + piece.len() as u64 - HEADER_BYTES as u64;
        let header = Header { offset, body_bytes, body_crc: crc.finalize() };
        piece.resize((header.end() - offset - written) as usize, 0);
        if written == 0 {
            piece[..HEADER_BYTES].copy_from_slice(&header.encode(self.salt));
        } else {
            self.file.write_all_at(&header.encode(self.salt), offset)?;
        }
        self.file.write_all_at(&piece, offset + written)?;
        Ok(header.end())
    }

    /// The header of a record that was begun at `offset`, whether or not its body is whole.
    pub fn header(&self, offset: u64) -> io::Result<Option<Header>> {
        let mut bytes = [0; HEADER_BYTES];
        if !self.read(&mut bytes, offset)? {
            return Ok(None);
        }
        let mut fields = &bytes[16..];
        let header =
            Header { offset, body_bytes: fields.get_u64_le(), body_crc: fields.get_u32_le() };
        Ok((header.encode(self.salt) == bytes && header.body_bytes < 1 << 48).then_some(header))
    }

    /// The header of the record at `offset`, if all of that record is there.
    pub fn whole(&self, offset: u64) -> io::Result<Option<Header>> {
        let Some(header) = self.header(offset)? else { return Ok(None) };
        let mut crc = Hasher::new();
        let mut piece = vec![0; header.body_bytes.min(PIECE_BYTES as u64) as usize];
        for at in (header.body_start()..header.body_end()).step_by(PIECE_BYTES) {
            let length = (header.body_end() - at).min(PIECE_BYTES as u64) as usize;
            if !self.read(&mut piece[..length], at)? {
                return Ok(None);
            }
            crc.update(&piece[..length]);
        }
        Ok((crc.finalize() == header.body_crc).then_some(header))
    }

    /// Reads a whole record again, one frame at a time, so that it is never all in memory.
    pub fn frames(&self, header: &Header) -> impl Iterator<Item = io::Result<Bytes>> {
        let (mut at, end) = (header.body_start(), header.body_end());
        std::iter::from_fn(move || {
            (at < end).then(|| {
                let start = std::mem::replace(&mut at, end);
                let mut length = [0; 4];
                self.file.read_exact_at(&mut length, start)?;
                let length = u32::from_le_bytes(length);
                let next = start + 4 + u64::from(length);
                if next > end {
                    return Err(io::Error::other("a frame overruns its record"));
                }
                let mut frame = vec![0; length as usize];
                self.file.read_exact_at(&mut frame, start + 4)?;
                at = next;
                Ok(frame.into())
            })
        })
    }

    /// False when the file ends too soon.
    fn read(&self, bytes: &mut [u8], offset: u64) -> io::Result<bool> {
        match self.file.read_exact_at(bytes, offset) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            result => result.map(|()| true),
        }
    }
}
