//! Encrypting an object's content in pieces, so that any range can be read on its own.
//!
//! A piece's nonce is its number. The sealed label vouches for the object's size, so an object
//! cannot be cut short at the end of a piece.

use std::ops::Range;
use std::{fmt, io};

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use ring::aead::{Aad, LessSafeKey, Nonce};
use serde::{Deserialize, Serialize};

use super::seal::cipher;
use crate::LabelError;

const PIECE: usize = 64 << 10;
const TAG: usize = 16;
const STORED_PIECE: usize = PIECE + TAG;

/// The key of one version's content. It is stored only inside a sealed label.
#[derive(Clone, Serialize, Deserialize)]
pub struct ContentKey([u8; 32]);

/// Turns an object's stored bytes into its content. Those that are not encrypted pass through.
#[derive(Clone)]
pub struct Decryptor {
    cipher: Option<LessSafeKey>,
    /// The number of the next piece.
    piece: u64,
    /// The size of the whole content.
    size: u64,
    /// The bytes of the content that are still to be given.
    wanted: Range<u64>,
    /// What has come of the next piece.
    partial: Vec<u8>,
}

impl ContentKey {
    /// A new key.
    pub fn generate() -> Self {
        Self(rand::random())
    }

    /// The stored size of content of this size.
    pub fn stored_bytes(size: u64) -> u64 {
        size.saturating_add(size.div_ceil(PIECE as u64) * TAG as u64)
    }

    /// The stored bytes of `input`. It gives a chunk for each that it gets, even an empty one, so
    /// that a slow input does not look like a silent one.
    pub fn encrypt<S: Stream<Item = io::Result<Bytes>>>(
        &self,
        input: S,
    ) -> impl Stream<Item = io::Result<Bytes>> + use<S> {
        let (cipher, mut number, mut partial) = (cipher(&self.0), 0, Vec::new());
        let chunks = input.map_ok(Some).chain(stream::iter([Ok(None)]));
        chunks.map_ok(move |chunk| {
            let mut rest = chunk.as_deref().unwrap_or_default();
            let pieces = (partial.len() + rest.len()) / PIECE;
            let mut stored = Vec::with_capacity(pieces * STORED_PIECE);
            while partial.len() + rest.len() >= PIECE || (chunk.is_none() && !partial.is_empty()) {
                let start = stored.len();
                take_piece(&mut partial, &mut rest, PIECE, &mut stored);
                seal_piece(&cipher, number, &mut stored, start);
                number += 1;
            }
            partial.extend_from_slice(rest);
            stored.into()
        })
    }

    /// The stored bytes of content that is all at hand.
    pub fn encrypt_all(&self, content: &[u8]) -> Vec<u8> {
        let cipher = cipher(&self.0);
        let mut stored = Vec::with_capacity(Self::stored_bytes(content.len() as u64) as usize);
        for (number, piece) in (0..).zip(content.chunks(PIECE)) {
            let start = stored.len();
            stored.extend_from_slice(piece);
            seal_piece(&cipher, number, &mut stored, start);
        }
        stored
    }
}

impl fmt::Debug for ContentKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ContentKey(..)")
    }
}

impl Decryptor {
    /// A decryptor for the `wanted` bytes of content of this size, and the stored bytes to feed it.
    #[doc(hidden)]
    pub fn new(key: Option<&ContentKey>, size: u64, wanted: Range<u64>) -> (Self, Range<u64>) {
        let piece = wanted.start / PIECE as u64;
        let pieces = wanted.end.div_ceil(PIECE as u64);
        let end = pieces.saturating_mul(PIECE as u64).min(size);
        let stored = match key {
            Some(_) => piece * STORED_PIECE as u64..ContentKey::stored_bytes(end),
            None => wanted.clone(),
        };
        let decryptor = Self {
            cipher: key.map(|key| cipher(&key.0)),
            piece,
            size,
            wanted,
            partial: Vec::new(),
        };
        (decryptor, stored)
    }

    /// Takes the next stored bytes, and gives the content of the pieces that they complete.
    pub fn push(&mut self, stored: Bytes) -> Result<Bytes, LabelError> {
        let Some(cipher) = &self.cipher else {
            return Ok(stored);
        };
        let (mut rest, first) = (&stored[..], self.piece * PIECE as u64);
        let mut content = Vec::with_capacity(self.partial.len() + rest.len());
        loop {
            let left = self.size.saturating_sub(self.piece * PIECE as u64);
            let length = left.min(PIECE as u64) as usize + TAG;
            if left == 0 || self.partial.len() + rest.len() < length {
                break;
            }
            let start = content.len();
            take_piece(&mut self.partial, &mut rest, length, &mut content);
            let opened =
                cipher.open_in_place(nonce(self.piece), Aad::empty(), &mut content[start..]);
            opened.or(Err(LabelError::Altered))?;
            content.truncate(content.len() - TAG);
            self.piece += 1;
        }
        self.partial.extend_from_slice(rest);
        let within = |offset: u64| offset.saturating_sub(first).min(content.len() as u64) as usize;
        let wanted = within(self.wanted.start)..within(self.wanted.end);
        Ok(Bytes::from(content).slice(wanted))
    }
}

/// The size of the content that has this stored size, if there is one.
pub(crate) fn content_bytes(stored: u64) -> Option<u64> {
    let size = stored.checked_sub(stored.div_ceil(STORED_PIECE as u64) * TAG as u64)?;
    Some(size).filter(|&size| ContentKey::stored_bytes(size) == stored)
}

/// Moves `partial`, and enough of `rest` to make up `length` bytes, to the end of `output`.
fn take_piece(partial: &mut Vec<u8>, rest: &mut &[u8], length: usize, output: &mut Vec<u8>) {
    let taken;
    (taken, *rest) = rest.split_at(rest.len().min(length - partial.len()));
    output.append(partial);
    output.extend_from_slice(taken);
}

/// Encrypts the piece that runs from `start` to the end of `stored`, and adds its tag.
fn seal_piece(cipher: &LessSafeKey, number: u64, stored: &mut Vec<u8>, start: usize) {
    let tag = cipher.seal_in_place_separate_tag(nonce(number), Aad::empty(), &mut stored[start..]);
    stored.extend_from_slice(tag.expect("a piece is short enough").as_ref());
}

fn nonce(piece: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[4..].copy_from_slice(&piece.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const KEY: ContentKey = ContentKey([7; 32]);

    fn encrypt(content: &[u8], chunk: usize) -> Vec<u8> {
        let chunks = content.chunks(chunk).map(Bytes::copy_from_slice);
        let stored = KEY.encrypt(stream::iter(chunks.map(Ok))).map_ok(Vec::from);
        stored.try_concat().now_or_never().unwrap().unwrap()
    }

    fn decrypt(stored: &[u8], wanted: Range<usize>, chunk: usize) -> Result<Vec<u8>, LabelError> {
        let size = content_bytes(stored.len() as u64).unwrap();
        let wanted = wanted.start as u64..wanted.end as u64;
        let (mut decryptor, needed) = Decryptor::new(Some(&KEY), size, wanted);
        let chunks = stored[needed.start as usize..needed.end as usize].chunks(chunk);
        let content = chunks.map(|chunk| decryptor.push(Bytes::copy_from_slice(chunk)));
        Ok(content.collect::<Result<Vec<_>, _>>()?.concat())
    }

    #[test]
    fn any_range_comes_back_however_the_bytes_were_cut() {
        let mut random = StdRng::seed_from_u64(1);
        for size in [0, 1, PIECE - 1, PIECE, PIECE + 1, 3 * PIECE, 3 * PIECE + 17] {
            let content = Vec::from_iter((0..size).map(|at| (at % 251) as u8));
            let stored = encrypt(&content, 1000);
            assert_eq!(stored.len() as u64, ContentKey::stored_bytes(size as u64));
            assert_eq!(stored, encrypt(&content, 2 * PIECE + 5));
            assert_eq!(stored, KEY.encrypt_all(&content));
            assert_eq!(decrypt(&stored, 0..size, STORED_PIECE).unwrap(), content);
            for _ in 0..20.min(size) {
                let start = random.random_range(0..size);
                let wanted = start..random.random_range(start + 1..=size);
                let chunk = random.random_range(500..3 * PIECE);
                assert_eq!(
                    decrypt(&stored, wanted.clone(), chunk).unwrap(),
                    content[wanted]
                );
            }
        }
    }

    #[test]
    fn a_changed_bit_or_swapped_pieces_are_refused() {
        let stored = encrypt(&[0; 2 * PIECE], PIECE);
        let (mut flipped, mut swapped) = (stored.clone(), stored);
        flipped[PIECE + 100] ^= 1;
        swapped.rotate_left(STORED_PIECE);
        for altered in [flipped, swapped] {
            let result = decrypt(&altered, 0..2 * PIECE, PIECE);
            assert_eq!(result, Err(LabelError::Altered));
        }
        assert_eq!(content_bytes(TAG as u64), None);
    }
}
