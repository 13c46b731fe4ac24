//! S3's checksums: their names, how they are computed, and how those of parts make an object's.

use axum::http::{HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use crc_fast::CrcAlgorithm;
use planaria_protocol::internal::{Algorithm, Checksum};
use s3s::crypto::{Checksum as _, Sha1, Sha256};
use s3s::dto::{self, ChecksumAlgorithm, ChecksumType};
use s3s::{S3Result, s3_error};

/// A structure of `s3s` with the given fields, and with the five checksum fields of a
/// [`dto::Checksum`].
macro_rules! with_checksum {
    ($checksum:expr, $kind:ident { $($fields:tt)* }) => {{
        let checksum: s3s::dto::Checksum = $checksum;
        $kind {
            checksum_crc32: checksum.checksum_crc32,
            checksum_crc32c: checksum.checksum_crc32c,
            checksum_crc64nvme: checksum.checksum_crc64nvme,
            checksum_sha1: checksum.checksum_sha1,
            checksum_sha256: checksum.checksum_sha256,
            $($fields)*
        }
    }};
}
pub(super) use with_checksum;

pub(super) enum Hasher {
    Crc(Box<crc_fast::Digest>, Algorithm),
    Sha1(Sha1),
    Sha256(Sha256),
}

pub(super) const ALGORITHMS: [Algorithm; 5] = [
    Algorithm::Crc32,
    Algorithm::Crc32c,
    Algorithm::Crc64Nvme,
    Algorithm::Sha1,
    Algorithm::Sha256,
];

pub(super) fn header(algorithm: Algorithm) -> &'static str {
    match algorithm {
        Algorithm::Crc32 => "x-amz-checksum-crc32",
        Algorithm::Crc32c => "x-amz-checksum-crc32c",
        Algorithm::Crc64Nvme => "x-amz-checksum-crc64nvme",
        Algorithm::Sha1 => "x-amz-checksum-sha1",
        Algorithm::Sha256 => "x-amz-checksum-sha256",
    }
}

pub(super) fn name(algorithm: Algorithm) -> String {
    let name = header(algorithm).trim_start_matches("x-amz-checksum-");
    name.to_ascii_uppercase()
}

/// The algorithm that has this name, or the name of this header.
pub(super) fn parse_algorithm(name: &str) -> S3Result<Algorithm> {
    let name = name.trim();
    let is_named = |known: &Algorithm| {
        name.eq_ignore_ascii_case(header(*known)) || name.eq_ignore_ascii_case(&self::name(*known))
    };
    let unknown = || s3_error!(NotImplemented, "the checksum {name:?} is not supported");
    ALGORITHMS.into_iter().find(is_named).ok_or_else(unknown)
}

/// An algorithm's CRC and that CRC's length in bytes, if it is one.
pub(super) fn crc(algorithm: Algorithm) -> Option<(CrcAlgorithm, usize)> {
    match algorithm {
        Algorithm::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
        Algorithm::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
        Algorithm::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
        Algorithm::Sha1 | Algorithm::Sha256 => None,
    }
}

fn crc_digest(algorithm: Algorithm, crc: u64) -> Vec<u8> {
    let length = self::crc(algorithm).map_or(0, |(_, length)| length);
    crc.to_be_bytes()[8 - length..].to_vec()
}

impl Hasher {
    pub(super) fn new(algorithm: Algorithm) -> Self {
        match crc(algorithm) {
            Some((crc, _)) => Self::Crc(Box::new(crc_fast::Digest::new(crc)), algorithm),
            None if algorithm == Algorithm::Sha1 => Self::Sha1(Sha1::new()),
            None => Self::Sha256(Sha256::new()),
        }
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(hasher, _) => hasher.update(bytes),
            Self::Sha1(hasher) => hasher.update(bytes),
            Self::Sha256(hasher) => hasher.update(bytes),
        }
    }

    pub(super) fn finish(self) -> Checksum {
        let (algorithm, digest) = match self {
            Self::Crc(hasher, algorithm) => (algorithm, crc_digest(algorithm, hasher.finalize())),
            Self::Sha1(hasher) => (Algorithm::Sha1, hasher.finalize().to_vec()),
            Self::Sha256(hasher) => (Algorithm::Sha256, hasher.finalize().to_vec()),
        };
        Checksum {
            algorithm,
            composite: false,
            digest,
        }
    }
}

/// The checksum of this kind for an object whose parts have these digests and sizes.
pub(super) fn of_parts(kind: &Checksum, parts: &[(Vec<u8>, u64)]) -> Checksum {
    let digest = match crc(kind.algorithm).filter(|_| !kind.composite) {
        Some((crc, _)) => {
            let number = |digest: &[u8]| digest.iter().fold(0, |n, &b| n << 8 | u64::from(b));
            let whole = parts.iter().fold(0, |whole, (digest, size)| {
                crc_fast::checksum_combine(crc, whole, number(digest), *size)
            });
            crc_digest(kind.algorithm, whole)
        }
        None => {
            let mut hasher = Hasher::new(kind.algorithm);
            parts.iter().for_each(|(digest, _)| hasher.update(digest));
            hasher.finish().digest
        }
    };
    Checksum { digest, ..*kind }
}

/// The checksum as S3 writes it, for an object of so many parts.
pub(super) fn text(checksum: &Checksum, parts: usize) -> String {
    let digest = STANDARD.encode(&checksum.digest);
    match checksum.composite {
        true => format!("{digest}-{parts}"),
        false => digest,
    }
}

pub(super) fn kind(checksum: &Checksum) -> ChecksumType {
    ChecksumType::from_static(match checksum.composite {
        true => ChecksumType::COMPOSITE,
        false => ChecksumType::FULL_OBJECT,
    })
}

pub(super) fn algorithm_name(checksum: &Checksum) -> ChecksumAlgorithm {
    name(checksum.algorithm).into()
}

/// For an answer that gives a checksum in its XML.
pub(super) fn fields(checksum: Option<&Checksum>, parts: usize) -> dto::Checksum {
    let field = |wanted| Some(text(checksum.filter(|c| c.algorithm == wanted)?, parts));
    dto::Checksum {
        checksum_crc32: field(Algorithm::Crc32),
        checksum_crc32c: field(Algorithm::Crc32c),
        checksum_crc64nvme: field(Algorithm::Crc64Nvme),
        checksum_sha1: field(Algorithm::Sha1),
        checksum_sha256: field(Algorithm::Sha256),
        checksum_type: checksum.map(kind),
    }
}

/// For an answer that gives a checksum in its headers.
pub(super) fn headers(checksum: Option<&Checksum>, parts: usize) -> HeaderMap {
    let mut headers = HeaderMap::new();
    if let Some(checksum) = checksum
        && let Ok(value) = HeaderValue::try_from(text(checksum, parts))
    {
        headers.insert(header(checksum.algorithm), value);
    }
    headers
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checksum(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(bytes);
        hasher.finish()
    }

    /// The check values are those of the CRC catalogue.
    #[test]
    fn each_crc_has_its_check_value_also_when_it_is_made_from_parts() {
        for (algorithm, expected) in [
            (Algorithm::Crc32, "cbf43926"),
            (Algorithm::Crc32c, "e3069283"),
            (Algorithm::Crc64Nvme, "ae8b14860a799888"),
        ] {
            let whole = checksum(algorithm, b"123456789");
            assert_eq!(hex::encode(&whole.digest), expected);
            let part = |text: &str| {
                (
                    checksum(algorithm, text.as_bytes()).digest,
                    text.len() as u64,
                )
            };
            assert_eq!(of_parts(&whole, &["12", "3456789", ""].map(part)), whole);
        }
    }
}
