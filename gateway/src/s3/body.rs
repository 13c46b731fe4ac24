//! Verifying a body against the checksums that come with it, in its headers or its trailers.

use axum::http::HeaderMap;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fast_md5::Md5;
use planaria_protocol::internal::{Algorithm, Checksum};
use s3s::{S3Result, TrailingHeaders, s3_error};

use super::checksum::{self, Hasher, parse_algorithm};
use super::headers::text;

pub(super) struct Verifier {
    md5: Md5,
    claimed_md5: Option<Vec<u8>>,
    hasher: Option<Hasher>,
    claimed: Option<String>,
    /// The checksum that was announced as a trailer.
    awaited: Option<Algorithm>,
    trailers: Option<TrailingHeaders>,
}

impl Verifier {
    /// Verifies nothing, and computes the MD5 and any checksum of this algorithm.
    pub(super) fn computing(algorithm: Option<Algorithm>) -> Self {
        Self {
            md5: Md5::new(),
            claimed_md5: None,
            hasher: algorithm.map(Hasher::new),
            claimed: None,
            awaited: None,
            trailers: None,
        }
    }

    /// Verifies `Content-MD5` alone.
    pub(super) fn of_md5(headers: &HeaderMap) -> S3Result<Self> {
        let claimed_md5 = headers.get("content-md5").map(|claim| {
            let digest = STANDARD.decode(claim).ok().filter(|d| d.len() == 16);
            digest.ok_or_else(|| s3_error!(InvalidDigest, "Content-MD5 is not 16 bytes in base64"))
        });
        Ok(Self {
            claimed_md5: claimed_md5.transpose()?,
            ..Self::computing(None)
        })
    }

    /// Verifies every checksum that the request has. If an algorithm is `required`, the request
    /// may have no other, and that one is computed in any case.
    pub(super) fn new(
        headers: &HeaderMap,
        trailers: Option<TrailingHeaders>,
        required: Option<Algorithm>,
    ) -> S3Result<Self> {
        let named = |header| text(headers, header).map(parse_algorithm).transpose();
        let (awaited, claim) = (named("x-amz-trailer")?, claim(headers)?);
        let mut algorithms = [
            required,
            awaited,
            claim.as_ref().map(|(algorithm, _)| *algorithm),
            named("x-amz-sdk-checksum-algorithm")?,
            named("x-amz-checksum-algorithm")?,
        ]
        .into_iter()
        .flatten();
        let algorithm = algorithms.next();
        if let Some((first, other)) = algorithm.zip(algorithms.find(|&a| Some(a) != algorithm)) {
            let (first, other) = (checksum::name(first), checksum::name(other));
            return Err(s3_error!(
                InvalidRequest,
                "a {first} checksum is due, and not {other}"
            ));
        }
        Ok(Self {
            hasher: algorithm.map(Hasher::new),
            claimed: claim.map(|(_, claimed)| claimed),
            awaited,
            trailers,
            ..Self::of_md5(headers)?
        })
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        self.md5.update(bytes);
        if let Some(hasher) = &mut self.hasher {
            hasher.update(bytes);
        }
    }

    /// The body's MD5 and its checksum, if all that was claimed holds.
    pub(super) fn finish(self) -> S3Result<([u8; 16], Option<Checksum>)> {
        let md5 = self.md5.finalize();
        if self.claimed_md5.is_some_and(|claimed| claimed != md5) {
            return Err(s3_error!(
                BadDigest,
                "the body does not have its Content-MD5"
            ));
        }
        let trailers = self.trailers.and_then(|trailers| trailers.take());
        let (trailers, announced) = (trailers.unwrap_or_default(), self.awaited.iter().len());
        let trailer = claim(&trailers)?;
        if trailer.as_ref().map(|(found, _)| *found) != self.awaited || trailers.len() != announced
        {
            let message = "the trailers are not those that x-amz-trailer announced";
            return Err(s3_error!(InvalidRequest, "{message}"));
        }
        let checksum = self.hasher.map(Hasher::finish);
        let mut claims = self.claimed.iter().chain(trailer.iter().map(|(_, t)| t));
        match checksum {
            Some(checksum) if claims.any(|claimed| *claimed != checksum::text(&checksum, 1)) => {
                let name = checksum::name(checksum.algorithm);
                Err(s3_error!(
                    BadDigest,
                    "the body does not have its {name} checksum"
                ))
            }
            _ => Ok((md5, checksum)),
        }
    }
}

/// The one `x-amz-checksum-` value among these fields, if there is any.
pub(super) fn claim(fields: &HeaderMap) -> S3Result<Option<(Algorithm, String)>> {
    let mut claims = checksum::ALGORITHMS.into_iter().flat_map(|algorithm| {
        let values = fields.get_all(checksum::header(algorithm)).iter();
        values.map(move |value| (algorithm, String::from_utf8_lossy(value.as_bytes()).into()))
    });
    match (claims.next(), claims.next()) {
        (claim, None) => Ok(claim),
        _ => Err(s3_error!(
            InvalidRequest,
            "a request may have only one checksum"
        )),
    }
}

#[cfg(test)]
mod tests {
    use md5::Digest;

    use super::*;

    #[test]
    fn the_md5_agrees_with_another_implementation_however_the_body_is_cut() {
        let bytes: Vec<u8> = (0..300u32).map(|at| (at * 7 + 1) as u8).collect();
        for body in (0..bytes.len()).map(|length| &bytes[..length]) {
            for piece in [1, 7, 63, 64, 65, 300] {
                let mut verifier = Verifier::computing(None);
                body.chunks(piece).for_each(|piece| verifier.update(piece));
                assert_eq!(verifier.finish().unwrap().0, *md5::Md5::digest(body));
            }
        }
    }
}
